"""These steps move 16 symbols from a row each into the lanes of stacked rows, and back."""

import numpy as np

from .dft import ROW
from .jit import allocating, step
from .lanes import LANES, absolute, convert, fma, join, larger, largest, load, repeat, store, total
from .memory import aligned
from .rows import put
from .tiles import load_tile, store_tile

PAIRS = LANES // 2  # One row of a tile holds so many complex numbers.


@step
def peak(numbers: np.ndarray) -> float:
    """Return the largest magnitude among real numbers, or NaN if any is not finite."""
    whole = len(numbers) // LANES * LANES
    tops = faults = repeat(0.0)
    for at in range(0, whole, LANES):
        some = convert(load(numbers, at), np.float64)
        tops = larger(absolute(some), tops)
        faults = fma(some, 0.0, faults)  # The product 0 · x is NaN unless x is finite.
    top, fault = largest(tops), total(faults)
    for at in range(whole, len(numbers)):
        top = max(top, abs(np.float64(numbers[at])))
        fault += 0.0 * numbers[at]
    return top + fault


@step
def stack(
    numbers: np.ndarray, starts: np.ndarray, scales: np.ndarray, rows: np.ndarray, stacked: np.ndarray
) -> None:
    """Give each lane a run of complex numbers, scaled in double precision, with the n-th in row ``rows[n]``.

    ``numbers`` holds real and imaginary parts in turn, and the lanes' runs begin at ``starts`` in it.
    """
    scale, whole = load(scales, 0), len(rows) // PAIRS * PAIRS
    for first in range(0, whole, PAIRS):
        tile = load_tile(numbers, starts, 0, 2 * first)
        for n in range(PAIRS):
            value = convert(join(tile[2 * n], tile[2 * n + 1]), np.float64) * scale
            store(stacked, rows[first + n], convert(value, stacked.dtype))
    for n in range(whole, len(rows)):
        for lane in range(LANES):
            for part in range(2):
                stacked[rows[n], part, lane] = numbers[starts[lane] + 2 * n + part] * scales[lane]


@step
def take_rows(rows: np.ndarray, starts: np.ndarray, places: np.ndarray, stacked: np.ndarray) -> None:
    """Give each lane the single-precision numbers from its entry of ``starts``, the n-th in row ``places[n]``.

    ``rows`` is flat and complex, and ``starts`` counts its real and imaginary parts.
    """
    count = len(places)
    if count < PAIRS:
        for n in range(count):
            for lane in range(LANES):
                put(stacked, places[n], lane, rows[starts[lane] // 2 + n])
        return
    for start in range(0, count, PAIRS):
        first = min(start, count - PAIRS)  # The last tile overlaps the one before.
        tile = load_tile(rows, starts, 0, 2 * first)
        for n in range(PAIRS):
            store(stacked, places[np.uint64(first + n)], join(tile[2 * n], tile[2 * n + 1]))


@allocating
def part_places(rows: np.ndarray) -> np.ndarray:
    """Return the offsets at which the real and the imaginary lanes of some stacked rows begin, in turn."""
    places = aligned(2 * len(rows), np.int64)
    for n in range(len(rows)):
        places[2 * n], places[2 * n + 1] = ROW * rows[n], ROW * rows[n] + LANES
    return places


@step
def give_rows(stacked: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """Fill up to 16 complex ``rows``, one from each lane. ``places`` is from ``part_places``."""
    count = rows.shape[1]
    if count < PAIRS or len(rows) < LANES:
        for lane in range(len(rows)):
            for n in range(count):
                row = places[2 * n] // ROW
                rows[lane, n] = complex(stacked[row, 0, lane], stacked[row, 1, lane])
        return
    for start in range(0, count, PAIRS):
        at = 2 * min(start, count - PAIRS)
        store_tile(rows, at, 2 * count, load_tile(stacked, places, at, 0))
