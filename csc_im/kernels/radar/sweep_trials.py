"""The range sweep's trials, from a random scene to its estimates. The estimator is ``estimate_range``'s."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..link.mapper import Codebook, map_word
from ..link.spectrum import spread
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, conj, convert, fma, lane_numbers, load, power, repeat, store, total, where
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import CHOICES, NOISE, STREAMS, draw_bits, draw_normals, draw_words, uniform
from ..runtime.rows import add_ramp, clear, padded, planar_rows, turn
from .delay_scan import Window
from .echo_batches import place_targets
from .estimators import Search, estimate, new_radar, sum_weights
from .joint_fit import Echo, delay_variances


class Scene(NamedTuple):
    key: np.ndarray
    variance: float
    noise_known: bool
    shaping: np.ndarray  # planar c_k
    nearest: np.ndarray  # each target's delay is uniform between these two
    farthest: np.ndarray
    gains: np.ndarray


@step
def _add_symbol(
    shifts: int, sent: np.ndarray, response: np.ndarray, noise: np.ndarray, deviation: float, echo: Echo
) -> None:
    """Receive b_k = H_k w_k + η_k, and add it to the echo's sums."""
    energy = repeat(0.0)
    for at in range(0, sent.shape[1], LANES):
        w = load(sent, at)
        b = fma(w, load(response, at), convert(load(noise, at), np.float64) * deviation)
        store(echo.matched, at, fma(conj(w), b, load(echo.matched, at)))
        store(echo.weights, at, load(echo.weights, at) + power(w))
        energy += where(lane_numbers(np.float64) < shifts - at, power(b), 0.0)
    echo.totals[0] += total(energy)


@allocating
def _simulate_some(
    queue: np.ndarray,
    first_frame: int,
    book: Codebook,
    window: Window,
    search: Search,
    scene: Scene,
    truths: np.ndarray,
    bounds: np.ndarray,
    found: np.ndarray,
) -> None:
    width = scene.shaping.shape[1]
    present = len(scene.gains)
    size = book.index_bits + book.active * book.phase_bits
    echo, grid, targets, bench = new_radar(window, width, max(search.most, present))
    rows = planar_rows(2, width, np.float64)
    noise = planar_rows(1, width, np.float32)[0]
    sent, response, gains = rows[0], rows[1], aligned(present, np.complex128)
    words = aligned(padded(size // 32 + 4 * present + 1), np.uint32)
    bits = aligned(size, np.uint8)
    word = aligned((2, book.active), np.int64)
    count = aligned(book.table.shape[2], np.int64)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        frame, delays = first_frame + item, truths[item]
        draw_words(scene.key, frame, CHOICES, words)
        clear(response)
        for i in range(present):
            delays[i] = scene.nearest[i] + uniform(words, 2 * i) * (scene.farthest[i] - scene.nearest[i])
            gains[i] = scene.gains[i] * turn(0.0 if search.coherent else uniform(words, 2 * i + 1))
            add_ramp(response, window.first, -delays[i], gains[i] * turn(-window.carrier * delays[i]))
        clear(echo.matched)
        clear(echo.weights)
        echo.totals[0] = 0.0
        for symbol in range(search.observations // book.shifts):
            draw_bits(scene.key, frame, symbol, words, bits)
            map_word(book, bits, word[0], word[1], count)
            spread(book, scene.shaping, word[0], word[1], sent)
            draw_normals(scene.key, frame, NOISE + STREAMS * symbol, noise)
            _add_symbol(book.shifts, sent, response, noise, math.sqrt(scene.variance), echo)
        sum_weights(window, echo)
        place_targets(window, delays, gains, search.coherent, targets)
        delay_variances(window, echo, targets, present, bounds[item])
        variance = scene.variance if scene.noise_known else np.nan
        for i in range(estimate(window, search, echo, variance, grid, targets, bench)):
            found[item, i] = targets.delays[i]


@cached
@njit(parallel=True, nogil=True)
def simulate_trials(
    queue: np.ndarray,
    first_frame: int,
    book: Codebook,
    window: Window,
    search: Search,
    scene: Scene,
    truths: np.ndarray,
    bounds: np.ndarray,
    found: np.ndarray,
) -> None:
    """Each trial's true delays, their bounds for σ² = 1, and the estimated delays."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, first_frame, book, window, search, scene, truths, bounds, found)
