"""Building the tables for the sample-level simulation in ``kernels.link.chain``.

That chain models what a product H_k w_k on each subcarrier cannot: an amplifier, phase noise, Doppler, and paths
beyond the cyclic prefix. A *stream* is the run of samples that it simulates for one frame.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..kernels.link.chain import Chain, Responses
from ..kernels.link.chain_spectra import ChainSymbols, pass_spectra
from ..kernels.runtime.dft import ROW, Plan
from ..kernels.runtime.dft_plans import make_plan, next_smooth
from ..kernels.runtime.rows import padded
from ..support.notices import Refusal
from ..waveform.example_bits import example_bits
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period
from .hardware.amplifiers import Amplifier
from .hardware.backoff import OVERSAMPLING, Driven, back_off
from .hardware.phase_noise import PhaseNoise
from .hardware.setup import Hardware
from .multipath.doppler import Variation, check_doppler, variation

# A stream may have this many samples. This bounds the memory, since each thread holds two copies of 16 streams.
MAX_STREAM = 1 << 20
# The amplifier's drive level is set on about this many samples of random symbols.
_TYPICAL_SAMPLES = 1 << 19
# The kernel interpolates the amplifier's gain in a table with this many steps of amplitude.
_CURVE_LEVELS = 4096
# The table of gains reaches this multiple of the random symbols' peak amplitude, since other symbols may peak higher.
_HEADROOM = 2.0
# The kernel's approximation of exp(jθ) holds for phase noise of up to this many radians rms within a stream.
_MOST_PHASE = 4.0
# This is XORed into the random key, so that the phase noise is independent of the additive noise.
_PHASE_KEY = np.array([0, 0, 0, 0x9E3779B9], np.uint32)


class ChainSetup(NamedTuple):
    """The chain's tables and DFT plans for one waveform and one set of hardware."""

    chain: Chain
    plans: tuple[Plan, Plan, Plan]
    variation: Variation
    linear: np.ndarray  # This is the linear part of the amplifier's response, of shape (M,).

    def keyed(self, key: np.ndarray, symbol: int = 0) -> Chain:
        """Return the chain with a phase-noise key that is unique to this random key and this symbol of a trial."""
        return self.chain._replace(phase_key=key ^ _PHASE_KEY ^ np.array([0, 0, symbol, 0], np.uint32))

    @property
    def stream_length(self) -> int:
        """The samples in a stream, or 0 if the chain needs none because it only multiplies each subcarrier."""
        return len(self.chain.mirror) if self.chain.symbols else 0


def fine_points(wf: Waveform) -> int:
    """Return the number of samples in a symbol's period at the amplifier's oversampled rate."""
    return 64 * next_smooth(math.ceil(OVERSAMPLING * wf.shifts / 64))


def typical_spectra(wf: Waveform) -> np.ndarray:
    """Return the spectra of random symbols that are the same at every call."""
    return bits_to_spectra(wf, example_bits(wf, max(8, _TYPICAL_SAMPLES // fine_points(wf)), 0))


@functools.lru_cache(maxsize=8)
def _whole_plan(length: int) -> Plan:
    """Return a DFT plan that takes and gives all ``length`` points."""
    plan = make_plan(length, np.arange(length), np.arange(length))
    return plan._replace(order=plan.order[:length] // ROW)


def _starting_from(plan: Plan, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a whole plan's ``rows`` and ``order``, renumbered so that its inputs start in these rows."""
    every, renumbered = np.arange(plan.height), np.empty(plan.height, np.int64)
    renumbered[plan.sources] = sources
    renumbered[np.setdiff1d(every, plan.sources)] = np.setdiff1d(every, sources)
    return renumbered[plan.rows].astype(plan.rows.dtype), renumbered[plan.order]


@functools.lru_cache(maxsize=8)
def _driven(wf: Waveform, amplifier: Amplifier, backoff_db: float) -> tuple[Driven, float]:
    """Return the amplifier set to its back-off, and the peak amplitude of typical symbols."""
    periods = spectra_to_period(wf, typical_spectra(wf), fine_points(wf))
    rate, band = fine_points(wf) / wf.duration, wf.shifts / wf.duration
    return back_off(amplifier, backoff_db, periods, rate, band), float(np.abs(periods).max())


def _phase_bins(noise: PhaseNoise, rate: float, length: int) -> np.ndarray:
    """Return the amplitude of the phase noise in each DFT bin of a stream.

    Each bin gets the integral of L(f) over its width. The noise within bin 0 is slower than the stream, so it is
    modelled as a random slope of the phase, in radians per sample.
    """
    edges = (np.arange(length // 2 + 1) + 0.5) * rate / length
    slope = 2 * (2 * np.pi / rate) ** 2 * noise.integrals(np.r_[0, edges[0]], moment=2)
    powers = np.r_[slope, noise.integrals(edges)][np.minimum(np.arange(length), length - np.arange(length))]
    if (spread := math.sqrt(powers[1:].sum() + powers[0] * length**2 / 3)) > _MOST_PHASE:
        raise ValueError(
            f"this phase noise turns the carrier by {spread:.3g} radians rms within a few symbols, which "
            "nothing survives; check the table's units, and the sample rate"
        )
    # The factor 2 makes up for the real part of a complex variate having only half of its variance.
    return np.sqrt(2 * powers).astype(np.float32)


def _stream_layout(wf: Waveform, late: int, varies: bool) -> tuple[int, int, int, int]:
    """Return a stream's number of symbols, their prefix, the DFT window's first sample, and the stream's length."""
    if late:
        size = wf.samples_per_symbol
        return late + 2, wf.cp_size, late * size + wf.cp_size, (late + 2) * size
    # With the window here, no path within the prefix reaches either end of the stream.
    start = (wf.fft_size + wf.cp_size) // 2
    return (1, start, start, 2 * wf.fft_size) if varies else (0, 0, 0, 1)


@functools.lru_cache(maxsize=4)
def chain_setup(
    wf: Waveform, hardware: Hardware, late: int = 0, fades: bool = False, monostatic: bool = False
) -> ChainSetup:
    """Build the chain's tables.

    ``late`` is the number of earlier symbols that reach into the DFT window, ``fades`` says whether any path has a
    random part, and ``monostatic`` says that the transmitter and the receiver share one oscillator.
    """
    check_doppler(wf, hardware.doppler)
    symbols, prefix, window, length = _stream_layout(wf, late, hardware.varies)
    if length > MAX_STREAM:
        raise Refusal(f"a frame would take {length} samples, more than {MAX_STREAM}; lower `fft_size`")
    points, phases = (fine_points(wf), OVERSAMPLING) if hardware.amplifier else (1, 1)
    advances = np.exp(2j * np.pi * np.outer(np.arange(phases), wf.subcarriers) / points)
    curves, filters, linear, top = np.empty((0, 2)), np.empty((0, wf.shifts)), np.ones(wf.shifts), 1.0
    if hardware.amplifier:
        driven, peak = _driven(wf, hardware.amplifier, hardware.backoff_db)
        frequencies, top = wf.subcarriers / wf.duration, _HEADROOM * peak
        curves = driven.gains(np.arange(_CURVE_LEVELS + 2) * top / _CURVE_LEVELS)
        filters, linear = driven.responses(frequencies) / points, driven.linear_response(frequencies)
    noise, moving = hardware.phase_noise, variation(wf, hardware.doppler, fades)
    plans = _whole_plan(points // phases), _whole_plan(wf.fft_size if symbols else 1), _whole_plan(length)
    mirror = plans[2].order[-np.arange(length)]
    fine_rows, fine_order = _starting_from(plans[0], plans[0].order)
    stream_rows, stream_order = _starting_from(plans[2], mirror)
    chain = Chain(
        subcarriers=np.arange(wf.shifts),
        curves=np.ascontiguousarray(curves, np.complex64),
        levels_per_volt=_CURVE_LEVELS / top,
        advances=advances.astype(np.complex64),
        filters=np.ascontiguousarray(advances.conj()[:, None] * filters, np.complex64),
        symbols=symbols,
        prefix=prefix,
        window=window,
        mirror=mirror,
        fine_rows=fine_rows,
        fine_order=fine_order,
        stream_rows=stream_rows,
        stream_order=stream_order,
        phase_key=_PHASE_KEY,
        phase_bins=_phase_bins(noise, wf.sample_rate, length) if noise else np.empty(0, np.float32),
        monostatic=monostatic,
        shapes=np.ascontiguousarray(moving.shapes, np.complex64),
    )
    return ChainSetup(chain, plans, moving, linear)


def as_responses(means: np.ndarray, modes: np.ndarray) -> Responses:
    """Pack a channel's mean responses (choices, bins) and its random modes (modes, bins) for the kernel."""
    table = np.zeros((len(means), padded(means.shape[1])), np.complex64)
    table[:, : means.shape[1]] = means
    return Responses(table, np.array(modes.T, np.complex64, order="C"))


def pass_without_noise(
    setup: ChainSetup, chain: Chain, first: int, spectra: np.ndarray, responses: np.ndarray, gain: complex = 1
) -> np.ndarray:
    """Pass the sent subcarriers w_k (frames, M) through the chain, and return the received b_k (frames, M).

    Each frame's channel is its own row of ``responses``, multiplied by ``gain``.
    """
    count, tables = len(spectra), as_responses(responses, np.empty((0, responses.shape[1])))
    received = np.empty(spectra.shape, np.complex64)
    symbols = ChainSymbols(
        first_frame=first,
        spectra=spectra.astype(np.complex64).ravel(),
        choices=np.arange(count),
        weights=np.full((count, 1, 1), gain, np.complex64),
        key=chain.phase_key,
        deviation=0.0,
        linear=np.empty(0, np.complex64),
        received=received,
        responses=received[:0],
    )
    pass_spectra(chain, *setup.plans, tables, tables, symbols)
    return received
