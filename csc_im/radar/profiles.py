"""Views over delay: a symbol's autocorrelation, and an echo's range profile."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..kernels.runtime import batches
from ..support import checks
from ..waveform.envelope import OVERSAMPLING
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period
from .echoes import echo_rows, echo_sums, period_range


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
