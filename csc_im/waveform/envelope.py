"""Views of a symbol over time and delay: its peak power, its autocorrelation, and an echo's range profile."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..kernels.runtime import batches
from ..radar.echoes import echo_rows, echo_sums, period_range
from ..support import checks
from .parameters import Waveform
from .symbols import bits_to_spectra, spectra_to_period

OVERSAMPLING = 8


def peak_powers(wf: Waveform, bits: np.ndarray, oversampling: int, threads: int | None = None) -> np.ndarray:
    """max |p(t)|² of each row of checked bits."""
    points, peaks = oversampling * wf.fft_size, np.empty(len(bits))

    def fill(some: slice) -> None:
        spectra = bits_to_spectra(wf, bits[some], 1).astype(np.complex64)
        peaks[some] = np.abs(spectra_to_period(wf, spectra, points)).max(-1)

    batches.on_threads(fill, len(bits), points, threads)
    return peaks**2


def pmepr_db(wf: Waveform, bits: ArrayLike, *, oversampling: int = OVERSAMPLING) -> np.ndarray:
    """The peak-to-mean envelope power ratio (...) of the symbols that carry ``bits`` (..., p).

    The peak is taken over ``oversampling`` · N points. The mean is the waveform's, 1, and not that of the one
    symbol: only so does the bound 10 log10 L hold for chirps that are not truncated.

    >>> print(pmepr_db(Waveform("sinusoidal"), np.zeros(21)).round(2))
    3.01
    """
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    oversampling = checks.integer("oversampling", oversampling, 1, 64)
    peaks = peak_powers(wf, checks.as_rows(bits, bits.shape[:-1]), oversampling)
    return 10 * np.log10(peaks).reshape(bits.shape[:-1])


def correlate(
    wf: Waveform, matched: np.ndarray, weights: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Ranges over a share of the symbol, and |Σ_k matched_k exp(j2πkτ/T)| / Σ_k weights_k at each."""
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    lags = np.arange(math.floor(share * points) + 1)
    rows = matched.reshape(-1, wf.shifts)
    magnitudes = np.empty((matched.size // wf.shifts, len(lags)))
    for some in batches.slices(len(rows), points):
        magnitudes[some] = np.abs(spectra_to_period(wf, rows[some], points)[:, lags % points])
    return lags * period_range(wf) / points, magnitudes.reshape(*matched.shape[:-1], len(lags)) / weights.sum(
        -1, keepdims=True
    )


def autocorrelation(wf: Waveform, bits: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The periodic autocorrelation of the symbols that carry ``bits`` (..., p), over half a symbol.

    Returns the lags as ranges in metres (n,), and the magnitudes (..., n), which are 1 at lag 0. Two chirps
    Δ shifts apart put a spike of about 1/L at Δ/M of a symbol, so none falls within ``wf.clear_range``.
    """
    weights = np.abs(bits_to_spectra(wf, checks.bit_array(bits, wf.bits_per_symbol))) ** 2
    return correlate(wf, weights.astype(complex), weights, 0.5)


def range_profile(
    wf: Waveform, echo: ArrayLike, bits: ArrayLike, *, combine: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The matched filter's envelope over the prefix's window, for the arguments of ``estimate_range``.

    Returns the ranges in metres (n,) and the magnitudes (..., n). A lone target's peak is its |gain|.

    >>> from csc_im import radar_echo
    >>> wf, bits = Waveform(), np.zeros(21)
    >>> ranges, profile = range_profile(wf, radar_echo(wf, bits, 3.0, 0.5), bits)
    >>> print(ranges[profile.argmax()].round(2), profile.max().round(2))
    3.0 0.5
    """
    samples, words, batch = echo_rows(wf, echo, bits, combine)
    matched, weights, _ = echo_sums(wf, samples, words)
    ranges, magnitudes = correlate(wf, matched, weights, wf.cp_size / wf.fft_size)
    return ranges, magnitudes.reshape(*batch, len(ranges))
