"""The range sweep's trials, from a random scene to its estimates. The estimator is ``estimate_range``'s."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..link.mapper import INDICES, PHASES, Codebook, map_word, new_count, word_bits
from ..link.spectrum import spread
from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, convert, fma, lane_numbers, load, power, repeat, store, total, where
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import CHOICES, NOISE, STREAMS, draw_bits, draw_normals, draw_words, uniform
from ..runtime.rows import padded, ramp, turn
from .delay_scan import Window, new_grid
from .estimators import SPARE, Search, estimate, new_bench
from .joint_fit import (
    RECEIVED,
    Echo,
    add_to_sums,
    delay_variances,
    evaluate,
    new_echo,
    new_targets,
    place_targets,
    sum_weights,
)

PLACE_DRAW, PHASE_DRAW, DRAWS = range(3)  # a target's uniform draws, and their number


class Scene(NamedTuple):
    key: np.ndarray
    variance: float
    noise_known: bool
    shaping: np.ndarray  # planar c_k
    nearest: np.ndarray  # each target's delay is uniform between these two
    farthest: np.ndarray
    gains: np.ndarray


class Trial(NamedTuple):
    """Working space for one trial's echo."""

    gains: np.ndarray
    response: np.ndarray  # planar H_k
    sent: np.ndarray  # planar w_k
    noise: np.ndarray  # planar, of unit variance
    random_words: np.ndarray
    bits: np.ndarray
    word: np.ndarray
    count: np.ndarray  # the mapper's scratch


@allocating
def _new_trial(book: Codebook, scene: Scene) -> Trial:
    present = len(scene.gains)
    return Trial(
        gains=aligned(present, np.complex128),
        response=aligned(scene.shaping.shape, np.float64),
        sent=aligned(scene.shaping.shape, np.float64),
        noise=aligned(scene.shaping.shape, np.float32),
        random_words=aligned(padded(word_bits(book) // 32 + 1 + 2 * DRAWS * present), np.uint32),
        bits=aligned(word_bits(book), np.uint8),
        word=aligned((2, book.active), np.int64),
        count=new_count(book),
    )


@step
def _draw_targets(
    window: Window, scene: Scene, coherent: bool, frame: int, delays: np.ndarray, trial: Trial
) -> None:
    """The targets' delays and gains, and the response that they make."""
    draw_words(scene.key, frame, CHOICES, trial.random_words)
    for i in range(len(delays)):
        place = uniform(trial.random_words, DRAWS * i + PLACE_DRAW)
        phase = 0.0 if coherent else uniform(trial.random_words, DRAWS * i + PHASE_DRAW)
        delays[i] = scene.nearest[i] + place * (scene.farthest[i] - scene.nearest[i])
        trial.gains[i] = scene.gains[i] * turn(phase)
        tone, advance = ramp(window.first, -delays[i])
        tone *= trial.gains[i] * turn(-window.carrier * delays[i])
        for at in range(0, trial.response.shape[1], LANES):
            store(trial.response, at, load(trial.response, at) + tone if i else tone)
            tone *= advance


@step
def _add_symbol(book: Codebook, scene: Scene, frame: int, symbol: int, trial: Trial, echo: Echo) -> float:
    """Send a random symbol, add b_k = H_k w_k + η_k to the echo's sums, and return its energy."""
    indices, phases = trial.word[INDICES], trial.word[PHASES]
    draw_bits(scene.key, frame, symbol, trial.random_words, trial.bits)
    map_word(book, trial.bits, indices, phases, trial.count)
    draw_normals(scene.key, frame, NOISE + STREAMS * symbol, trial.noise)
    spread(book, scene.shaping, indices, phases, trial.sent)
    deviation, energy = math.sqrt(scene.variance), repeat(0.0)
    for at in range(0, trial.sent.shape[1], LANES):
        w = load(trial.sent, at)
        b = fma(w, load(trial.response, at), convert(load(trial.noise, at), np.float64) * deviation)
        add_to_sums(echo, at, w, b, symbol == 0)
        energy += where(lane_numbers(np.float64) < book.shifts - at, power(b), 0.0)
    return total(energy)


@allocating
def _simulate_some(
    queue: np.ndarray,
    first_frame: int,
    book: Codebook,
    window: Window,
    plan: Plan,
    search: Search,
    scene: Scene,
    truths: np.ndarray,
    bounds: np.ndarray,
    found: np.ndarray,
) -> None:
    present = len(scene.gains)
    trial, echo, grid = _new_trial(book, scene), new_echo(window), new_grid(window, plan)
    targets, bench = new_targets(search.most + SPARE + present), new_bench(window, search.most)
    variance = scene.variance if scene.noise_known else np.nan
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        frame = first_frame + item
        _draw_targets(window, scene, search.coherent, frame, truths[item], trial)
        echo.totals[RECEIVED] = 0.0
        for symbol in range(search.observations // book.shifts):
            echo.totals[RECEIVED] += _add_symbol(book, scene, frame, symbol, trial, echo)
        sum_weights(window, echo)
        place_targets(window, truths[item], trial.gains, search.coherent, targets)
        evaluate(window, echo, targets, present, measured=False)
        delay_variances(targets, present, bounds[item])
        for i in range(estimate(window, search, echo, variance, grid, targets, bench)):
            found[item, i] = targets.delays[i]


@cached
@njit(parallel=True, nogil=True)
def simulate_trials(
    queue: np.ndarray,
    first_frame: int,
    book: Codebook,
    window: Window,
    plan: Plan,
    search: Search,
    scene: Scene,
    truths: np.ndarray,
    bounds: np.ndarray,
    found: np.ndarray,
) -> None:
    """Each trial's true delays, their bounds for σ² = 1, and the estimated delays."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, first_frame, book, window, plan, search, scene, truths, bounds, found)
