"""The least-squares fit of several targets at once (the paper's ``eq:MLest``), and its Fisher matrix.

The channel is Σ_i β_i exp(-j2πk u_i). A *free* target has any complex β. A *locked* one has a real gain α and
β = α exp(-j2π f_c T u), so its delay is tied to the carrier's phase. The fit needs the data only through the
matched filter at each delay, and the waveform only through its autocorrelation at each difference of delays.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from ..runtime.rows import turn
from .delay_scan import Window, cell, moments
from .peak_search import TAU, clamp

CLOSEST = 0.05  # in units of T/M. Nearer than this, two targets would fit noise with huge opposite gains.


class Echo(NamedTuple):
    """All that an echo says about its targets, summed over its symbols."""

    matched: np.ndarray  # planar conj(w_k) b_k
    weights: np.ndarray  # planar |w_k|²
    totals: np.ndarray  # Σ|b_k|², then Σ k^n |w_k|² for n = 0, 1, 2


class Targets(NamedTuple):
    """Targets, and the normal equations in three unknowns each: delay, real and imaginary gain."""

    delays: np.ndarray
    gains: np.ndarray  # α if locked, β if free
    locked: np.ndarray
    normal: np.ndarray  # the Fisher matrix times σ²/2, in its lower triangle
    gradient: np.ndarray
    columns: np.ndarray  # each unknown's derivative is (columns[0] + columns[1] · k) exp(-j2πku)
    residuals: np.ndarray  # β, and moments 0 and 1 of the matched filter on what the fit leaves
    old_delays: np.ndarray
    old_gains: np.ndarray
    change: np.ndarray


@allocating
def new_targets(most: int) -> Targets:
    return Targets(
        aligned(most, np.float64),
        aligned(most, np.complex128),
        aligned(most, np.bool_),
        aligned((3 * most, 3 * most), np.float64),
        aligned(3 * most, np.float64),
        aligned((2, 3 * most), np.complex128),
        aligned((3, most), np.complex128),
        aligned(most, np.float64),
        aligned(most, np.complex128),
        aligned(3 * most, np.float64),
    )


@step
def evaluate(window: Window, echo: Echo, targets: Targets, count: int) -> float:
    """Fill the normal equations, and return by how much the targets lower the residual energy."""
    p, q, normal = targets.columns[0], targets.columns[1], targets.normal
    beta, left, left_slope = targets.residuals[0], targets.residuals[1], targets.residuals[2]
    explained = 0.0
    for i in range(count):
        carrier = window.carrier if targets.locked[i] else 0.0
        phase = turn(-carrier * targets.delays[i])
        beta[i] = targets.gains[i] * phase
        p[3 * i] = -1j * TAU * carrier * beta[i]
        p[3 * i + 1] = phase
        p[3 * i + 2] = 0j if targets.locked[i] else 1j
        q[3 * i] = -1j * TAU * beta[i]
        left[i], left_slope[i], _ = moments(echo.matched, window.first, targets.delays[i])
        explained += (beta[i].conjugate() * left[i]).real
        for j in range(i + 1):
            r0 = complex(echo.totals[1])
            r1 = complex(echo.totals[2])
            r2 = complex(echo.totals[3])
            if j < i:
                r0, r1, r2 = moments(echo.weights, window.first, targets.delays[i] - targets.delays[j])
                left[j] -= beta[i] * r0.conjugate()
                left_slope[j] -= beta[i] * r1.conjugate()
            left[i] -= beta[j] * r0
            left_slope[i] -= beta[j] * r1
            for a in range(3 * i, 3 * i + 3):
                for b in range(3 * j, 3 * j + 3):
                    plain, sloped = p[b] * r0 + q[b] * r1, p[b] * r1 + q[b] * r2
                    normal[a, b] = (p[a].conjugate() * plain + q[a].conjugate() * sloped).real
    for i in range(count):
        explained += (beta[i].conjugate() * left[i]).real
        for a in range(3 * i, 3 * i + 3):
            targets.gradient[a] = (p[a].conjugate() * left[i] + q[a].conjugate() * left_slope[i]).real
    return explained


@step
def _factor(normal: np.ndarray, size: int) -> None:
    """Cholesky in place. An unknown that the data do not determine gets an infinite pivot, and so stays put."""
    for a in range(size):
        diagonal = normal[a, a]
        for b in range(a + 1):
            rest = normal[a, b]
            for c in range(b):
                rest -= normal[a, c] * normal[b, c]
            if b < a:
                normal[a, b] = rest / normal[b, b]
            else:
                normal[a, a] = math.sqrt(rest) if rest > 1e-13 * diagonal else np.inf


@step
def _solve_lower(factor: np.ndarray, size: int, vector: np.ndarray) -> float:
    """Forward substitution in place. Returns the result's squared length."""
    length = 0.0
    for a in range(size):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]
        length += vector[a] ** 2
    return length


@step
def delay_variances(window: Window, echo: Echo, targets: Targets, count: int, variances: np.ndarray) -> float:
    """The Cramér–Rao bound on each delay's variance for σ² = 1. Returns what ``evaluate`` does."""
    explained, size = evaluate(window, echo, targets, count), 3 * count
    _factor(targets.normal, size)
    for i in range(count):
        for a in range(size):
            targets.change[a] = a == 3 * i
        known = targets.normal[3 * i, 3 * i] < np.inf
        variances[i] = _solve_lower(targets.normal, size, targets.change) / 2 if known else np.inf
    return explained


@step
def _try_step(window: Window, targets: Targets, count: int, fraction: float) -> bool:
    """Move by a fraction of ``change`` from the old values. False if two targets would all but merge."""
    delays, old, change = targets.delays, targets.old_delays, targets.change
    for i in range(count):
        delays[i] = clamp(old[i] + fraction * change[3 * i], 0.0, window.end)
        targets.gains[i] = targets.old_gains[i] + fraction * complex(change[3 * i + 1], change[3 * i + 2])
    for i in range(count):
        for j in range(i):
            if abs(delays[i] - delays[j]) < min(CLOSEST / window.shifts, abs(old[i] - old[j])):
                return False
    return True


@inline
def _hold_at_edges(window: Window, targets: Targets, count: int) -> None:
    """Fix the delay of a target that the fit pushes out of the window."""
    for i in range(count):
        push = targets.gradient[3 * i]
        if (targets.delays[i] <= 0 and push < 0) or (targets.delays[i] >= window.end and push > 0):
            targets.normal[3 * i, 3 * i] = 0.0


@step
def refine(window: Window, echo: Echo, targets: Targets, count: int, observations: int) -> float:
    """Gauss–Newton steps with backtracking, until the next is far below the noise. Returns the energy explained."""
    size, change, received = 3 * count, targets.change, echo.totals[0]
    explained = evaluate(window, echo, targets, count)
    for _ in range(100):
        _hold_at_edges(window, targets, count)
        _factor(targets.normal, size)
        for a in range(size):
            change[a] = targets.gradient[a]
        promised = _solve_lower(targets.normal, size, change)
        for a in range(size - 1, -1, -1):
            for b in range(a + 1, size):
                change[a] -= targets.normal[b, a] * change[b]
            change[a] /= targets.normal[a, a]
        fraction = 1.0
        for i in range(count):
            targets.old_delays[i], targets.old_gains[i] = targets.delays[i], targets.gains[i]
            reach = 1 / (8 * window.carrier) if targets.locked[i] else cell(window)
            fraction = reach / max(reach / fraction, abs(change[3 * i]))
        noise = max(received - explained, 1e-14 * received) / observations
        if promised <= 0.01 * noise and fraction == 1 and _try_step(window, targets, count, fraction):
            return explained + promised
        for _ in range(12):
            if _try_step(window, targets, count, fraction):
                trial = evaluate(window, echo, targets, count)
                if trial >= explained - 1e-13 * received:
                    break
            fraction /= 2
        else:
            _try_step(window, targets, count, 0.0)
            break
        explained = trial
        if promised * fraction <= 1e-4 * noise:
            break
    return explained
