"""The range estimators: successive cancellation (``mf`` and ``lmmse``) and the joint fit."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, optional, step
from ..runtime.lanes import LANES, fma, load, real, store
from ..runtime.memory import aligned
from ..runtime.rows import padded, ramp, turn
from .delay_scan import Grid, Window, filter_output, scan
from .echo_sums import RECEIVED, WEIGHT, WEIGHT_K, SummedEcho
from .false_alarms import noise_chance
from .joint_fit import Targets, refine
from .peak_search import clamp, find_peak, highest_possible, lobe_offset, real_part

MF, LMMSE, JOINT = range(3)
SPARE = 4  # targets that `joint` may add on trial, beyond those asked for
_SURE = 1e-4  # the chance of noise below which it tries one
_ROUNDING = 1e-12  # a peak with less than this share of the echo's energy is no target
_CROWDED = 0.7  # in units of T/M: targets this near pull each other's envelopes by a lobe or more
_MAX_ROUNDS = 16  # of trying neighbouring lobes
LOCKED_FIT, FREE_FIT = 1.0, 1.5  # the complex dimensions of noise that fitting one target takes up


class Search(NamedTuple):
    estimator: int
    coherent: bool
    most: int  # how many targets to report, or to find at most
    false_alarm: float  # 0 if their number is given
    coarse_points: int = 0  # 0 for the exact search
    observations: int = 0  # M times the number of symbols combined


class EstimatorSpace(NamedTuple):
    """Working space for one echo."""

    residual: np.ndarray  # the matched filter's input, less the targets found so far
    filtered: np.ndarray
    kept_delays: np.ndarray
    kept_gains: np.ndarray


@allocating
def new_bench(window: Window, most: int) -> EstimatorSpace:
    shape = 2, padded(window.shifts)
    return EstimatorSpace(
        residual=aligned(shape, np.float64),
        filtered=aligned(shape, np.float64),
        kept_delays=aligned(most, np.float64),
        kept_gains=aligned(most, np.complex128),
    )


@step
def _cancel(
    window: Window, echo: SummedEcho, source: np.ndarray, delay: float, beta: complex, out: np.ndarray
) -> None:
    """The paper's ``eq:iterations``, after the matched filter: out = source - β |w_k|² exp(-j2πku)."""
    lanes, advance = ramp(window.first, -delay)
    lanes *= -beta
    for at in range(0, out.shape[1], LANES):
        store(out, at, fma(lanes, real(load(echo.weights, at)), load(source, at)))
        lanes *= advance


@step
def _cancel_in_turn(
    window: Window,
    search: Search,
    echo: SummedEcho,
    variance: float,
    count: int,
    grid: Grid,
    targets: Targets,
    bench: EstimatorSpace,
) -> None:
    weight, row = echo.totals[WEIGHT], echo.matched
    for i in range(count):
        if search.estimator == LMMSE:
            floor = max(variance, _ROUNDING * weight / window.shifts)
            for at in range(0, row.shape[1], LANES):
                store(bench.filtered, at, load(row, at) * (floor / (real(load(echo.weights, at)) + floor)))
        searched = bench.filtered if search.estimator == LMMSE else row
        scale = scan(window, searched, grid)
        delay, z = find_peak(
            window, searched, grid, scale, search.coherent, search.coherent, search.coarse_points
        )
        beta = z / weight
        if search.estimator == LMMSE:
            beta = filter_output(row, window.first, delay) / (weight + variance)
        targets.delays[i], targets.gains[i], targets.locked[i] = delay, beta, search.coherent
        if search.coherent:
            targets.gains[i] = real_part(window, delay, beta)
            beta = targets.gains[i] * turn(-window.carrier * delay)
        if i + 1 < count:
            _cancel(window, echo, row, delay, beta, bench.residual)
            row = bench.residual


@inline
def _swap(targets: Targets, i: int, j: int) -> None:
    targets.delays[i], targets.delays[j] = targets.delays[j], targets.delays[i]
    targets.gains[i], targets.gains[j] = targets.gains[j], targets.gains[i]


@inline
def _keep(targets: Targets, bench: EstimatorSpace, count: int) -> None:
    for i in range(count):
        bench.kept_delays[i], bench.kept_gains[i] = targets.delays[i], targets.gains[i]


@inline
def _restore(targets: Targets, bench: EstimatorSpace, count: int) -> None:
    for i in range(count):
        targets.delays[i], targets.gains[i] = bench.kept_delays[i], bench.kept_gains[i]


@step
def _strongest_first(targets: Targets, count: int) -> None:
    for i in range(count):
        for j in range(i + 1, count):
            if abs(targets.gains[j]) > abs(targets.gains[i]):
                _swap(targets, i, j)


@optional
def _fit_envelopes(
    window: Window,
    search: Search,
    echo: SummedEcho,
    variance: float,
    grid: Grid,
    targets: Targets,
    bench: EstimatorSpace,
) -> int:
    """Add free targets one by one, refitting all after each, and return their number.

    The first peak can be a spike that two targets share. So the search goes on while what is left is more
    than noise; such a ghost's gain then falls to nothing, and it is dropped as the weakest.
    """
    received, weight, counting = echo.totals[RECEIVED], echo.totals[WEIGHT], search.false_alarm > 0
    count, explained, kept = 0, 0.0, -np.inf
    while count < search.most + SPARE:
        row = echo.matched
        for i in range(count):
            _cancel(window, echo, row, targets.delays[i], targets.gains[i], bench.residual)
            row = bench.residual
        allowed = search.false_alarm if counting else _SURE if count >= search.most else np.inf
        scale, left, freedom = (
            scan(window, row, grid),
            received - explained,
            search.observations - FREE_FIT * count,
        )
        # Noise has many peaks of like height to climb, which is spared if none of them could pass.
        bound = highest_possible(window, grid, scale) ** 2 / weight
        if bound < left and noise_chance(window, echo, bound, left, freedom, variance) > allowed:
            break
        delay, z = find_peak(window, row, grid, scale, False, search.coherent, search.coarse_points)
        peak = abs(z) ** 2 / weight
        if (
            not peak > _ROUNDING * received
            or noise_chance(window, echo, peak, left, freedom, variance) > allowed
        ):
            break
        if count == search.most:
            kept = explained
            _keep(targets, bench, count)
        targets.delays[count], targets.gains[count], targets.locked[count] = delay, z / weight, False
        count += 1
        explained = refine(window, echo, targets, count, search.observations) if count > 1 else peak
    while count > 1:
        _strongest_first(targets, count)
        peak = abs(targets.gains[count - 1]) ** 2 * weight
        left, freedom = received - explained + peak, search.observations - FREE_FIT * (count - 1)
        ghost = (
            peak <= _ROUNDING * received
            or noise_chance(window, echo, peak, left, freedom, variance) > search.false_alarm
        )
        if count <= search.most and not (counting and ghost):
            break
        count -= 1
        explained = refine(window, echo, targets, count, search.observations)
    if count == search.most and explained < kept:
        _restore(targets, bench, count)
    return count


@optional
def _settle_lobes(
    window: Window, search: Search, echo: SummedEcho, targets: Targets, bench: EstimatorSpace, count: int
) -> None:
    """Lock the targets to the carrier, strongest first. Each refit sharpens the next one's choice of lobe.

    The envelope places targets within a resolution cell of each other too loosely for that, so they are also
    tried on their neighbouring lobes, for as long as the fit improves.
    """
    explained = 0.0
    _strongest_first(targets, count)
    lobe = 1 / (2 * (window.carrier + echo.totals[WEIGHT_K] / echo.totals[WEIGHT]))
    for i in range(count):
        delay, beta = targets.delays[i], targets.gains[i]
        offset = lobe_offset(window, delay, beta)
        if not -lobe / 4 < delay + offset * lobe < window.end + lobe / 4:
            offset -= math.copysign(1.0, offset)
        targets.delays[i] = clamp(delay + offset * lobe, 0.0, window.end)
        targets.gains[i] = real_part(window, delay, beta * turn(offset / 2))
        targets.locked[i] = True
        explained = refine(window, echo, targets, count, search.observations)
    for _ in range(_MAX_ROUNDS):
        before = explained
        for i in range(count):
            crowded = False
            for j in range(count):
                crowded |= j != i and abs(targets.delays[i] - targets.delays[j]) < _CROWDED / window.shifts
            if not crowded:
                continue
            for offset in (-1, 1, -2, 2):
                _keep(targets, bench, count)
                targets.delays[i] = clamp(targets.delays[i] + offset * lobe, 0.0, window.end)
                targets.gains[i] *= -1.0 if offset & 1 else 1.0
                trial = refine(window, echo, targets, count, search.observations)
                if trial > explained + _ROUNDING * echo.totals[RECEIVED]:
                    explained = trial
                else:
                    _restore(targets, bench, count)
        if explained == before:
            break


@step
def estimate(
    window: Window,
    search: Search,
    echo: SummedEcho,
    variance: float,
    grid: Grid,
    targets: Targets,
    bench: EstimatorSpace,
) -> int:
    """Estimate one echo's targets, nearest first, and return their number. An unknown σ² is NaN."""
    count, counting = search.most, search.false_alarm > 0
    if counting or (search.estimator == JOINT and count > 1):
        count = _fit_envelopes(window, search, echo, variance, grid, targets, bench)
    if search.estimator != JOINT or count == 1:  # for one target the matched filter is the joint fit
        _cancel_in_turn(window, search, echo, variance, count, grid, targets, bench)
    elif search.coherent:
        _settle_lobes(window, search, echo, targets, bench, count)
    while not counting and count < search.most:  # nothing is left to explain
        targets.delays[count], targets.gains[count], targets.locked[count] = 0.0, 0.0, search.coherent
        count += 1
    for i in range(count):
        for j in range(i + 1, count):
            if targets.delays[j] < targets.delays[i]:
                _swap(targets, i, j)
    return count
