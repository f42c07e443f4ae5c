"""The matched filter over delay, z(u) = Σ_k y_k exp(j2πku), with u = τ/T and y_k = conj(w_k) b_k.

``scan`` finds its envelope on a grid, in single precision, which is enough to tell where the peaks are.
``filter_output`` and ``moments`` evaluate it at one delay in double precision, for everything that is reported.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.dft import Plan, transform, transpose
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
from ..runtime.rows import SEGMENT, planar_rows, ramp, stacked_rows, turn


class Window(NamedTuple):
    """The delays to search, and a grid of G = 16 Q points a symbol over them."""

    shifts: int
    first: int  # the lowest subcarrier
    carrier: float  # f_c T
    end: float  # T_CP / T
    points: int  # of the grid that cover the window
    size: int  # Q
    turns: np.ndarray  # planar exp(j2πn/G) for each grid point


class Grid(NamedTuple):
    plan: Plan  # of Q points, whose inputs start in their own rows
    stacked: np.ndarray
    branches: np.ndarray
    envelope: np.ndarray  # |z|² at each grid point, to some scale


@allocating
def new_grid(window: Window, plan: Plan) -> Grid:
    size = window.size
    branches = planar_rows(LANES, len(plan.order) + LANES, np.float32)
    return Grid(plan, stacked_rows(size), branches, aligned(window.turns.shape[1] + LANES, np.float32))


@inline
def cell(window: Window) -> float:
    """The grid's step."""
    return 1 / (LANES * window.size)


@step
def energy(row: np.ndarray) -> float:
    summed = repeat(0.0)
    for at in range(0, row.shape[1], LANES):
        summed += power(convert(load(row, at), np.float64))
    return total(summed)


@step
def scan(window: Window, row: np.ndarray, grid: Grid) -> float:
    """Fill ``grid.envelope``, and return the factor that turns its square root into |z|.

    Lane r takes subcarriers r, r + 16, …, so one short transform does all 16 polyphase branches. Horner's
    rule then combines them, only at the points inside the window.
    """
    norm = max(math.sqrt(energy(row)), 1e-300)
    size = window.size
    filled = row.shape[1] // LANES
    for at in range(filled):
        store(grid.stacked, at, convert(load(row, at * LANES) * (1 / norm), np.float32))
    for at in range(filled, size):
        store(grid.stacked, at, 0j)
    transform(grid.plan, grid.stacked)
    transpose(grid.plan, grid.stacked, grid.branches)
    for start in range(0, window.points, LANES):
        at, point = start % size, load(window.turns, start)
        square = point * point
        leap, branches = square * square, grid.branches
        a, b = load(branches[LANES - 4], at), load(branches[LANES - 3], at)
        c, d = load(branches[LANES - 2], at), load(branches[LANES - 1], at)
        for first in range(LANES - 8, -1, -4):  # Four chains run side by side, since each waits for itself.
            a, b = fma(a, leap, load(branches[first], at)), fma(b, leap, load(branches[first + 1], at))
            c, d = fma(c, leap, load(branches[first + 2], at)), fma(d, leap, load(branches[first + 3], at))
        store(grid.envelope, start, power(fma(fma(d, point, c), square, fma(b, point, a))))
    return norm


@inline
def complex_total(z: Vector) -> complex:
    return complex(total(real(z)), total(imag(z)))


@step
def filter_output(row: np.ndarray, first: int, delay: float) -> complex:
    """z alone. Each lane is a polynomial in exp(j2π · 16 · delay), which Horner's rule evaluates."""
    turns, onward = ramp(first, delay)
    value = repeat(0j)
    for at in range(row.shape[1] - LANES, -1, -LANES):
        value = fma(value, onward, load(row, at))
    return complex_total(value * turns)


@inline
def _running_sums(row: np.ndarray, factor: complex, back: complex) -> tuple[Vector, Vector, Vector]:
    """Σ t_m, Σ m t_m and Σ m (m - 1) t_m / 2, where t_m is the row's m-th lanes times a factor.

    ``factor`` is that of the last lanes, and ``back`` leads from each to the one before. Two factors take turns,
    since each waits for its own product.
    """
    plain = once = twice = repeat(0j)
    earlier, leap = factor * back, back * back
    for at in range(row.shape[1] - LANES, 0, -SEGMENT):
        plain, once, twice = plain + load(row, at) * factor, once + plain, twice + once
        plain, once, twice = plain + load(row, at - LANES) * earlier, once + plain, twice + once
        factor, earlier = factor * leap, earlier * leap
    return plain, once, twice


@step
def moments(row: np.ndarray, first: int, delay: float) -> tuple[complex, complex, complex]:
    """Σ_k k^n row_k exp(j2πk · delay) for n = 0, 1, 2: z and, but for powers of j2π, its derivatives."""
    turns, onward = ramp(first, delay)
    last = turn((row.shape[1] - LANES) * delay)
    value, once, twice = _running_sums(row, last, onward.conjugate())
    if PARTS > 1:  # AVX2 has registers for the sums of one part only, so each pass keeps just its real ones.
        other = _running_sums(row, -1j * last, onward.conjugate())
        value, once = join(real(value), real(other[0])), join(real(once), real(other[1]))
        twice = join(real(twice), real(other[2]))
    slope = once * LANES
    k, curve = lane_numbers(np.float64) + first, slope * LANES + twice * (2 * LANES * LANES)
    once = value * k + slope
    return (
        complex_total(value * turns),
        complex_total(once * turns),
        complex_total(((once + slope) * k + curve) * turns),
    )
