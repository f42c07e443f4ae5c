"""How much like a beacon each stretch of P periods is. ``radio.beacons`` explains the score.

Each new period is correlated with those before it, and the stretch's sums gain those pairs and lose the pairs
of the period that has left.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import cached, inline, step
from ..runtime.lanes import (
    LANES,
    Vector,
    fma,
    lane_numbers,
    larger,
    largest,
    load,
    repeat,
    store,
    swap_pairs,
    total,
    where,
)

LEAST_LAG = 2  # every prefix repeats after one period, so data would score at that lag
_LEAST_VARIANCE = 1e-6  # stands in for that of silence
TALLY = np.dtype(
    [
        ("seen", np.int64),  # periods
        ("squares", float),  # of the stretch's pairs
        ("best", float),  # score; the threshold until a stretch passes it
        ("age", np.int64),  # periods since that stretch ended, or -1 if there is none
    ],
    align=True,
)


class Watch(NamedTuple):
    """Period n is kept in row n modulo P."""

    periods: np.ndarray  # (P, padded 2N) I and Q in turn
    sizes: np.ndarray  # (P,) the reciprocal of each one's norm
    turned: np.ndarray  # (padded 2N,) the newest, times -j
    pairs: np.ndarray  # (P, P) each period's correlation coefficient with the one a lag later
    sums: np.ndarray  # (P,) of the stretch's pairs, by lag
    best_sums: np.ndarray  # (P,) those of the best stretch since the last sighting
    tally: np.ndarray  # one record of TALLY
    cosines: np.ndarray  # (P, offsets) of each lag's phase at each offset that is scored
    sines: np.ndarray


@step
def _take_period(watch: Watch, samples: np.ndarray, row: int) -> None:
    period, energies, width = watch.periods[row], repeat(np.float32(0)), len(samples)
    signs = where((lane_numbers(np.uint32) & 1) > 0, -1.0, repeat(np.float32(1)))
    whole = width // LANES * LANES
    for at in range(0, whole, LANES):
        store(period, at, load(samples, at))
    for at in range(whole, width):
        period[at] = samples[at]
    for at in range(0, len(period), LANES):
        values = load(period, at)
        energies = fma(values, values, energies)
        store(watch.turned, at, swap_pairs(values) * signs)
    watch.sizes[row] = 1 / math.sqrt(max(np.float64(total(energies)), 1e-36))


@inline
def _add_pair(watch: Watch, row: int, lag: int, real: Vector, imaginary: Vector) -> None:
    earlier = row - lag if row >= lag else row - lag + len(watch.periods)
    scale = watch.sizes[row] * watch.sizes[earlier]
    pair = complex(total(real) * scale, total(imaginary) * scale)
    watch.pairs[earlier, lag] = pair
    watch.sums[lag] += pair
    watch.tally[0].squares += pair.real**2 + pair.imag**2


@step
def _correlate(watch: Watch, row: int) -> None:
    """Bring the period in this row into the stretch. Two lags go at a time, to overlap their latencies."""
    count, newest = len(watch.periods), watch.periods[row]
    for lag in range(LEAST_LAG, count):
        pair, watch.pairs[row, lag] = watch.pairs[row, lag], 0j
        watch.sums[lag] -= pair
        watch.tally[0].squares -= pair.real**2 + pair.imag**2
    for lag in range(LEAST_LAG, count, 2):
        near, far = watch.periods[(row - lag) % count], watch.periods[(row - lag - 1) % count]
        near_real = near_imaginary = far_real = far_imaginary = repeat(np.float32(0))
        for at in range(0, len(newest), LANES):
            values, turned = load(newest, at), load(watch.turned, at)
            near_real = fma(load(near, at), values, near_real)
            near_imaginary = fma(load(near, at), turned, near_imaginary)
            far_real = fma(load(far, at), values, far_real)
            far_imaginary = fma(load(far, at), turned, far_imaginary)
        _add_pair(watch, row, lag, near_real, near_imaginary)
        if lag + 1 < count:
            _add_pair(watch, row, lag + 1, far_real, far_imaginary)


@step
def _score(watch: Watch) -> float:
    """The best total of the sums over the offsets, in standard deviations."""
    best = repeat(np.float32(0))
    for at in range(0, watch.cosines.shape[1], LANES):
        totals = repeat(np.float32(0))
        for lag in range(LEAST_LAG, len(watch.sums)):
            value = watch.sums[lag]
            totals += fma(load(watch.cosines[lag], at), value.real, load(watch.sines[lag], at) * value.imag)
        best = larger(totals, best)
    return largest(best) / math.sqrt(max(watch.tally[0].squares, 0.0) / 2 + _LEAST_VARIANCE)


@cached
@njit(nogil=True)
def watch_periods(watch: Watch, periods: np.ndarray) -> int:
    """Take in periods (n, 2N) until a stretch has beaten all those that overlap it. Returns how many it took."""
    tally, count = watch.tally[0], len(watch.periods)
    for number in range(len(periods)):
        _take_period(watch, periods[number], tally.seen % count)
        _correlate(watch, tally.seen % count)
        tally.seen += 1
        score = _score(watch)
        if score > tally.best:
            tally.best, tally.age = score, 0
            for lag in range(count):
                watch.best_sums[lag] = watch.sums[lag]
        elif tally.age >= 0:
            tally.age += 1
            if tally.age == count:
                return number + 1
    return len(periods)
