"""The echoes of radar scenes, and what an echo says of its scene."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.radar.delay_scan import Window
from ..kernels.runtime import batches
from ..kernels.runtime.dft import Plan
from ..kernels.runtime.dft_plans import make_plan, next_smooth
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.rows import padded
from ..support import checks
from ..support.notices import Refusal
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform
from ..waveform.symbols import bits_to_spectra, samples_to_spectra, spectra_to_samples

_MOST_CYCLES = 1e10  # of the carrier in a symbol; beyond that, double precision loses its phase
SCAN_OVERSAMPLING = 2.6  # of the scan's grid: a peak then stands at most 22% above its nearest point


def period_range(wf: Waveform) -> float:
    """The range in metres whose echo is a whole symbol late, which the kernels call a delay of 1."""
    return SPEED_OF_LIGHT * wf.duration / 2


@functools.lru_cache(maxsize=8)
def delay_window(wf: Waveform) -> Window:
    size = LANES * next_smooth(math.ceil(SCAN_OVERSAMPLING * wf.shifts / LANES**2))
    end = wf.cp_size / wf.fft_size
    points = math.ceil(end * LANES * size) + 1
    turns = np.exp(2j * np.pi * np.arange(padded(points)) / (LANES * size))
    return Window(
        shifts=wf.shifts,
        first=int(wf.subcarriers[0]),
        carrier=wf.carrier * wf.duration,
        end=end,
        points=points,
        size=size,
        turns=np.array([turns.real, turns.imag], np.float32),
    )


@functools.lru_cache(maxsize=8)
def scan_plan(wf: Waveform) -> Plan:
    """The transform of the scan's polyphase branches."""
    size = delay_window(wf).size
    return make_plan(size, np.arange(size), np.arange(size))


def carrier_limits(wf: Waveform) -> tuple[float, float]:
    """The carriers in Hz between which an echo's phase can be used."""
    return wf.shifts / wf.duration / 2, _MOST_CYCLES / wf.duration


def check_radar(wf: Waveform, coherent: bool) -> None:
    if wf.cp_size == 0:
        raise Refusal("ranging searches the prefix's window, so `cp_size` must be above 0")
    lowest, highest = carrier_limits(wf)
    if coherent and not lowest < wf.carrier < highest:
        raise ValueError(
            f"real gains need a carrier between {lowest:g} Hz (half the band) and {highest:g} Hz; "
            "correct the carrier, or use noncoherent ranging"
        )


def check_ranges(wf: Waveform, ranges: np.ndarray) -> None:
    outside = ranges[(ranges < 0) | (ranges > wf.max_range * (1 + 1e-12))]
    if outside.size:
        raise Refusal(
            f"a target at {outside[0]:g} m is outside the prefix's window, 0 to {wf.max_range:.6g} m; "
            "move it, or raise `cp_size`"
        )


def checked_scene(wf: Waveform, ranges: ArrayLike, gains: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Checked delays, in symbols, and gains, both (..., targets)."""
    ranges = np.atleast_1d(checks.numeric("ranges", ranges, real=True))
    gains = checks.numeric("gains", gains)
    check_ranges(wf, ranges)
    shape = checks.common_shape(ranges=ranges.shape, gains=gains.shape)
    return np.broadcast_to(ranges.astype(float) / period_range(wf), shape), np.broadcast_to(gains, shape)


def scene_response(wf: Waveform, delays: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """H_k (..., M) of targets with these delays, in symbols, and gains, both (..., targets)."""
    frequencies = wf.carrier * wf.duration + wf.subcarriers
    response = np.zeros((*delays.shape[:-1], wf.shifts), complex)
    for target in range(delays.shape[-1]):
        turns = delays[..., target, None] * frequencies % 1
        response += gains[..., target, None] * np.exp(-2j * np.pi * turns)
    return response


def radar_echo(wf: Waveform, bits: ArrayLike, ranges: ArrayLike, gains: ArrayLike = -1.0) -> np.ndarray:
    """The noiseless echo (..., cp_size + fft_size) of the symbols that carry ``bits`` (..., p).

    H_k = Σ_i α_i exp(-j2π(f_c + k/T)τ_i) with τ_i = 2r_i/c, exact at any fractional delay. The echo's prefix
    is its own cyclic one; receivers discard it.

    Args:
        ranges: In metres, (..., targets), from 0 to ``wf.max_range``.
        gains: α_i, real or complex, broadcast against the ranges.

    >>> import csc_im
    >>> csc_im.radar_echo(csc_im.Waveform(), np.zeros((5, 21)), ranges=[2.0, 4.5], gains=[1, 0.1j]).shape
    (5, 2560)
    """
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    delays, gains = checked_scene(wf, ranges, gains)
    checks.common_shape(bits=bits.shape[:-1], ranges=delays.shape[:-1])
    return spectra_to_samples(wf, bits_to_spectra(wf, bits) * scene_response(wf, delays, gains))


def symbol_groups(shape: tuple[int, ...], combine: bool) -> tuple[tuple[int, ...], int]:
    """The batch shape of the estimates, and the number of symbols in each."""
    if not combine:
        return shape, 1
    if not shape or not shape[-1]:
        raise ValueError("combine needs an axis of at least one symbol, just before the last axis")
    return shape[:-1], shape[-1]


def echo_rows(
    wf: Waveform, echo: ArrayLike, bits: ArrayLike, combine: bool, finite: bool = True
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Checked samples and bits as (estimates, symbols, …), and the estimates' batch shape."""
    echo = checks.numeric("echo", echo, wf.samples_per_symbol, finite=finite)
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    shape = checks.common_shape(echo=echo.shape[:-1], bits=bits.shape[:-1])
    batch, symbols = symbol_groups(shape, combine)
    samples = checks.as_rows(echo, shape, np.complex64 if echo.dtype == np.complex64 else complex)
    words = checks.as_rows(bits, shape)
    return samples.reshape(-1, symbols, echo.shape[-1]), words.reshape(-1, symbols, bits.shape[-1]), batch


def matched_sums(sent: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Σ conj(w_k) b_k, Σ |w_k|² and the received energy, over the symbols of (..., symbols, M)."""
    return (sent.conj() * received).sum(-2), power(sent).sum(-2), power(received).sum((-2, -1))


def echo_sums(
    wf: Waveform, samples: np.ndarray, words: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``matched_sums`` of the results of ``echo_rows``."""
    count = len(words)
    matched, weights, energy = (
        np.empty((count, wf.shifts), complex),
        np.empty((count, wf.shifts)),
        np.empty(count),
    )

    def fill(some: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # an energy that overflows is refused later
            sent, received = (
                bits_to_spectra(wf, words[some], 1),
                samples_to_spectra(wf, samples[some].astype(complex, copy=False)),
            )
            matched[some], weights[some], energy[some] = matched_sums(sent, received)

    batches.on_threads(fill, count, math.prod(samples.shape[1:]))
    return matched, weights, energy


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
