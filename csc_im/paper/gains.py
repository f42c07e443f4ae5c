"""Read gains off measured curves, with their 95% confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..montecarlo.intervals import TAIL
from ..montecarlo.points import Point
from ..waveform.parameters import Waveform

# Gains are read where a curve crosses these rates of block errors and of range outliers.
BLER_LEVEL: float = 0.01
OUTLIER_LEVEL: float = 0.02
# A 95% interval reaches this many standard errors to either side, about 1.96.
Z = float(special.ndtri(1 - TAIL))
# A count of 0 has no logarithm, so it is replaced by this continuity correction.
_NO_EVENTS = 0.5


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def exactly(value: float) -> Estimate:
    return Estimate(value, value, value)


def select(points: Sequence[Point], **settings: object) -> list[Point]:
    return [
        point for point in points if all(point.settings[name] == value for name, value in settings.items())
    ]


def crossing(
    levels: Sequence[float], events: Sequence[int], trials: Sequence[int], rate: float
) -> tuple[float, float]:
    """Return the level at which a falling rate last passes ``rate``, and the standard error of that level.

    The logarithm of the rate is interpolated linearly. Both results are NaN if the curve does not cross.
    """
    logs = np.log(np.maximum(events, _NO_EVENTS) / np.array(trials) / rate)
    above = np.flatnonzero(logs >= 0)
    if not len(above) or above[-1] == len(logs) - 1:
        return math.nan, math.nan
    at = int(above[-1])
    step, fall = levels[at + 1] - levels[at], logs[at] - logs[at + 1]
    variance = logs[at + 1] ** 2 / events[at] + logs[at] ** 2 / max(events[at + 1], _NO_EVENTS)
    return float(levels[at] + step * logs[at] / fall), float(step * math.sqrt(variance) / fall**2)


def _threshold(curve: list[Point]) -> tuple[float, float]:
    if curve[0].sweep == "ber":
        names, rate = ("ebn0_db", "block_errors", "frames"), BLER_LEVEL
    else:
        names, rate = ("snr_db", "outliers", "trials"), OUTLIER_LEVEL
    levels, events, trials = ([getattr(point, name) for point in curve] for name in names)
    return crossing(levels, events, trials, rate)


def threshold_gain(worse: list[Point], better: list[Point]) -> Estimate:
    """Return by how many decibels less the ``better`` curve reaches the rate at which gains are read."""
    (late, late_error), (early, early_error) = _threshold(worse), _threshold(better)
    margin = Z * math.hypot(late_error, early_error)
    return Estimate(late - early, late - early - margin, late - early + margin)


def separation_gain(points: list[Point], **settings: object) -> Estimate:
    return threshold_gain(
        select(points, separation=1, **settings), select(points, separation=Waveform().separation, **settings)
    )


def rmse_ratio(worse: Point, better: Point) -> Estimate:
    return Estimate(
        worse.rmse_m / better.rmse_m,
        worse.rmse_low_m / better.rmse_high_m,
        worse.rmse_high_m / better.rmse_low_m,
    )
