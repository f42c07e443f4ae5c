"""Score how much each window of P periods repeats like a beacon. ``modem.receiver.beacons`` explains the score.

The window slides by one period at a time. Its sums gain the correlations of the new period with the earlier ones, and
lose those of the period that has left.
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

# Lags start at two periods, because every cyclic prefix repeats after one, so that data would score there.
LEAST_LAG = 2
# This floor on the variance keeps the score of silence finite.
_LEAST_VARIANCE = 1e-6
TALLY = np.dtype(
    [
        ("seen", np.int64),  # This many periods have been taken in.
        ("squares", float),  # This sums the squared magnitudes of the window's correlations.
        ("best", float),  # This is the best score so far, or the threshold until a window passes it.
        ("age", np.int64),  # The best window ended this many periods ago; -1 means that there is none.
    ],
    align=True,
)


class Watch(NamedTuple):
    """The sliding correlator keeps this state. Period n lies in row n modulo P."""

    periods: np.ndarray  # These are the latest periods, with I and Q interleaved, (P, padded 2N).
    inverse_norms: np.ndarray  # Each is the reciprocal of a period's norm, (P,).
    quadrature: np.ndarray  # This is the newest period times -j, (padded 2N,).
    pairs: np.ndarray  # Entry (n, lag) is the correlation coefficient of periods n and n + lag.
    sums: np.ndarray  # The window's correlations are summed here for each lag, (P,).
    best_sums: np.ndarray  # These are the sums of the best window since the last detection, (P,).
    tally: np.ndarray  # This is one record of TALLY.
    cosines: np.ndarray  # These and the sines give each lag's phase at each CFO that is scored, (P, offsets).
    sines: np.ndarray


@step
def _take_period(watch: Watch, samples: np.ndarray, row: int) -> None:
    """Store a period in a row, together with its norm and its quadrature copy."""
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
        store(watch.quadrature, at, swap_pairs(values) * signs)
    watch.inverse_norms[row] = 1 / math.sqrt(max(np.float64(total(energies)), 1e-36))


@inline
def _add_pair(watch: Watch, row: int, lag: int, real: Vector, imaginary: Vector) -> None:
    earlier = row - lag if row >= lag else row - lag + len(watch.periods)
    scale = watch.inverse_norms[row] * watch.inverse_norms[earlier]
    pair = complex(total(real) * scale, total(imaginary) * scale)
    watch.pairs[earlier, lag] = pair
    watch.sums[lag] += pair
    watch.tally[0].squares += pair.real**2 + pair.imag**2


@step
def _correlate(watch: Watch, row: int) -> None:
    """Slide the window on to the period in this row. Two lags go at a time, to overlap their latencies."""
    count, newest = len(watch.periods), watch.periods[row]
    for lag in range(LEAST_LAG, count):
        pair, watch.pairs[row, lag] = watch.pairs[row, lag], 0j
        watch.sums[lag] -= pair
        watch.tally[0].squares -= pair.real**2 + pair.imag**2
    for lag in range(LEAST_LAG, count, 2):
        near, far = watch.periods[(row - lag) % count], watch.periods[(row - lag - 1) % count]
        near_real = near_imaginary = far_real = far_imaginary = repeat(np.float32(0))
        for at in range(0, len(newest), LANES):
            values, quadrature = load(newest, at), load(watch.quadrature, at)
            near_real = fma(load(near, at), values, near_real)
            near_imaginary = fma(load(near, at), quadrature, near_imaginary)
            far_real = fma(load(far, at), values, far_real)
            far_imaginary = fma(load(far, at), quadrature, far_imaginary)
        _add_pair(watch, row, lag, near_real, near_imaginary)
        if lag + 1 < count:
            _add_pair(watch, row, lag + 1, far_real, far_imaginary)


@step
def _score(watch: Watch) -> float:
    """Return the coherent sum over the lags at the best CFO, in standard deviations."""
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
    """Take in periods (n, 2N) until a window has beaten all that overlap it, and return how many were taken."""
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
