"""This lays working arrays out for lanes, and has the passes over one row that several kernels share."""

import math
from typing import Any

import numpy as np

from .jit import allocating, inline, step
from .lanes import (
    LANES,
    Vector,
    any_lane,
    join,
    lane_numbers,
    larger,
    largest,
    load,
    nearest_whole,
    repeat,
    store,
    where,
)
from .memory import aligned

SEGMENT = 2 * LANES  # One call of the random generator gives so many complex variates.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8))


@inline
def padded(size: int) -> int:
    """Return the length of a row that holds ``size`` numbers, which is a whole number of segments."""
    return (size + SEGMENT - 1) // SEGMENT * SEGMENT


@allocating
def stacked_rows(count: int) -> np.ndarray:
    return aligned((count, 2, LANES), np.float32)


@allocating
def planar_rows(count: int, width: int, dtype: Any) -> np.ndarray:
    return aligned((count, 2, width), dtype)


@inline
def entry(row: np.ndarray, at: int) -> complex:
    """Return one number of a planar row, in double precision."""
    place = np.uint64(at)  # An unsigned index spares Numba's check for a negative one.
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


@inline
def _quarter_turn(rest: Any) -> tuple[Any, Any]:
    """Return the cosine and sine of rest · π/2, for |rest| ≤ 1/2, by Taylor's series to the last digit."""
    x = rest * (math.pi / 2)
    x2 = x * x
    x4 = x2 * x2
    c, s = _COSINE, _SINE
    cos = (c[0] + x2 * c[1]) + x4 * (
        (c[2] + x2 * c[3]) + x4 * ((c[4] + x2 * c[5]) + x4 * ((c[6] + x2 * c[7]) + x4 * c[8]))
    )
    sin = (s[0] + x2 * s[1]) + x4 * ((s[2] + x2 * s[3]) + x4 * ((s[4] + x2 * s[5]) + x4 * (s[6] + x2 * s[7])))
    return cos, x * sin


@step
def turn(turns: float) -> complex:
    """Return exp(j2π · turns), with the whole turns removed before they cost precision.

    It squares the phasor of a quarter of the angle twice, which is faster than the C library's sine and cosine.
    """
    cos, sin = _quarter_turn(turns - np.rint(turns))
    half = complex(cos * cos - sin * sin, 2 * cos * sin)
    return half * half


@inline
def lane_turns(turns: Vector) -> Vector:
    """Return exp(j2π · turns) for lanes in double precision."""
    quarter = join(*_quarter_turn(turns - nearest_whole(turns)))
    half = quarter * quarter
    return half * half


@inline
def ramp(first: int, turns: float) -> tuple[Vector, complex]:
    """Return exp(j2πk · turns) for the 16 values of k from ``first``, and the factor that moves them on by 16."""
    return lane_turns((lane_numbers(np.float64) + first) * turns), turn(LANES * turns)


@step
def strongest(score: np.ndarray, start: int, stop: int) -> int:
    """Return the first position of the maximum of ``score[start:stop]``. It reads up to 15 entries past ``stop``."""
    last = start + (stop - start - 1) // LANES * LANES
    best, places = repeat(np.float32(-np.inf)), repeat(np.float32(0))
    for at in range(start, last + 1, LANES):
        offsets = lane_numbers(np.float32) + (at - start)
        values = load(score, at) if at < last else where(offsets < stop - start, load(score, at), -np.inf)
        best, places = larger(values, best), where(values > best, offsets, places)
    return start - int(largest(where(best >= largest(best), 0.0 - places, -np.inf)))


@step
def first_above(score: np.ndarray, start: int, stop: int, level: float) -> int:
    """Return the first position in ``score[start:stop]`` above the level, or else ``stop``.

    It reads up to 15 entries past ``stop``.
    """
    while start + LANES < stop and not any_lane(load(score, start) > level):
        start += LANES
    while start < stop and not score[start] > level:
        start += 1
    return start


@inline
def first_subcarrier(shifts: int) -> int:
    """Return L_d, the lowest of the M subcarriers."""
    return -((shifts - 1) // 2)
