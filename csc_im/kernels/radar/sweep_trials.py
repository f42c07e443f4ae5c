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
from .delay_scan import Grid, Window, new_grid
from .echo_sums import RECEIVED, SummedEcho, add_to_sums, new_echo, sum_weights
from .estimators import SPARE, EstimatorSpace, Search, estimate, new_bench
from .joint_fit import Targets, delay_variances, evaluate, new_targets, place_targets

PLACE_DRAW, PHASE_DRAW, DRAWS = range(3)  # a target's uniform draws, and their number


class TrialScene(NamedTuple):
    key: np.ndarray
    variance: float
    noise_known: bool
    shaping: np.ndarray  # planar c_k
    nearest: np.ndarray  # each target's delay is uniform between these two
    farthest: np.ndarray
    gains: np.ndarray


class TrialOutcomes(NamedTuple):
    """A row for each trial, in symbols of delay."""

    first_frame: int
    truths: np.ndarray
    bounds: np.ndarray  # on their variances, for σ² = 1
    found: np.ndarray


class Trial(NamedTuple):
    """Working space for one trial."""

    echo: SummedEcho
    grid: Grid
    targets: Targets
    bench: EstimatorSpace
    gains: np.ndarray
    response: np.ndarray  # planar H_k
    sent: np.ndarray  # planar w_k
    noise: np.ndarray  # planar, of unit variance
    random_words: np.ndarray
    bits: np.ndarray
    word: np.ndarray
    rank: np.ndarray  # the mapper's scratch


@allocating
def _new_trial(book: Codebook, window: Window, plan: Plan, search: Search, scene: TrialScene) -> Trial:
    present = len(scene.gains)
    return Trial(
        echo=new_echo(window),
        grid=new_grid(window, plan),
        targets=new_targets(search.most + SPARE + present),
        bench=new_bench(window, search.most),
        gains=aligned(present, np.complex128),
        response=aligned(scene.shaping.shape, np.float64),
        sent=aligned(scene.shaping.shape, np.float64),
        noise=aligned(scene.shaping.shape, np.float32),
        random_words=aligned(padded(word_bits(book) // 32 + 1 + 2 * DRAWS * present), np.uint32),
        bits=aligned(word_bits(book), np.uint8),
        word=aligned((2, book.active), np.int64),
        rank=new_count(book),
    )


@step
def _draw_targets(
    window: Window, scene: TrialScene, coherent: bool, frame: int, delays: np.ndarray, trial: Trial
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
def _add_symbol(book: Codebook, scene: TrialScene, frame: int, symbol: int, trial: Trial) -> float:
    """Send a random symbol, add b_k = H_k w_k + η_k to the echo's sums, and return its energy."""
    indices, phases = trial.word[INDICES], trial.word[PHASES]
    draw_bits(scene.key, frame, symbol, trial.random_words, trial.bits)
    map_word(book, trial.bits, indices, phases, trial.rank)
    draw_normals(scene.key, frame, NOISE + STREAMS * symbol, trial.noise)
    spread(book, scene.shaping, indices, phases, trial.sent)
    deviation, energy = math.sqrt(scene.variance), repeat(0.0)
    for at in range(0, trial.sent.shape[1], LANES):
        w = load(trial.sent, at)
        b = fma(w, load(trial.response, at), convert(load(trial.noise, at), np.float64) * deviation)
        add_to_sums(trial.echo, at, w, b, symbol == 0)
        energy += where(lane_numbers(np.float64) < book.shifts - at, power(b), 0.0)
    return total(energy)


@step
def _run_trial(
    book: Codebook,
    window: Window,
    search: Search,
    scene: TrialScene,
    frame: int,
    trial: Trial,
    outcomes: TrialOutcomes,
) -> None:
    item, present = frame - outcomes.first_frame, len(scene.gains)
    echo, targets, truths = trial.echo, trial.targets, outcomes.truths[item]
    _draw_targets(window, scene, search.coherent, frame, truths, trial)
    echo.totals[RECEIVED] = 0.0
    for symbol in range(search.observations // book.shifts):
        echo.totals[RECEIVED] += _add_symbol(book, scene, frame, symbol, trial)
    sum_weights(window, echo)
    place_targets(window, truths, trial.gains, search.coherent, targets)
    evaluate(window, echo, targets, present, measured=False)
    delay_variances(targets, present, outcomes.bounds[item])
    variance = scene.variance if scene.noise_known else np.nan
    for i in range(estimate(window, search, echo, variance, trial.grid, targets, trial.bench)):
        outcomes.found[item, i] = targets.delays[i]


@allocating
def _simulate_some(
    queue: np.ndarray,
    book: Codebook,
    window: Window,
    plan: Plan,
    search: Search,
    scene: TrialScene,
    outcomes: TrialOutcomes,
) -> None:
    trial = _new_trial(book, window, plan, search, scene)
    while True:
        item, claimed = claim(queue, 1)
        if not claimed:
            return
        _run_trial(book, window, search, scene, outcomes.first_frame + item, trial, outcomes)


@cached
@njit(parallel=True, nogil=True)
def simulate_trials(
    queue: np.ndarray,
    book: Codebook,
    window: Window,
    plan: Plan,
    search: Search,
    scene: TrialScene,
    outcomes: TrialOutcomes,
) -> None:
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, window, plan, search, scene, outcomes)
