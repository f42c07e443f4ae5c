"""A two-state Kalman filter follows a value that changes at a nearly constant rate from symbol to symbol.

The tracker has one for the timing and one for the carrier phase.
"""

from typing import Any

import numpy as np

from ..runtime.jit import inline, step

# The kernels take a filter as one record of KALMAN_STATE, for which Python has no type.
KalmanState = Any
KALMAN_STATE = np.dtype(
    [
        ("origin", np.int64),  # The state holds at this symbol.
        ("value", float),
        ("rate", float),
        ("value_variance", float),
        ("covariance", float),
        ("rate_variance", float),
        ("value_noise", float),  # Each symbol adds these variances of process noise.
        ("rate_noise", float),
    ],
    align=True,
)


@inline
def value_at(kalman: KalmanState, symbol: int) -> float:
    """Extrapolate the value to a symbol."""
    return kalman.value + kalman.rate * (symbol - kalman.origin)


@step
def predict(kalman: KalmanState, symbol: int) -> None:
    """Move the state to ``symbol`` and let its covariance grow, which is the filter's prediction step."""
    steps = symbol - kalman.origin
    kalman.value_variance += abs(steps) * kalman.value_noise
    kalman.rate_variance += abs(steps) * kalman.rate_noise
    kalman.value_variance += steps * (2 * kalman.covariance + steps * kalman.rate_variance)
    kalman.covariance += steps * kalman.rate_variance
    kalman.value += steps * kalman.rate
    kalman.origin = symbol


@step
def correct(kalman: KalmanState, first: int, errors: np.ndarray, variances: np.ndarray, final: bool) -> None:
    """Update the state with the errors measured on the symbols from ``first`` on, in information form.

    The covariance shrinks only if ``final`` is true, because otherwise the same symbols will be measured again.
    """
    determinant = kalman.value_variance * kalman.rate_variance - kalman.covariance**2
    # The information matrix is the inverse of the covariance.
    value_information = kalman.rate_variance / determinant
    cross_information = -kalman.covariance / determinant
    rate_information = kalman.value_variance / determinant
    value_innovation = rate_innovation = 0.0
    for number in range(len(errors)):
        steps, weight = first + number - kalman.origin, 1 / variances[number]
        value_information += weight
        cross_information += weight * steps
        rate_information += weight * steps * steps
        value_innovation += weight * errors[number]
        rate_innovation += weight * errors[number] * steps
    determinant = value_information * rate_information - cross_information * cross_information
    kalman.value += (rate_information * value_innovation - cross_information * rate_innovation) / determinant
    kalman.rate += (value_information * rate_innovation - cross_information * value_innovation) / determinant
    if final:
        kalman.value_variance = rate_information / determinant
        kalman.covariance = -cross_information / determinant
        kalman.rate_variance = value_information / determinant
