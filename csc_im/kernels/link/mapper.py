"""The mapper turns p bits into L chirp indices i_l and L PSK symbols s_l, and back.

Equation 2 of the paper sends p(t) = Σ_l s_l B_{i_l}(t) / √L. With index separation, its indices are one of the C
combinations in which any two are at least S apart around the circle. Theorem 1 counts them for L = 2. Indices and
symbols together are a *word*. The paper does not say which bits choose which word, so this is our choice: the first
p1 = ⌊log2 C⌋ bits are the combination's *rank*, its place in lexicographic order, and the others are the Gray labels
of the s_l.

Twin in NumPy: ``Scheme.map`` and ``Scheme.demap`` in docs/paper_in_numpy.py.
Kernels: ``map_words`` and ``demap_words``, at the end of this file, run ``map_word`` and ``demap_word`` in parallel.

The twin lists all combinations, which is impossible beyond a few chirps. Here the rank is computed by the
combinatorial number system instead. The combinations that come after (i_0 < … < i_{L-1}) number Σ_l table[L - l, n_l],
with n_l = ``_index_limit`` - i_l. For M = 8, L = 2 and S = 2, the first of the 20 pairs is (0, 2). It has n = (7, 4):
15 pairs have a larger first index, and 4 have the same first and a larger second.

Mapping therefore takes one binary search in a row of the table for each chirp. A rank can exceed 64 bits, so it is
held as an array of 62-bit digits, or *limbs*, with the least significant first.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, inline, step
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim

LIMB_BITS = 62  # The sum of two limbs then still fits a signed 64-bit integer.
_LIMB_MASK = (1 << LIMB_BITS) - 1
_CLAIM = 256  # A thread takes so many words at once, so that threads seldom meet at the queue.
INDICES, PHASES = range(2)  # A word is an array of shape (2, L), with these two rows.


class Codebook(NamedTuple):
    """The codebook holds all that the kernels know of the words. ``waveform.mapping.codebook`` builds it."""

    shifts: int  # This is M, the number of circular shifts and of subcarriers.
    active: int  # This is L, the number of chirps that are sent at once.
    separation: int  # This is S, the least circular distance between two indices.
    index_bits: int  # This is p1.
    phase_bits: int  # One chirp's PSK symbol carries so many bits.
    # table[L, n] counts the combinations whose first index is at least M - n, and table[r, n] for r < L is the
    # binomial coefficient of n and r. A third axis holds the limbs.
    table: np.ndarray
    last: np.ndarray  # These are the L indices of the last combination that is sent.
    points: np.ndarray  # These are the H points of the PSK constellation.


@inline
def word_bits(book: Codebook) -> int:
    """Return p, the number of bits that a word carries."""
    return book.index_bits + book.active * book.phase_bits


@allocating
def new_count(book: Codebook) -> np.ndarray:
    """Allocate one number of as many limbs as a rank has, which mapping needs as scratch."""
    return aligned(book.table.shape[2], np.int64)


@inline
def _add(total: np.ndarray, term: np.ndarray, sign: int) -> None:
    """Add ``sign`` times a term to the total, where both are arrays of limbs."""
    carry = 0
    for limb in range(len(total)):
        value = total[limb] + sign * term[limb] + carry
        total[limb], carry = value & _LIMB_MASK, value >> LIMB_BITS


@inline
def _at_most(left: np.ndarray, right: np.ndarray) -> bool:
    """Return whether left ≤ right, where both are arrays of limbs."""
    limb = len(left) - 1
    while limb > 0 and left[limb] == right[limb]:
        limb -= 1
    return left[limb] <= right[limb]


@inline
def _complement(book: Codebook, count: np.ndarray) -> None:
    """Turn a rank into the number of later combinations, C - 1 - rank, or back."""
    for limb in range(len(count)):
        count[limb] ^= _LIMB_MASK  # In two's complement, this makes the number -1 - rank.
    _add(count, book.table[book.active, book.shifts], 1)


@inline
def _index_limit(book: Codebook, first: int, chirp: int) -> int:
    """Return the limit from which a chirp's index is counted down, given the word's ``first`` index.

    For the first chirp it is M - 1. For the others it keeps the gap from the last chirp around to the first, and
    sets aside the S - 1 empty shifts before each later chirp, so that what is left is a plain choice of places.
    """
    if chirp == 0:
        return book.shifts - 1
    highest = min(book.shifts - 1, first + book.shifts - book.separation)
    return highest - (book.active - chirp - 1) * (book.separation - 1)


@step
def map_word(
    book: Codebook, bits: np.ndarray, indices: np.ndarray, phases: np.ndarray, count: np.ndarray
) -> None:
    """Turn one word's bits into its ascending indices and its phase numbers h, where s_l = exp(j2πh/H).

    ``count`` is scratch from ``new_count``.
    """
    for limb in range(len(count)):
        stop, value = book.index_bits - limb * LIMB_BITS, 0
        for at in range(max(0, stop - LIMB_BITS), stop):
            value = 2 * value + bits[at]
        count[limb] = value
    _complement(book, count)
    for chirp in range(book.active):
        row, room, span = book.table[book.active - chirp], 0, book.shifts
        while span > 1:  # This finds the last entry of the row that does not exceed the count.
            half = span >> 1
            room += half * _at_most(row[room + half], count)
            span -= half
        _add(count, row[room], -1)
        indices[chirp] = _index_limit(book, indices[0], chirp) - room
        phase = 0
        for at in range(book.phase_bits):  # This turns the Gray label into the phase number.
            phase = 2 * phase + ((phase & 1) ^ bits[book.index_bits + chirp * book.phase_bits + at])
        phases[chirp] = phase


@inline
def rank_combination(book: Codebook, indices: np.ndarray, count: np.ndarray) -> None:
    """Write the rank of some ascending legal indices to ``count``."""
    for limb in range(len(count)):
        count[limb] = 0
    for chirp in range(book.active):
        room = _index_limit(book, indices[0], chirp) - indices[chirp]
        _add(count, book.table[book.active - chirp, room], 1)
    _complement(book, count)


@inline
def rank_pair(book: Codebook, first: int, second: int) -> int:
    """Return the rank of two chirps, which fits one limb.

    It is the number of pairs with a smaller first index, plus second - first - S.
    """
    before = book.table[2, book.shifts, 0] - book.table[2, book.shifts - first, 0]
    return before + second - first - book.separation


@step
def demap_word(
    book: Codebook, indices: np.ndarray, phases: np.ndarray, bits: np.ndarray, count: np.ndarray
) -> None:
    """Turn a word back into its bits.

    A detector may return a legal combination that is never sent. Its rank is 2^p1 or more, and loses its top bit.
    """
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
    """Return whether an ascending legal combination is one of the first 2^p1, which are those that carry bits."""
    for chirp in range(book.active):
        if indices[chirp] != book.last[chirp]:
            return indices[chirp] < book.last[chirp]
    return True


@inline
def far_enough(book: Codebook, first: int, second: int) -> bool:
    """Return whether two indices are at least S apart around the circle."""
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
    """Map words on one thread, until the queue has no more."""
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
    """Map bits of shape (words, p) to indices and phase numbers of shape (words, L)."""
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
    """Demap words on one thread, until the queue has no more."""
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
    """Turn indices and phase numbers of shape (words, L) back into bits of shape (words, p)."""
    for _ in prange(queue[THREADS]):
        _demap_some(queue, book, indices, phases, bits, new_count(book))
