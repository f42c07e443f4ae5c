"""Solving the checks for the bits of the least certain symbols, by Gaussian elimination over GF(2).

Symbols are erased one by one, until flipping some of their bits can clear the syndrome. Two symbols that share
checks can allow a second solution, and then the one that changes fewer symbols is taken.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, step
from ..runtime.memory import aligned
from .parity import EDGES, Code, hash_byte

_MOST_UNKNOWN = 2048  # bits; the work grows with their cube
_SPARE = 4  # equations beyond the unknowns, or a wrong solution would be too likely to be worth the work


class Equations(NamedTuple):
    """Each row is a sum of columns: its bits in all checks, and then which unknowns went into it."""

    rows: np.ndarray  # the last is the syndrome
    pivots: np.ndarray  # the first bit of each row, which no later row has
    unknowns: np.ndarray  # symbol · p + bit
    order: np.ndarray  # the symbols to erase


@allocating
def new_equations(code: Code) -> Equations:
    unknown = max(0, min(_MOST_UNKNOWN, len(code.checks) * code.parity_bits - _SPARE))
    width = (len(code.starts) - 1 + 7) // 8 + (unknown + 63) // 64
    return Equations(
        rows=aligned((unknown + 1, width), np.int64),
        pivots=aligned(unknown, np.int64),
        unknowns=aligned(unknown, np.int64),
        order=aligned(unknown // code.columns.shape[1], np.int64),
    )


@step
def _reduce(row: np.ndarray, other: np.ndarray, pivot: int) -> None:
    if (row[pivot >> 6] >> (pivot & 63)) & 1:
        for at in range(pivot >> 6, len(row)):
            row[at] ^= other[at]


@step
def _first_bit(row: np.ndarray) -> int:
    """-1 if there is none."""
    for at in range(len(row)):
        for bit in range(64 if row[at] else 0):
            if (row[at] >> bit) & 1:
                return 64 * at + bit
    return -1


@step
def _add_unknown(code: Code, symbol: int, bit: int, count: int, equations: Equations) -> bool:
    """Make a bit the next unknown, unless the ``count`` before it can already do what it does."""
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
def _eliminate(code: Code, syndrome: np.ndarray, equations: Equations) -> tuple[int, int]:
    """Erase symbols in order until they explain the syndrome. Returns how many, or 0, and their unknowns."""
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


@step
def _flip(code: Code, count: int, equations: Equations, bits: np.ndarray) -> int:
    """Apply the solution to ``bits``, or take it back. Returns how many symbols that changes."""
    solution = equations.rows[len(equations.pivots), (len(code.starts) - 1 + 7) // 8 :]
    changed, last = 0, -1
    for number in range(count):
        if (solution[number >> 6] >> (number & 63)) & 1:
            symbol, bit = divmod(equations.unknowns[number], bits.shape[1])
            bits[symbol, bit] ^= 1
            changed, last = changed + (symbol != last), symbol
    return changed


@step
def _reverse(values: np.ndarray) -> None:
    for at in range(len(values) // 2):
        values[at], values[len(values) - 1 - at] = values[len(values) - 1 - at], values[at]


@step
def solve_erasures(
    code: Code, doubts: np.ndarray, syndrome: np.ndarray, equations: Equations, bits: np.ndarray
) -> bool:
    """Mend ``bits`` (n, p) if the most doubtful symbols can explain the syndrome. ``doubts`` is used up."""
    for place in range(len(equations.order)):
        worst = 0
        for symbol in range(len(doubts)):
            worst = symbol if doubts[symbol] > doubts[worst] else worst
        equations.order[place], doubts[worst] = worst, -1.0
    erased, count = _eliminate(code, syndrome, equations)
    fewest = _flip(code, count, equations, bits)
    if count < erased * bits.shape[1]:  # there are several solutions, and the reverse order finds another
        for _ in range(2):
            _flip(code, count, equations, bits)
            _reverse(equations.order[:erased])
            count = _eliminate(code, syndrome, equations)[1]
            if _flip(code, count, equations, bits) <= fewest:
                break
    return erased > 0
