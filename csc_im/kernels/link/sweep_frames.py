"""The link sweep's frames, from random bits to counted errors, with one frame in each lane.

Every frame has its own bits, channel and noise on all M subcarriers. Nothing is allocated for a frame, and
the receiver is the one that ``demodulate`` runs.
"""

import math

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, optional, step
from ..runtime.lanes import LANES
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from .detector import ML, Block, despread, detect, fill_leaks, new_block, new_workspace
from .importance import Mixture, Tilts, build_mixture, choose_part, fade_weight, new_mixture, noise_weight
from .mapper import INDICES, PHASES, Codebook, demap_word
from .sender import SHIFT_TONES, Link, Sender, draw_frame, fill_gains, new_sender, send, set_tone


@optional
def _shift_noise(
    book: Codebook, link: Link, sender: Sender, lane: int, block: Block, mixture: Mixture
) -> None:
    """Move a frame's noise toward a neighbouring word: add some of the new chirp, and take some of the old."""
    word = sender.words[lane]
    parts = build_mixture(book, block.leaks[lane], word, link.detector == ML, link.variance, mixture)
    part = choose_part(mixture, parts, sender.part_draws[lane])
    chirp = index = phase = 0
    shift = 0.0
    if part >= 0:
        chirp, index, phase = mixture.chirps[part], mixture.indices[part], mixture.phases[part]
        shift = mixture.shifts[part]
    set_tone(link, sender, lane, book.active, index, shift * book.points[phase])
    set_tone(
        link, sender, lane, book.active + 1, word[INDICES, chirp], -shift * book.points[word[PHASES, chirp]]
    )


@optional
def _weight(
    book: Codebook, link: Link, tilts: Tilts, sender: Sender, lane: int, block: Block, mixture: Mixture
) -> float:
    """The true density of a frame's noise and fade over the one that they were drawn from."""
    word, leak = sender.words[lane], block.leaks[lane]
    parts = build_mixture(book, leak, word, link.detector == ML, link.variance, mixture)
    energy = leak[0, 0] * math.sqrt(book.active)
    return noise_weight(book, block.outputs[lane], word, link.variance, mixture, parts) * fade_weight(
        tilts, energy
    )


@step
def _bit_errors(book: Codebook, found: np.ndarray, sender: Sender, lane: int, bits: np.ndarray) -> int:
    demap_word(book, found[INDICES], found[PHASES], bits, sender.count)
    errors = 0
    for at in range(len(bits)):
        errors += bits[at] != sender.bits[lane, at]
    return errors


@allocating
def _simulate_some(
    queue: np.ndarray,
    first_frame: int,
    book: Codebook,
    plan: Plan,
    link: Link,
    tilts: Tilts,
    errors: np.ndarray,
    weights: np.ndarray,
) -> None:
    block, work = new_block(plan), new_workspace(book)
    sender, mixture = new_sender(book, link), new_mixture(book, link.biased)
    found, bits = aligned((2, book.active), np.int64), aligned(sender.bits.shape[1], np.uint8)
    tones = book.active + SHIFT_TONES if link.biased else book.active
    new_gains = True
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            return
        for lane in range(frames):
            draw_frame(book, link, tilts, first_frame + first + lane, lane, sender)
        if new_gains:
            fill_gains(link, sender, block.gains)
        if link.biased:
            if new_gains:
                fill_leaks(book, plan, block)
            for lane in range(frames):
                _shift_noise(book, link, sender, lane, block, mixture)
        send(link, first_frame + first, tones, sender, block)
        despread(book, plan, link.detector, new_gains and not link.biased, block)
        new_gains = len(link.means) > 1 or len(sender.fades) > 0
        for lane in range(frames):
            detect(book, link.detector, block.outputs[lane], block.leaks[lane], work, found)
            errors[first + lane] = _bit_errors(book, found, sender, lane, bits)
            if link.biased and errors[first + lane]:
                weights[first + lane] = _weight(book, link, tilts, sender, lane, block, mixture)


@cached
@njit(parallel=True, nogil=True)
def simulate_link(
    queue: np.ndarray,
    first_frame: int,
    book: Codebook,
    plan: Plan,
    link: Link,
    tilts: Tilts,
    errors: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Each frame's bit errors and, under importance sampling, the weight of each frame that has any."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, first_frame, book, plan, link, tilts, errors, weights)
