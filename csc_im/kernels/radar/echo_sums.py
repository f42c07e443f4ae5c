"""An echo as the estimators see it: sums over its symbols, on each subcarrier."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import LANES, Vector, conj, fma, lane_numbers, load, power, repeat, store, total
from ..runtime.memory import aligned
from ..runtime.rows import padded
from .delay_scan import Window


class SummedEcho(NamedTuple):
    """All that an echo says about its targets, summed over its symbols."""

    matched: np.ndarray  # planar conj(w_k) b_k
    weights: np.ndarray  # planar |w_k|²
    totals: np.ndarray  # the four below


RECEIVED, WEIGHT, WEIGHT_K, WEIGHT_K2 = range(4)  # Σ|b_k|², and Σ k^n |w_k|² for n = 0, 1, 2


@allocating
def new_echo(window: Window) -> SummedEcho:
    shape = 2, padded(window.shifts)
    return SummedEcho(aligned(shape, np.float64), aligned(shape, np.float64), aligned(4, np.float64))


@step
def sum_weights(window: Window, echo: SummedEcho) -> None:
    weights, k = echo.weights[0], lane_numbers(np.float64) + window.first
    plain = once = twice = repeat(0.0)
    for at in range(0, len(weights), LANES):
        weight = load(weights, at)
        plain, once, twice = plain + weight, fma(weight, k, once), fma(weight * k, k, twice)
        k += LANES
    echo.totals[WEIGHT], echo.totals[WEIGHT_K], echo.totals[WEIGHT_K2] = (
        total(plain),
        total(once),
        total(twice),
    )


@inline
def add_to_sums(echo: SummedEcho, at: int, sent: Vector, received: Vector, fresh: bool) -> None:
    """Add 16 subcarriers of a symbol to the echo. A ``fresh`` one replaces what it held."""
    matched, weights = conj(sent) * received, power(sent)
    if not fresh:
        matched, weights = matched + load(echo.matched, at), weights + load(echo.weights[0], at)
    store(echo.matched, at, matched)
    store(echo.weights[0], at, weights)
