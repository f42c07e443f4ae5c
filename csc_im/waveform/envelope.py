"""The peak power of a symbol's envelope."""

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.runtime import batches
from ..support import checks
from .parameters import Waveform
from .symbols import bits_to_spectra, spectra_to_period

# Peaks are sought on a grid this many times finer than the samples. Bernstein's inequality then puts the true peak at
# most 1/cos(π/16), or 0.17 dB, above the grid's.
OVERSAMPLING = 8


def peak_powers(wf: Waveform, bits: np.ndarray, oversampling: int, threads: int | None = None) -> np.ndarray:
    """Return max |p(t)|² (n,) for bits (n, p) that are already checked."""
    points, peaks = oversampling * wf.fft_size, np.empty(len(bits))

    def fill(some: slice) -> None:
        spectra = bits_to_spectra(wf, bits[some], 1).astype(np.complex64)
        peaks[some] = np.abs(spectra_to_period(wf, spectra, points)).max(-1)

    batches.on_threads(fill, len(bits), points, threads)
    return peaks**2


def pmepr_db(wf: Waveform, bits: ArrayLike, *, oversampling: int = OVERSAMPLING) -> np.ndarray:
    """Return the peak-to-mean envelope power ratio (...) of the symbols that carry ``bits`` (..., p).

    The peak is taken over ``oversampling`` · N points. The mean is the waveform's, which is 1, and not that of the one
    symbol. The paper's bound of 10 log10 L dB holds only with that mean, and for chirps whose spectrum is not
    truncated.

    >>> print(pmepr_db(Waveform("sinusoidal"), np.zeros(21)).round(2))
    3.01
    """
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    oversampling = checks.integer("oversampling", oversampling, 1, 64)
    peaks = peak_powers(wf, checks.as_rows(bits, bits.shape[:-1]), oversampling)
    return 10 * np.log10(peaks).reshape(bits.shape[:-1])
