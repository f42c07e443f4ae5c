"""The entry points from Python: the targets in bursts, their bounds, and the responses of given scenes."""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..radar.delay_scan import complex_total, new_grid
from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, conj, load, repeat, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from .aliases import RIVAL, Peak, new_aliases, unfold
from .bursts import PLAIN, RECEIVED, SHAPES, BurstArrays, BurstLayout, add_targets, trace
from .fit import FitSpace, bound, copy_place, linearise, new_fit, noise_left, place_variances, refine
from .scan import ScanGrid
from .search import StopRule, add_fitted, find_targets, new_search_space


class Findings(NamedTuple):
    """Each burst's targets. Entries beyond a burst's last target are left as they are.

    Attributes:
        places, variances: The places (bursts, most, AXES), and their Cramér–Rao bound for σ² = 1.
        gains: Each target's β, (bursts, most).
        overlaps: The inner products (bursts, most, most) of the targets' responses for β = 1.
        noise: Each burst's σ².
    """

    places: np.ndarray
    gains: np.ndarray
    variances: np.ndarray
    overlaps: np.ndarray
    noise: np.ndarray


@allocating
def _burst_at(bursts: BurstArrays, item: int) -> BurstArrays:
    """Return views of one burst. They are counted references, so this must be an ``allocating`` step."""
    return BurstArrays(bursts.matched[item], bursts.weights[item], bursts.totals[item])


@step
def _report(fit: FitSpace, count: int, findings: Findings, item: int) -> None:
    place_variances(fit, count, findings.variances[item])
    for i in range(count):
        copy_place(fit.places[i], findings.places[item, i])
        findings.gains[item, i] = fit.gains[i]
        for j in range(i + 1):
            overlap = fit.products.mutual[i, j, PLAIN, PLAIN, 0]
            findings.overlaps[item, i, j], findings.overlaps[item, j, i] = overlap, overlap.conjugate()


@allocating
def _sense_some(
    queue: np.ndarray,
    layout: BurstLayout,
    grid: ScanGrid,
    rule: StopRule,
    bursts: BurstArrays,
    found: Findings,
) -> None:
    space = new_search_space(layout, grid, rule.most)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        count, found.noise[item] = find_targets(layout, grid, rule, _burst_at(bursts, item), space)
        _report(space.fit, count, found, item)


@cached
@njit(parallel=True, nogil=True)
def sense_bursts(
    queue: np.ndarray,
    layout: BurstLayout,
    grid: ScanGrid,
    rule: StopRule,
    bursts: BurstArrays,
    found: Findings,
) -> None:
    """Find each burst's targets. The arrays of ``bursts`` have an axis of bursts first, and are overwritten."""
    # Numba cannot hand a tuple of tuples to the threads of a prange, so those go in a list of one.
    layouts, grids = [layout], [grid]
    for _ in prange(queue[THREADS]):
        _sense_some(queue, layouts[0], grids[0], rule, bursts, found)


@cached
@njit(nogil=True)
def bound_bursts(
    layout: BurstLayout, bursts: BurstArrays, places: np.ndarray, gains: np.ndarray, variances: np.ndarray
) -> None:
    """Write each scene's Cramér–Rao bound for σ² = 1."""
    fit = new_fit(layout, gains.shape[1], layout.accelerating)
    for item in range(len(places)):
        bound(layout, _burst_at(bursts, item), places[item], gains[item], fit, variances[item])


@cached
@njit(nogil=True)
def echo_bursts(layout: BurstLayout, bursts: BurstArrays, places: np.ndarray, gains: np.ndarray) -> None:
    """Add each scene's response, times the weights, to its burst's matched rows."""
    shapes = aligned((SHAPES, 2, bursts.weights.shape[2]), np.float64)
    for item in range(len(places)):
        add_targets(layout, _burst_at(bursts, item), places[item], gains[item], 1.0, shapes)


@cached
@njit(nogil=True)
def fit_burst(
    layout: BurstLayout,
    burst: BurstArrays,
    places: np.ndarray,
    bends: np.ndarray,
    enough: float,
    found: Findings,
) -> None:
    """Run ``refine`` from these places, and leave the residual in the burst."""
    count = len(places)
    fit = new_fit(layout, count, layout.accelerating)
    for i in range(count):
        copy_place(places[i], fit.places[i])
        fit.bends[i] = bends[i]
    burst.totals[RECEIVED] -= refine(layout, burst, fit, count, enough)
    linearise(layout, fit, count)
    _report(fit, count, found, 0)
    add_fitted(layout, burst, fit, count, -1.0)


@cached
@njit(nogil=True)
def unfold_peak(
    layout: BurstLayout,
    plan: Plan,
    rule: StopRule,
    burst: BurstArrays,
    place: np.ndarray,
    tapered_energy: float,
) -> None:
    """Move a tapered map's peak to the Doppler alias that best fits the untapered burst, if one clearly does.

    A taper hides most of a wrong range walk, so a peak that has much less energy without the taper is smeared.
    """
    lone = new_fit(layout, 1, False)
    copy_place(place, lone.places[0])
    energy = refine(layout, burst, lone, 1, 0.0)
    copy_place(lone.places[0], place)
    peak, margin = (
        Peak(place, energy, energy < RIVAL * tapered_energy),
        rule.level * noise_left(burst, energy, 1),
    )
    unfold(layout, burst, lone, new_grid(layout.window, plan), new_aliases(layout), peak, rule.fold, margin)


@cached
@njit(nogil=True)
def demodulate(
    layout: BurstLayout, burst: BurstArrays, places: np.ndarray, by_subcarrier: np.ndarray, by_row: np.ndarray
) -> None:
    """Multiply the burst by each place's conjugate response, and sum the product over the rows, and over k.

    ``by_subcarrier`` (places, 2, width) is planar and starts at zero. ``by_row`` is (places, antennas, symbols).
    """
    shapes = aligned((SHAPES, 2, burst.weights.shape[1]), np.float64)
    for i in range(len(places)):
        for antenna in range(by_row.shape[1]):
            for symbol in range(by_row.shape[2]):
                trace(layout, places[i], antenna, symbol, shapes)
                row, response, sums = burst.matched[antenna, symbol], shapes[PLAIN], by_subcarrier[i]
                summed = repeat(0j)
                for at in range(0, row.shape[1], LANES):
                    product = conj(load(response, at)) * load(row, at)
                    store(sums, at, load(sums, at) + product)
                    summed += product
                by_row[i, antenna, symbol] = complex_total(summed)
