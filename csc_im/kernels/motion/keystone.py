"""The keystone transform, Z[m, k] = Σ_n y[n, k] exp(j2π (F + k) x_n p_m), for any x_n and evenly spaced p_m.

Over the symbols' times it gathers a target of speed p_m, walk and all. Over the antennas it forms a beam without
squint. Each subcarrier has its own scale F + k, so each lane spreads its inputs onto an even grid with a short
pulse, and one DFT serves 16 subcarriers. Its error, near -40 dB, only has to let the strongest peak be found.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..runtime.dft import ROW, Plan, transform
from ..runtime.dft_plans import make_plan, next_smooth
from ..runtime.jit import inline, step
from ..runtime.lanes import LANES, Vector, convert, fma, lane_numbers, larger, load, store

# The spreading pulse, (1 - (x / reach)²)⁴, reaches so many grid points each way.
_REACH = 2
# The grid has so many points for each output, which puts its images beyond the main lobe of the pulse's spectrum.
_OVERSAMPLING = 1.5


class Axis(NamedTuple):
    """The values p_m, the positions x_n in grid points for F + k = 1, the DFT, and one over the pulse's spectrum."""

    values: np.ndarray
    positions: np.ndarray
    plan: Plan
    scales: np.ndarray


@functools.lru_cache(maxsize=32)
def _grid_plan(half: int) -> tuple[Plan, np.ndarray]:
    numbers = np.arange(-half, half + 1)
    size = next_smooth(max(math.ceil(_OVERSAMPLING * len(numbers)), 2 * _REACH))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    spectrum = np.cos(2 * np.pi * _REACH / size * np.outer(numbers, nodes)) @ (weights * (1 - nodes**2) ** 4)
    return make_plan(size, np.arange(size), numbers), 1 / (_REACH * spectrum)


def make_axis(positions: np.ndarray, limit: float, longest_step: float) -> Axis:
    """Plan the transform from inputs at these x_n to values of p from -limit to limit."""
    half = math.ceil(limit / longest_step - 1e-9)
    plan, scales = _grid_plan(half)
    spacing = limit / max(half, 1)
    return Axis(np.arange(-half, half + 1) * spacing, positions * spacing * len(plan.sources), plan, scales)


@inline
def _spread(value: Vector, start: float, slope: float, grid: np.ndarray, places: np.ndarray) -> None:
    """Add a pulse to each lane of a circular grid, centred at start + slope · lane."""
    last, size = start + slope * (LANES - 1), len(places)
    low, high = math.floor(min(start, last)) - _REACH + 1, math.floor(max(start, last)) + _REACH
    offsets = fma(lane_numbers(np.float32), slope / _REACH, (start - low) / _REACH)
    row = low - size * math.floor(low * (1 / size))
    for _ in range(low, high + 1):
        row = 0 if row == size else row
        pulse = larger(1.0 - offsets * offsets, 0.0)
        pulse *= pulse
        place = places[np.uint64(row)]
        store(grid, place, fma(value, pulse * pulse, load(grid, place)))
        offsets -= 1 / _REACH
        row += 1


@step
def keystone(
    axis: Axis,
    lowest: float,
    rows: np.ndarray,
    factors: np.ndarray,
    grid: np.ndarray,
    out: np.ndarray,
    slot: int,
) -> None:
    """Transform planar rows, each times its factor, into ``out[m, slot]``. ``lowest`` is F + k at their start."""
    for at in range(0, rows.shape[2], LANES):
        for row in axis.plan.sources:
            store(grid, row, 0j)
        for n in range(len(rows)):
            value = convert(load(rows[n], at) * factors[n], np.float32)
            _spread(value, (lowest + at) * axis.positions[n], axis.positions[n], grid, axis.plan.sources)
        transform(axis.plan, grid)
        for m in range(len(axis.values)):
            store(out[m, slot], at, load(grid, axis.plan.order[m] // ROW) * axis.scales[m])
