"""The tracks' Kalman filters: interacting multiple models (IMM; Blom and Bar-Shalom, 1988).

A state is distance and rate, and with an array also angle and the speed across the line of sight. In those
coordinates a measurement is linear, and keeps its precision in range however poor its angle is. Straight motion
in the plane is not, so it is predicted by the cubature rule (Arasaratnam and Haykin, 2009).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..radar.cholesky import factorise
from ..runtime.jit import cached, step
from ..runtime.memory import aligned

DISTANCE, RATE, ANGLE, ACROSS = range(4)
# A distance counts as at least so many metres, since an angle means little closer to the antennas.
_NEAREST = 0.1
# A measurement's variance is at least (0.1 µm)², which keeps the covariances positive.
_LEAST_VARIANCE = 1e-14


class Modes(NamedTuple):
    """The motion models, which all have a constant velocity but for white acceleration.

    Attributes:
        densities: Each mode's spectral density of acceleration, in m²/s³.
        first_across: Each mode's variance of a new track's speed across the line of sight.
        glints: The variance (modes, axes) that a body's glint adds to a measurement. For the angle it is in m².
        in_plane: Whether distance and angle are polar coordinates in the plane.
    """

    densities: np.ndarray
    first_across: np.ndarray
    glints: np.ndarray
    in_plane: bool


class Bank(NamedTuple):
    """Each track's Gaussian under each mode, with axes (tracks, modes) first. A new track has probabilities of 0."""

    probabilities: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


@step
def _mix(bank: Bank, track: int, weights: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> None:
    """Write the mean and covariance of a mixture of one track's modes."""
    means = bank.means[track]
    for i in range(len(mean)):
        mean[i] = 0
        for mode in range(len(weights)):
            mean[i] += weights[mode] * means[mode, i]
        for j in range(i + 1):
            total = 0.0
            for mode in range(len(weights)):
                spread = (means[mode, i] - mean[i]) * (means[mode, j] - mean[j])
                total += weights[mode] * (bank.covariances[track, mode, i, j] + spread)
            covariance[i, j] = covariance[j, i] = total


@step
def _move(state: np.ndarray, in_plane: bool, seconds: float) -> None:
    radius, along = max(state[DISTANCE], _NEAREST), state[RATE] * seconds
    state[DISTANCE] += along
    if in_plane:
        across = state[ACROSS] * seconds
        turn = math.atan2(across, max(radius + along, _NEAREST))
        velocity = complex(state[RATE], state[ACROSS]) * complex(math.cos(turn), -math.sin(turn))
        # The hypotenuse is so much longer than its radial side.
        state[DISTANCE] += across * math.tan(turn / 2)
        state[ANGLE] += turn
        state[RATE], state[ACROSS] = velocity.real, velocity.imag
    elif len(state) > ANGLE:  # A bistatic path does not tell where its target is.
        state[ANGLE] += state[ACROSS] * seconds / radius


@step
def _predict(
    modes: Modes, mode: int, seconds: float, mean: np.ndarray, covariance: np.ndarray, points: np.ndarray
) -> None:
    size = len(mean)
    factorise(covariance, size)
    for point in range(2 * size):
        column, way = point // 2, math.sqrt(size) * (1 - 2 * (point % 2))
        for i in range(size):
            is_used = i >= column and covariance[i, column] < np.inf
            points[point, i] = mean[i] + (way * covariance[i, column] if is_used else 0.0)
        _move(points[point], modes.in_plane, seconds)
    for i in range(size):
        mean[i] = 0
        for point in range(2 * size):
            mean[i] += points[point, i] / (2 * size)
        for j in range(i + 1):
            total = 0.0
            for point in range(2 * size):
                total += (points[point, i] - mean[i]) * (points[point, j] - mean[j])
            covariance[i, j] = covariance[j, i] = total / (2 * size)
    change = modes.densities[mode] * seconds  # A speed gains this variance.
    for place in range(0, size, 2):
        scale = seconds / (max(mean[DISTANCE], _NEAREST) if place == ANGLE else 1.0)
        covariance[place, place] += change * scale**2 / 3
        covariance[place, place + 1] += change * scale / 2
        covariance[place + 1, place] += change * scale / 2
        covariance[place + 1, place + 1] += change


@step
def _noise(modes: Modes, mode: int, values: np.ndarray, variances: np.ndarray, axis: int) -> float:
    radius = max(values[DISTANCE], _NEAREST) if axis == ANGLE else 1.0
    return variances[axis] + modes.glints[mode, axis] / radius**2 + _LEAST_VARIANCE


@step
def _update(
    modes: Modes,
    mode: int,
    values: np.ndarray,
    variances: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> tuple[float, float]:
    """Apply Kalman's update one axis at a time. Return the squared Mahalanobis distance, and the log-likelihood."""
    square = log_determinant = 0.0
    for axis in range(len(values)):
        noise = _noise(modes, mode, values, variances, axis)
        innovation, spread = values[axis] - mean[axis], covariance[axis, axis] + noise
        square += innovation**2 / spread
        log_determinant += math.log(spread)
        for i in range(len(mean)):
            mean[i] += covariance[i, axis] * innovation / spread
            for j in range(len(mean)):
                if i != axis and j != axis:
                    covariance[i, j] -= covariance[i, axis] * covariance[axis, j] / spread
        for i in range(len(mean)):
            covariance[i, axis] = covariance[axis, i] = covariance[i, axis] * noise / spread
    return square, -(square + log_determinant) / 2


@step
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@cached
@njit(nogil=True)
def predict(modes: Modes, bank: Bank, transitions: np.ndarray, seconds: float, predicted: Bank) -> None:
    """Fill ``predicted``. ``transitions`` (to, from) are the probabilities of the modes' changes."""
    count, size = bank.means.shape[1:]
    weights, points = aligned(count, np.float64), aligned((2 * size, size), np.float64)
    for track in range(len(bank.means)):
        for mode in range(count):
            total = 0.0
            for other in range(count):
                total += transitions[mode, other] * bank.probabilities[track, other]
            for other in range(count):
                weights[other] = transitions[mode, other] * bank.probabilities[track, other] / total
            predicted.probabilities[track, mode] = total
            mean, covariance = predicted.means[track, mode], predicted.covariances[track, mode]
            _mix(bank, track, weights, mean, covariance)
            _predict(modes, mode, seconds, mean, covariance, points)


@cached
@njit(nogil=True)
def score(
    modes: Modes, bank: Bank, values: np.ndarray, variances: np.ndarray, gate: float, costs: np.ndarray
) -> None:
    """Fill (tracks, measurements) with negative log-likelihoods, which are infinite where no mode's gate holds one."""
    count, size = bank.means.shape[1:]
    mean, covariance = aligned(size, np.float64), aligned((size, size), np.float64)
    for track in range(len(costs)):
        for each in range(len(values)):
            nearest, total = np.inf, -np.inf
            for mode in range(count):
                for i in range(size):
                    mean[i] = bank.means[track, mode, i]
                    for j in range(size):
                        covariance[i, j] = bank.covariances[track, mode, i, j]
                square, likelihood = _update(modes, mode, values[each], variances[each], mean, covariance)
                nearest = min(nearest, square)
                total = _log_sum(total, likelihood + math.log(bank.probabilities[track, mode]))
            costs[track, each] = -total if nearest < gate else np.inf


@step
def _begin(modes: Modes, bank: Bank, track: int, values: np.ndarray, variances: np.ndarray) -> None:
    for mode in range(len(modes.densities)):
        bank.probabilities[track, mode] = 1 / len(modes.densities)
        for axis in range(len(values)):
            bank.means[track, mode, axis] = values[axis]
            bank.covariances[track, mode, axis, axis] = _noise(modes, mode, values, variances, axis)
        if len(values) > ANGLE:
            bank.covariances[track, mode, ACROSS, ACROSS] = modes.first_across[mode]


@step
def _correct(modes: Modes, bank: Bank, track: int, values: np.ndarray, variances: np.ndarray) -> None:
    shares, total = bank.probabilities[track], -np.inf
    for mode in range(len(shares)):
        mean, covariance = bank.means[track, mode], bank.covariances[track, mode]
        shares[mode] = math.log(shares[mode]) + _update(modes, mode, values, variances, mean, covariance)[1]
        total = _log_sum(total, shares[mode])
    for mode in range(len(shares)):
        shares[mode] = math.exp(shares[mode] - total)


@cached
@njit(nogil=True)
def correct(
    modes: Modes, bank: Bank, values: np.ndarray, variances: np.ndarray, matches: np.ndarray, overall: Bank
) -> None:
    """Give each track the measurement that it matches, unless that is -1. ``overall`` gets the mixture of its modes."""
    for track, match in enumerate(matches):
        if match >= 0 and bank.probabilities[track, 0]:
            _correct(modes, bank, track, values[match], variances[match])
        elif match >= 0:
            _begin(modes, bank, track, values[match], variances[match])
        _mix(bank, track, bank.probabilities[track], overall.means[track, 0], overall.covariances[track, 0])
