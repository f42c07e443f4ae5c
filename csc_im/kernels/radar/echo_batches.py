"""Batches of echoes: their estimates, and the bounds for given scenes."""

import math

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, step
from ..runtime.queue import THREADS, claim
from ..runtime.rows import padded, turn
from .delay_scan import Window
from .estimators import Search, estimate, new_radar, sum_weights
from .joint_fit import Echo, Targets, delay_variances


@step
def place_targets(
    window: Window, delays: np.ndarray, gains: np.ndarray, coherent: bool, targets: Targets
) -> None:
    for i in range(len(delays)):
        targets.delays[i], targets.locked[i] = delays[i], coherent
        targets.gains[i] = gains[i] if coherent else gains[i] * turn(-window.carrier * delays[i])


@step
def _load_weights(window: Window, weights: np.ndarray, echo: Echo) -> None:
    for k in range(window.shifts):
        echo.weights[0, k] = weights[k]
    sum_weights(window, echo)


@allocating
def _estimate_some(
    queue: np.ndarray,
    window: Window,
    search: Search,
    matched: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    delays: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
) -> None:
    echo, grid, targets, bench = new_radar(window, padded(window.shifts), search.most)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        for k in range(window.shifts):
            echo.matched[0, k], echo.matched[1, k] = matched[item, k].real, matched[item, k].imag
        _load_weights(window, weights[item], echo)
        echo.totals[0] = levels[item, 0]
        count = estimate(window, search, echo, levels[item, 1], grid, targets, bench)
        left = echo.totals[0] - delay_variances(window, echo, targets, count, variances[item])
        if math.isnan(levels[item, 1]):
            freedom = search.observations - (1.0 if search.coherent else 1.5) * count
            levels[item, 1] = max(left, 1e-16 * echo.totals[0]) / max(freedom, 1.0)
        for i in range(count):
            delay = delays[item, i] = targets.delays[i]
            gains[item, i] = targets.gains[i] * (1.0 if search.coherent else turn(window.carrier * delay))


@cached
@njit(parallel=True, nogil=True)
def estimate_echoes(
    queue: np.ndarray,
    window: Window,
    search: Search,
    matched: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    delays: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Scan and refine each echo. ``levels`` holds its energy and its σ², which is filled in where it is NaN."""
    for _ in prange(queue[THREADS]):
        _estimate_some(queue, window, search, matched, weights, levels, delays, gains, variances)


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
    echo, _, targets, _ = new_radar(window, padded(window.shifts), count)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        _load_weights(window, weights[item], echo)
        place_targets(window, delays[item], gains[item], coherent, targets)
        delay_variances(window, echo, targets, count, variances[item])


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
    """The Cramér–Rao bound on each delay's variance, for σ² = 1."""
    for _ in prange(queue[THREADS]):
        _bound_some(queue, window, coherent, weights, delays, gains, variances)
