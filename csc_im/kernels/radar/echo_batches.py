"""These kernels estimate and bound the targets of echoes that are already summed, as ``echo_sums`` holds them."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.queue import THREADS, claim
from ..runtime.rows import turn
from .delay_scan import Grid, Window, new_grid
from .echo_sums import RECEIVED, SummedEcho, new_echo, sum_weights
from .estimators import FREE_FIT, LOCKED_FIT, SPARE, EstimatorSpace, Search, estimate, new_estimator_space
from .joint_fit import Targets, delay_variances, evaluate, new_targets, place_targets

_LEAST_NOISE = 1e-16  # Rounding leaves this share of a noiseless echo's energy unexplained.


class Results(NamedTuple):
    """These arrays receive each echo's estimates. Entries beyond its number of targets are left as they are."""

    energies: np.ndarray  # Each echo has its Σ|b_k|².
    noise: np.ndarray  # Each echo has its σ², or NaN for the fit to fill in.
    delays: np.ndarray  # This and the next two have the shape (echoes, targets).
    gains: np.ndarray
    variances: np.ndarray  # These bound the delays' variances, for σ² = 1.


@step
def report(
    window: Window,
    search: Search,
    echo: SummedEcho,
    grid: Grid,
    targets: Targets,
    space: EstimatorSpace,
    results: Results,
    item: int,
) -> None:
    """Estimate the targets of an echo, and write them to the results, which must already hold its energy."""
    received = echo.totals[RECEIVED] = results.energies[item]
    sum_weights(window, echo)
    count = estimate(window, search, echo, results.noise[item], grid, targets, space)
    left = received - evaluate(window, echo, targets, count)
    delay_variances(targets, count, results.variances[item])
    if math.isnan(results.noise[item]):
        freedom = search.observations - (LOCKED_FIT if search.coherent else FREE_FIT) * count
        results.noise[item] = max(left, _LEAST_NOISE * received) / max(freedom, 1.0)
    for i in range(count):
        delay = results.delays[item, i] = targets.delays[i]
        results.gains[item, i] = targets.gains[i] * (1.0 if search.coherent else turn(window.carrier * delay))


@allocating
def _estimate_some(
    queue: np.ndarray,
    window: Window,
    plan: Plan,
    search: Search,
    matched: np.ndarray,
    weights: np.ndarray,
    results: Results,
) -> None:
    echo, grid = new_echo(window), new_grid(window, plan)
    targets, space = new_targets(search.most + SPARE), new_estimator_space(window, search.most)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        for k in range(window.shifts):
            echo.matched[0, k], echo.matched[1, k] = matched[item, k].real, matched[item, k].imag
            echo.weights[0, k] = weights[item, k]
        report(window, search, echo, grid, targets, space, results, item)


@cached
@njit(parallel=True, nogil=True)
def estimate_echoes(
    queue: np.ndarray,
    window: Window,
    plan: Plan,
    search: Search,
    matched: np.ndarray,
    weights: np.ndarray,
    results: Results,
) -> None:
    """Estimate the targets of each echo from its conj(w_k) b_k and its |w_k|², of shape (echoes, M)."""
    for _ in prange(queue[THREADS]):
        _estimate_some(queue, window, plan, search, matched, weights, results)


@allocating
def _bound_some(
    queue: np.ndarray,
    window: Window,
    coherent: bool,
    weights: np.ndarray,
    delays: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
) -> None:
    count = delays.shape[1]
    echo, targets = new_echo(window), new_targets(count)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        for k in range(window.shifts):
            echo.weights[0, k] = weights[item, k]
        sum_weights(window, echo)
        place_targets(window, delays[item], gains[item], coherent, targets)
        evaluate(window, echo, targets, count, measured=False)
        delay_variances(targets, count, variances[item])


@cached
@njit(parallel=True, nogil=True)
def bound_scenes(
    queue: np.ndarray,
    window: Window,
    coherent: bool,
    weights: np.ndarray,
    delays: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Write the Cramér–Rao bound on each delay's variance, for σ² = 1."""
    for _ in prange(queue[THREADS]):
        _bound_some(queue, window, coherent, weights, delays, gains, variances)
