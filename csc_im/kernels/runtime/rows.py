"""Working arrays laid out for lanes, and the passes over one row that several kernels share."""

import math
from typing import Any

import numpy as np

from .jit import allocating, inline, step
from .lanes import LANES, Vector, any_lane, lane_numbers, larger, largest, load, repeat, store, where
from .memory import aligned

SEGMENT = 2 * LANES


@inline
def padded(size: int) -> int:
    """The length of a row that holds ``size`` numbers: a whole number of segments."""
    return (size + SEGMENT - 1) // SEGMENT * SEGMENT


@allocating
def stacked_rows(count: int) -> np.ndarray:
    return aligned((count, 2, LANES), np.float32)


@allocating
def planar_rows(count: int, width: int, dtype: Any) -> np.ndarray:
    return aligned((count, 2, width), dtype)


@inline
def entry(row: np.ndarray, at: int) -> complex:
    """One number of a planar row, in double precision."""
    place = np.uint64(at)  # which spares the check for a negative index
    return complex(np.float64(row[0, place]), np.float64(row[1, place]))


@inline
def put(stacked: np.ndarray, row: int, lane: int, value: complex) -> None:
    """Set one number of some stacked rows."""
    stacked[row, 0, lane], stacked[row, 1, lane] = value.real, value.imag


@inline
def clear(row: np.ndarray) -> None:
    """Zero a planar row."""
    for at in range(0, row.shape[1], LANES):
        store(row, at, 0j)


@step
def turn(turns: float) -> complex:
    """exp(j2π · turns), with the whole turns removed before they cost precision."""
    angle = 2 * math.pi * (turns - np.rint(turns))
    return complex(math.cos(angle), math.sin(angle))


@inline
def ramp(first: int, turns: float) -> tuple[Vector, complex]:
    """exp(j2πk · turns) for the 16 values of k from ``first``, and the factor that moves them on by 16."""
    lanes = repeat(turn(first * turns))
    factor = turn(turns)
    numbers = lane_numbers(np.uint32)
    for bit in (1, 2, 4, 8):
        lanes = where((numbers & bit) > 0, lanes * factor, lanes)
        factor *= factor
    return lanes, turn(LANES * turns)


@step
def strongest(score: np.ndarray, start: int, stop: int) -> int:
    """The first position of the maximum of ``score[start:stop]``. Reads up to 15 entries past ``stop``."""
    last = start + (stop - start - 1) // LANES * LANES
    best = where(lane_numbers(np.float32) < stop - last, load(score, last), -np.inf)
    for at in range(start, last, LANES):
        best = larger(load(score, at), best)
    top, at = largest(best), start
    while at < last and not any_lane(load(score, at) >= top):
        at += LANES
    while at < stop - 1 and score[at] < top:
        at += 1
    return at


@step
def first_above(score: np.ndarray, start: int, stop: int, level: float) -> int:
    """The first position in ``score[start:stop]`` above the level, or else ``stop``. Reads as ``strongest`` does."""
    while start + LANES < stop and not any_lane(load(score, start) > level):
        start += LANES
    while start < stop and not score[start] > level:
        start += 1
    return start


@inline
def first_subcarrier(shifts: int) -> int:
    return -((shifts - 1) // 2)
