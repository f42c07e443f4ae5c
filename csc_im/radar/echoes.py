"""The echo of a radar scene, equations (5) to (9), and the sums that the estimators take from an echo."""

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

# A symbol may hold at most this many cycles of the carrier. Beyond that, double precision loses the carrier's phase.
_MOST_CYCLES = 1e10
# The scan's grid has at least this many delays for each subcarrier. By Bernstein's inequality, a peak then stands at
# most 1/cos(π/5.2), or 22%, above its nearest grid point.
SCAN_OVERSAMPLING = 2.6


def period_range(wf: Waveform) -> float:
    """Return cT/2, the range in metres whose echo is a whole symbol late. The kernels call that a delay of 1."""
    return SPEED_OF_LIGHT * wf.duration / 2


@functools.lru_cache(maxsize=8)
def delay_window(wf: Waveform) -> Window:
    """Describe the delays that the estimators search, 0 to T_CP, and the grid on which they are first scanned."""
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
    """Plan the delay scan's inverse DFT. The scan splits its grid into 16 polyphase branches of this length."""
    size = delay_window(wf).size
    return make_plan(size, np.arange(size), np.arange(size))


def carrier_limits(wf: Waveform) -> tuple[float, float]:
    """Return the lowest and the highest carrier in Hz at which an echo's carrier phase can be used."""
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
    """Check a scene, and return its delays in symbols and its gains, both (..., targets)."""
    ranges = np.atleast_1d(checks.numeric("ranges", ranges, real=True))
    gains = checks.numeric("gains", gains)
    check_ranges(wf, ranges)
    shape = checks.common_shape(ranges=ranges.shape, gains=gains.shape)
    return np.broadcast_to(ranges.astype(float) / period_range(wf), shape), np.broadcast_to(gains, shape)


def scene_response(wf: Waveform, delays: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Compute equation (7), H_k = Σ_i α_i exp(-j2π(f_c + k/T)τ_i), as (..., M).

    The delays τ_i/T and the gains α_i are both (..., targets).
    """
    frequencies = wf.carrier * wf.duration + wf.subcarriers
    response = np.zeros((*delays.shape[:-1], wf.shifts), complex)
    for target in range(delays.shape[-1]):
        turns = delays[..., target, None] * frequencies % 1
        response += gains[..., target, None] * np.exp(-2j * np.pi * turns)
    return response


def radar_echo(wf: Waveform, bits: ArrayLike, ranges: ArrayLike, gains: ArrayLike = -1.0) -> np.ndarray:
    """Compute equation (5) without noise, b_k = H_k w_k, and return the echo's samples (..., cp_size + fft_size).

    The w_k carry ``bits`` (..., p). The channel is equation (7), H_k = Σ_i α_i exp(-j2π(f_c + k/T)τ_i) with
    τ_i = 2r_i/c, which is exact at any fractional delay. The echo's prefix is its own cyclic one, and is discarded.

    Args:
        ranges: The r_i (..., targets) are in metres, from 0 to ``wf.max_range``.
        gains: The α_i are real or complex, and are broadcast against the ranges.

    >>> import csc_im
    >>> csc_im.radar_echo(csc_im.Waveform(), np.zeros((5, 21)), ranges=[2.0, 4.5], gains=[1, 0.1j]).shape
    (5, 2560)
    """
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    delays, gains = checked_scene(wf, ranges, gains)
    checks.common_shape(bits=bits.shape[:-1], ranges=delays.shape[:-1])
    return spectra_to_samples(wf, bits_to_spectra(wf, bits) * scene_response(wf, delays, gains))


def symbol_groups(shape: tuple[int, ...], combine: bool) -> tuple[tuple[int, ...], int]:
    """Return the batch shape of the estimates, and the number of symbols that each estimate combines."""
    if not combine:
        return shape, 1
    if not shape or not shape[-1]:
        raise ValueError("combine needs an axis of at least one symbol, just before the last axis")
    return shape[:-1], shape[-1]


def echo_rows(
    wf: Waveform, echo: ArrayLike, bits: ArrayLike, combine: bool, finite: bool = True
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Check an echo and its bits. Return both as (estimates, symbols, …), and the estimates' batch shape."""
    echo = checks.numeric("echo", echo, wf.samples_per_symbol, finite=finite)
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    shape = checks.common_shape(echo=echo.shape[:-1], bits=bits.shape[:-1])
    batch, symbols = symbol_groups(shape, combine)
    samples = checks.as_rows(echo, shape, np.complex64 if echo.dtype == np.complex64 else complex)
    words = checks.as_rows(bits, shape)
    return samples.reshape(-1, symbols, echo.shape[-1]), words.reshape(-1, symbols, bits.shape[-1]), batch


def matched_sums(sent: np.ndarray, received: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the Wᴴb and the diagonal of WᴴW in equation (10), and the received energy bᴴb.

    These are Σ conj(w_k) b_k (..., M), Σ |w_k|² (..., M) and Σ Σ_k |b_k|² (...), each summed over the symbols of (...,
    symbols, M). They are sufficient statistics: an estimator needs nothing else of the echo.
    """
    return (sent.conj() * received).sum(-2), power(sent).sum(-2), power(received).sum((-2, -1))


def echo_sums(
    wf: Waveform, samples: np.ndarray, words: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ``matched_sums`` of the samples and bits that ``echo_rows`` gives."""
    count = len(words)
    matched, weights, energy = (
        np.empty((count, wf.shifts), complex),
        np.empty((count, wf.shifts)),
        np.empty(count),
    )

    def fill(some: slice) -> None:
        # An energy that overflows needs no warning here, since the estimators refuse it.
        with np.errstate(over="ignore", invalid="ignore"):
            sent, received = (
                bits_to_spectra(wf, words[some], 1),
                samples_to_spectra(wf, samples[some].astype(complex, copy=False)),
            )
            matched[some], weights[some], energy[some] = matched_sums(sent, received)

    batches.on_threads(fill, count, math.prod(samples.shape[1:]))
    return matched, weights, energy


def power(values: np.ndarray) -> np.ndarray:
    """Return |values|², without the square root that ``np.abs`` would take."""
    return values.real**2 + values.imag**2
