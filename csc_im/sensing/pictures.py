"""A burst's tapered matched filter as arrays: over distance and rate, and over distance and angle."""

from typing import NamedTuple

import numpy as np

from ..kernels.motion.bursts import DELAY, SPEED
from ..radar.motion.searching import speed_axis
from .detection.burst import Outcome
from .detection.maps import MatchedFilter
from .estimate import delay_limits

# A picture has so many points in a resolution cell, which makes a main lobe look round.
_POINTS_IN_A_CELL = 4
# A picture of more than so many cells of rate each way has fewer points in each, down to two.
_FINE_CELLS = 40


class RangeDopplerMap(NamedTuple):
    """One burst through a Hann-tapered matched filter, in dB on the scale of a ``Detection``'s ``gain_db``.

    ``Sensing.range_doppler_map`` and ``Burst.range_doppler_map`` return it. Any clutter removal has been applied.

    Attributes:
        gains_db: The gain in dB (rates, distances), at the angle where it is highest.
        distances: The columns' ranges, or bistatic paths, in metres.
        rates: The rows' velocities, or rates of the path, in m/s.
        by_angle_db: The gain in dB (angles, distances), at the rate where it is highest.
        angles: The angles from broadside, in radians. A single antenna has only the angle 0.
        time: The burst's mean time in seconds, from the first symbol.
    """

    gains_db: np.ndarray
    distances: np.ndarray
    rates: np.ndarray
    by_angle_db: np.ndarray
    angles: np.ndarray
    time: float


def map_of(outcome: Outcome, fastest: float) -> RangeDopplerMap:
    """Return a burst's map up to a rate in m/s, each way."""
    geometry = outcome.geometry
    cells = fastest / geometry.resolution[SPEED]
    speeds = speed_axis(geometry, fastest, np.clip(cells / _FINE_CELLS, 1, 2) / _POINTS_IN_A_CELL)
    filtered = MatchedFilter(geometry, outcome.estimate, speeds, tapered=True, oversampling=_POINTS_IN_A_CELL)
    energy, _, sines = filtered.map(filtered.burst)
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
