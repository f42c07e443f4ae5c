"""The estimators see an echo only through two sums over its symbols, on each subcarrier."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import LANES, Vector, conj, fma, load, power, repeat, store, total
from ..runtime.memory import aligned
from ..runtime.rows import padded
from .delay_scan import Window, running_sums_to_moments


class SummedEcho(NamedTuple):
    """These sums are sufficient statistics: they hold all that an echo says about its targets."""

    matched: np.ndarray  # This planar row holds y_k = conj(w_k) b_k.
    weights: np.ndarray  # This planar row holds the weights |w_k|².
    totals: np.ndarray  # These are four sums over the subcarriers, in the order below.


# An echo's totals are Σ|b_k|², Σ|w_k|², Σ k|w_k|² and Σ k²|w_k|².
RECEIVED, WEIGHT, WEIGHT_K, WEIGHT_K2 = range(4)


@allocating
def new_echo(window: Window) -> SummedEcho:
    """Allocate the sums of one echo."""
    shape = 2, padded(window.shifts)
    return SummedEcho(aligned(shape, np.float64), aligned(shape, np.float64), aligned(4, np.float64))


@step
def sum_weights(window: Window, echo: SummedEcho) -> None:
    """Fill in the totals of the weights, by running sums, which need no multiplication."""
    weights = echo.weights[0]
    plain = once = twice = repeat(0.0)
    for at in range(len(weights) - LANES, -1, -LANES):
        plain, once, twice = plain + load(weights, at), once + plain, twice + once
    once, twice = running_sums_to_moments(window.first, plain, once, twice)
    echo.totals[WEIGHT] = total(plain)
    echo.totals[WEIGHT_K] = total(once)
    echo.totals[WEIGHT_K2] = total(twice)


@inline
def add_to_sums(echo: SummedEcho, at: int, sent: Vector, received: Vector, fresh: bool) -> None:
    """Add 16 subcarriers of a symbol to the echo. A ``fresh`` one replaces what it held."""
    if fresh:
        store(echo.weights[0], at, power(sent))
        store(echo.matched, at, conj(sent) * received)
    else:
        store(echo.weights[0], at, power(sent) + load(echo.weights[0], at))
        store(echo.matched, at, fma(conj(sent), received, load(echo.matched, at)))
