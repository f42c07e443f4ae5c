"""The level at which a rate falls to a given value, found by walking a fixed grid, so that a second run resumes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...paper.gains import crossing

_LEAP = 4  # steps of the grid, in the first, rough search
_ROUGH_SHARE = 8  # which takes this many times fewer frames
Count = Callable[
    [float, int], tuple[int, int]
]  # from a level and a number of frames, the events and their chances


class Threshold(NamedTuple):
    level: float
    error: float  # its standard error


@dataclass(frozen=True)
class LevelGrid:
    """Levels at whole steps from 0, which start at ``start`` and stay within ``reach`` of it."""

    start: float
    step: float
    reach: float
    is_steep: bool = False  # so that a few frames tell on which side of the crossing a level is


def _slope_doubt(*points: tuple[int, int]) -> float:
    """The factor on a crossing's error, if the curve between two points is one standard error flatter than it seems.

    The search stops where the counts happen to straddle the rate, which makes the curve seem too steep.
    """
    (events, chances), (other_events, other_chances) = ((max(each, 1), out_of) for each, out_of in points)
    fall = abs(math.log(events / chances * other_chances / other_events))
    return fall / max(fall - math.sqrt(1 / events + 1 / other_events), fall / 2) if fall else 1.0


def _bracket(
    count: Count, frames: int, rate: float, grid: LevelGrid, start: float, step: float
) -> Threshold | None:
    level, seen = round(start / step) * step, {}
    while abs(level - grid.start) <= grid.reach:
        events, chances = seen[level] = count(level, frames)
        level += step if events >= rate * chances else -step
        if level in seen:
            levels = sorted(seen)
            place, error = crossing(
                levels, [seen[at][0] for at in levels], [seen[at][1] for at in levels], rate
            )
            error *= _slope_doubt(seen[level], (events, chances))
            # A point without events says only which step holds the crossing.
            if not min(events, seen[level][0]):
                if math.isnan(place):  # it has too few chances even to interpolate
                    place = level + (-step if events >= rate * chances else step) / 2
                    error = 0.0
                error = max(error, step / math.sqrt(12))
            return None if math.isnan(place) else Threshold(place, error)
    return None


def threshold(
    count: Count, frames: int, rate: float, grid: LevelGrid, near: Threshold | None = None
) -> Threshold | None:
    """None if the rate does not cross within the grid's reach. A threshold that is ``near`` spares the rough search."""
    if near is None:
        rough = max(frames // _ROUGH_SHARE, 1 if grid.is_steep else math.ceil(2 / rate))
        # A steep curve's few rough frames lie between the steps, where a second run finds no more of them stored.
        aside = grid.step / 2 * grid.is_steep
        near = _bracket(
            lambda level, some: count(level + aside, some), rough, rate, grid, grid.start, _LEAP * grid.step
        )
    return near and _bracket(count, frames, rate, grid, near.level, grid.step)
