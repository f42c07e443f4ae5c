"""The ``correlation`` detector solves equation 14 exactly. It is what the paper calls its "ML detector".

It finds the legal combination of indices with the largest sum of scores. Its twin, ``Scheme.detect_correlation`` in
docs/paper_in_numpy.py, tries every combination. Here the greedy word gives a sum to beat, and so a level below which a
position cannot be in a better word. Only the positions above that level are searched, and they are usually a handful.
"""

import numpy as np

from ..runtime.jit import optional, step
from ..runtime.lanes import LANES, any_lane, load
from .mapper import Codebook


@step
def positions_above(score: np.ndarray, shifts: int, level: float, positions: np.ndarray) -> int:
    """List the positions whose score exceeds ``level``, ascending, and return how many there are."""
    count = 0
    for start in range(0, shifts, LANES):
        if any_lane(load(score, start) >= level):
            for at in range(start, min(start + LANES, shifts)):
                # The position is stored in any case, since a branch would often be mispredicted.
                positions[np.uint64(count)] = at
                count += score[np.uint64(at)] > level
    return count


@step
def _best_pair(
    book: Codebook,
    score: np.ndarray,
    positions: np.ndarray,
    queue: np.ndarray,
    best: float,
    indices: np.ndarray,
) -> None:
    """Replace two ``indices`` by the legal pair of ``positions`` with the largest sum, if that exceeds ``best``.

    A position's legal partners lie in a window that slides along with it. A queue of falling scores holds that
    window's maximum, so one pass suffices.
    """
    head = tail = entered = 0
    for second in positions:
        while positions[entered] <= second - book.separation:
            while tail > head and score[queue[tail - 1]] < score[positions[entered]]:
                tail -= 1
            queue[tail] = positions[entered]
            tail, entered = tail + 1, entered + 1
        while head < tail and second - queue[head] > book.shifts - book.separation:
            head += 1
        if head < tail and np.float64(score[queue[head]]) + score[second] > best:
            best = np.float64(score[queue[head]]) + score[second]
            indices[0], indices[1] = queue[head], second


@optional
def _best_chain(
    book: Codebook,
    score: np.ndarray,
    positions: np.ndarray,
    sums: np.ndarray,
    best: float,
    indices: np.ndarray,
) -> float:
    """Replace the ``indices`` by the best L positions that are S apart on a line, if they beat ``best``.

    This is dynamic programming: sums[l, j] is the largest sum of l + 1 chirps among the first j positions. It returns
    the larger of the two sums.
    """
    count = len(positions)
    for chirp in range(book.active):
        sums[chirp, 0], behind = -np.inf, 0
        for j in range(count):
            while positions[behind] <= positions[j] - book.separation:
                behind += 1
            before = sums[chirp - 1, behind] if chirp else 0.0
            sums[chirp, j + 1] = max(sums[chirp, j], before + score[positions[j]])
    if not sums[book.active - 1, count] > best:
        return best
    j = count
    for chirp in range(book.active - 1, -1, -1):
        while sums[chirp, j - 1] == sums[chirp, j]:
            j -= 1
        indices[chirp] = positions[j - 1]
        while j > 0 and positions[j - 1] > indices[chirp] - book.separation:
            j -= 1
    return sums[book.active - 1, count]


@optional
def correlation(
    book: Codebook,
    score: np.ndarray,
    positions: np.ndarray,
    partners: np.ndarray,
    sums: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Improve the greedy word in ``indices`` to the best one. ``positions``, ``partners`` and ``sums`` are scratch."""
    best, top, weakest = 0.0, -np.inf, np.inf
    for index in indices:
        best = best + score[index]
        top = max(top, score[index])
        weakest = min(weakest, score[index])
    stronger = positions_above(score, book.shifts, weakest, positions)
    for index in indices:
        stronger -= score[index] > weakest
    if stronger == 0:  # The greedy word has the L strongest positions, so none is better.
        return
    count = positions_above(score, book.shifts, best - (book.active - 1) * top, positions)
    positions = positions[:count]
    if book.active == 2:
        _best_pair(book, score, positions, partners, best, indices)
        return
    # The circle is cut open at each possible first index, until one no longer limits how high the last can be.
    for first in range(count):
        stop = count
        while positions[stop - 1] > positions[first] + book.shifts - book.separation:
            stop -= 1
        best = _best_chain(book, score, positions[first:stop], sums, best, indices)
        if stop == count:
            break
