"""Functions of delay: a symbol's autocorrelation and ambiguity function, and an echo's range profile."""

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
from .sums import profile_peaks

# By default, an ambiguity function reaches this many resolution cells and subcarrier spacings to each side.
_CELLS, _SPACINGS = 12, 8
# It has this many Doppler shifts, which by default are eight to a subcarrier spacing.
_DOPPLER_SHIFTS = 129


def correlate(
    wf: Waveform, matched: np.ndarray, weights: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the envelope of the matched filter (11), |Σ_k matched_k exp(j2πkτ/T)| / Σ_k weights_k.

    Return the ranges in metres, for τ from 0 to ``share`` · T, and the envelope at each.
    """
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    lags = np.arange(math.floor(share * points) + 1)
    rows = matched.reshape(-1, wf.shifts)
    magnitudes = np.empty((matched.size // wf.shifts, len(lags)))
    for some in batches.slices(len(rows), points):
        magnitudes[some] = np.abs(spectra_to_period(wf, rows[some], points)[:, lags % points])
    envelope = magnitudes.reshape(*matched.shape[:-1], len(lags)) / weights.sum(-1, keepdims=True)
    return lags * period_range(wf) / points, envelope


def autocorrelation(wf: Waveform, bits: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Compute the periodic autocorrelation of the symbols that carry ``bits`` (..., p), over half a symbol.

    It returns the lags as ranges in metres (n,), and the magnitudes (..., n), which are 1 at lag 0. Two chirps
    Δ shifts apart put a spike of about 1/L at Δ/M of a symbol, so none falls within ``wf.clear_range``.

    >>> import csc_im
    >>> lags, magnitudes = csc_im.autocorrelation(csc_im.Waveform(), np.zeros(21))
    >>> print(lags[1000 + magnitudes[1000:].argmax()].round(1))  # The two chirps are 363 shifts apart.
    7.3
    """
    weights = np.abs(bits_to_spectra(wf, checks.bit_array(bits, wf.bits_per_symbol))) ** 2
    return correlate(wf, weights.astype(complex), weights, 0.5)


def sidelobes(wf: Waveform, bits: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranges in metres and the magnitudes of the autocorrelation's sidelobes, highest first.

    At each lag, the largest magnitude among the symbols that carry ``bits`` (n, p) counts.
    """
    ranges, magnitudes = autocorrelation(wf, bits)
    largest = magnitudes.max(0)
    # The zero keeps the last lag from being compared with the main lobe, as it would be on a circle.
    peaks = profile_peaks(np.r_[largest, 0])
    peaks = peaks[peaks > 0]
    return ranges[peaks], largest[peaks]


def ambiguity(
    wf: Waveform, bits: ArrayLike, *, max_range: float | None = None, max_doppler: float | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the periodic ambiguity function of the symbol that carries ``bits`` (p,).

    It is the matched filter's output at a range r beyond the target's, for an echo with a Doppler shift ν:
    |∫ p(t) exp(j2πνt) conj(p(t - 2r/c)) dt| / T. A linear chirp's is a ridge, since a shift of one subcarrier looks
    like one of a resolution cell.

    Args:
        max_range: The ranges reach this many metres to each side. The default is 12 resolution cells.
        max_doppler: The shifts reach this many Hz to each side. The default is 8 subcarrier spacings.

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
    points, shifts = (
        fft.next_fast_len(OVERSAMPLING * wf.shifts),
        np.linspace(-fastest, fastest, _DOPPLER_SHIFTS),
    )
    reach = math.floor(farthest / period_range(wf) * points)
    lags, period = np.arange(-reach, reach + 1), spectra_to_period(wf, spectrum, points)
    magnitudes = np.empty((len(shifts), len(lags)))
    for row, shift in zip(magnitudes, shifts, strict=True):
        turned = period * np.exp(2j * np.pi * shift * wf.duration * np.arange(points) / points)
        # By the trapezoidal rule, the first sample stands for the mean of the period's two ends.
        turned[0] *= (1 + np.exp(2j * np.pi * shift * wf.duration)) / 2
        matched = fft.fft(turned, norm="forward")[wf.subcarriers] * spectrum.conj()
        row[:] = np.abs(spectra_to_period(wf, matched, points)[lags])
    return lags * period_range(wf) / points, shifts, magnitudes / np.vdot(spectrum, spectrum).real


def range_profile(
    wf: Waveform, echo: ArrayLike, bits: ArrayLike, *, combine: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the envelope of the matched filter, equation (11), at each range from 0 to ``wf.max_range``.

    The arguments are those of ``estimate_range``. It returns the ranges in metres (n,) and the magnitudes (..., n).
    A lone target's peak is the magnitude of its gain.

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
