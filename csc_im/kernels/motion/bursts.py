"""A burst's data, and the response that a moving target has in it.

A target's *place* is its vector of parameters: its delay u at the mean time, in symbols; its speed v, in symbols per
unit of time; the sine s of its angle; and its curve q, which is half its acceleration and most often held at 0. With
F = f_c T, its response on subcarrier k of symbol n at antenna a is

    β exp(-j2π (k u + (F + k) (v t_n + q t_n² + x_a s)))

where x_a is the antenna's delay at a sine of 1, and β holds the carrier's phase at the mean time. A burst has
one *output* for each antenna, or else a single one, the sum of the antennas under a swept beam.
"""

from typing import NamedTuple

import numpy as np

from ..radar.delay_scan import Window
from ..runtime.jit import inline, optional, step
from ..runtime.lanes import LANES, fma, load, power, repeat, store, total, where
from ..runtime.rows import clear, ramp, turn

# These are the axes of a place.
DELAY, SPEED, SINE, CURVE, AXES = range(5)
# A response's derivatives along those axes are made of four shapes: the response itself, and its products with t_n,
# with x_a at each antenna, and with t_n².
PLAIN, TIMED, SPREAD, CURVED, SHAPES = range(5)
# A burst's totals are its energy, its complex dimensions, Σ|w|², and the least energy that counts.
RECEIVED, FREEDOM, WEIGHT, LEAST, TOTALS = range(5)
# A smaller share of an energy than this is taken for rounding error.
LEAST_SHARE = 1e-12


class BurstLayout(NamedTuple):
    """When the symbols are sent, and how the antennas hear them.

    A still scene looks the same to all symbols of a *group*. Those are the symbols of one beam, or else all symbols.

    Attributes:
        times, antennas: These are t_n, of mean 0, and x_a.
        steering: Each antenna's factor (symbols, antennas) in the beam. It has no rows if there are no beams.
        order, edges: The symbols listed group by group, and the bounds of the groups in that list.
        clutter, accelerating: Whether the still scene is removed, and whether curves are fitted.
        cells: The resolution along each axis of a place.
    """

    window: Window
    times: np.ndarray
    antennas: np.ndarray
    steering: np.ndarray
    order: np.ndarray
    edges: np.ndarray
    clutter: bool
    accelerating: bool
    cells: np.ndarray


class BurstArrays(NamedTuple):
    """A burst's planar conj(w_k) b_k (outputs, symbols, 2, width), its |w_k|² (symbols, width), and its totals."""

    matched: np.ndarray
    weights: np.ndarray
    totals: np.ndarray


@inline
def has_beams(layout: BurstLayout) -> bool:
    return len(layout.steering) > 0


@inline
def output_count(layout: BurstLayout) -> int:
    return 1 if has_beams(layout) else len(layout.antennas)


@inline
def _travel(place: np.ndarray, time: float) -> float:
    return (place[SPEED] + place[CURVE] * time) * time


@optional
def _trace_beam(layout: BurstLayout, place: np.ndarray, symbol: int, shapes: np.ndarray) -> None:
    plain, spread, window = shapes[PLAIN], shapes[SPREAD], layout.window
    clear(plain)
    clear(spread)
    for antenna in range(len(layout.antennas)):
        offset = layout.antennas[antenna]
        moved = _travel(place, layout.times[symbol]) + place[SINE] * offset
        tone, advance = ramp(window.first, -place[DELAY] - moved)
        tone *= turn(-window.carrier * moved) * layout.steering[symbol, antenna]
        for at in range(0, plain.shape[1], LANES):
            store(plain, at, load(plain, at) + tone)
            store(spread, at, fma(tone, offset, load(spread, at)))
            tone *= advance


@step
def trace(layout: BurstLayout, place: np.ndarray, output: int, symbol: int, shapes: np.ndarray) -> None:
    """Write a target's response for β = 1 to the planar row ``shapes[PLAIN]``, and under a beam ``SPREAD`` too."""
    if has_beams(layout):
        _trace_beam(layout, place, symbol, shapes)
        return
    moved = _travel(place, layout.times[symbol]) + place[SINE] * layout.antennas[output]
    even, advance = ramp(layout.window.first, -place[DELAY] - moved)
    even *= turn(-layout.window.carrier * moved)
    odd, plain = even * advance, shapes[PLAIN]
    advance *= advance
    for at in range(0, plain.shape[1], 2 * LANES):  # Two chains of products overlap their latencies.
        store(plain, at, even)
        store(plain, at + LANES, odd)
        even, odd = even * advance, odd * advance


@step
def add_targets(
    layout: BurstLayout,
    burst: BurstArrays,
    places: np.ndarray,
    gains: np.ndarray,
    sign: float,
    shapes: np.ndarray,
) -> None:
    """Add these targets' echoes to the matched rows, or with a ``sign`` of -1 take them out."""
    for output in range(output_count(layout)):
        for symbol in range(len(layout.times)):
            row, weights = burst.matched[output, symbol], burst.weights[symbol]
            for i in range(len(gains)):
                trace(layout, places[i], output, symbol, shapes)
                response, gain = shapes[PLAIN], gains[i] * sign
                for at in range(0, len(weights), LANES):
                    store(row, at, fma(load(response, at) * gain, load(weights, at), load(row, at)))


@optional
def remove_still(layout: BurstLayout, burst: BurstArrays) -> tuple[float, float]:
    """Take out of each subcarrier the least-squares response Σ conj(w) b / Σ|w|² of each group of symbols.

    Return the energy and the complex dimensions that this removes.
    """
    energy = dimensions = repeat(0.0)
    for output in range(output_count(layout)):
        rows = burst.matched[output]
        for group in range(len(layout.edges) - 1):
            symbols = layout.order[layout.edges[group] : layout.edges[group + 1]]
            for at in range(0, rows.shape[2], LANES):
                matched, weight = repeat(0j), repeat(0.0)
                for symbol in symbols:
                    matched += load(rows[symbol], at)
                    weight += load(burst.weights[symbol], at)
                still = where(weight > 0.0, matched / weight, 0j)
                for symbol in symbols:
                    store(rows[symbol], at, load(rows[symbol], at) - still * load(burst.weights[symbol], at))
                energy += power(still) * weight
                dimensions += where(weight > 0.0, repeat(1.0), 0.0)
    return total(energy), total(dimensions)


@step
def prepare(layout: BurstLayout, burst: BurstArrays) -> None:
    """Complete the totals, and remove the clutter if that is asked for."""
    burst.totals[LEAST] = LEAST_SHARE * burst.totals[RECEIVED]
    if layout.clutter:
        energy, dimensions = remove_still(layout, burst)
        burst.totals[RECEIVED] -= energy
        burst.totals[FREEDOM] -= dimensions
