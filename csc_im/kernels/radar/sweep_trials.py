"""This is the kernel of ``sweep_range``. It takes each trial from a random scene to its estimates.

``simulate_trials``, at the end, starts the threads, and ``_run_trial`` is the chain that each of them runs. The
estimator is the one that ``estimate_range`` runs.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..link.mapper import INDICES, PHASES, Codebook, map_word, new_count, word_bits
from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, convert, fma, load, power, repeat, total
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import CHOICES, NOISE, STREAMS, draw_bits, draw_normals, draw_words, uniform
from ..runtime.rows import padded, turn
from ..runtime.tones import Tones, new_tones, next_values, start_tone
from .delay_scan import Grid, Window, new_grid
from .echo_sums import RECEIVED, SummedEcho, add_to_sums, new_echo, sum_weights
from .estimators import SPARE, EstimatorSpace, Search, estimate, new_estimator_space
from .joint_fit import Targets, delay_variances, evaluate, new_targets, place_targets

PLACE_DRAW, PHASE_DRAW, DRAWS = range(3)  # Each target makes these two uniform draws.


class TrialScene(NamedTuple):
    """A scene holds the settings of one point of a sweep."""

    key: np.ndarray
    variance: float
    noise_known: bool
    shaping: np.ndarray  # This planar row holds c_k.
    nearest: np.ndarray  # Each target's delay is uniform between its nearest and its farthest.
    farthest: np.ndarray
    gains: np.ndarray


class TrialOutcomes(NamedTuple):
    """The kernel writes a row for each trial to these arrays. Delays are in symbols."""

    first_frame: int
    truths: np.ndarray
    bounds: np.ndarray  # These are the Cramér–Rao bounds on the delays' variances, for σ² = 1.
    found: np.ndarray


class Trial(NamedTuple):
    """Each thread works in one of these."""

    echo: SummedEcho
    grid: Grid
    targets: Targets
    space: EstimatorSpace
    gains: np.ndarray
    response: Tones  # Their sum is H_k.
    chirps: Tones  # Their sum, times c_k, is w_k.
    noise: np.ndarray  # This planar row holds η_k, at unit variance.
    random_words: np.ndarray
    bits: np.ndarray
    word: np.ndarray
    rank: np.ndarray  # This is the mapper's scratch.


@allocating
def _new_trial(book: Codebook, window: Window, plan: Plan, search: Search, scene: TrialScene) -> Trial:
    present = len(scene.gains)
    return Trial(
        echo=new_echo(window),
        grid=new_grid(window, plan),
        targets=new_targets(search.most + SPARE + present),
        space=new_estimator_space(window, search.most),
        gains=aligned(present, np.complex128),
        response=new_tones(present),
        chirps=new_tones(book.active),
        noise=aligned(scene.shaping.shape, np.float32),
        random_words=aligned(padded(word_bits(book) // 32 + 1 + 2 * DRAWS * present), np.uint32),
        bits=aligned(word_bits(book), np.uint8),
        word=aligned((2, book.active), np.int64),
        rank=new_count(book),
    )


@step
def _draw_targets(scene: TrialScene, coherent: bool, frame: int, delays: np.ndarray, trial: Trial) -> None:
    """Draw the targets' delays and, unless the echo is ``coherent``, the phases of their gains."""
    draw_words(scene.key, frame, CHOICES, trial.random_words)
    for i in range(len(delays)):
        place = uniform(trial.random_words, DRAWS * i + PLACE_DRAW)
        phase = 0.0 if coherent else uniform(trial.random_words, DRAWS * i + PHASE_DRAW)
        delays[i] = scene.nearest[i] + place * (scene.farthest[i] - scene.nearest[i])
        trial.gains[i] = scene.gains[i] * turn(phase)


@step
def _draw_symbol(
    book: Codebook,
    window: Window,
    scene: TrialScene,
    frame: int,
    symbol: int,
    delays: np.ndarray,
    trial: Trial,
) -> None:
    """Draw one symbol's word and noise, and start the tones of its chirps and of the response (equation 7)."""
    indices, phases = trial.word[INDICES], trial.word[PHASES]
    draw_bits(scene.key, frame, symbol, trial.random_words, trial.bits)
    map_word(book, trial.bits, indices, phases, trial.rank)
    for chirp in range(book.active):
        amplitude = book.points[phases[chirp]] * (1 / math.sqrt(book.active))
        start_tone(trial.chirps, chirp, window.first, -indices[chirp] / book.shifts, amplitude)
    for i in range(len(delays)):
        start_tone(
            trial.response, i, window.first, -delays[i], trial.gains[i] * turn(-window.carrier * delays[i])
        )
    draw_normals(scene.key, frame, NOISE + STREAMS * symbol, trial.noise)
    for padding in range(book.shifts, trial.noise.shape[1]):
        trial.noise[0, padding] = trial.noise[1, padding] = 0


@step
def _add_symbol(scene: TrialScene, is_first: bool, trial: Trial) -> float:
    """Add the drawn symbol's b_k = H_k w_k + η_k (equation 5) to the echo's sums, and return its energy."""
    deviation, energy = math.sqrt(scene.variance), repeat(0.0)
    for at in range(0, trial.noise.shape[1], LANES):
        response = next_values(trial.response)
        w = next_values(trial.chirps) * load(scene.shaping, at)
        b = fma(w, response, convert(load(trial.noise, at), np.float64) * deviation)
        energy += power(b)
        add_to_sums(trial.echo, at, w, b, is_first)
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
    """Draw a scene and its echo, bound the errors of its delays, and estimate them."""
    item, present = frame - outcomes.first_frame, len(scene.gains)
    echo, targets, truths = trial.echo, trial.targets, outcomes.truths[item]
    _draw_targets(scene, search.coherent, frame, truths, trial)
    echo.totals[RECEIVED] = 0.0
    for symbol in range(search.observations // book.shifts):
        _draw_symbol(book, window, scene, frame, symbol, truths, trial)
        echo.totals[RECEIVED] += _add_symbol(scene, symbol == 0, trial)
    sum_weights(window, echo)
    place_targets(window, truths, trial.gains, search.coherent, targets)
    evaluate(window, echo, targets, present, measured=False)
    delay_variances(targets, present, outcomes.bounds[item])
    variance = scene.variance if scene.noise_known else np.nan
    for i in range(estimate(window, search, echo, variance, trial.grid, targets, trial.space)):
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
    """Run trials on one thread, until the queue has no more."""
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
    """Run the trials in the queue, and record the true and the estimated delays of each."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, window, plan, search, scene, outcomes)
