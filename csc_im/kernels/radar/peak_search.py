"""This solves equation 11 for one target, from the envelope that ``delay_scan`` found.

The objective is |Re{exp(j2π f_c T u) z(u)}|. Under each peak of the envelope |z| it has a *lobe* for every half
period of the carrier. The search climbs to the envelope's peak, picks the nearest lobe by the phase there, and climbs
to that lobe's top. Where a target's phase is unknown, the objective is the envelope itself.
"""

import math

import numpy as np

from ..runtime.jit import inline, optional, step
from ..runtime.rows import first_above, strongest, turn
from .delay_scan import Grid, Window, cell, filter_output, moments

TAU = 2 * math.pi
# Newton's method gives up after so many steps on the envelope and on a lobe. Two or three are usual.
_MAX_CLIMB, _MAX_LOBE_CLIMB = 60, 20
# A climb ends with a step that is this share of its longest allowed step. On the envelope the error left is about the
# share's square. A lobe is nearly a cosine, on which Newton's method leaves the cube: below 1e-9 radians.
_ENVELOPE_SETTLED, _LOBE_SETTLED = 1e-5, 1e-3
# This share suffices on the envelope when its peak only has to pick a lobe.
_LOBE_CHOSEN = 0.05
# The envelope's rise within a cell is bounded from its highest grid point, which may lie this factor below the top.
_BULGE_MARGIN = 1.2


@inline
def clamp(value: float, low: float, high: float) -> float:
    return min(high, max(low, value))


@inline
def lobe_reach(window: Window) -> float:
    """Return an eighth of a carrier period, which is the longest step that cannot leave a lobe."""
    return 1 / (8 * window.carrier)


@inline
def _moved(m0: complex, m1: complex, m2: complex, shift: float) -> complex:
    """Return z at a small ``shift`` from where its moments were taken, by Taylor's formula."""
    return m0 + 1j * TAU * shift * m1 - 0.5 * (TAU * shift) ** 2 * m2


@step
def _climb_envelope(window: Window, row: np.ndarray, delay: float, tolerance: float) -> tuple[float, complex]:
    """Maximise |z|² by Newton's method, at most a grid cell at a time, and return the delay and z."""
    reach, z = cell(window), 0j
    for _ in range(_MAX_CLIMB):
        m0, m1, m2 = moments(row, window.first, delay)
        slope = (m0 * m1.conjugate()).imag
        curve = TAU * ((m0 * m2.conjugate()).real - (m1 * m1.conjugate()).real)
        shift = clamp(slope / curve, -reach, reach) if curve > 0 else np.sign(slope) * reach / 2
        shift = clamp(shift, -delay, window.end - delay)
        delay, z = delay + shift, _moved(m0, m1, m2, shift)
        if abs(shift) <= tolerance * reach:
            break
    return delay, z


@step
def _climb_lobe(window: Window, row: np.ndarray, delay: float) -> tuple[float, complex]:
    """Climb to the top of a lobe by Newton's method, without leaving it, and return the delay and z."""
    carrier, z = window.carrier, 0j
    reach, delay = lobe_reach(window), clamp(delay, 0.0, window.end)
    for _ in range(_MAX_LOBE_CLIMB):
        m0, m1, m2 = moments(row, window.first, delay)
        phase = turn(carrier * delay)
        phase *= math.copysign(1.0, (m0 * phase).real)
        slope = -((m1 + carrier * m0) * phase).imag
        curve = TAU * ((m2 + carrier * (2 * m1 + carrier * m0)) * phase).real
        shift = clamp(slope / curve, -reach, reach) if curve > 0 else np.sign(slope) * reach
        shift = clamp(shift, -delay, window.end - delay)
        delay, z = delay + shift, _moved(m0, m1, m2, shift)
        if abs(shift) <= _LOBE_SETTLED * reach:
            break
    return delay, z


@inline
def real_part(window: Window, delay: float, z: complex) -> float:
    """Return Re{t(τ)ᴴ y}, whose magnitude is the objective of equation 11."""
    return (z * turn(window.carrier * delay)).real


@inline
def lobe_offset(window: Window, delay: float, z: complex) -> float:
    """Return the signed distance from ``delay`` to the top of the nearest lobe, in lobes."""
    z *= turn(window.carrier * delay)
    return -math.atan2((z * z).imag, (z * z).real) / TAU


@step
def _summit(
    window: Window, row: np.ndarray, delay: float, coherent: bool, to_beat: float
) -> tuple[float, complex, float]:
    """Return the delay, z and objective of the peak that is uphill from ``delay``.

    Its lobes are not searched if its envelope does not exceed ``to_beat``.
    """
    lobe = 1 / (2 * window.carrier)
    tolerance = _LOBE_CHOSEN * math.sqrt(min(1.0, lobe / cell(window))) if coherent else _ENVELOPE_SETTLED
    centre, z = _climb_envelope(window, row, min(delay, window.end), tolerance)
    if not coherent or abs(z) <= to_beat:
        return centre, z, abs(z)
    offset = lobe_offset(window, centre, z)
    delay, z = _climb_lobe(window, row, centre + offset * lobe)
    # If the envelope's peak is far from this lobe, or the window cuts the lobe off, the next one may be higher.
    if abs(offset) > 0.25 or delay == 0 or delay == window.end:
        other, other_z = _climb_lobe(window, row, centre + (offset - math.copysign(1.0, offset)) * lobe)
        if abs(real_part(window, other, other_z)) > abs(real_part(window, delay, z)):
            delay, z = other, other_z
    return delay, z, abs(real_part(window, delay, z))


@step
def _vertex(window: Window, envelope: np.ndarray, at: int) -> float:
    """Return the delay of the top of the parabola through |z| at a grid point and its two neighbours."""
    offset = 0.0
    if 0 < at < window.points - 1:
        left = math.sqrt(envelope[at - 1])
        middle = math.sqrt(envelope[at])
        right = math.sqrt(envelope[at + 1])
        if 2 * middle > left + right:
            offset = 0.5 * (right - left) / (2 * middle - left - right)
    return (at + offset) * cell(window)


@optional
def _coarse_best(
    window: Window, row: np.ndarray, envelope: np.ndarray, scale: float, coherent: bool, points: int
) -> float:
    """Return the delay with the largest objective on a uniform grid of ``points`` delays a symbol.

    This imitates the coarse start of the paper's search. The envelope bounds the objective within each of the scan's
    cells, so few cells need evaluating.
    """
    top = strongest(envelope, 0, window.points)
    bulge = 0.5 * (math.pi * window.shifts * cell(window) / 2) ** 2 * math.sqrt(envelope[top])
    best = -1.0
    best_delay = 0.0
    cells = window.points - 1
    last = int(window.end * points)
    for visit in range(cells):
        at = (visit + max(top - 2, 0)) % cells
        if scale * (math.sqrt(max(envelope[at], envelope[at + 1])) + _BULGE_MARGIN * bulge) > best:
            low, high = at * cell(window) * points, (at + 1) * cell(window) * points
            for point in range(math.ceil(low), min(int(high), last) + 1):
                z = filter_output(row, window.first, point / points)
                value = abs(real_part(window, point / points, z)) if coherent else abs(z)
                if value > best:
                    best, best_delay = value, point / points
    return best_delay


@inline
def _scalloping_loss(window: Window) -> float:
    """Return the least ratio of the grid's nearest sample to the true peak of |z|."""
    return math.cos(math.pi * window.shifts * cell(window) / 2)


@step
def highest_possible(window: Window, grid: Grid, scale: float) -> float:
    """Return an upper bound on |z| within the window, after a ``scan`` that returned ``scale``."""
    return (
        scale
        * math.sqrt(grid.envelope[strongest(grid.envelope, 0, window.points)])
        / _scalloping_loss(window)
    )


@step
def find_peak(
    window: Window,
    row: np.ndarray,
    grid: Grid,
    scale: float,
    on_carrier: bool,
    coherent: bool,
    coarse_points: int,
) -> tuple[float, complex]:
    """Return the delay in the window with the largest objective, and z there.

    The objective is that of equation 11 if ``on_carrier``, and else |z|. The row must have been scanned, and ``scale``
    is what ``scan`` returned.

    A peak stands at most a known factor above its nearest grid point, so climbing every grid maximum within
    that factor of the best finds the global one. With ``coarse_points`` it imitates the paper's search instead:
    it climbs only from the best of that many samples. Those are of equation 11 if the echo is ``coherent``, even where
    the joint fit asks only for the envelope's peak, and else of |z|.
    """
    envelope = grid.envelope
    top = strongest(envelope, 0, window.points)
    start = _vertex(window, envelope, top)
    if coarse_points:
        start = _coarse_best(window, row, envelope, scale, coherent, coarse_points)
    delay, z, best = _summit(window, row, start, on_carrier, -1.0)
    least_sample = _scalloping_loss(window) / scale
    level = (best * least_sample) ** 2
    at = window.points if coarse_points else first_above(envelope, 0, window.points, level)
    while at < window.points:
        before, after = envelope[max(at - 1, 0)], envelope[min(at + 1, window.points - 1)]
        if at != top and before <= envelope[at] >= after:
            other, other_z, value = _summit(window, row, _vertex(window, envelope, at), on_carrier, best)
            if value > best:
                delay, z, best = other, other_z, value
                level = (value * least_sample) ** 2
        at = first_above(envelope, at + 1, window.points, level)
    return delay, z
