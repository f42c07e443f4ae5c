"""The ``greedy`` detector is the paper's low-complexity form of equation 14: it takes the strongest shifts one by one.

Its twin is ``Scheme.detect_greedy`` in docs/paper_in_numpy.py, and ``detector`` says how it is run. Unlike the twin,
it skips a shift that would leave no room for the remaining chirps, which can happen for L ≥ 3. The scores that it works
on, one for each shift, are also the start of the other detectors.
"""

import math

import numpy as np

from ..runtime.jit import inline, step
from ..runtime.lanes import LANES, absolute, fma, imag, larger, load, real, store, where
from ..runtime.rows import strongest
from .mapper import Codebook


@step
def fill_scores(book: Codebook, outputs: np.ndarray, score: np.ndarray) -> None:
    """Compute each shift's score, the largest Re{d_m conj(s)} over the PSK points s, for 16 shifts at a time.

    The constellation is symmetric, so d_m is folded into the first octant and only the points there are tried.
    """
    psk = len(book.points)
    for at in range(0, book.shifts, LANES):
        d = load(outputs, at)
        best = real(d) if psk == 1 else absolute(real(d))
        if psk > 2:
            other = absolute(imag(d))
            major, minor = larger(best, other), where(best > other, other, best)
            best = major
            for phase in range(1, psk // 8 + 1):
                best = larger(best, fma(major, book.points[phase].real, minor * book.points[phase].imag))
        store(score, at, best)


@step
def nearest_phase(book: Codebook, value: complex) -> int:
    """Return the number h of the PSK point that is nearest in angle to ``value``."""
    psk = len(book.points)
    if psk <= 2:
        return psk - 1 if value.real < 0 else 0
    if psk == 4:  # The two diagonals divide the plane, which spares an arc tangent and a branch.
        below, behind = value.imag < value.real, value.imag < -value.real
        return 2 * behind + (below == behind)
    return int(np.rint(math.atan2(value.imag, value.real) * psk / (2 * math.pi))) & (psk - 1)


@inline
def _best_on_arc(score: np.ndarray, shifts: int, start: int, stop: int, best: int) -> int:
    """Return the strongest of the positions from ``start`` to ``stop``, modulo M, and ``best`` unless it is -1."""
    for wrap in (0, shifts):
        low, high = max(start - wrap, 0), min(stop - wrap, shifts)
        if low < high:
            found = strongest(score, low, high)
            if best < 0 or score[found] > score[best]:
                best = found
    return best


@inline
def _gap_after(indices: np.ndarray, placed: int, chirp: int, shifts: int) -> int:
    """Return the circular distance from one of the ``placed`` chirps to the next."""
    return (indices[chirp + 1] if chirp + 1 < placed else indices[0] + shifts) - indices[chirp]


@step
def best_place(book: Codebook, score: np.ndarray, indices: np.ndarray, placed: int) -> int:
    """Return the strongest position that is at least S from the ``placed`` indices, and leaves room for the rest.

    A gap g holds ⌊g/S⌋ - 1 more chirps. A chirp put at offset x in it uses up one of these places if
    x mod S ≤ g mod S, and two otherwise, which is allowed only while there is one to spare.
    """
    shifts, separation = book.shifts, book.separation
    if placed == 0:
        return strongest(score, 0, shifts)
    spare, best = -book.active, -1
    for chirp in range(placed):
        spare += _gap_after(indices, placed, chirp, shifts) // separation
    for chirp in range(placed):
        left, gap = indices[chirp], _gap_after(indices, placed, chirp, shifts)
        if spare > 0 or placed == book.active - 1:
            best = _best_on_arc(score, shifts, left + separation, left + gap - separation + 1, best)
        else:
            for start in range(left + separation, left + gap - separation + 1, separation):
                best = _best_on_arc(score, shifts, start, start + gap % separation + 1, best)
    return best


@inline
def insert(indices: np.ndarray, phases: np.ndarray, placed: int, index: int, phase: int) -> None:
    """Add a chirp to the first ``placed`` of a word, keeping the indices ascending."""
    while placed > 0 and indices[placed - 1] > index:
        indices[placed], phases[placed] = indices[placed - 1], phases[placed - 1]
        placed -= 1
    indices[placed], phases[placed] = index, phase


@step
def greedy(book: Codebook, score: np.ndarray, indices: np.ndarray, phases: np.ndarray, placed: int) -> None:
    """Complete a word of ``placed`` chirps, strongest first. The phases are left for the caller."""
    for count in range(placed, book.active):
        insert(indices, phases, count, best_place(book, score, indices, count), 0)
