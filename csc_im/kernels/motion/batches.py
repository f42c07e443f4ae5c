"""Batches of bursts that share a layout: their targets, their bounds, and the responses of given scenes.

Numba cannot hand a tuple of tuples to the threads of a ``prange``, so those go in a list of one.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, step
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import stacked_rows
from .bursts import PLAIN, SHAPES, BurstArrays, BurstLayout, add_targets, prepare
from .fit import FitSpace, copy_place, linearise, new_fit, place_variances, refine
from .keystone import Axis, keystone
from .products import measure
from .scan import ScanGrid
from .search import StopRule, add_fitted, find_targets, new_bench


class Findings(NamedTuple):
    """Each burst's targets. Entries beyond those that it has are left as they are."""

    places: np.ndarray  # (bursts, most, AXES)
    gains: np.ndarray  # (bursts, most), β
    variances: np.ndarray  # of the places, for σ² = 1
    overlaps: np.ndarray  # (bursts, most, most), the products of the responses for β = 1
    noise: np.ndarray  # (bursts,) σ²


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
    field: ScanGrid,
    search: StopRule,
    bursts: BurstArrays,
    findings: Findings,
) -> None:
    bench = new_bench(layout, field, search.most)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        burst = BurstArrays(bursts.matched[item], bursts.weights[item], bursts.totals[item])
        count, findings.noise[item] = find_targets(layout, field, search, burst, bench)
        _report(bench.fit, count, findings, item)


@cached
@njit(parallel=True, nogil=True)
def sense_bursts(
    queue: np.ndarray,
    layout: BurstLayout,
    field: ScanGrid,
    search: StopRule,
    bursts: BurstArrays,
    findings: Findings,
) -> None:
    """Find each burst's targets. Its arrays, which have an axis of bursts first, are overwritten."""
    layouts, fields = [layout], [field]
    for _ in prange(queue[THREADS]):
        _sense_some(queue, layouts[0], fields[0], search, bursts, findings)


@step
def bound(
    layout: BurstLayout,
    burst: BurstArrays,
    places: np.ndarray,
    gains: np.ndarray,
    fit: FitSpace,
    variances: np.ndarray,
) -> None:
    """The Cramér–Rao bound on the places' variances, for σ² = 1. Only the burst's weights are read."""
    for i in range(len(gains)):
        fit.gains[i] = gains[i]
    measure(layout, burst, places, False, fit.products)
    linearise(layout, fit, len(gains))
    place_variances(fit, len(gains), variances)


@allocating
def _bound_some(
    queue: np.ndarray,
    layout: BurstLayout,
    bursts: BurstArrays,
    places: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
) -> None:
    fit = new_fit(layout, gains.shape[1], layout.accelerating)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        burst = BurstArrays(bursts.matched[item], bursts.weights[item], bursts.totals[item])
        bound(layout, burst, places[item], gains[item], fit, variances[item])


@cached
@njit(parallel=True, nogil=True)
def bound_bursts(
    queue: np.ndarray,
    layout: BurstLayout,
    bursts: BurstArrays,
    places: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
) -> None:
    layouts = [layout]
    for _ in prange(queue[THREADS]):
        _bound_some(queue, layouts[0], bursts, places, gains, variances)


@allocating
def _echo_some(
    queue: np.ndarray, layout: BurstLayout, bursts: BurstArrays, places: np.ndarray, gains: np.ndarray
) -> None:
    shapes = aligned((SHAPES, 2, bursts.weights.shape[2]), np.float64)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        burst = BurstArrays(bursts.matched[item], bursts.weights[item], bursts.totals[item])
        add_targets(layout, burst, places[item], gains[item], 1.0, shapes)


@cached
@njit(parallel=True, nogil=True)
def echo_bursts(
    queue: np.ndarray, layout: BurstLayout, bursts: BurstArrays, places: np.ndarray, gains: np.ndarray
) -> None:
    """Add each scene's response, times the weights, to its burst's matched rows."""
    layouts = [layout]
    for _ in prange(queue[THREADS]):
        _echo_some(queue, layouts[0], bursts, places, gains)


@allocating
def _fit_burst(
    layout: BurstLayout,
    burst: BurstArrays,
    places: np.ndarray,
    bends: np.ndarray,
    enough: float,
    findings: Findings,
) -> None:
    prepare(layout, burst)
    count = len(places)
    if count:
        fit = new_fit(layout, count, layout.accelerating)
        for i in range(count):
            copy_place(places[i], fit.places[i])
            fit.bends[i] = bends[i]
        refine(layout, burst, fit, count, enough)
        linearise(layout, fit, count)
        _report(fit, count, findings, 0)
        add_fitted(layout, burst, fit, count, -1.0)


@cached
@njit(nogil=True)
def fit_burst(
    layout: BurstLayout,
    burst: BurstArrays,
    places: np.ndarray,
    bends: np.ndarray,
    enough: float,
    findings: Findings,
) -> None:
    """``refine`` targets from these places, and leave in the burst what they and any clutter do not explain."""
    _fit_burst(layout, burst, places, bends, enough, findings)


@allocating
def _doppler_spectra(
    axis: Axis, lowest: float, rows: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    grid = stacked_rows(axis.plan.height)
    for antenna in range(len(rows)):
        keystone(axis, lowest, rows[antenna], factors, grid, out, antenna)


@cached
@njit(nogil=True)
def doppler_spectra(
    axis: Axis, lowest: float, rows: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """The ``keystone`` transform of planar rows (antennas, symbols, 2, width) to (speeds, antennas, 2, width)."""
    _doppler_spectra(axis, lowest, rows, factors, out)
