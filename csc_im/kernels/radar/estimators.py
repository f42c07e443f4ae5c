"""These are the range estimators, which find several targets in one echo.

``mf`` finds the strongest target by equation 11, takes it out by equation 12, and repeats. ``lmmse`` does the same with
equation 15 in place of 11. Their twin is ``Scheme.estimate`` in docs/paper_in_numpy.py. ``joint`` is not in the
paper: it solves equation 10 for all targets together, with the fit of ``joint_fit``.
"""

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
SPARE = 4  # `joint` may try so many targets beyond those asked for, to replace ghosts among them.
_SURE = 1e-4  # It tries such a target only if noise alone gives that peak with at most this probability.
_ROUNDING = 1e-12  # A peak with less than this share of the echo's energy is rounding error, and no target.
# Targets within this many resolution cells, T/M, pull each other's envelopes by a carrier lobe or more.
_CROWDED = 0.7
_MAX_ROUNDS = 16  # Such targets try their neighbouring lobes at most so many times.
# Fitting a target takes up so many complex dimensions of the noise: two real unknowns if its gain is real, else three.
LOCKED_FIT, FREE_FIT = 1.0, 1.5


class Search(NamedTuple):
    """A search says what to look for in an echo, and how."""

    estimator: int
    coherent: bool  # This is true if gains are real, so that the carrier's phase tells the delay.
    most: int  # So many targets are reported, or at most so many if they are counted.
    false_alarm: float  # This is the false-alarm probability of counting them, or 0 if their number is given.
    coarse_points: int = 0  # This is the size of the paper's coarse grid, or 0 for the exact search.
    observations: int = 0  # This is M times the number of symbols that are combined.


class EstimatorSpace(NamedTuple):
    """The estimators work on one echo in these arrays."""

    residual: np.ndarray  # This is the matched filter's input, less the targets found so far.
    filtered: np.ndarray  # This is that input divided by |w_k|² + σ², for `lmmse`.
    kept_delays: np.ndarray
    kept_gains: np.ndarray


@allocating
def new_estimator_space(window: Window, most: int) -> EstimatorSpace:
    """Allocate the arrays for up to ``most`` targets."""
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
    """Take a target out of the matched filter's input: out = source - β |w_k|² exp(-j2πku).

    This is equation 12, multiplied by conj(w_k).
    """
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
    space: EstimatorSpace,
) -> None:
    """Find ``count`` targets by successive cancellation, each by equation 11, or for ``lmmse`` by equation 15."""
    weight, row = echo.totals[WEIGHT], echo.matched
    for i in range(count):
        if search.estimator == LMMSE:
            floor = max(variance, _ROUNDING * weight / window.shifts)
            for at in range(0, row.shape[1], LANES):
                store(space.filtered, at, load(row, at) * (floor / (real(load(echo.weights, at)) + floor)))
        searched = space.filtered if search.estimator == LMMSE else row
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
            _cancel(window, echo, row, delay, beta, space.residual)
            row = space.residual


@inline
def _swap(targets: Targets, i: int, j: int) -> None:
    targets.delays[i], targets.delays[j] = targets.delays[j], targets.delays[i]
    targets.gains[i], targets.gains[j] = targets.gains[j], targets.gains[i]


@inline
def _keep(targets: Targets, space: EstimatorSpace, count: int) -> None:
    """Save the targets, so that ``_restore`` can undo a trial."""
    for i in range(count):
        space.kept_delays[i], space.kept_gains[i] = targets.delays[i], targets.gains[i]


@inline
def _restore(targets: Targets, space: EstimatorSpace, count: int) -> None:
    for i in range(count):
        targets.delays[i], targets.gains[i] = space.kept_delays[i], space.kept_gains[i]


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
    space: EstimatorSpace,
) -> int:
    """Add targets of free phase one by one, refitting all after each, and return their number.

    The first peak can be a spike that two targets share. So the search goes on while what is left is more
    than noise. The gain of such a ghost then falls to nothing, and it is dropped as the weakest.
    """
    received, weight, counting = echo.totals[RECEIVED], echo.totals[WEIGHT], search.false_alarm > 0
    count, explained, kept = 0, 0.0, -np.inf
    while count < search.most + SPARE:
        row = echo.matched
        for i in range(count):
            _cancel(window, echo, row, targets.delays[i], targets.gains[i], space.residual)
            row = space.residual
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
            _keep(targets, space, count)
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
        _restore(targets, space, count)
    return count


@optional
def _settle_lobes(
    window: Window, search: Search, echo: SummedEcho, targets: Targets, space: EstimatorSpace, count: int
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
                _keep(targets, space, count)
                targets.delays[i] = clamp(targets.delays[i] + offset * lobe, 0.0, window.end)
                targets.gains[i] *= -1.0 if offset & 1 else 1.0
                trial = refine(window, echo, targets, count, search.observations)
                if trial > explained + _ROUNDING * echo.totals[RECEIVED]:
                    explained = trial
                else:
                    _restore(targets, space, count)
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
    space: EstimatorSpace,
) -> int:
    """Estimate one echo's targets, nearest first, and return their number. An unknown σ² is NaN."""
    count, counting = search.most, search.false_alarm > 0
    if counting or (search.estimator == JOINT and count > 1):
        count = _fit_envelopes(window, search, echo, variance, grid, targets, space)
    if search.estimator != JOINT or count == 1:  # For one target, the matched filter is the joint fit.
        _cancel_in_turn(window, search, echo, variance, count, grid, targets, space)
    elif search.coherent:
        _settle_lobes(window, search, echo, targets, space, count)
    while not counting and count < search.most:  # The targets that the echo lacks get a gain of zero.
        targets.delays[count], targets.gains[count], targets.locked[count] = 0.0, 0.0, search.coherent
        count += 1
    for i in range(count):
        for j in range(i + 1, count):
            if targets.delays[j] < targets.delays[i]:
                _swap(targets, i, j)
    return count
