"""A symbol on its subcarriers, w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L, in double precision."""

import math

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, load, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import add_ramp, clear, entry, first_subcarrier, planar_rows
from .mapper import Codebook, map_word


@step
def spread(
    book: Codebook, shaping: np.ndarray, indices: np.ndarray, phases: np.ndarray, row: np.ndarray
) -> None:
    """Write w_k to a planar row. ``shaping`` is c_k as a planar row, zero in its padding."""
    clear(row)
    for chirp in range(book.active):
        amplitude = book.points[phases[chirp]] / math.sqrt(book.active)
        add_ramp(row, first_subcarrier(book.shifts), -indices[chirp] / book.shifts, amplitude)
    for at in range(0, row.shape[1], LANES):
        store(row, at, load(row, at) * load(shaping, at))


@allocating
def _spread_some(
    queue: np.ndarray, book: Codebook, shaping: np.ndarray, bits: np.ndarray, spectra: np.ndarray
) -> None:
    row = planar_rows(1, shaping.shape[1], np.float64)[0]
    word = aligned((2, book.active), np.int64)
    count = aligned(book.table.shape[2], np.int64)
    while True:
        first, claimed = claim(queue, 16)
        if not claimed:
            return
        for symbol in range(first, first + claimed):
            map_word(book, bits[symbol], word[0], word[1], count)
            spread(book, shaping, word[0], word[1], row)
            for at in range(book.shifts):
                spectra[symbol, at] = entry(row, at)


@cached
@njit(parallel=True, nogil=True)
def spread_words(
    queue: np.ndarray, book: Codebook, shaping: np.ndarray, bits: np.ndarray, spectra: np.ndarray
) -> None:
    for _ in prange(queue[THREADS]):
        _spread_some(queue, book, shaping, bits, spectra)
