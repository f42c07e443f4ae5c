"""Finding a burst's targets one by one: scan the fit's residual, refine the best peaks, and refit all together."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from .aliases import SMEAR, Aliases, Peak, is_smeared, new_aliases, unfold, would_smear
from .bursts import (
    AXES,
    FREEDOM,
    LEAST,
    RECEIVED,
    BurstArrays,
    BurstLayout,
    add_targets,
    prepare,
    remove_still,
)
from .fit import UNKNOWNS, FitSpace, copy_place, linearise, new_fit, noise_left, refine, weakest
from .scan import ScanGrid, Scanner, new_scanner, next_peak, scan_burst

# So many targets are fitted beyond a known number, in case an early one was the sum of others' sidelobes.
_SPARE = 2
# A grid with two points in a cell shows at least this share of a peak's energy, on each axis.
SCALLOPING = 0.78
# At most so many peaks are refined after one scan. Pauses between the symbols make many of like height.
_MOST_PEAKS = 32
# A fit that is not the last ends at a step that gains less than this share of the newest target's energy.
_ROUGH = 1e-3


class StopRule(NamedTuple):
    """When a search stops.

    Attributes:
        most, counting: There are up to ``most`` targets if they are counted, and else exactly so many.
        level: The energy over σ² that noise alone passes with the false-alarm probability.
        depth: The share of the strongest target's energy below which none is counted.
        fold: The speed that turns the carrier once between symbols, or 0 to try no aliases.
    """

    most: int
    counting: bool
    level: float
    depth: float
    fold: float


class SearchSpace(NamedTuple):
    """Working space for one burst. ``lone`` fits one peak to the others' residual, and ``best`` is a place."""

    fit: FitSpace
    lone: FitSpace
    scanner: Scanner
    best: np.ndarray
    aliases: Aliases


@allocating
def new_search_space(layout: BurstLayout, grid: ScanGrid, most: int) -> SearchSpace:
    return SearchSpace(
        fit=new_fit(layout, most + _SPARE, layout.accelerating),
        lone=new_fit(layout, 1, False),
        scanner=new_scanner(layout, grid),
        best=aligned(AXES, np.float64),
        aliases=new_aliases(layout),
    )


@step
def _refine_peaks(
    layout: BurstLayout, grid: ScanGrid, burst: BurstArrays, space: SearchSpace, needed: float
) -> float:
    """Refine each peak of the scan that might be the highest and above ``needed``. Return the best energy."""
    loss = SCALLOPING if len(layout.antennas) == 1 else SCALLOPING**2
    best, height = 0.0, np.inf
    for _ in range(_MOST_PEAKS):
        height = next_peak(layout, grid, space.scanner, height, space.lone.places[0])
        if height <= loss * max(best, needed):
            break
        energy = refine(layout, burst, space.lone, 1, 0.0)
        if energy > best:
            best = energy
            copy_place(space.lone.places[0], space.best)
    return best


@step
def _unfolded(
    layout: BurstLayout,
    grid: ScanGrid,
    rule: StopRule,
    burst: BurstArrays,
    space: SearchSpace,
    energy: float,
    threshold: float,
) -> float:
    """Move the best peak to its alias if that fits better, and return its energy."""
    smeared = is_smeared(layout, grid, space.scanner, space.best, max(threshold, SMEAR * energy))
    if not smeared and SMEAR * energy > threshold and would_smear(layout, rule.fold):
        return energy
    peak, margin = Peak(space.best, energy, smeared), rule.level * noise_left(burst, energy, 1)
    return unfold(layout, burst, space.lone, space.scanner.grid, space.aliases, peak, rule.fold, margin)


@inline
def add_fitted(layout: BurstLayout, burst: BurstArrays, fit: FitSpace, count: int, sign: float) -> None:
    if count:
        add_targets(layout, burst, fit.places, fit.gains[:count], sign, fit.products.shapes[0])
        if layout.clutter:
            remove_still(layout, burst)


@step
def _threshold(rule: StopRule, burst: BurstArrays, explained: float, count: int) -> float:
    """Return the energy that a peak must have, with the noise estimated from the residual that it would leave."""
    freedom = max(burst.totals[FREEDOM] - UNKNOWNS / 2 * count - 1, 1.0)
    share = -math.expm1(-rule.level / freedom)
    return max(share * (burst.totals[RECEIVED] - explained), burst.totals[LEAST])


@step
def _add_in_turn(
    layout: BurstLayout, grid: ScanGrid, rule: StopRule, burst: BurstArrays, space: SearchSpace
) -> tuple[int, float]:
    """Add targets while they are wanted or stand clear of the noise. Return their number and energy."""
    fit, count, explained, faintest = space.fit, 0, 0.0, 0.0
    while count < rule.most + (0 if rule.counting or rule.most == 1 else _SPARE):
        threshold = _threshold(rule, burst, explained, count)
        needed = max(threshold, faintest) if rule.counting or count >= rule.most else 0.0
        add_fitted(layout, burst, fit, count, -1.0)
        received = burst.totals[RECEIVED]
        burst.totals[RECEIVED] -= explained
        scan_burst(layout, grid, burst, space.scanner, needed)
        energy = _refine_peaks(layout, grid, burst, space, needed)
        if rule.fold and energy > max(threshold, needed):
            energy = _unfolded(layout, grid, rule, burst, space, energy, threshold)
        burst.totals[RECEIVED] = received
        add_fitted(layout, burst, fit, count, 1.0)
        if energy <= needed:
            break
        faintest = max(faintest, rule.depth * energy)
        copy_place(space.best, fit.places[count])
        count += 1
        explained = refine(layout, burst, fit, count, _ROUGH * energy)
    return count, explained


@step
def find_targets(
    layout: BurstLayout, grid: ScanGrid, rule: StopRule, burst: BurstArrays, space: SearchSpace
) -> tuple[int, float]:
    """Leave the targets in ``space.fit``, and return their number and σ².

    A target that later ones have made needless is dropped, as are those beyond a known number.
    """
    prepare(layout, burst)
    fit = space.fit
    count, explained = _add_in_turn(layout, grid, rule, burst, space)
    while count > 1:
        explained = refine(layout, burst, fit, count, 0.0)
        linearise(layout, fit, count)
        which, energy = weakest(fit, count)
        needless = rule.counting and energy < _threshold(rule, burst, explained - energy, count - 1)
        if count <= rule.most and not needless:
            break
        count -= 1
        copy_place(fit.places[count], fit.places[which])
        if count == 1:
            explained = refine(layout, burst, fit, count, 0.0)
    linearise(layout, fit, count)
    return count, noise_left(burst, explained, count)
