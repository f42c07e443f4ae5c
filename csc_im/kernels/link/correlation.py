"""The exact maximiser of the paper's constrained rule: the legal combination with the largest sum of scores.

The greedy word gives a sum to beat, and so a level below which a position cannot be in a better word. The
search runs over the positions above that level, which are usually a handful.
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
                positions[np.uint64(count)] = at  # without a branch, which would often be mispredicted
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
    """L = 2 in one pass: a queue of falling scores holds the best partner in the sliding legal window."""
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
    """Dynamic programming on a line: sums[l, j] is the best that l + 1 chirps make of the first j positions."""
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
    """Improve the greedy word in ``indices`` to the best one. The other arrays but ``score`` are scratch."""
    best, top, weakest = 0.0, -np.inf, np.inf
    for index in indices:
        best = best + score[index]
        top = max(top, score[index])
        weakest = min(weakest, score[index])
    stronger = positions_above(score, book.shifts, weakest, positions)
    for index in indices:
        stronger -= score[index] > weakest
    if stronger == 0:  # the separation ruled nothing out
        return
    count = positions_above(score, book.shifts, best - (book.active - 1) * top, positions)
    positions = positions[:count]
    if book.active == 2:
        _best_pair(book, score, positions, partners, best, indices)
        return
    # Cut the circle open: only a first index below S - 1 limits how high the last can be.
    for first in range(count):
        stop = count
        while positions[stop - 1] > positions[first] + book.shifts - book.separation:
            stop -= 1
        best = _best_chain(book, score, positions[first:stop], sums, best, indices)
        if stop == count:
            break
