"""Bits to chirp indices and PSK phases, and back, without listing combinations.

The combinations that come *after* (i_0 < … < i_{L-1}) in lexicographic order number Σ_l table[L - l, n_l].
Here n_0 = M - 1 - i_0, and n_l is the room that chirp l leaves behind it once the gaps are set aside. Row L
of the table counts combinations by their first index; the rows below are binomial coefficients.

A count is an array of 62-bit limbs, least significant first, so ranks of any size are exact.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, inline, step
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim

LIMB_BITS = 62
_LIMB_MASK = (1 << LIMB_BITS) - 1
_CLAIM = 256  # words that a thread takes at once, so that threads seldom meet at the queue
INDICES, PHASES = range(2)  # the rows of a word, which is (2, L)


class Codebook(NamedTuple):
    shifts: int
    active: int
    separation: int
    index_bits: int
    phase_bits: int  # of one chirp
    table: np.ndarray  # (L + 1, M + 1, limbs)
    last: np.ndarray  # (L,) the last combination that is sent
    points: np.ndarray  # (H,) the PSK constellation


@inline
def word_bits(book: Codebook) -> int:
    return book.index_bits + book.active * book.phase_bits


@allocating
def new_count(book: Codebook) -> np.ndarray:
    """The scratch that mapping needs."""
    return aligned(book.table.shape[2], np.int64)


@inline
def _add(total: np.ndarray, term: np.ndarray, sign: int) -> None:
    carry = 0
    for limb in range(len(total)):
        value = total[limb] + sign * term[limb] + carry
        total[limb], carry = value & _LIMB_MASK, value >> LIMB_BITS


@inline
def _at_most(left: np.ndarray, right: np.ndarray) -> bool:
    limb = len(left) - 1
    while limb > 0 and left[limb] == right[limb]:
        limb -= 1
    return left[limb] <= right[limb]


@inline
def _complement(book: Codebook, count: np.ndarray) -> None:
    """Turn a rank into the number of later combinations, C - 1 - rank, or back."""
    for limb in range(len(count)):
        count[limb] ^= _LIMB_MASK  # -1 - rank, in two's complement
    _add(count, book.table[book.active, book.shifts], 1)


@inline
def _top(book: Codebook, first: int, chirp: int) -> int:
    """i_l + n_l for a chirp after the first."""
    highest = min(book.shifts - 1, first + book.shifts - book.separation)
    return highest - (book.active - chirp - 1) * (book.separation - 1)


@step
def map_word(
    book: Codebook, bits: np.ndarray, indices: np.ndarray, phases: np.ndarray, count: np.ndarray
) -> None:
    """One word's bits to ascending indices and phase numbers h. ``count`` is scratch, one entry a limb."""
    for limb in range(len(count)):
        stop, value = book.index_bits - limb * LIMB_BITS, 0
        for at in range(max(0, stop - LIMB_BITS), stop):
            value = 2 * value + bits[at]
        count[limb] = value
    _complement(book, count)
    for chirp in range(book.active):
        row, room, span = book.table[book.active - chirp], 0, book.shifts
        while span > 1:  # the last entry of the row that does not exceed the count
            half = span >> 1
            room += half * _at_most(row[room + half], count)
            span -= half
        _add(count, row[room], -1)
        indices[chirp] = (_top(book, indices[0], chirp) if chirp else book.shifts - 1) - room
        phase = 0
        for at in range(book.phase_bits):  # Gray to binary
            phase = 2 * phase + ((phase & 1) ^ bits[book.index_bits + chirp * book.phase_bits + at])
        phases[chirp] = phase


@inline
def rank_combination(book: Codebook, indices: np.ndarray, count: np.ndarray) -> None:
    """Leave the rank of some ascending legal indices in ``count``."""
    for limb in range(len(count)):
        count[limb] = 0
    for chirp in range(book.active):
        room = (_top(book, indices[0], chirp) if chirp else book.shifts - 1) - indices[chirp]
        _add(count, book.table[book.active - chirp, room], 1)
    _complement(book, count)


@inline
def rank_pair(book: Codebook, first: int, second: int) -> int:
    """``rank_combination`` for two chirps, whose rank is one limb. The second counts up from its least place."""
    before = book.table[2, book.shifts, 0] - book.table[2, book.shifts - first, 0]
    return before + second - first - book.separation


@step
def demap_word(
    book: Codebook, indices: np.ndarray, phases: np.ndarray, bits: np.ndarray, count: np.ndarray
) -> None:
    """The inverse of ``map_word``. The rank of a combination that is never sent loses its top bit."""
    rank_combination(book, indices, count)
    for chirp in range(book.active):
        label, end = phases[chirp] ^ (phases[chirp] >> 1), book.index_bits + (chirp + 1) * book.phase_bits
        for place in range(book.phase_bits):
            bits[end - 1 - place] = (label >> place) & 1
    for limb in range(len(count)):
        stop = book.index_bits - limb * LIMB_BITS
        for place in range(min(LIMB_BITS, stop)):
            bits[stop - 1 - place] = (count[limb] >> place) & 1


@inline
def is_sent(book: Codebook, indices: np.ndarray) -> bool:
    """Whether an ascending legal combination has a rank below 2^p1."""
    for chirp in range(book.active):
        if indices[chirp] != book.last[chirp]:
            return indices[chirp] < book.last[chirp]
    return True


@inline
def far_enough(book: Codebook, first: int, second: int) -> bool:
    return book.separation <= abs(first - second) <= book.shifts - book.separation


@step
def _map_some(
    queue: np.ndarray,
    book: Codebook,
    bits: np.ndarray,
    indices: np.ndarray,
    phases: np.ndarray,
    count: np.ndarray,
) -> None:
    while True:
        first, claimed = claim(queue, _CLAIM)
        if not claimed:
            return
        for word in range(first, first + claimed):
            map_word(book, bits[word], indices[word], phases[word], count)


@cached
@njit(parallel=True, nogil=True)
def map_words(
    queue: np.ndarray, book: Codebook, bits: np.ndarray, indices: np.ndarray, phases: np.ndarray
) -> None:
    for _ in prange(queue[THREADS]):
        _map_some(queue, book, bits, indices, phases, new_count(book))


@step
def _demap_some(
    queue: np.ndarray,
    book: Codebook,
    indices: np.ndarray,
    phases: np.ndarray,
    bits: np.ndarray,
    count: np.ndarray,
) -> None:
    while True:
        first, claimed = claim(queue, _CLAIM)
        if not claimed:
            return
        for word in range(first, first + claimed):
            demap_word(book, indices[word], phases[word], bits[word], count)


@cached
@njit(parallel=True, nogil=True)
def demap_words(
    queue: np.ndarray, book: Codebook, indices: np.ndarray, phases: np.ndarray, bits: np.ndarray
) -> None:
    for _ in prange(queue[THREADS]):
        _demap_some(queue, book, indices, phases, bits, new_count(book))
