"""A burst's tapered matched filter as arrays: over distance and rate, and over distance and angle."""

from typing import NamedTuple

import numpy as np

from ..kernels.motion.bursts import AXES, DELAY, SPEED
from ..radar.motion.searching import speed_axis
from .detection.burst import Outcome
from .detection.maps import MatchedFilter
from .estimate import delay_limits

_POINTS_IN_A_CELL = 4
_FINE_CELLS = 40  # of rate, each way. A map of more has fewer points in each, down to two


class RangeDopplerMap(NamedTuple):
    """One burst through a Hann-tapered matched filter, in dB on the scale of the detections' gains.

    Attributes:
        gains_db: (rates, distances), at the best angle.
        distances, rates: In metres and m/s.
        by_angle_db: (angles, distances), at the best rate.
        angles: In radians; one 0 for a single antenna.
        time: The burst's, in seconds.
    """

    gains_db: np.ndarray
    distances: np.ndarray
    rates: np.ndarray
    by_angle_db: np.ndarray
    angles: np.ndarray
    time: float


def map_of(outcome: Outcome, fastest: float) -> RangeDopplerMap:
    """Up to a rate in m/s, each way."""
    geometry = outcome.geometry
    cells = fastest / geometry.resolution[SPEED]
    speeds = speed_axis(geometry, fastest, np.clip(cells / _FINE_CELLS, 1, 2) / _POINTS_IN_A_CELL)
    filtered = MatchedFilter(geometry, outcome.estimate, speeds, tapered=True, oversampling=_POINTS_IN_A_CELL)
    energy, _, sines = filtered.map(filtered.fit(np.zeros((0, AXES))).residual)
    points = energy.shape[2]
    columns = np.arange(*np.rint(np.multiply(delay_limits(geometry.wf), points)).astype(int))
    levels = 10 * np.log10(np.maximum(energy[..., columns % points] / filtered.unit, 1e-30))
    return RangeDopplerMap(
        gains_db=levels.max(1),
        distances=columns / points * geometry.units[DELAY],
        rates=speeds.values * geometry.units[SPEED],
        by_angle_db=levels.max(0),
        angles=np.arcsin(sines),
        time=outcome.time,
    )
