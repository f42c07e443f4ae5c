"""This module reads a reflector's phase where a still return may lie in the same range cell.

The cell's gain is c + a·exp(jφ), which draws an arc around the still return c. So the centre of a fitted circle
is taken off before the angle is read (arctangent demodulation; Park, Boric-Lubecke and Lubecke, 2007).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from .reflectors import Series

# Points form a ring if its radius is this many times their rms distance from it. Gaussian noise gives 1.9.
_LEAST_RADIUS = 3.0
# A fitted circle is used if its radius has a smaller relative error than the first of these; or than the second, where
# a circle around the origin clearly fits worse. Both are chosen values.
_TIGHT_FIT, _LOOSE_FIT = 0.12, 0.5
# A χ² variate with two degrees of freedom passes this value once in a hundred.
_OFF_CENTRE = 9.2
SPANS = 16  # A record is judged in so many spans, each of which holds about a breath of a usual minute.
# A span is at rest if its variance is below this share of the upper quartile over all spans.
_AT_REST = 0.05
# A circle whose radius is this many times the spread of the points stands in for a straight line.
_LARGEST_RADIUS = 1e6


class Arc(NamedTuple):
    """An arc holds a reflector's unwrapped phase in radians, and the figures that say how far to trust it."""

    phases: np.ndarray
    raw_phases: np.ndarray  # These keep the noise that smoothing took out.
    snr: float  # This is the SNR of one smoothed value.
    motion_snr: float  # This counts only the part that changes as signal.
    roughness: float  # This is the rms distance from the circle beyond the noise, over the radius.
    is_scaled: bool  # It is true if the radius comes from the arc's own curvature.
    is_absent: np.ndarray  # It is true at the times when the reflector has gone, where the phase is held.


def _off_circle(centre: np.ndarray, points: np.ndarray) -> np.ndarray:
    distances = np.abs(points - complex(*centre))
    return distances - distances.mean()


def _fitted_centre(points: np.ndarray) -> complex:
    """Fit a circle to points of mean 0 and rms 1 by least squares, from Taubin's algebraic fit (1991)."""
    columns = np.stack([(np.abs(points) ** 2 - 1) / 2, points.real, points.imag], 1)
    curvature, *normal = np.linalg.svd(columns, full_matrices=False)[2][-1]
    start = -np.array(normal) / math.copysign(max(abs(curvature), 1 / _LARGEST_RADIUS), curvature)
    return complex(*optimize.least_squares(_off_circle, start, args=(points,)).x)


def _radius_error(points: np.ndarray, centre: complex, samples: float) -> float:
    """Return the relative standard deviation of a fitted radius, or infinity if the points form no ring."""
    distances = np.abs(points - centre)
    if distances.mean() < _LEAST_RADIUS * distances.std():
        return math.inf
    outward = (points - centre) / np.where(distances > 0, distances, 1)
    design = np.stack([outward.real, outward.imag], 1)
    # The radius is known only from the part of its effect that no shift of the centre can imitate.
    left = 1 - design @ np.linalg.lstsq(design, np.ones(len(points)))[0]
    return distances.std() / distances.mean() / max(math.sqrt(np.mean(left**2) * samples), 1e-300)


def _centre(series: Series) -> tuple[complex, bool]:
    """Estimate the still return, and say whether the arc's curvature gave it.

    If the arc is too short for that, the reflector is taken to be alone in its cell.
    """
    mean, spread = complex(series.smooth.mean()), float(series.smooth.std())
    if not spread:
        return 0j, False
    points, origin = (series.smooth - mean) / spread, -mean / spread
    free = _fitted_centre(points)
    doubt, misfits = (
        _radius_error(points, free, series.samples),
        [np.abs(points - each).var() for each in (origin, free)],
    )
    is_off_centre = series.samples * (misfits[0] - misfits[1]) > _OFF_CENTRE * misfits[1]
    if doubt < (_LOOSE_FIT if is_off_centre else _TIGHT_FIT):
        return mean + spread * free, True
    squares = np.mean(points**2)  # This has twice the angle of the points' principal axis.
    if not is_off_centre or abs(squares) < 0.5:
        return 0j, False
    normal = 1j * np.exp(0.5j * np.angle(squares))
    return mean - abs(mean) * normal * math.copysign(1, (mean * normal.conjugate()).real), False


def _in_motion(values: np.ndarray) -> np.ndarray:
    """Mark the values in spans that move and whose neighbours move too, or all values if there is no such span.

    At rest the reflector may have left, and then its cell's gain is the circle's centre.
    """
    spans = np.array_split(values, SPANS)
    variances = np.array([each.var() for each in spans])
    moves = ndimage.minimum_filter1d(variances >= _AT_REST * np.quantile(variances, 0.75), 3)
    return np.repeat(moves | ~moves.any(), [len(each) for each in spans])


def arc_of(series: Series) -> Arc:
    """Demodulate a reflector's complex gain into its phase."""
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
