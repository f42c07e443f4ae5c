"""A symbol on its subcarriers is w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L, the inner part of equation 4.

Its twin is ``Scheme.spectrum`` in docs/paper_in_numpy.py. Only L of the M-point DFT's inputs are nonzero, so it is
computed as a sum of L tones, in double precision.
"""

import math

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, load, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import entry, first_subcarrier, ramp
from .mapper import INDICES, PHASES, Codebook, map_word, new_count

_CLAIM = 16  # A thread takes so many symbols at once, so that threads seldom meet at the queue.


@step
def spread(
    book: Codebook, shaping: np.ndarray, indices: np.ndarray, phases: np.ndarray, row: np.ndarray
) -> None:
    """Write w_k to a planar row. ``shaping`` is c_k as a planar row, zero in its padding."""
    amplitude = 1 / math.sqrt(book.active)
    for chirp in range(book.active):
        tone, advance = ramp(first_subcarrier(book.shifts), -indices[chirp] / book.shifts)
        tone *= book.points[phases[chirp]] * amplitude
        for at in range(0, row.shape[1], LANES):
            summed = load(row, at) + tone if chirp else tone
            store(row, at, summed * load(shaping, at) if chirp == book.active - 1 else summed)
            tone *= advance


@allocating
def _spread_some(
    queue: np.ndarray, book: Codebook, shaping: np.ndarray, bits: np.ndarray, spectra: np.ndarray
) -> None:
    """Map and spread symbols on one thread, until the queue has no more."""
    row = aligned(shaping.shape, np.float64)
    word, count = aligned((2, book.active), np.int64), new_count(book)
    while True:
        first, claimed = claim(queue, _CLAIM)
        if not claimed:
            return
        for symbol in range(first, first + claimed):
            map_word(book, bits[symbol], word[INDICES], word[PHASES], count)
            spread(book, shaping, word[INDICES], word[PHASES], row)
            for at in range(book.shifts):
                spectra[symbol, at] = entry(row, at)


@cached
@njit(parallel=True, nogil=True)
def spread_words(
    queue: np.ndarray, book: Codebook, shaping: np.ndarray, bits: np.ndarray, spectra: np.ndarray
) -> None:
    """Turn bits of shape (symbols, p) into w_k of shape (symbols, M)."""
    for _ in prange(queue[THREADS]):
        _spread_some(queue, book, shaping, bits, spectra)
