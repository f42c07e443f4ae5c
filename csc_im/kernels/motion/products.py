"""The inner products that a fit needs: of each target's response with the data, and with every other's.

Each derivative of a response is one of its shapes times a line in k. So the products of the shapes,
weighted by 1, k and k², make the whole Fisher matrix. Removing clutter projects every shape off what stands
still, which takes the products of each group's sums away again.
"""

from typing import NamedTuple

import numpy as np

from ..radar.delay_scan import complex_total
from ..runtime.jit import allocating, inline, optional, step
from ..runtime.lanes import LANES, conj, fma, lane_numbers, load, repeat, store, total, where
from ..runtime.memory import aligned
from ..runtime.rows import clear, padded
from .bursts import (
    CURVED,
    PLAIN,
    SHAPES,
    SPREAD,
    TIMED,
    BurstArrays,
    BurstLayout,
    has_beams,
    output_count,
    trace,
)

# The products are weighted by 1, k and k².
POWERS = 3


class Products(NamedTuple):
    """The inner products, and the working arrays that make them.

    Attributes:
        mutual: Entry [i, j, s, t, m] is Σ |w|² conj(shape s of i) (shape t of j) k^m, for j up to i.
        heard: Entry [i, s, m] is Σ conj(shape s of i) conj(w) b k^m, for m up to 1.
        shapes: The shapes (targets, SHAPES, 2, width) of one symbol at one output.
        sums, weights: The sums over a group of the shapes times |w|², and of |w|².
        sources, factors: Shape s is ``factors[s]`` times shape ``sources[s]``, so few shapes need computing.
    """

    mutual: np.ndarray
    heard: np.ndarray
    shapes: np.ndarray
    sums: np.ndarray
    weights: np.ndarray
    sources: np.ndarray
    factors: np.ndarray


@allocating
def new_products(layout: BurstLayout, most: int) -> Products:
    width = padded(layout.window.shifts)
    return Products(
        mutual=aligned((most, most, SHAPES, SHAPES, POWERS), np.complex128),
        heard=aligned((most, SHAPES, POWERS - 1), np.complex128),
        shapes=aligned((most, SHAPES, 2, width), np.float64),
        sums=aligned((most if layout.clutter else 0, SHAPES, 2, width), np.float64),
        weights=aligned(width, np.float64),
        sources=aligned(SHAPES, np.int64),
        factors=aligned(SHAPES, np.float64),
    )


@step
def _weighted(
    weights: np.ndarray, left: np.ndarray, right: np.ndarray, first: int
) -> tuple[complex, complex, complex]:
    """Return Σ weights_k conj(left_k) right_k k^m for m = 0, 1, 2."""
    plain = once = twice = repeat(0j)
    k = lane_numbers(np.float64) + first
    for at in range(0, len(weights), LANES):
        product, weight = conj(load(left, at)) * load(right, at), load(weights, at)
        plain = fma(product, weight, plain)
        weight *= k
        once, twice = fma(product, weight, once), fma(product, weight * k, twice)
        k += LANES
    return complex_total(plain), complex_total(once), complex_total(twice)


@step
def _plain(weights: np.ndarray, first: int) -> tuple[complex, complex, complex]:
    """Return Σ weights_k k^m, which is what ``_weighted`` gives for a row of unit magnitude with itself."""
    plain = once = twice = repeat(0.0)
    k = lane_numbers(np.float64) + first
    for at in range(0, len(weights), LANES):
        weight = load(weights, at)
        plain, once, twice = plain + weight, fma(weight, k, once), fma(weight * k, k, twice)
        k += LANES
    return complex(total(plain)), complex(total(once)), complex(total(twice))


@step
def _add_mutual(first: int, weights: np.ndarray, rows: np.ndarray, count: int, products: Products) -> None:
    """Add the products of all pairs of shapes. Those that are multiples of one row share its sums."""
    sources, factors = products.sources, products.factors
    are_tones = sources[SPREAD] == PLAIN  # Only a beam's shapes and a group's sums are not pure tones.
    for i in range(count):
        for j in range(i + 1):
            block = products.mutual[i, j]
            for left in range(SHAPES):
                for right in range(SHAPES):
                    if sources[left] != left or sources[right] != right:
                        continue
                    if are_tones and i == j:
                        moments = _plain(weights, first)
                    else:
                        moments = _weighted(weights, rows[i, left], rows[j, right], first)
                    for s in range(SHAPES):
                        for t in range(SHAPES):
                            if sources[s] == left and sources[t] == right:
                                for m in range(POWERS):
                                    block[s, t, m] += moments[m] * (factors[s] * factors[t])


@step
def _add_heard(first: int, matched: np.ndarray, count: int, products: Products) -> None:
    for i in range(count):
        for source in range(SHAPES):
            if products.sources[source] != source:
                continue
            plain = once = repeat(0j)
            k, shape = lane_numbers(np.float64) + first, products.shapes[i, source]
            for at in range(0, matched.shape[1], LANES):
                product = conj(load(shape, at)) * load(matched, at)
                plain, once = plain + product, fma(product, k, once)
                k += LANES
            moments = complex_total(plain), complex_total(once)
            for s in range(SHAPES):
                if products.sources[s] == source:
                    for m in range(POWERS - 1):
                        products.heard[i, s, m] += moments[m] * products.factors[s]


@optional
def _add_to_group(weights: np.ndarray, count: int, products: Products) -> None:
    for at in range(0, len(weights), LANES):
        store(products.weights, at, load(products.weights, at) + load(weights, at))
    for i in range(count):
        for s in range(SHAPES):
            shape, summed = products.shapes[i, products.sources[s]], products.sums[i, s]
            for at in range(0, len(weights), LANES):
                weight = load(weights, at) * products.factors[s]
                store(summed, at, fma(load(shape, at), weight, load(summed, at)))


@optional
def _close_group(first: int, count: int, products: Products) -> None:
    """Take away the products of the group's sums, over its weights, and leave both at zero."""
    weights = products.weights
    for at in range(0, len(weights), LANES):
        weight = load(weights, at)
        store(weights, at, where(weight > 0.0, -1.0 / weight, 0.0))
    for s in range(SHAPES):
        products.sources[s], products.factors[s] = s, 1.0
    _add_mutual(first, weights, products.sums, count, products)
    for at in range(0, len(weights), LANES):
        store(weights, at, 0.0)
    for i in range(count):
        for s in range(SHAPES):
            clear(products.sums[i, s])


@inline
def _relate_shapes(layout: BurstLayout, output: int, symbol: int, products: Products) -> None:
    sources, factors = products.sources, products.factors
    sources[PLAIN], factors[PLAIN] = PLAIN, 1.0
    sources[TIMED], factors[TIMED] = PLAIN, layout.times[symbol]
    sources[CURVED], factors[CURVED] = PLAIN, layout.times[symbol] ** 2
    if has_beams(layout):
        sources[SPREAD], factors[SPREAD] = SPREAD, 1.0
    else:
        sources[SPREAD], factors[SPREAD] = PLAIN, layout.antennas[output]


@inline
def _start_afresh(count: int, products: Products) -> None:
    for i in range(count):
        for s in range(SHAPES):
            products.heard[i, s, 0] = products.heard[i, s, 1] = 0j
            for j in range(i + 1):
                for t in range(SHAPES):
                    for m in range(POWERS):
                        products.mutual[i, j, s, t, m] = 0j


@step
def measure(
    layout: BurstLayout, burst: BurstArrays, places: np.ndarray, heard: bool, products: Products
) -> None:
    """Fill in the products of targets at these places. Those with the data are left out unless ``heard``."""
    count, first = len(places), layout.window.first
    needs_shapes = heard or count > 1 or layout.clutter or has_beams(layout)
    _start_afresh(count, products)
    for output in range(output_count(layout)):
        for group in range(len(layout.edges) - 1):
            for symbol in layout.order[layout.edges[group] : layout.edges[group + 1]]:
                for i in range(count if needs_shapes else 0):
                    trace(layout, places[i], output, symbol, products.shapes[i])
                _relate_shapes(layout, output, symbol, products)
                _add_mutual(first, burst.weights[symbol], products.shapes, count, products)
                if heard:
                    _add_heard(first, burst.matched[output, symbol], count, products)
                if layout.clutter:
                    _add_to_group(burst.weights[symbol], count, products)
            if layout.clutter:
                _close_group(first, count, products)
