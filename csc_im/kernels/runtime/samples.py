"""Sixteen symbols' samples on their way into lanes, for the N-point DFT."""

import numpy as np

from .jit import step
from .lanes import LANES, absolute, convert, fma, join, larger, largest, load, repeat, store, total
from .tiles import load_tile

PAIRS = LANES // 2  # the complex numbers in one row of a tile


@step
def peak(numbers: np.ndarray) -> float:
    """The largest magnitude among real numbers, or NaN if any is not finite."""
    whole = len(numbers) // LANES * LANES
    tops = faults = repeat(0.0)
    for at in range(0, whole, LANES):
        some = convert(load(numbers, at), np.float64)
        tops = larger(absolute(some), tops)
        faults = fma(some, 0.0, faults)  # 0 · x is NaN unless x is finite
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
