"""The delay scan samples the envelope of the radar's matched filter, equation 11, over the delays in the prefix.

Equation 11 maximises |Re{t(τ)ᴴ Wᴴ b}|. With u = τ/T, where T is the paper's T_chirp, and y_k = conj(w_k) b_k,

    t(τ)ᴴ Wᴴ b = exp(j2π f_c T u) · z(u),   where   z(u) = Σ_k y_k exp(j2πku).

Twin in NumPy: ``Scheme.best_range`` in docs/paper_in_numpy.py.
Kernels: the functions here are steps, which ``@njit(parallel=True)`` kernels call. Those are
``sample_batches.estimate_symbols`` for ``estimate_range``, and ``sweep_trials.simulate_trials`` for ``sweep_range``.

The twin samples the objective itself, which oscillates with the carrier and so needs a very fine grid. But the
objective never exceeds the smooth *envelope* |z|. So ``scan`` finds only the envelope, at about three points for
each T/M, by a zero-padded inverse DFT in single precision. ``peak_search`` then climbs the peaks that could be the
highest, by Newton's method, for which ``moments`` gives z and its derivatives at one delay in double precision.

A *row* here is planar: its shape is (2, M), with real parts first, and zeros pad it to a multiple of 32. ``load`` takes
16 neighbouring subcarriers from it into the 16 *lanes* of a vector. docs/frame.md introduces lanes and steps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.dft import ROW, Plan, scratch_rows, transform
from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import (
    LANES,
    Vector,
    convert,
    fma,
    imag,
    join,
    lane_numbers,
    load,
    power,
    real,
    repeat,
    store,
    total,
)
from ..runtime.memory import aligned
from ..runtime.parts import PARTS
from ..runtime.rows import SEGMENT, ramp, stacked_rows, turn
from ..runtime.tiles import load_tile, store_tile


class Window(NamedTuple):
    """A window describes the delays to search, and a grid of G = 16 Q points a symbol over them.

    ``radar.echoes.delay_window`` builds it. All delays in the kernels are in symbols, as u is.
    """

    shifts: int  # This is M.
    first: int  # This is the lowest subcarrier, L_d.
    carrier: float  # This is f_c T, the carrier's cycles in a symbol.
    end: float  # The delays run from 0 to this, T_CP / T.
    points: int  # So many grid points cover those delays.
    size: int  # This is Q, the length of a polyphase branch.
    turns: np.ndarray  # This planar row holds exp(j2πn/G) for each grid point n.


class Grid(NamedTuple):
    """The scan works in these arrays, and leaves its result in the last."""

    plan: Plan  # This is the inverse DFT of Q points.
    stacked: np.ndarray  # That DFT works in these stacked rows, with a branch in each lane.
    branches: np.ndarray  # Stacked row r holds Z_r at 16 neighbouring points.
    envelope: np.ndarray  # This is |z|² at each grid point, for a row of unit energy.


@allocating
def new_grid(window: Window, plan: Plan) -> Grid:
    """Allocate the scan's arrays."""
    envelope = aligned(window.turns.shape[1] + LANES, np.float32)
    return Grid(plan, stacked_rows(scratch_rows(plan)), stacked_rows(LANES), envelope)


@inline
def cell(window: Window) -> float:
    """Return the grid's step, 1/G."""
    return 1 / (LANES * window.size)


@step
def energy(row: np.ndarray) -> float:
    """Return Σ_k |row_k|²."""
    summed = repeat(0.0)
    for at in range(0, row.shape[1], LANES):
        summed += power(convert(load(row, at), np.float64))
    return total(summed)


@inline
def _goertzel(branches: np.ndarray, point: Vector) -> Vector:
    """Return Σ_r branches[r] · point^r for points on the unit circle, by Goertzel's recurrence.

    It needs half the multiplications of Horner's rule.
    """
    twice_cosine = real(point) * 2
    odd, even = load(branches, LANES - 1), repeat(np.complex64(0))
    for branch in range(LANES - 2, 0, -2):
        even = fma(odd, twice_cosine, load(branches, branch) - even)
        odd = fma(even, twice_cosine, load(branches, branch - 1) - odd)
    return fma(odd, point, load(branches, 0) - even)


@step
def scan(window: Window, row: np.ndarray, grid: Grid) -> float:
    """Fill ``grid.envelope`` with |z(n/G)|² for the row y_k, and return the factor that turns its root into |z|.

    The row is scaled to unit energy, so that single precision cannot overflow. Writing k = first + r + 16 q splits the
    G-point DFT into 16 polyphase branches:

        |z(n/G)| = |Σ_r exp(j2πrn/G) Z_r[n mod Q]|,   where   Z_r[n] = Σ_q y[first + r + 16 q] exp(j2πqn/Q).

    Lane r takes branch r, so one Q-point transform gives all the Z_r. The sum over r is then needed only at the points
    inside the window, and takes 16 of those in its lanes.
    """
    norm = max(math.sqrt(energy(row)), 1e-300)
    plan, stacked, branches, filled = grid.plan, grid.stacked, grid.branches, row.shape[1] // LANES
    for at in range(filled):
        store(stacked, plan.sources[at], convert(load(row, at * LANES) * (1 / norm), np.float32))
    for at in range(filled, window.size):
        store(stacked, plan.sources[at], 0j)
    transform(plan, stacked)
    for first in range(0, min(window.size, window.points), LANES):
        for part in range(2):
            store_tile(branches, part * LANES, ROW, load_tile(stacked, plan.order, first, part * LANES))
        for start in range(first, window.points, window.size):
            store(grid.envelope, start, power(_goertzel(branches, load(window.turns, start))))
    return norm


@inline
def complex_total(z: Vector) -> complex:
    """Return the sum of complex lanes."""
    return complex(total(real(z)), total(imag(z)))


@step
def filter_output(row: np.ndarray, first: int, delay: float) -> complex:
    """Return z at one delay. Each lane's share is a polynomial in exp(j2π · 16 · delay), taken by Horner's rule."""
    turns, onward = ramp(first, delay)
    value = repeat(0j)
    for at in range(row.shape[1] - LANES, -1, -LANES):
        value = fma(value, onward, load(row, at))
    return complex_total(value * turns)


@inline
def _running_sums(row: np.ndarray, factor: complex, back: complex) -> tuple[Vector, Vector, Vector]:
    """Return Σ v_m, Σ m v_m and Σ m (m - 1) v_m / 2, where v_m is the row's m-th vector of lanes times a factor.

    Summing the sums from the last vector down gives these without multiplying by m. ``factor`` is that of the last
    vector, and ``back`` leads from each factor to the one before. Two factors take turns, so that the processor
    can overlap their multiplications.
    """
    plain = once = twice = repeat(0j)
    earlier, leap = factor * back, back * back
    for at in range(row.shape[1] - LANES, 0, -SEGMENT):
        plain, once, twice = plain + load(row, at) * factor, once + plain, twice + once
        plain, once, twice = plain + load(row, at - LANES) * earlier, once + plain, twice + once
        factor, earlier = factor * leap, earlier * leap
    return plain, once, twice


@inline
def running_sums_to_moments(first: int, plain: Vector, once: Vector, twice: Vector) -> tuple[Vector, Vector]:
    """Return each lane's Σ k v_m and Σ k² v_m, where k = first + lane + 16 m.

    The arguments are the running sums Σ v_m, Σ m v_m and Σ m (m - 1) v_m / 2.
    """
    k, slope = lane_numbers(np.float64) + first, once * LANES
    firsv_moment = plain * k + slope
    return firsv_moment, (firsv_moment + slope) * k + (slope * LANES + twice * (2 * LANES * LANES))


@step
def moments(row: np.ndarray, first: int, delay: float) -> tuple[complex, complex, complex]:
    """Return Σ_k k^n row_k exp(j2πk · delay) for n = 0, 1 and 2.

    The first is z. The others, times j2π and (j2π)², are its derivatives by the delay.
    """
    turns, onward = ramp(first, delay)
    last = turn((row.shape[1] - LANES) * delay)
    value, once, twice = _running_sums(row, last, onward.conjugate())
    if PARTS > 1:  # AVX2 has registers for the sums of one part only, so each pass keeps just its real ones.
        other = _running_sums(row, -1j * last, onward.conjugate())
        value, once = join(real(value), real(other[0])), join(real(once), real(other[1]))
        twice = join(real(twice), real(other[2]))
    once, twice = running_sums_to_moments(first, value, once, twice)
    return complex_total(value * turns), complex_total(once * turns), complex_total(twice * turns)
