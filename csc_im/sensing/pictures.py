"""A burst's tapered matched filter as pictures: over distance and rate, and over distance and angle."""

from typing import NamedTuple

import numpy as np

from ..kernels.motion.bursts import AXES, DELAY, SPEED
from ..radar.motion.searching import speed_axis
from .detection.maps import MatchedFilter
from .estimate import delay_limits
from .pipeline import Sensing

_SHOWN_CELLS = 12  # of rate, each way, at the least
_POINTS_IN_A_CELL = 4
_BEYOND = 1.6  # times the fastest detection's rate is shown


class Maps(NamedTuple):
    """Gains in dB, on the scale of the detections'."""

    distances: np.ndarray
    rates: np.ndarray
    angles: np.ndarray  # in radians
    by_rate: np.ndarray  # (rates, distances), at the best angle
    by_angle: np.ndarray  # (angles, distances), at the best rate


def maps_of(found: Sensing) -> Maps:
    """Those of the burst that shows most."""
    geometry, estimate = found._shown.geometry, found._shown.estimate
    fastest = max((abs(each.rate) for each in found.detections), default=np.inf)
    limit = max(_BEYOND * fastest, _SHOWN_CELLS * geometry.resolution[SPEED])
    limit = min(limit, max(found._setting.request.limit(geometry), fastest if found.detections else 0))
    speeds = speed_axis(
        geometry, limit, max(1 / _POINTS_IN_A_CELL, min(0.5, limit / geometry.resolution[SPEED] / 160))
    )
    filtered = MatchedFilter(geometry, estimate, speeds, tapered=True, oversampling=_POINTS_IN_A_CELL)
    energy, _, sines = filtered.map(filtered.fit(np.zeros((0, AXES))).residual)
    points = energy.shape[2]
    columns = np.arange(*np.rint(np.multiply(delay_limits(geometry.wf), points)).astype(int))
    levels = 10 * np.log10(np.maximum(energy[..., columns % points] / filtered.unit, 1e-30))
    distances = columns / points * geometry.units[DELAY]
    return Maps(
        distances, speeds.values * geometry.units[SPEED], np.arcsin(sines), levels.max(1), levels.max(0)
    )
