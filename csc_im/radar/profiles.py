"""Views over delay: a symbol's autocorrelation and ambiguity function, and an echo's range profile."""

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

_CELLS, _SPACINGS = 12, 8  # each way, that an ambiguity function shows by default
_SHIFTS = 129  # of Doppler in it: eight to a subcarrier spacing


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

    >>> import csc_im
    >>> lags, magnitudes = csc_im.autocorrelation(csc_im.Waveform(), np.zeros(21))
    >>> print(lags[1000 + magnitudes[1000:].argmax()].round(1))  # the spike of two chirps 363 shifts apart
    7.3
    """
    weights = np.abs(bits_to_spectra(wf, checks.bit_array(bits, wf.bits_per_symbol))) ** 2
    return correlate(wf, weights.astype(complex), weights, 0.5)


def ambiguity(
    wf: Waveform, bits: ArrayLike, *, max_range: float | None = None, max_doppler: float | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The periodic ambiguity function of the symbol that carries ``bits`` (p,).

    It is the matched filter's output at a range r beyond the target's, for an echo with a Doppler shift ν:
    |∫ p(t) exp(j2πνt) conj(p(t - 2r/c)) dt| / T. A linear chirp's is a ridge, since a shift of one subcarrier looks
    like one of a resolution cell.

    Args:
        max_range: In metres, each way; 12 resolution cells by default.
        max_doppler: In Hz, each way; 8 subcarrier spacings by default.

    Returns:
        The ranges in metres (n,), the Doppler shifts in Hz (m,), and the magnitudes (m, n), which are 1 in the middle.

    >>> wf = Waveform(active=1)
    >>> ranges, shifts, magnitudes = ambiguity(wf, np.zeros(11))
    >>> print((ranges[magnitudes[-1].argmax()] / wf.range_resolution).round(), (shifts[-1] * wf.duration).round())
    -8.0 8.0
    """
    spectrum = bits_to_spectra(wf, checks.bit_array(bits, wf.bits_per_symbol))
    if spectrum.ndim != 1:
        raise ValueError(
            f"the ambiguity function is of one symbol, so bits must have shape ({wf.bits_per_symbol},)"
        )
    half, band = period_range(wf) / 2, wf.shifts / wf.duration
    farthest = (
        min(_CELLS * wf.range_resolution, half)
        if max_range is None
        else checks.number("max_range", max_range, wf.range_resolution, half)
    )
    fastest = (
        min(_SPACINGS / wf.duration, band)
        if max_doppler is None
        else checks.number("max_doppler", max_doppler, 0, band)
    )
    points, shifts = fft.next_fast_len(OVERSAMPLING * wf.shifts), np.linspace(-fastest, fastest, _SHIFTS)
    reach = math.floor(farthest / period_range(wf) * points)
    lags, period = np.arange(-reach, reach + 1), spectra_to_period(wf, spectrum, points)
    magnitudes = np.empty((len(shifts), len(lags)))
    for row, shift in zip(magnitudes, shifts, strict=True):
        turned = period * np.exp(2j * np.pi * shift * wf.duration * np.arange(points) / points)
        turned[0] *= (1 + np.exp(2j * np.pi * shift * wf.duration)) / 2  # the trapezoidal rule's two ends
        matched = fft.fft(turned, norm="forward")[wf.subcarriers] * spectrum.conj()
        row[:] = np.abs(spectra_to_period(wf, matched, points)[lags])
    return lags * period_range(wf) / points, shifts, magnitudes / np.vdot(spectrum, spectrum).real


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
