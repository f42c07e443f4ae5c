"""Bits to symbols, and symbols between their subcarriers and their samples."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..kernels.link.spectrum import spread_words
from ..kernels.runtime import batches
from ..kernels.runtime.dft import Plan
from ..kernels.runtime.dft_plans import make_plan
from ..kernels.runtime.launch import launch
from ..kernels.runtime.rows import padded
from ..support import checks
from .mapping import codebook
from .parameters import Waveform

MAX_LANE_DFT = 1 << 15  # the largest N whose DFT the kernels do: they hold 16 symbols for each thread
_GRAIN = 256  # symbols; fewer are not worth a thread


def shaping_row(wf: Waveform) -> np.ndarray:
    """c_k as the kernels' planar row."""
    row = np.zeros((2, padded(wf.shifts)))
    row[:, : wf.shifts] = wf.coefficients.real, wf.coefficients.imag
    return row


def bits_to_spectra(wf: Waveform, bits: np.ndarray, threads: int | None = None) -> np.ndarray:
    """w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L. Checked bits (..., p) to (..., M)."""
    rows = checks.as_rows(bits, bits.shape[:-1])
    spectra = np.empty((len(rows), wf.shifts), complex)
    launch(
        spread_words, len(rows), codebook(wf), shaping_row(wf), rows, spectra, threads=threads, grain=_GRAIN
    )
    return spectra.reshape(*bits.shape[:-1], wf.shifts)


def _place_subcarriers(wf: Waveform, spectra: np.ndarray, grid: np.ndarray) -> None:
    """Write w_k to the bins of a DFT, with the negative k at the end."""
    below = -wf.subcarriers[0]
    grid[..., : wf.shifts - below] = spectra[..., below:]
    grid[..., grid.shape[-1] - below :] = spectra[..., :below]


def spectra_to_period(wf: Waveform, spectra: np.ndarray, points: int) -> np.ndarray:
    """Σ_k w_k exp(j2πkn/points) over one period. (..., M) to (..., points)."""
    grid = np.zeros((*spectra.shape[:-1], points), spectra.dtype)
    _place_subcarriers(wf, spectra, grid)
    return fft.ifft(grid, norm="forward", overwrite_x=True)


def spectra_to_samples(wf: Waveform, spectra: np.ndarray) -> np.ndarray:
    """p[n], prefix first. (..., M) to (..., cp_size + fft_size)."""
    period = spectra_to_period(wf, spectra, wf.fft_size)
    return np.concatenate([period[..., wf.fft_size - wf.cp_size :], period], axis=-1)


def samples_to_spectra(wf: Waveform, samples: np.ndarray) -> np.ndarray:
    """b_k, the DFT over N of a symbol's last N samples. (..., at least N) to (..., M)."""
    bins = fft.fft(samples[..., -wf.fft_size :], norm="forward")
    below = -wf.subcarriers[0]
    return np.concatenate([bins[..., wf.fft_size - below :], bins[..., : wf.shifts - below]], axis=-1)


@functools.lru_cache(maxsize=4)
def symbol_plan(wf: Waveform, precision: Any) -> Plan:
    """The kernels' form of ``samples_to_spectra``, but for its factor 1/N: an inverse DFT read backwards."""
    return make_plan(wf.fft_size, np.arange(wf.fft_size), -wf.subcarriers, precision)


def sample_parts(samples: np.ndarray, batch: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """All real and imaginary parts in turn, in single and in double precision. One of the two is empty."""
    if samples.dtype == np.complex64:
        return checks.as_rows(samples, batch).ravel().view(np.float32), np.empty(0)
    return np.empty(0, np.float32), checks.as_rows(samples, batch, complex).ravel().view(float)


def modulate(wf: Waveform, bits: ArrayLike) -> np.ndarray:
    """Bits (..., p) to complex baseband samples (..., cp_size + fft_size), of mean power 1.

    >>> modulate(Waveform(), np.zeros((3, 21), int)).shape
    (3, 2560)
    """
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    rows = checks.as_rows(bits, bits.shape[:-1])
    samples = np.zeros((len(rows), wf.samples_per_symbol), complex)

    def fill(some: slice) -> None:
        period = samples[some, wf.cp_size :]
        _place_subcarriers(wf, bits_to_spectra(wf, rows[some], 1), period)
        np.fft.ifft(period, norm="forward", out=period)
        samples[some, : wf.cp_size] = samples[some, wf.fft_size :]

    batches.on_threads(fill, *samples.shape)
    return samples.reshape(*bits.shape[:-1], wf.samples_per_symbol)
