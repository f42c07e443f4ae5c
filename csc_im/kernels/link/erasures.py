"""The erasure decoder solves the checks for the least certain symbols, by Gaussian elimination over GF(2).

It runs when belief propagation leaves checks unmet. Symbols are erased one by one, until flipping some of their
bits can clear the syndrome. Two symbols that share checks can allow a second solution, and then the solution whose
chirps were received more strongly is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from .mapper import INDICES, PHASES, Codebook, map_word, new_count
from .parity import EDGES, TannerGraph, hash_byte
from .word_lists import Lists

# At most this many bits are erased, because the work grows with the cube of their number.
_MOST_UNKNOWN = 2048
# The equations must outnumber the unknowns by this many. Each spare one halves the chance of a false solution.
_SPARE = 4
# A chirp that is in no listed word is given this likelihood, which is far below that of a listed one.
_UNLISTED = 1e-9


class Equations(NamedTuple):
    """This is the state of the elimination.

    Each row is a sum of columns of the check matrix, packed 64 bits to an integer. It holds that sum's 8 bits for
    each check, and then a flag for each unknown that went into it.
    """

    rows: np.ndarray  # There is one row for each unknown, and a last one for the syndrome.
    pivots: np.ndarray  # This is each row's first set bit, which is clear in all later rows.
    unknowns: np.ndarray  # Each unknown is named by symbol · p + bit.
    order: np.ndarray  # These are the symbols to erase, least certain first.
    word: np.ndarray
    rank: np.ndarray  # This and ``word`` are the mapper's scratch.


@allocating
def new_equations(book: Codebook, code: TannerGraph) -> Equations:
    unknown = max(0, min(_MOST_UNKNOWN, len(code.checks) * code.parity_bits - _SPARE))
    width = (len(code.starts) - 1 + 7) // 8 + (unknown + 63) // 64
    return Equations(
        rows=aligned((unknown + 1, width), np.int64),
        pivots=aligned(unknown, np.int64),
        unknowns=aligned(unknown, np.int64),
        order=aligned(unknown // code.columns.shape[1], np.int64),
        word=aligned((2, book.active), np.int64),
        rank=new_count(book),
    )


@step
def _reduce(row: np.ndarray, other: np.ndarray, pivot: int) -> None:
    """Clear the bit ``pivot`` of a row, if it is set, by adding the ``other`` row, whose first set bit it is."""
    if (row[pivot >> 6] >> (pivot & 63)) & 1:
        for at in range(pivot >> 6, len(row)):
            row[at] ^= other[at]


@step
def _first_bit(row: np.ndarray) -> int:
    """Return the position of a row's first set bit, or -1 if there is none."""
    for at in range(len(row)):
        for bit in range(64 if row[at] else 0):
            if (row[at] >> bit) & 1:
                return 64 * at + bit
    return -1


@step
def _add_unknown(code: TannerGraph, symbol: int, bit: int, count: int, equations: Equations) -> bool:
    """Make a bit unknown number ``count``, and return whether its column is independent of the earlier ones."""
    rows, width = equations.rows, (len(code.starts) - 1 + 7) // 8
    row = rows[count]
    for at in range(len(row)):
        row[at] = 0
    for place in range(EDGES):
        check = code.checks[symbol, place]
        row[check >> 3] ^= hash_byte(code.columns[symbol, bit], place) << (8 * (check & 7))
    row[width + (count >> 6)] = 1 << (count & 63)
    for earlier in range(count):
        pivot = equations.pivots[earlier]
        if (row[pivot >> 6] >> (pivot & 63)) & 1:
            _reduce(row, rows[earlier], pivot)
    equations.pivots[count] = _first_bit(row[:width])
    equations.unknowns[count] = symbol * code.columns.shape[1] + bit
    return equations.pivots[count] >= 0


@step
def _eliminate(code: TannerGraph, syndrome: np.ndarray, equations: Equations) -> tuple[int, int]:
    """Erase symbols in order until their bits can clear the syndrome.

    Return the number of erased symbols and of independent unknowns, or two zeros if no solution is found.
    """
    width, count = (len(syndrome) + 7) // 8, 0
    left = equations.rows[len(equations.pivots)]
    for at in range(len(left)):
        left[at] = 0
    for check in range(len(syndrome)):
        left[check >> 3] ^= np.int64(syndrome[check]) << (8 * (check & 7))
    for place in range(len(equations.order)):
        for bit in range(code.columns.shape[1] - 1, -1, -1):
            if _add_unknown(code, equations.order[place], bit, count, equations):
                _reduce(left, equations.rows[count], equations.pivots[count])
                count += 1
        if _first_bit(left[:width]) < 0:
            return place + 1, count
    return 0, 0


@inline
def _has_bit(chosen: np.ndarray, number: int) -> bool:
    return (chosen[number >> 6] >> (number & 63)) & 1 == 1


@step
def _flip(chosen: np.ndarray, count: int, equations: Equations, bits: np.ndarray) -> None:
    """Flip those of the first ``count`` unknowns whose flag is set in ``chosen``."""
    for number in range(count):
        if _has_bit(chosen, number):
            symbol, bit = divmod(equations.unknowns[number], bits.shape[1])
            bits[symbol, bit] ^= 1


@step
def _evidence(book: Codebook, lists: Lists, symbol: int, bits: np.ndarray, equations: Equations) -> float:
    """Score a symbol's bits: sum, over their chirps, the log-likelihood of the best listed word with that chirp.

    A sent word that is not listed has usually lost only one chirp in the noise, while a false one has none right.
    """
    indices, phases, evidence = equations.word[INDICES], equations.word[PHASES], 0.0
    map_word(book, bits, indices, phases, equations.rank)
    for chirp in range(book.active):
        wanted, likeliest = (indices[chirp] << book.phase_bits) + phases[chirp], _UNLISTED
        for number in range(lists.counts[symbol]):
            for listed in lists.codes[symbol, number]:
                if listed == wanted:
                    likeliest = max(likeliest, np.float64(lists.weights[symbol, number]))
        evidence += math.log(likeliest)
    return evidence


@step
def _total_evidence(
    book: Codebook, lists: Lists, chosen: np.ndarray, count: int, equations: Equations, bits: np.ndarray
) -> float:
    """Return the sum of ``_evidence`` over the symbols that the chosen unknowns belong to."""
    total, last = 0.0, -1
    for number in range(count):
        symbol = equations.unknowns[number] // bits.shape[1]
        if _has_bit(chosen, number) and symbol != last:
            total, last = total + _evidence(book, lists, symbol, bits[symbol], equations), symbol
    return total


@step
def _choose_solution(
    book: Codebook, code: TannerGraph, lists: Lists, erased: int, equations: Equations, bits: np.ndarray
) -> None:
    """Try each change of the erased bits that leaves the syndrome alone, and keep it if the evidence grows."""
    width, count = (len(code.starts) - 1 + 7) // 8, 0
    for symbol in equations.order[:erased]:
        for bit in range(bits.shape[1] - 1, -1, -1):
            if _add_unknown(code, symbol, bit, count, equations):
                count += 1
                continue
            change = equations.rows[count, width:]
            before = _total_evidence(book, lists, change, count + 1, equations, bits)
            _flip(change, count + 1, equations, bits)
            if _total_evidence(book, lists, change, count + 1, equations, bits) <= before:
                _flip(change, count + 1, equations, bits)


@step
def solve_erasures(
    book: Codebook,
    code: TannerGraph,
    lists: Lists,
    doubts: np.ndarray,
    syndrome: np.ndarray,
    equations: Equations,
    bits: np.ndarray,
) -> bool:
    """Correct ``bits`` (n, p) by erasing the least certain symbols, and return whether that clears the syndrome.

    ``doubts`` holds the odds against each symbol's word, and is overwritten.
    """
    for place in range(len(equations.order)):
        worst = 0
        for symbol in range(len(doubts)):
            worst = symbol if doubts[symbol] > doubts[worst] else worst
        equations.order[place], doubts[worst] = worst, -1.0
    erased, count = _eliminate(code, syndrome, equations)
    _flip(equations.rows[len(equations.pivots), (len(syndrome) + 7) // 8 :], count, equations, bits)
    if count < erased * bits.shape[1]:
        _choose_solution(book, code, lists, erased, equations, bits)
    return erased > 0
