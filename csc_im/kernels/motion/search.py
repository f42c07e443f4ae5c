"""Finding a burst's targets one by one: scan what the fit leaves, polish the best peaks, and refit all together."""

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
from .scan import ScanGrid, Scanner, new_scanner, next_summit, scan_burst

SPARE = 2  # targets beyond a known number, in case an early one was the sum of others' sidelobes
_GRID_LOSS = 0.78  # the least share of a peak's energy that the grid shows, for each of speed and angle
_MOST_SUMMITS = 32  # polished after one scan; pauses between the symbols make many of like height
_ROUGH = 1e-3  # of the newest target's energy: a step that gains less ends a fit that is not the last


class StopRule(NamedTuple):
    most: int  # targets
    counting: bool  # or else there are just that many
    level: float  # the energy over σ² that noise alone passes with the false-alarm probability
    depth: float  # the share of the strongest target's energy below which none is counted
    fold: float  # the speed that turns the carrier once between symbols, or 0 to try no aliases


class SearchSpace(NamedTuple):
    """Working space for one burst."""

    fit: FitSpace
    lone: FitSpace  # of one peak, to what the others leave
    scanner: Scanner
    best: np.ndarray  # a place
    aliases: Aliases


@allocating
def new_bench(layout: BurstLayout, field: ScanGrid, most: int) -> SearchSpace:
    return SearchSpace(
        fit=new_fit(layout, most + SPARE, layout.accelerating),
        lone=new_fit(layout, 1, False),
        scanner=new_scanner(layout, field),
        best=aligned(AXES, np.float64),
        aliases=new_aliases(layout),
    )


@step
def _polish_summits(
    layout: BurstLayout, field: ScanGrid, burst: BurstArrays, bench: SearchSpace, needed: float
) -> float:
    """Polish each peak of the scan that might be the highest and above ``needed``. Returns the best's energy."""
    loss = _GRID_LOSS if len(layout.antennas) == 1 else _GRID_LOSS**2
    best, height = 0.0, np.inf
    for _ in range(_MOST_SUMMITS):
        height = next_summit(layout, field, bench.scanner, height, bench.lone.places[0])
        if height <= loss * max(best, needed):
            break
        energy = refine(layout, burst, bench.lone, 1, 0.0)
        if energy > best:
            best = energy
            copy_place(bench.lone.places[0], bench.best)
    return best


@step
def _unfolded(
    layout: BurstLayout,
    field: ScanGrid,
    search: StopRule,
    burst: BurstArrays,
    bench: SearchSpace,
    energy: float,
    threshold: float,
) -> float:
    """Move the best peak to its alias if that fits better, and return its energy."""
    smeared = is_smeared(layout, field, bench.scanner, bench.best, max(threshold, SMEAR * energy))
    if not smeared and SMEAR * energy > threshold and would_smear(layout, search.fold):
        return energy
    peak, margin = Peak(bench.best, energy, smeared), search.level * noise_left(burst, energy, 1)
    return unfold(layout, burst, bench.lone, bench.scanner.grid, bench.aliases, peak, search.fold, margin)


@inline
def add_fitted(layout: BurstLayout, burst: BurstArrays, fit: FitSpace, count: int, sign: float) -> None:
    if count:
        add_targets(layout, burst, fit.places, fit.gains[:count], sign, fit.products.shapes[0])
        if layout.clutter:
            remove_still(layout, burst)


@step
def _threshold(search: StopRule, burst: BurstArrays, explained: float, count: int) -> float:
    """The energy that a peak must have. The noise is judged by what is left without it."""
    freedom = max(burst.totals[FREEDOM] - UNKNOWNS / 2 * count - 1, 1.0)
    share = -math.expm1(-search.level / freedom)
    return max(share * (burst.totals[RECEIVED] - explained), burst.totals[LEAST])


@step
def _add_in_turn(
    layout: BurstLayout, field: ScanGrid, search: StopRule, burst: BurstArrays, bench: SearchSpace
) -> tuple[int, float]:
    """Add targets while they are wanted or stand clear of the noise. Returns their number and energy."""
    fit, count, explained, faintest = bench.fit, 0, 0.0, 0.0
    while count < search.most + (0 if search.counting or search.most == 1 else SPARE):
        threshold = _threshold(search, burst, explained, count)
        needed = max(threshold, faintest) if search.counting or count >= search.most else 0.0
        add_fitted(layout, burst, fit, count, -1.0)
        received = burst.totals[RECEIVED]
        burst.totals[RECEIVED] -= explained
        scan_burst(layout, field, burst, bench.scanner, needed)
        energy = _polish_summits(layout, field, burst, bench, needed)
        if search.fold and energy > max(threshold, needed):
            energy = _unfolded(layout, field, search, burst, bench, energy, threshold)
        burst.totals[RECEIVED] = received
        add_fitted(layout, burst, fit, count, 1.0)
        if energy <= needed:
            break
        faintest = max(faintest, search.depth * energy)
        copy_place(bench.best, fit.places[count])
        count += 1
        explained = refine(layout, burst, fit, count, _ROUGH * energy)
    return count, explained


@step
def find_targets(
    layout: BurstLayout, field: ScanGrid, search: StopRule, burst: BurstArrays, bench: SearchSpace
) -> tuple[int, float]:
    """Leave the targets in ``bench.fit``, and return their number and σ².

    A target that later ones have made needless is dropped, as are those beyond a known number.
    """
    prepare(layout, burst)
    fit = bench.fit
    count, explained = _add_in_turn(layout, field, search, burst, bench)
    while count > 1:
        explained = refine(layout, burst, fit, count, 0.0)
        linearise(layout, fit, count)
        which, energy = weakest(fit, count)
        needless = search.counting and energy < _threshold(search, burst, explained - energy, count - 1)
        if count <= search.most and not needless:
            break
        count -= 1
        copy_place(fit.places[count], fit.places[which])
        if count == 1:
            explained = refine(layout, burst, fit, count, 0.0)
    linearise(layout, fit, count)
    return count, noise_left(burst, explained, count)
