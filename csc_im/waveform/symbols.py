"""Equation (4), the DFT-s-OFDM modulator: bits to subcarriers w_k, subcarriers to samples p[n], and the DFT back."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..kernels.link.modulator import RUN_BYTES, modulate_words
from ..kernels.link.spectrum import spread_words
from ..kernels.runtime import batches
from ..kernels.runtime.dft import Plan
from ..kernels.runtime.dft_plans import make_plan, roots_of_unity
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..kernels.runtime.rows import padded
from ..support import checks
from .mapping import codebook, map_bits
from .modulation import Modulation
from .parameters import Waveform, modulation_of

# The kernels do the DFT up to this N, and SciPy above it. They hold 16 symbols for each thread, so a longer DFT would
# take too much memory.
MAX_LANE_DFT = 1 << 15
# A thread is given at least this many symbols, since fewer are not worth the cost of waking it.
_GRAIN = 256


def shaping_row(wf: Waveform) -> np.ndarray:
    """Return the c_k as a planar row for the kernels: real parts, then imaginary parts, padded to whole vectors."""
    row = np.zeros((2, padded(wf.shifts)))
    row[:, : wf.shifts] = wf.coefficients.real, wf.coefficients.imag
    return row


def _ofdm_im_spectra(wf: Waveform, bits: np.ndarray) -> np.ndarray:
    """Return OFDM-IM's subcarriers, which are w_k = s_l/√L at the L positions i_l, and zero elsewhere."""
    indices, symbols = map_bits(wf, bits)
    spectra = np.zeros((*bits.shape[:-1], wf.shifts), complex)
    np.put_along_axis(spectra, indices, symbols / math.sqrt(wf.active), axis=-1)
    return spectra


def bits_to_spectra(
    wf: Waveform, bits: np.ndarray, threads: int | None = None, precision: type = complex
) -> np.ndarray:
    """Compute the subcarriers of equation (4), w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L.

    The bits (..., p) are already checked, and the result is (..., M). A rival follows its own rule for w_k. The paper's
    w in equation (8) lacks the factor 1/√L, which here gives a symbol a mean energy of 1.
    """
    rows = checks.as_rows(bits, bits.shape[:-1])
    if not wf.has_indices:
        spectra = modulation_of(wf).spectra(wf, rows, precision)
    elif not wf.has_chirps:
        spectra = _ofdm_im_spectra(wf, rows)
    else:
        spectra = np.empty((len(rows), wf.shifts), complex)
        arguments = codebook(wf), shaping_row(wf), rows, spectra
        launch(spread_words, len(rows), *arguments, threads=threads, grain=_GRAIN)
    return np.ascontiguousarray(spectra, precision).reshape(*bits.shape[:-1], wf.shifts)


def chirp_spectra(wf: Waveform, indices: ArrayLike, symbols: ArrayLike = 1.0) -> np.ndarray:
    """Compute the subcarriers of equation (4), w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L, for any chirps.

    ``indices`` (..., L) are the shifts i_l, ``symbols`` (..., L) the complex s_l, and the result is (..., M). Any
    number of chirps and any shifts will do, also those that the mapper never sends. If the waveform's ``chirp`` is a
    ``Modulation``, which has no c_k, those of the linear chirp are used.

    >>> import csc_im
    >>> wf, bits = Waveform(), np.arange(21) % 2
    >>> spectra = chirp_spectra(wf, *csc_im.map_bits(wf, bits))
    >>> np.allclose(from_subcarriers(wf, spectra), modulate(wf, bits))
    True
    """
    indices = np.atleast_1d(checks.numeric("indices", indices, real=True))
    symbols = checks.numeric("symbols", symbols)
    shape = checks.common_shape(indices=indices.shape, symbols=symbols.shape)
    if not shape[-1]:
        raise ValueError("indices must hold at least one chirp's shift")
    shaped = _with_linear_chirp(wf) if isinstance(wf.chirp, Modulation) else wf
    spectra = np.zeros((*shape[:-1], wf.shifts), complex)
    indices, symbols = np.broadcast_arrays(indices, symbols)
    for chirp in range(shape[-1]):
        spectra += symbols[..., chirp, None] * _tones(wf, indices[..., chirp, None])
    return spectra * (shaped.coefficients / math.sqrt(shape[-1]))


@functools.lru_cache(maxsize=4)
def _with_linear_chirp(wf: Waveform) -> Waveform:
    return dataclasses.replace(wf, chirp="linear")


def _tones(wf: Waveform, indices: np.ndarray) -> np.ndarray:
    """Return exp(-j2πki/M), the phase ramp of a shift i. Whole shifts are looked up in a table."""
    if indices.dtype.kind in "iu":
        return roots_of_unity(wf.shifts)[-wf.subcarriers * indices.astype(np.int64) % wf.shifts]
    return np.exp(-2j * np.pi * wf.subcarriers * indices / wf.shifts)


def spectra_to_period(wf: Waveform, spectra: np.ndarray, points: int) -> np.ndarray:
    """Compute the inverse DFT of equation (4), Σ_k w_k exp(j2πkn/points), from (..., M) to (..., points)."""
    grid = np.zeros((*spectra.shape[:-1], points), spectra.dtype)
    below = -wf.subcarriers[0]
    grid[..., : wf.shifts - below], grid[..., points - below :] = spectra[..., below:], spectra[..., :below]
    return fft.ifft(grid, norm="forward", overwrite_x=True)


def despread(wf: Waveform, values: np.ndarray) -> np.ndarray:
    """Compute Σ_k values_k exp(j2πkm/M) for each shift m = 0 … M - 1, from (..., M) to (..., M).

    This is the receiver's M-point inverse DFT. From conj(H_k c_k) b_k it gives the d_m of equation (14).
    """
    return fft.ifft(np.roll(values, wf.subcarriers[0], axis=-1), norm="forward")


def spectra_to_samples(wf: Waveform, spectra: np.ndarray) -> np.ndarray:
    """Turn w_k (..., M) into the samples p[n] (..., cp_size + fft_size) of equation (4), cyclic prefix first."""
    period = spectra_to_period(wf, spectra, wf.fft_size)
    return np.concatenate([period[..., wf.fft_size - wf.cp_size :], period], axis=-1)


def samples_to_spectra(wf: Waveform, samples: np.ndarray) -> np.ndarray:
    """Compute the b_k (..., M) of equation (5): the DFT of a symbol's last N samples, divided by N."""
    bins = fft.fft(samples[..., -wf.fft_size :], norm="forward")
    below = -wf.subcarriers[0]
    return np.concatenate([bins[..., wf.fft_size - below :], bins[..., : wf.shifts - below]], axis=-1)


def to_subcarriers(wf: Waveform, samples: ArrayLike) -> np.ndarray:
    """Turn samples (..., cp_size + fft_size) into the b_k (..., M) of equation (5), ordered as ``wf.subcarriers``.

    A symbol of mean power 1 has Σ_k |b_k|² = 1, and its noise the variance that ``noise_variance`` gives.

    >>> to_subcarriers(Waveform(), np.ones((3, 2560))).shape
    (3, 1448)
    """
    return samples_to_spectra(wf, checks.numeric("samples", samples, wf.samples_per_symbol))


def from_subcarriers(wf: Waveform, spectra: ArrayLike) -> np.ndarray:
    """Turn subcarriers (..., M) into samples (..., cp_size + fft_size). ``to_subcarriers`` is the inverse.

    >>> from_subcarriers(Waveform(), np.ones((3, 1448))).shape
    (3, 2560)
    """
    spectra = checks.numeric("spectra", spectra, wf.shifts)
    return spectra_to_samples(wf, spectra.astype(np.complex64 if spectra.dtype == np.complex64 else complex))


@functools.lru_cache(maxsize=4)
def symbol_plan(wf: Waveform, precision: Any) -> Plan:
    """Plan the kernels' form of ``samples_to_spectra``, without its factor 1/N.

    The kernels have only an inverse DFT, whose output -k is the forward DFT's output k.
    """
    return make_plan(wf.fft_size, np.arange(wf.fft_size), -wf.subcarriers, precision)


@functools.lru_cache(maxsize=4)
def _modulating_plan(wf: Waveform) -> Plan:
    """Plan the kernels' form of ``spectra_to_samples``. Its inputs are the M subcarriers, then the unused bins."""
    bins, times = np.arange(wf.fft_size) + wf.subcarriers[0], np.arange(-wf.cp_size, wf.fft_size)
    plan = make_plan(wf.fft_size, bins, times, np.complex128)
    return plan._replace(order=np.c_[plan.order, plan.order + LANES].ravel())


def sample_parts(samples: np.ndarray, batch: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples' interleaved real and imaginary parts as a float32 and a float64 array, one of them empty.

    One compiled kernel thus reads either precision without a copy.
    """
    if samples.dtype == np.complex64:
        return checks.as_rows(samples, batch).ravel().view(np.float32), np.empty(0)
    return np.empty(0, np.float32), checks.as_rows(samples, batch, complex).ravel().view(float)


def modulate(wf: Waveform, bits: ArrayLike) -> np.ndarray:
    """Compute equation (4), p[n] = Σ_k w_k exp(j2πkn/N), for the symbols that carry ``bits`` (..., p).

    The result is complex baseband samples (..., cp_size + fft_size) of mean power 1, with the cyclic prefix first.

    >>> modulate(Waveform(), np.zeros((3, 21), int)).shape
    (3, 2560)
    """
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    rows = checks.as_rows(bits, bits.shape[:-1])
    samples = np.empty((len(rows), wf.samples_per_symbol), complex)

    def fill(some: slice) -> None:
        samples[some] = spectra_to_samples(wf, bits_to_spectra(wf, rows[some], 1))

    if wf.fft_size > MAX_LANE_DFT or not wf.has_chirps:
        batches.on_threads(fill, *samples.shape)
    else:
        arguments = codebook(wf), shaping_row(wf), _modulating_plan(wf), rows, samples.view(float)
        launch(
            modulate_words,
            len(rows),
            *arguments,
            grain=math.ceil(RUN_BYTES / (samples.itemsize * samples.shape[1])),
        )
    return samples.reshape(*bits.shape[:-1], wf.samples_per_symbol)
