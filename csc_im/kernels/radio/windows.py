"""The packet receiver's work on each sample, before and after its DFTs."""

import numpy as np
from numba import njit

from ..runtime.jit import cached
from ..runtime.rows import add_ramp, clear, entry, padded, planar_rows, turn


@cached
@njit(nogil=True)
def cut_windows(
    samples: np.ndarray, starts: np.ndarray, offset: complex, spin: float, windows: np.ndarray
) -> None:
    """Copy out windows, less a DC offset, turned back by ``spin`` turns a sample about their middles."""
    size, steady = windows.shape[1], np.complex64(offset)
    row = planar_rows(1, padded(size), np.float64)[0]
    turning = np.empty(size, np.complex64)
    add_ramp(row, 0, -spin, turn(spin * size / 2))
    for n in range(size):
        turning[n] = entry(row, n)
    for symbol in range(len(starts)):
        source, window = samples[starts[symbol] :], windows[symbol]
        for n in range(size):
            window[n] = (source[n] - steady) * turning[n]


@cached
@njit(nogil=True)
def align_bins(
    bins: np.ndarray, first: int, delays: np.ndarray, factors: np.ndarray, spectra: np.ndarray
) -> None:
    """b_k from each DFT's bins, with a delay in samples taken out, times a factor."""
    size = bins.shape[1]
    row = planar_rows(1, padded(spectra.shape[1]), np.float64)[0]
    for symbol in range(len(bins)):
        clear(row)
        add_ramp(row, first, delays[symbol] / size, factors[symbol] / size)
        source, spectrum = bins[symbol], spectra[symbol]
        for at in range(len(spectrum)):
            spectrum[at] = source[first + at] * entry(row, at)
