"""Resolving the Doppler ambiguity of a target that is too fast for the symbols' interval, by its range walk.

Such a target shows at a folded speed, where the carrier's phase fits but the walk does not. That smears its peak,
in delay and in speed alike, by as many cells as the wrong walk is long. Each fold nearer the truth smears it less.
"""

from typing import NamedTuple

import numpy as np

from ..radar.delay_scan import Grid, cell, scan
from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import LANES, conj, fma, load, store
from ..runtime.memory import aligned
from ..runtime.rows import clear, padded
from .bursts import AXES, DELAY, PLAIN, SPEED, BurstArrays, BurstLayout, output_count, trace
from .fit import FitSpace, copy_place, refine
from .scan import ScanGrid, Scanner, envelope_peak

# No sidelobe of a sharp peak has this share of its energy, so a neighbour that does shows a smear.
SMEAR = 0.25
# Beyond so many resolution cells, a sharp peak has only sidelobes.
_LOBE = 1.2
# The speeds that are tried across a smear are so many cells apart, which puts one in any main lobe.
_STEP = 0.6
# An alias is refined if the coarse scan gives it this share of the best energy so far.
RIVAL = 0.6
# So many aliases are tried on each side, which bounds the work.
_MOST_FOLDS = 16


class Peak(NamedTuple):
    place: np.ndarray
    energy: float
    smeared: bool


class Aliases(NamedTuple):
    """The best place so far, the place that is being tried, and a planar row of sums."""

    best: np.ndarray
    tried: np.ndarray
    summed: np.ndarray


@allocating
def new_aliases(layout: BurstLayout) -> Aliases:
    row = aligned((2, padded(layout.window.shifts)), np.float64)
    return Aliases(aligned(AXES, np.float64), aligned(AXES, np.float64), row)


@inline
def _half_walk(layout: BurstLayout, fold: float) -> float:
    return fold * (layout.times[-1] - layout.times[0]) / 2


@inline
def would_smear(layout: BurstLayout, fold: float) -> bool:
    """Tell whether the band is so wide that no alias can be a sharp peak."""
    return _half_walk(layout, fold) > 2 * _LOBE * layout.cells[DELAY]


@step
def is_smeared(
    layout: BurstLayout, grid: ScanGrid, scanner: Scanner, place: np.ndarray, level: float
) -> bool:
    """Tell whether the scan is above the level just beyond a sharp peak at this place, or ends there."""
    if abs(place[SPEED]) > grid.speeds.values[-1] - _LOBE * layout.cells[SPEED]:
        return True  # It may be a sidelobe of a peak outside the scan.
    for speed in range(len(grid.speeds.values)):
        if _LOBE < abs(grid.speeds.values[speed] - place[SPEED]) / layout.cells[SPEED] < 3 * _LOBE:
            for sine in range(len(grid.sines.values)):
                if scanner.peaks[speed, sine] > level:
                    return True
    return False


@step
def _scan_at(
    layout: BurstLayout,
    burst: BurstArrays,
    shapes: np.ndarray,
    grid: Grid,
    aliases: Aliases,
    speed: float,
    reach: float,
) -> float:
    """Try this speed at the best place's angle, and at the highest peak within reach of its delay. Return |z|²."""
    place, summed, window = aliases.tried, aliases.summed, layout.window
    copy_place(aliases.best, place)
    place[DELAY], place[SPEED] = 0.0, speed
    clear(summed)
    for output in range(output_count(layout)):
        for symbol in range(len(layout.times)):
            trace(layout, place, output, symbol, shapes)
            response, row = shapes[PLAIN], burst.matched[output, symbol]
            for at in range(0, row.shape[1], LANES):
                store(summed, at, fma(conj(load(response, at)), load(row, at), load(summed, at)))
    norm = scan(window, summed, grid)
    start = min(max(0, int((aliases.best[DELAY] - reach) / cell(window))), window.points - 1)
    stop = max(min(window.points, int((aliases.best[DELAY] + reach) / cell(window)) + 1), start + 1)
    point, height = envelope_peak(grid.envelope, start, stop)
    place[DELAY] = point * cell(window)
    return height * norm**2


@step
def _best_near(
    layout: BurstLayout,
    burst: BurstArrays,
    lone: FitSpace,
    grid: Grid,
    aliases: Aliases,
    shift: float,
    walk: float,
    steps: int,
) -> float:
    """Put the lone target at the highest peak about a ``shift`` of speed from the best place. Return |z|²."""
    highest, reach = 0.0, walk + layout.cells[DELAY]
    for number in range(-steps, steps + 1):
        speed = aliases.best[SPEED] + shift + number * _STEP * layout.cells[SPEED]
        height = _scan_at(layout, burst, lone.products.shapes[0], grid, aliases, speed, reach)
        if height > highest:
            highest = height
            copy_place(aliases.tried, lone.places[0])
    return highest


@step
def unfold(
    layout: BurstLayout,
    burst: BurstArrays,
    lone: FitSpace,
    grid: Grid,
    aliases: Aliases,
    peak: Peak,
    fold: float,
    margin: float,
) -> float:
    """Move a peak to the alias whose walk fits best, if that explains a ``margin`` more. Return its energy."""
    best, walk = peak.energy, _half_walk(layout, fold)
    steps = int(walk / layout.cells[DELAY] / _STEP) + 2 if peak.smeared else 0
    unit = lone.products.mutual[0, 0, PLAIN, PLAIN, 0].real  # This is the energy of a target of gain 1.
    copy_place(peak.place, aliases.best)
    for shift in (0.0, -fold, fold):
        for _ in range(_MOST_FOLDS if shift else min(steps, 1)):
            if _best_near(layout, burst, lone, grid, aliases, shift, walk, steps) < RIVAL * best * unit:
                break
            energy = refine(layout, burst, lone, 1, 0.0)
            if energy <= best:
                break
            best = energy
            copy_place(lone.places[0], aliases.best)
    if best <= peak.energy + margin:
        return peak.energy
    copy_place(aliases.best, peak.place)
    return best
