"""The least-squares fit of several moving targets at once, and its Fisher matrix.

The gains are linear, so they are solved for at every step. The places take Gauss–Newton steps, which are damped
after Levenberg and Marquardt where they fail. The unknowns are all the gains' parts, and then all the places.
"""

from typing import NamedTuple

import numpy as np

from ..radar.cholesky import ROUNDING, factorise, solve_lower, solve_upper
from ..radar.peak_search import TAU, clamp
from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from .bursts import AXES, CURVE, DELAY, FREEDOM, LEAST, PLAIN, RECEIVED, SINE, SPEED, BurstArrays, BurstLayout
from .products import Products, measure, new_products

# A target's real unknowns are the two parts of its gain, and its place.
PARTS = 2
UNKNOWNS = PARTS + AXES
# A step moves a target by at most so many resolution cells, so that it stays on its peak.
_LONGEST_STEP = 0.4
# A target keeps so many cells from another, and from the clutter's speed of 0. Any nearer, the two would fit an error
# of the model with huge opposite gains.
_CLOSEST, _SLOWEST = 0.1, 0.02
# A step that promises less than this share of σ² moves a third of a standard deviation, and is taken unchecked.
_LAST_STEP = 0.05
# The damping starts at Marquardt's usual value, grows by a factor at each failure, and ends the fit at the last.
_FIRST_DAMPING, _DAMPING_GROWTH, _MOST_DAMPING = 1e-3, 8.0, 1e3
# A full fit and a rough one stop after so many steps, which only a fit to noise or to an error of the model reaches.
_MOST_STEPS, _ROUGH_STEPS = 40, 12


class FitSpace(NamedTuple):
    """A fit's places (targets, AXES) and gains β, and its working arrays.

    ``bends`` says whether each target's curve is free, and ``normal`` is the Fisher matrix times σ²/2.
    """

    places: np.ndarray
    gains: np.ndarray
    bends: np.ndarray
    products: Products
    normal: np.ndarray
    gradient: np.ndarray
    factor: np.ndarray
    change: np.ndarray
    old_places: np.ndarray


@allocating
def new_fit(layout: BurstLayout, most: int, bends: bool) -> FitSpace:
    size, free = UNKNOWNS * most, aligned(most, np.uint8)
    for i in range(most):
        free[i] = bends
    return FitSpace(
        places=aligned((most, AXES), np.float64),
        gains=aligned(most, np.complex128),
        bends=free,
        products=new_products(layout, most),
        normal=aligned((size, size), np.float64),
        gradient=aligned(size, np.float64),
        factor=aligned((size, size), np.float64),
        change=aligned(size, np.float64),
        old_places=aligned((most, AXES), np.float64),
    )


@inline
def copy_place(source: np.ndarray, target: np.ndarray) -> None:
    for axis in range(AXES):
        target[axis] = source[axis]


@inline
def _derivative(
    layout: BurstLayout, fit: FitSpace, count: int, target: int, unknown: int
) -> tuple[int, int, complex, complex]:
    """Return an unknown's index, and the shape, offset and slope of its derivative, (offset + slope · k) · shape."""
    if unknown < PARTS:
        return PARTS * target + unknown, PLAIN, 1j if unknown else 1 + 0j, 0j
    axis, slope = unknown - PARTS, -1j * TAU * fit.gains[target]
    offset = 0j if axis == DELAY else slope * layout.window.carrier
    return PARTS * count + AXES * target + axis, axis, offset, slope  # Shapes are in the axes' order.


@step
def _fill(
    layout: BurstLayout, fit: FitSpace, count: int, unknowns: int, matrix: np.ndarray, vector: np.ndarray
) -> None:
    """Write the inner products of each target's first so many derivatives with one another, and with the data."""
    for i in range(count):
        for mine in range(unknowns):
            a, s, p, q = _derivative(layout, fit, count, i, mine)
            heard = fit.products.heard[i, s]
            vector[a] = (p.conjugate() * heard[0] + q.conjugate() * heard[1]).real
            for j in range(i + 1):
                for other in range(unknowns):
                    b, t, offset, slope = _derivative(layout, fit, count, j, other)
                    sums = fit.products.mutual[i, j, s, t]
                    plain, sloped = offset * sums[0] + slope * sums[1], offset * sums[1] + slope * sums[2]
                    matrix[a, b] = matrix[b, a] = (p.conjugate() * plain + q.conjugate() * sloped).real


@step
def fit_gains(layout: BurstLayout, burst: BurstArrays, fit: FitSpace, count: int) -> float:
    """Solve for the gains at the present places, and return the energy that they explain."""
    measure(layout, burst, fit.places[:count], True, fit.products)
    _fill(layout, fit, count, PARTS, fit.factor, fit.change)
    factorise(fit.factor, PARTS * count)
    explained = solve_lower(fit.factor, PARTS * count, fit.change)
    solve_upper(fit.factor, PARTS * count, fit.change)
    for i in range(count):
        fit.gains[i] = complex(fit.change[PARTS * i], fit.change[PARTS * i + 1])
    return explained


@step
def linearise(layout: BurstLayout, fit: FitSpace, count: int) -> None:
    """Fill the normal equations from the products and the gains."""
    _fill(layout, fit, count, UNKNOWNS, fit.normal, fit.gradient)
    for a in range(UNKNOWNS * count):
        for i in range(count):
            gain = fit.gains[i]
            fit.gradient[a] -= fit.normal[a, PARTS * i] * gain.real + fit.normal[a, PARTS * i + 1] * gain.imag


@step
def _factorise_damped(fit: FitSpace, count: int, damping: float) -> None:
    for a in range(UNKNOWNS * count):
        for b in range(a + 1):
            fit.factor[a, b] = fit.normal[a, b]
        if a >= PARTS * count:
            target, axis = (a - PARTS * count) // AXES, (a - PARTS * count) % AXES
            is_held = axis == CURVE and not fit.bends[target]
            fit.factor[a, a] *= 0.0 if is_held else 1 + damping
    factorise(fit.factor, UNKNOWNS * count)


@step
def _inverse_diagonal(fit: FitSpace, size: int, unknown: int) -> float:
    for a in range(size):
        fit.change[a] = a == unknown
    return solve_lower(fit.factor, size, fit.change) if fit.factor[unknown, unknown] < np.inf else np.inf


@step
def place_variances(fit: FitSpace, count: int, variances: np.ndarray) -> None:
    """Write the Cramér–Rao bound (targets, AXES) for σ² = 1. ``linearise`` must have run."""
    _factorise_damped(fit, count, 0.0)
    for i in range(count):
        for axis in range(AXES):
            variances[i, axis] = _inverse_diagonal(fit, UNKNOWNS * count, PARTS * count + AXES * i + axis) / 2


@step
def bound(
    layout: BurstLayout,
    burst: BurstArrays,
    places: np.ndarray,
    gains: np.ndarray,
    fit: FitSpace,
    variances: np.ndarray,
) -> None:
    """Write the Cramér–Rao bound of given targets for σ² = 1. Only the burst's weights are read."""
    for i in range(len(gains)):
        fit.gains[i] = gains[i]
    measure(layout, burst, places, False, fit.products)
    linearise(layout, fit, len(gains))
    place_variances(fit, len(gains), variances)


@step
def weakest(fit: FitSpace, count: int) -> tuple[int, float]:
    """Return the target that the others could best stand in for, and the energy that only it explains."""
    _factorise_damped(fit, count, 0.0)
    found, least = 0, np.inf
    for i in range(count):
        energy = abs(fit.gains[i]) ** 2 / _inverse_diagonal(fit, PARTS * count, PARTS * i)
        if energy < least:
            found, least = i, energy
    return found, least


@step
def cells_apart(layout: BurstLayout, first: np.ndarray, second: np.ndarray) -> float:
    """Return the resolution cells between two places along the axis that best tells them apart."""
    apart = 0.0
    for axis in range(AXES):
        apart = max(apart, abs(first[axis] - second[axis]) / layout.cells[axis])
    return apart


@step
def _take_step(layout: BurstLayout, fit: FitSpace, count: int) -> bool:
    """Move from the old places by ``change``. Return False if that goes too far, or nearly merges two targets."""
    places, old = fit.places, fit.old_places
    slowest = _SLOWEST * layout.cells[SPEED] if layout.clutter else 0.0
    for i in range(count):
        for axis in range(AXES):
            places[i, axis] = old[i, axis] + fit.change[PARTS * count + AXES * i + axis]
        places[i, SINE] = clamp(places[i, SINE], -1.0, 1.0)
        if abs(places[i, SPEED]) < slowest:
            places[i, SPEED] = slowest if places[i, SPEED] > 0 else -slowest
        if not cells_apart(layout, places[i], old[i]) <= _LONGEST_STEP:
            return False
        for j in range(i):
            if cells_apart(layout, places[i], places[j]) < min(_CLOSEST, cells_apart(layout, old[i], old[j])):
                return False
    return True


@inline
def noise_left(burst: BurstArrays, explained: float, count: int) -> float:
    """Estimate σ² from the residual of a fit."""
    left = max(burst.totals[RECEIVED] - explained, burst.totals[LEAST])
    return left / max(burst.totals[FREEDOM] - UNKNOWNS / 2 * count, 1.0)


@step
def refine(layout: BurstLayout, burst: BurstArrays, fit: FitSpace, count: int, enough: float) -> float:
    """Step until the next step is far below the noise, or one gains under ``enough``. Return the energy explained."""
    size, damping = UNKNOWNS * count, 0.0
    explained = fit_gains(layout, burst, fit, count)
    linearise(layout, fit, count)
    for i in range(count):
        copy_place(fit.places[i], fit.old_places[i])
    for _ in range(_ROUGH_STEPS if enough else _MOST_STEPS):
        _factorise_damped(fit, count, damping)
        for a in range(size):
            fit.change[a] = fit.gradient[a]
        promised = solve_lower(fit.factor, size, fit.change)
        solve_upper(fit.factor, size, fit.change)
        allowed, least = _take_step(layout, fit, count), _LAST_STEP * noise_left(burst, explained, count)
        if allowed and promised <= least and not damping:
            for i in range(count):
                fit.gains[i] += complex(fit.change[PARTS * i], fit.change[PARTS * i + 1])
            return explained + promised
        gained = fit_gains(layout, burst, fit, count) - explained if allowed else -np.inf
        if gained < -ROUNDING * explained:
            damping = max(damping * _DAMPING_GROWTH, _FIRST_DAMPING)
            if damping > _MOST_DAMPING:
                break
            continue
        explained += gained
        linearise(layout, fit, count)
        if gained <= max(least / _DAMPING_GROWTH, enough):
            return explained
        damping = damping / _DAMPING_GROWTH if damping > _FIRST_DAMPING else 0.0
        for i in range(count):
            copy_place(fit.places[i], fit.old_places[i])
    for i in range(count):
        copy_place(fit.old_places[i], fit.places[i])
    return fit_gains(layout, burst, fit, count)
