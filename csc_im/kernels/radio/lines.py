"""A Kalman filter for a value that changes by a nearly constant rate from symbol to symbol."""

from typing import Any

import numpy as np

from ..runtime.jit import inline, step

Line = Any  # one record of LINE
LINE = np.dtype(
    [
        ("origin", np.int64),  # the symbol at which `value` holds
        ("value", float),
        ("rate", float),
        ("value_variance", float),
        ("covariance", float),
        ("rate_variance", float),
        ("value_wander", float),  # the variance that each symbol adds
        ("rate_wander", float),
    ],
    align=True,
)


@inline
def value_at(line: Line, symbol: int) -> float:
    return line.value + line.rate * (symbol - line.origin)


@step
def advance(line: Line, symbol: int) -> None:
    """Move the origin to ``symbol``, and grow less sure on the way."""
    steps = symbol - line.origin
    line.value_variance += abs(steps) * line.value_wander
    line.rate_variance += abs(steps) * line.rate_wander
    line.value_variance += steps * (2 * line.covariance + steps * line.rate_variance)
    line.covariance += steps * line.rate_variance
    line.value += steps * line.rate
    line.origin = symbol


@step
def correct(line: Line, first: int, errors: np.ndarray, variances: np.ndarray, final: bool) -> None:
    """Take in the errors measured on the symbols from ``first``. Unless ``final``, they will be measured again."""
    determinant = line.value_variance * line.rate_variance - line.covariance**2
    on_value = line.rate_variance / determinant  # these three are the information matrix
    mixed = -line.covariance / determinant
    on_rate = line.value_variance / determinant
    value_pull = rate_pull = 0.0
    for number in range(len(errors)):
        steps, weight = first + number - line.origin, 1 / variances[number]
        on_value += weight
        mixed += weight * steps
        on_rate += weight * steps * steps
        value_pull += weight * errors[number]
        rate_pull += weight * errors[number] * steps
    determinant = on_value * on_rate - mixed * mixed
    line.value += (on_rate * value_pull - mixed * rate_pull) / determinant
    line.rate += (on_value * rate_pull - mixed * value_pull) / determinant
    if final:
        line.value_variance = on_rate / determinant
        line.covariance = -mixed / determinant
        line.rate_variance = on_value / determinant
