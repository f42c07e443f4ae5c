"""This is the least-squares fit of several targets at once, equation 10, and its Fisher matrix.

The channel is Σ_i β_i exp(-j2πk u_i). A *free* target has any complex β. A *locked* one has a real gain α, as in the
paper, and β = α exp(-j2π f_c T u), so its delay is tied to the carrier's phase. The fit needs the data only through the
matched filter at each delay, and the waveform only through its autocorrelation at each difference of delays.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from ..runtime.rows import turn
from .cholesky import ROUNDING, factorise, solve_lower, solve_upper
from .delay_scan import Window, cell, moments
from .echo_sums import RECEIVED, WEIGHT, WEIGHT_K, WEIGHT_K2, SummedEcho
from .peak_search import TAU, clamp, lobe_reach

# Two targets stay this many resolution cells, T/M, apart. Nearer, they would fit noise with huge opposite gains.
CLOSEST = 0.05
# The residual counts as at least this share of the received energy, so that a noiseless fit ends too.
_LEAST_NOISE = 1e-14
# A step that promises this share of σ² moves a tenth of a standard deviation. It is taken unchecked, as the last.
_LAST_STEP = 0.01
_SETTLED = 1e-4  # A shortened step that promised only this share of σ² ends the fit too.
_MAX_STEPS, _MAX_HALVINGS = 100, 12  # Only a fit to noise reaches these limits.

DELAY, REAL_GAIN, IMAGINARY_GAIN, UNKNOWNS = range(4)  # A target has these three unknowns.


class Targets(NamedTuple):
    """These arrays hold the targets, and the normal equations in their unknowns."""

    delays: np.ndarray
    gains: np.ndarray  # A locked target has α here, and a free one β.
    locked: np.ndarray
    normal: np.ndarray  # Its lower triangle holds the Fisher matrix times σ²/2.
    gradient: np.ndarray
    offsets: np.ndarray  # The response's derivative by each unknown is (offset + slope · k) exp(-j2πku).
    slopes: np.ndarray
    betas: np.ndarray
    left: np.ndarray  # This is the matched filter's output at each delay, for the fit's residual.
    left_slopes: np.ndarray  # This is the first moment of that output.
    old_delays: np.ndarray
    old_gains: np.ndarray
    change: np.ndarray  # This is the Gauss–Newton step.


@allocating
def new_targets(most: int) -> Targets:
    """Allocate the arrays for up to ``most`` targets."""
    unknowns = UNKNOWNS * most
    return Targets(
        delays=aligned(most, np.float64),
        gains=aligned(most, np.complex128),
        locked=aligned(most, np.bool_),
        normal=aligned((unknowns, unknowns), np.float64),
        gradient=aligned(unknowns, np.float64),
        offsets=aligned(unknowns, np.complex128),
        slopes=aligned(unknowns, np.complex128),
        betas=aligned(most, np.complex128),
        left=aligned(most, np.complex128),
        left_slopes=aligned(most, np.complex128),
        old_delays=aligned(most, np.float64),
        old_gains=aligned(most, np.complex128),
        change=aligned(unknowns, np.float64),
    )


@step
def place_targets(
    window: Window, delays: np.ndarray, gains: np.ndarray, coherent: bool, targets: Targets
) -> None:
    """Set the targets to a scene's true delays and gains, where the Cramér–Rao bound is taken."""
    for i in range(len(delays)):
        targets.delays[i], targets.locked[i] = delays[i], coherent
        targets.gains[i] = gains[i] if coherent else gains[i] * turn(-window.carrier * delays[i])


@step
def evaluate(window: Window, echo: SummedEcho, targets: Targets, count: int, measured: bool = True) -> float:
    """Fill the normal equations, and return by how much the targets lower the residual energy.

    Their matrix does not depend on the data. If that alone is wanted, the echo need not be ``measured``.
    """
    p, q, normal = targets.offsets, targets.slopes, targets.normal
    beta, left, left_slope = targets.betas, targets.left, targets.left_slopes
    explained = 0.0
    for i in range(count):
        carrier = window.carrier if targets.locked[i] else 0.0
        phase = turn(-carrier * targets.delays[i])
        beta[i] = targets.gains[i] * phase
        p[UNKNOWNS * i + DELAY] = -1j * TAU * carrier * beta[i]
        p[UNKNOWNS * i + REAL_GAIN] = phase
        p[UNKNOWNS * i + IMAGINARY_GAIN] = 0j if targets.locked[i] else 1j
        q[UNKNOWNS * i + DELAY] = -1j * TAU * beta[i]
        if measured:
            left[i], left_slope[i], _ = moments(echo.matched, window.first, targets.delays[i])
        explained += (beta[i].conjugate() * left[i]).real
        for j in range(i + 1):
            r0 = complex(echo.totals[WEIGHT])
            r1 = complex(echo.totals[WEIGHT_K])
            r2 = complex(echo.totals[WEIGHT_K2])
            if j < i:
                r0, r1, r2 = moments(echo.weights, window.first, targets.delays[i] - targets.delays[j])
                left[j] -= beta[i] * r0.conjugate()
                left_slope[j] -= beta[i] * r1.conjugate()
            left[i] -= beta[j] * r0
            left_slope[i] -= beta[j] * r1
            for a in range(UNKNOWNS * i, UNKNOWNS * (i + 1)):
                for b in range(UNKNOWNS * j, UNKNOWNS * (j + 1)):
                    plain, sloped = p[b] * r0 + q[b] * r1, p[b] * r1 + q[b] * r2
                    normal[a, b] = (p[a].conjugate() * plain + q[a].conjugate() * sloped).real
    for i in range(count):
        explained += (beta[i].conjugate() * left[i]).real
        for a in range(UNKNOWNS * i, UNKNOWNS * (i + 1)):
            targets.gradient[a] = (p[a].conjugate() * left[i] + q[a].conjugate() * left_slope[i]).real
    return explained


@step
def delay_variances(targets: Targets, count: int, variances: np.ndarray) -> None:
    """Write the Cramér–Rao bound on each delay's variance for σ² = 1. It follows ``evaluate``."""
    size = UNKNOWNS * count
    factorise(targets.normal, size)
    for i in range(count):
        for a in range(size):
            targets.change[a] = a == UNKNOWNS * i + DELAY
        known = targets.normal[UNKNOWNS * i + DELAY, UNKNOWNS * i + DELAY] < np.inf
        variances[i] = solve_lower(targets.normal, size, targets.change) / 2 if known else np.inf


@step
def _try_step(window: Window, targets: Targets, count: int, fraction: float) -> bool:
    """Move by a fraction of ``change`` from the old values. Return False if two targets would all but merge."""
    delays, old, change = targets.delays, targets.old_delays, targets.change
    for i in range(count):
        delays[i] = clamp(old[i] + fraction * change[UNKNOWNS * i + DELAY], 0.0, window.end)
        targets.gains[i] = targets.old_gains[i] + fraction * complex(
            change[UNKNOWNS * i + REAL_GAIN], change[UNKNOWNS * i + IMAGINARY_GAIN]
        )
    for i in range(count):
        for j in range(i):
            if abs(delays[i] - delays[j]) < min(CLOSEST / window.shifts, abs(old[i] - old[j])):
                return False
    return True


@inline
def _hold_at_edges(window: Window, targets: Targets, count: int) -> None:
    """Fix the delay of a target that the fit pushes out of the window."""
    for i in range(count):
        push = targets.gradient[UNKNOWNS * i + DELAY]
        if (targets.delays[i] <= 0 and push < 0) or (targets.delays[i] >= window.end and push > 0):
            targets.normal[UNKNOWNS * i + DELAY, UNKNOWNS * i + DELAY] = 0.0


@step
def refine(window: Window, echo: SummedEcho, targets: Targets, count: int, observations: int) -> float:
    """Improve the targets by Gauss–Newton steps with backtracking, and return the energy that they explain.

    The fit ends when the next step is far smaller than the noise.
    """
    size, change, received = UNKNOWNS * count, targets.change, echo.totals[RECEIVED]
    explained = evaluate(window, echo, targets, count)
    for _ in range(_MAX_STEPS):
        _hold_at_edges(window, targets, count)
        factorise(targets.normal, size)
        for a in range(size):
            change[a] = targets.gradient[a]
        promised = solve_lower(targets.normal, size, change)
        solve_upper(targets.normal, size, change)
        fraction = 1.0
        for i in range(count):
            targets.old_delays[i], targets.old_gains[i] = targets.delays[i], targets.gains[i]
            reach = lobe_reach(window) if targets.locked[i] else cell(window)
            fraction = reach / max(reach / fraction, abs(change[UNKNOWNS * i + DELAY]))
        noise = max(received - explained, _LEAST_NOISE * received) / observations
        if promised <= _LAST_STEP * noise and fraction == 1 and _try_step(window, targets, count, fraction):
            return explained + promised
        for _ in range(_MAX_HALVINGS):
            if _try_step(window, targets, count, fraction):
                trial = evaluate(window, echo, targets, count)
                if trial >= explained - ROUNDING * received:
                    break
            fraction /= 2
        else:
            _try_step(window, targets, count, 0.0)
            break
        explained = trial
        if promised * fraction <= _SETTLED * noise:
            break
    return explained
