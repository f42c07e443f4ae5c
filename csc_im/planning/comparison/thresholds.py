"""Find the level at which an error rate falls to a given value.

The search walks a fixed grid, first coarsely and then finely, so that a second run finds its points stored.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...paper.gains import crossing

# The coarse search moves by this many steps of the grid at a time.
_COARSE_STEPS = 4
# The coarse search runs this many times fewer frames at each level than the fine one.
_COARSE_SAVING = 8
# Given a level and a number of frames, such a function returns the number of errors and of opportunities for one.
Count = Callable[[float, int], tuple[int, int]]


class Threshold(NamedTuple):
    level: float
    error: float  # This is the standard error of the level.


@dataclass(frozen=True)
class LevelGrid:
    """A grid's levels are multiples of ``step``. A search begins at ``start``, and stays within ``reach`` of it."""

    start: float
    step: float
    reach: float
    is_steep: bool = False  # On a steep curve, a few frames tell on which side of the crossing a level lies.


def _error_inflation(*points: tuple[int, int]) -> float:
    """Return the factor by which a crossing's error grows if the curve is one standard error flatter than it seems.

    The search stops where the counts happen to straddle the rate, which makes the curve seem too steep.
    """
    (events, chances), (other_events, other_chances) = ((max(each, 1), out_of) for each, out_of in points)
    fall = abs(math.log(events / chances * other_chances / other_events))
    return fall / max(fall - math.sqrt(1 / events + 1 / other_events), fall / 2) if fall else 1.0


def _bracket(
    count: Count, frames: int, rate: float, grid: LevelGrid, start: float, step: float
) -> Threshold | None:
    """Step from ``start`` until two neighbouring levels straddle the rate, and interpolate the crossing."""
    level, seen = round(start / step) * step, {}
    while abs(level - grid.start) <= grid.reach:
        events, chances = seen[level] = count(level, frames)
        level += step if events >= rate * chances else -step
        if level in seen:
            levels = sorted(seen)
            place, error = crossing(
                levels, [seen[at][0] for at in levels], [seen[at][1] for at in levels], rate
            )
            error *= _error_inflation(seen[level], (events, chances))
            # A point without events says only which step holds the crossing.
            if not min(events, seen[level][0]):
                if math.isnan(place):  # :The points have too few trials even to interpolate.
                    place = level + (-step if events >= rate * chances else step) / 2
                    error = 0.0
                error = max(error, step / math.sqrt(12))
            return None if math.isnan(place) else Threshold(place, error)
    return None


def threshold(
    count: Count, frames: int, rate: float, grid: LevelGrid, near: Threshold | None = None
) -> Threshold | None:
    """Return the level at which the rate is crossed, or None if that is beyond the grid's reach.

    If a threshold is known to be ``near``, the search starts there and skips its coarse stage.
    """
    if near is None:
        coarse_frames = max(frames // _COARSE_SAVING, 1 if grid.is_steep else math.ceil(2 / rate))
        # On a steep curve, the short coarse points lie halfway between the grid's levels. The fine search then never
        # extends them, so a second run reads the same counts and takes the same path.
        aside = grid.step / 2 * grid.is_steep
        near = _bracket(
            lambda level, some: count(level + aside, some),
            coarse_frames,
            rate,
            grid,
            grid.start,
            _COARSE_STEPS * grid.step,
        )
    return near and _bracket(count, frames, rate, grid, near.level, grid.step)
