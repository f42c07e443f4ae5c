"""The motion sweep's trials: a burst of random symbols, its echo, its bound and its estimates.

The estimator is that of ``sense``.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..link.mapper import INDICES, PHASES, Codebook, map_word, new_count, word_bits
from ..link.spectrum import spread
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, conj, convert, fma, lane_numbers, load, power, repeat, store, total, where
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import NOISE, STREAMS, draw_bits, draw_normals
from ..runtime.rows import padded
from .bursts import (
    FREEDOM,
    PLAIN,
    RECEIVED,
    SHAPES,
    TOTALS,
    WEIGHT,
    BurstArrays,
    BurstLayout,
    output_count,
    trace,
)
from .fit import bound, copy_place, new_fit
from .scan import ScanGrid
from .search import StopRule, find_targets, new_search_space


class Trials(NamedTuple):
    """What all trials share, and then a row for each trial with its scene and its results.

    Attributes:
        shaping: The chirp's planar c_k.
        places, gains: The true places (trials, targets, AXES), with the targets that are sought first, and their β.
        bounds: The Cramér–Rao bound of the targets that are sought, for σ² = 1.
        found: The estimated places (trials, most, AXES).
    """

    key: np.ndarray
    variance: float
    shaping: np.ndarray
    first_frame: int
    places: np.ndarray
    gains: np.ndarray
    bounds: np.ndarray
    found: np.ndarray


class SymbolSpace(NamedTuple):
    """Working space for one symbol: its planar w_k, H_k and unit noise, and what the mapper needs."""

    sent: np.ndarray
    response: np.ndarray
    noise: np.ndarray
    shapes: np.ndarray
    random_words: np.ndarray
    bits: np.ndarray
    word: np.ndarray
    rank: np.ndarray


@allocating
def _new_sender(book: Codebook) -> SymbolSpace:
    width = padded(book.shifts)
    return SymbolSpace(
        sent=aligned((2, width), np.float64),
        response=aligned((2, width), np.float64),
        noise=aligned((2, width), np.float32),
        shapes=aligned((SHAPES, 2, width), np.float64),
        random_words=aligned(padded(word_bits(book) // 32 + 1), np.uint32),
        bits=aligned(word_bits(book), np.uint8),
        word=aligned((2, book.active), np.int64),
        rank=new_count(book),
    )


@step
def _send(
    book: Codebook, trials: Trials, item: int, symbol: int, sender: SymbolSpace, weights: np.ndarray
) -> float:
    """Draw a symbol, write its |w_k|², and return their sum."""
    indices, phases = sender.word[INDICES], sender.word[PHASES]
    draw_bits(trials.key, trials.first_frame + item, symbol, sender.random_words, sender.bits)
    map_word(book, sender.bits, indices, phases, sender.rank)
    spread(book, trials.shaping, indices, phases, sender.sent)
    summed = repeat(0.0)
    for at in range(0, len(weights), LANES):
        weight = power(load(sender.sent, at))
        store(weights, at, weight)
        summed += weight
    return total(summed)


@step
def _hear(
    layout: BurstLayout,
    trials: Trials,
    item: int,
    output: int,
    symbol: int,
    sender: SymbolSpace,
    matched: np.ndarray,
) -> float:
    """Write conj(w_k) b_k for b_k = H_k w_k + η_k, and return the energy of b."""
    stream = NOISE + STREAMS * (output * len(layout.times) + symbol)
    draw_normals(trials.key, trials.first_frame + item, stream, sender.noise)
    response, deviation, width = sender.response, math.sqrt(trials.variance), matched.shape[1]
    for i in range(trials.gains.shape[1]):
        trace(layout, trials.places[item, i], output, symbol, sender.shapes)
        shape, gain = sender.shapes[PLAIN], trials.gains[item, i]
        for at in range(0, width, LANES):
            store(
                response, at, fma(load(shape, at), gain, load(response, at)) if i else load(shape, at) * gain
            )
    energy = repeat(0.0)
    for at in range(0, width, LANES):
        w = load(sender.sent, at)
        b = fma(w, load(response, at), convert(load(sender.noise, at), np.float64) * deviation)
        store(matched, at, conj(w) * b)
        energy += where(lane_numbers(np.float64) < layout.window.shifts - at, power(b), 0.0)
    return total(energy)


@step
def _make_burst(
    book: Codebook, layout: BurstLayout, trials: Trials, item: int, sender: SymbolSpace, burst: BurstArrays
) -> None:
    totals = burst.totals
    totals[RECEIVED] = totals[WEIGHT] = 0.0
    totals[FREEDOM] = output_count(layout) * len(layout.times) * book.shifts
    for symbol in range(len(layout.times)):
        totals[WEIGHT] += _send(book, trials, item, symbol, sender, burst.weights[symbol])
        for output in range(output_count(layout)):
            totals[RECEIVED] += _hear(
                layout, trials, item, output, symbol, sender, burst.matched[output, symbol]
            )


@allocating
def _simulate_some(
    queue: np.ndarray, book: Codebook, layout: BurstLayout, grid: ScanGrid, rule: StopRule, trials: Trials
) -> None:
    symbols, width = len(layout.times), padded(book.shifts)
    burst = BurstArrays(
        aligned((output_count(layout), symbols, 2, width), np.float64),
        aligned((symbols, width), np.float64),
        aligned(TOTALS, np.float64),
    )
    sender, space = _new_sender(book), new_search_space(layout, grid, rule.most)
    sought = trials.bounds.shape[1]
    truth = new_fit(layout, sought, layout.accelerating)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        _make_burst(book, layout, trials, item, sender, burst)
        places, gains = trials.places[item][:sought], trials.gains[item][:sought]
        bound(layout, burst, places, gains, truth, trials.bounds[item])
        count, _ = find_targets(layout, grid, rule, burst, space)
        for i in range(count):
            copy_place(space.fit.places[i], trials.found[item, i])


@cached
@njit(parallel=True, nogil=True)
def simulate_bursts(
    queue: np.ndarray, book: Codebook, layout: BurstLayout, grid: ScanGrid, rule: StopRule, trials: Trials
) -> None:
    # Numba cannot hand a tuple of tuples to the threads of a prange, so those go in a list of one.
    layouts, grids = [layout], [grid]
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, layouts[0], grids[0], rule, trials)
