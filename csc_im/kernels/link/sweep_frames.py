"""The link sweep's frames, from random bits to counted errors, with one frame in each lane.

Every frame has its own bits, channel and noise on all M subcarriers. Nothing is allocated for a frame, and
the receiver is the one that ``demodulate`` runs.

In fading, ``ml`` needs a second inverse DFT for each frame's leaks. But two chirps far apart leak so little that
the greedy word is usually beyond doubt. The other frames are set aside until there are 16 to share that DFT.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, inline, optional, step
from ..runtime.lanes import LANES, load, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import put
from .detector import (
    GREEDY,
    ML,
    DetectorSpace,
    bound_leaks,
    despread,
    detect,
    fill_leaks,
    new_block,
    new_workspace,
)
from .importance import Mixture, Tilts, build_mixture, choose_part, fade_weight, new_mixture, noise_weight
from .mapper import INDICES, PHASES, Codebook, demap_word, word_bits
from .ml import Workspace, is_beyond_doubt
from .sender import SHIFT_TONES, Link, Sender, draw_frame, fill_gains, new_sender, send, set_tone

_LEAST_SEPARATION = 0.125  # of M. With less, the bound on the leaks leaves most frames in doubt
_MOST_SET_ASIDE = 8  # of one block; with more, its own DFT costs less than making their gains anew


class FrameOutcomes(NamedTuple):
    """An entry for each frame."""

    first_frame: int
    errors: np.ndarray  # in bits
    weights: np.ndarray  # set only under importance sampling, for the frames with errors


class Doubts(NamedTuple):
    """The frames that are set aside."""

    slacks: np.ndarray  # (16,) the bounds on the leaks of the block under way
    lanes: np.ndarray  # (16,) those of its lanes that are in doubt
    held: np.ndarray  # (1,) how many there are
    frames: np.ndarray  # (16,) their places in the outcomes


class FrameSpace(NamedTuple):
    """All that one thread works in."""

    sender: Sender
    mixture: Mixture
    block: DetectorSpace
    work: Workspace
    word: np.ndarray  # as detected
    bits: np.ndarray
    doubts: Doubts
    aside: DetectorSpace  # their outputs
    sent_aside: Sender  # their bits and fades


@optional
def _shift_noise(book: Codebook, link: Link, lane: int, space: FrameSpace) -> None:
    """Move a frame's noise toward a neighbouring word: add some of the new chirp, and take some of the old."""
    sender, mixture = space.sender, space.mixture
    word, leak = sender.words[lane], space.block.leaks[lane]
    parts = build_mixture(book, leak, word, link.detector == ML, link.variance, mixture)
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
def _weight(book: Codebook, link: Link, tilts: Tilts, lane: int, space: FrameSpace) -> float:
    """The true density of a frame's noise and fade over the one that they were drawn from."""
    word, leak, mixture = space.sender.words[lane], space.block.leaks[lane], space.mixture
    parts = build_mixture(book, leak, word, link.detector == ML, link.variance, mixture)
    of_noise = noise_weight(book, space.block.outputs[lane], word, link.variance, mixture, parts)
    return of_noise * fade_weight(tilts, energy=leak[0, 0] * math.sqrt(book.active))


@step
def _detected_errors(
    book: Codebook, detector: int, block: DetectorSpace, sender: Sender, lane: int, space: FrameSpace
) -> int:
    """Detect one lane's word, and count the bits in which it differs from what that lane sent."""
    detect(book, detector, block.outputs[lane], block.leaks[lane], space.work, space.word)
    demap_word(book, space.word[INDICES], space.word[PHASES], space.bits, space.sender.rank)
    errors = 0
    for at in range(len(space.bits)):
        errors += space.bits[at] != sender.bits[lane, at]
    return errors


@step
def _settle_doubts(
    book: Codebook, plan: Plan, link: Link, space: FrameSpace, outcomes: FrameOutcomes
) -> None:
    doubts, aside = space.doubts, space.aside
    fill_gains(link, space.sent_aside, aside.gains)
    fill_leaks(book, plan, aside)
    for lane in range(doubts.held[0]):
        outcomes.errors[doubts.frames[lane]] = _detected_errors(
            book, ML, aside, space.sent_aside, lane, space
        )
    doubts.held[0] = 0


@step
def _set_aside(book: Codebook, lane: int, frame: int, space: FrameSpace) -> None:
    doubts, place = space.doubts, space.doubts.held[0]
    sender, kept = space.sender, space.sent_aside
    kept.means[place] = sender.means[lane]
    for mode in range(len(sender.fades)):
        put(kept.fades, mode, place, complex(sender.fades[mode, 0, lane], sender.fades[mode, 1, lane]))
    for at in range(0, book.shifts, LANES):
        store(space.aside.outputs[place], at, load(space.block.outputs[lane], at))
    for at in range(len(space.bits)):
        kept.bits[place, at] = sender.bits[lane, at]
    doubts.frames[place], doubts.held[0] = frame, place + 1


@optional
def _receive_lazily(
    book: Codebook,
    plan: Plan,
    link: Link,
    first: int,
    frames: int,
    space: FrameSpace,
    outcomes: FrameOutcomes,
) -> None:
    """As ``ml`` would, but with leaks only for the frames in doubt."""
    block, doubts, word, doubtful = space.block, space.doubts, space.word, 0
    despread(book, plan, GREEDY, False, block)
    bound_leaks(book, block.gains, doubts.slacks)
    for lane in range(frames):
        outcomes.errors[first + lane] = _detected_errors(book, GREEDY, block, space.sender, lane, space)
        outputs, slack = block.outputs[lane], np.float64(doubts.slacks[lane])
        if not is_beyond_doubt(book, outputs, slack, space.work, word[INDICES], word[PHASES]):
            doubts.lanes[doubtful] = lane
            doubtful += 1
    if doubtful > _MOST_SET_ASIDE:
        fill_leaks(book, plan, block)
        for lane in doubts.lanes[:doubtful]:
            outcomes.errors[first + lane] = _detected_errors(book, ML, block, space.sender, lane, space)
        return
    for lane in doubts.lanes[:doubtful]:
        _set_aside(book, lane, first + lane, space)
        if doubts.held[0] == LANES:
            _settle_doubts(book, plan, link, space, outcomes)


@inline
def _fades(link: Link) -> bool:
    return len(link.means) > 1 or link.modes.shape[1] > 0


@inline
def _is_lazy(book: Codebook, link: Link) -> bool:
    far_apart = book.active == 2 and book.separation >= _LEAST_SEPARATION * book.shifts
    return link.detector == ML and far_apart and _fades(link) and not link.biased


@step
def _simulate_block(
    book: Codebook,
    plan: Plan,
    link: Link,
    tilts: Tilts,
    first: int,
    frames: int,
    new_gains: bool,
    space: FrameSpace,
    outcomes: FrameOutcomes,
) -> None:
    block, sender, first_frame = space.block, space.sender, outcomes.first_frame + first
    for lane in range(frames):
        draw_frame(book, link, tilts, first_frame + lane, lane, sender)
    gains_first = link.biased or len(link.means) > 1
    if new_gains and gains_first:
        fill_gains(link, sender, block.gains)
    if link.biased:
        if new_gains:
            fill_leaks(book, plan, block)
        for lane in range(frames):
            _shift_noise(book, link, lane, space)
    tones = book.active + SHIFT_TONES if link.biased else book.active
    send(link, first_frame, tones, gains_first or not new_gains, sender, block)
    if _is_lazy(book, link):
        _receive_lazily(book, plan, link, first, frames, space, outcomes)
        return
    despread(book, plan, link.detector, new_gains and not link.biased, block)
    for lane in range(frames):
        errors = outcomes.errors[first + lane] = _detected_errors(
            book, link.detector, block, sender, lane, space
        )
        if link.biased and errors:
            outcomes.weights[first + lane] = _weight(book, link, tilts, lane, space)


@allocating
def _simulate_some(
    queue: np.ndarray, book: Codebook, plan: Plan, link: Link, tilts: Tilts, outcomes: FrameOutcomes
) -> None:
    space = FrameSpace(
        sender=new_sender(book, link),
        mixture=new_mixture(book, link.biased),
        block=new_block(plan),
        work=new_workspace(book),
        word=aligned((2, book.active), np.int64),
        bits=aligned(word_bits(book), np.uint8),
        doubts=Doubts(
            slacks=aligned(LANES, np.float32),
            lanes=aligned(LANES, np.int64),
            held=aligned(1, np.int64),
            frames=aligned(LANES, np.int64),
        ),
        aside=new_block(plan),
        sent_aside=new_sender(book, link),
    )
    new_gains = True
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            break
        _simulate_block(book, plan, link, tilts, first, frames, new_gains, space, outcomes)
        new_gains = _fades(link)
    if space.doubts.held[0]:
        _settle_doubts(book, plan, link, space, outcomes)


@cached
@njit(parallel=True, nogil=True)
def simulate_link(
    queue: np.ndarray, book: Codebook, plan: Plan, link: Link, tilts: Tilts, outcomes: FrameOutcomes
) -> None:
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, plan, link, tilts, outcomes)
