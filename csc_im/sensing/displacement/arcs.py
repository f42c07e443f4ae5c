"""A reflector's phase, where something still may lie in the same cell.

The cell's gain is c + a·exp(jφ), which draws an arc around the still return c. So the centre of a fitted circle
is taken off before the angle is read (arctangent demodulation; Park, Boric-Lubecke and Lubecke, 2007).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from .reflectors import Series

_RING = 3.0  # the least radius, in rms distances from the circle. A circle through mere noise has 1.9
_SURE, _USABLE = 0.12, 0.5  # standard deviations of the radius, over the radius
_OFF_CENTRE = 9.2  # χ² with two degrees of freedom, which chance passes once in a hundred
SPANS = 16  # A record is judged in so many spans, each of which holds about a breath of a usual minute.
_AT_REST = 0.05  # A span with less than this share of the variance of a lively one draws no arc.
_FAR = 1e6  # times the spread of the points: such a circle is a line


class Arc(NamedTuple):
    """Angles are in radians, unwrapped."""

    phases: np.ndarray
    raw_phases: np.ndarray  # with the noise that smoothing took out
    snr: float  # of one smoothed value
    motion_snr: float  # the same for the part that changes
    roughness: float  # the rms distance from the circle that noise does not explain, over the radius
    is_scaled: bool  # whether the arc's own curvature gave its radius
    is_absent: np.ndarray  # at which times the reflector has gone; its phase is held there


def _off_circle(centre: np.ndarray, points: np.ndarray) -> np.ndarray:
    distances = np.abs(points - complex(*centre))
    return distances - distances.mean()


def _fitted(points: np.ndarray) -> complex:
    """The centre with the least squared distances, from Taubin's algebraic fit (1991). The points' mean is 0, rms 1."""
    columns = np.stack([(np.abs(points) ** 2 - 1) / 2, points.real, points.imag], 1)
    curvature, *normal = np.linalg.svd(columns, full_matrices=False)[2][-1]
    start = -np.array(normal) / math.copysign(max(abs(curvature), 1 / _FAR), curvature)
    return complex(*optimize.least_squares(_off_circle, start, args=(points,)).x)


def _radius_doubt(points: np.ndarray, centre: complex, samples: float) -> float:
    """The standard deviation of a fitted radius, over the radius; infinite if the points make no ring."""
    distances = np.abs(points - centre)
    if distances.mean() < _RING * distances.std():
        return math.inf
    outward = (points - centre) / np.where(distances > 0, distances, 1)
    design = np.stack([outward.real, outward.imag], 1)
    left = 1 - design @ np.linalg.lstsq(design, np.ones(len(points)))[0]  # what moving the centre cannot do
    return distances.std() / distances.mean() / max(math.sqrt(np.mean(left**2) * samples), 1e-300)


def _centre(series: Series) -> tuple[complex, bool]:
    """The still return, and whether the arc's curvature told it. If not, the reflector is taken to be alone."""
    mean, spread = complex(series.smooth.mean()), float(series.smooth.std())
    if not spread:
        return 0j, False
    points, origin = (series.smooth - mean) / spread, -mean / spread
    free = _fitted(points)
    doubt, misfits = (
        _radius_doubt(points, free, series.samples),
        [np.abs(points - each).var() for each in (origin, free)],
    )
    is_off_centre = series.samples * (misfits[0] - misfits[1]) > _OFF_CENTRE * misfits[1]
    if doubt < (_USABLE if is_off_centre else _SURE):
        return mean + spread * free, True
    squares = np.mean(points**2)  # its angle is twice that of the line along which the points lie
    if not is_off_centre or abs(squares) < 0.5:
        return 0j, False
    normal = 1j * np.exp(0.5j * np.angle(squares))
    return mean - abs(mean) * normal * math.copysign(1, (mean * normal.conjugate()).real), False


def _in_motion(values: np.ndarray) -> np.ndarray:
    """Which values lie in spans that move, as their neighbours do; or all, if there are none.

    At rest the reflector may have left, and then its cell's gain is the circle's centre.
    """
    spans = np.array_split(values, SPANS)
    variances = np.array([each.var() for each in spans])
    moves = ndimage.minimum_filter1d(variances >= _AT_REST * np.quantile(variances, 0.75), 3)
    return np.repeat(moves | ~moves.any(), [len(each) for each in spans])


def arc_of(series: Series) -> Arc:
    used = _in_motion(series.smooth)
    centre, is_scaled = _centre(
        series._replace(smooth=series.smooth[used], samples=series.samples * used.mean())
    )
    around = series.smooth - centre
    radius, angles = max(float(np.abs(around[used]).mean()), 1e-150), np.unwrap(np.angle(around))
    is_absent = ~used & (np.abs(around) < radius / 2)
    phases = angles - np.r_[0, np.cumsum(np.diff(angles) * (is_absent[1:] | is_absent[:-1]))]
    noise = ((series.raw - series.smooth) * np.exp(-1j * angles)).imag / radius
    roughness = math.sqrt(max(np.abs(around[used]).var() - series.noise / 2, 0)) / radius
    snrs = radius**2 / series.noise, around.var() / series.noise
    return Arc(phases, phases + noise, *snrs, roughness, is_scaled, is_absent)
