"""This is the kernel of ``sweep_ber``. It takes frames from random bits to counted errors, in blocks of 16.

``simulate_link``, at the end, starts the threads, and ``_simulate_block`` is the chain that each of them runs. Every
frame has its own bits, channel and noise on all M subcarriers. Nothing is allocated for a frame, and the receiver is
the one that ``demodulate`` runs. docs/frame.md follows a frame through it.

In fading, ``ml`` needs a second inverse DFT for the cross-correlation of each frame's chirps. But that of two chirps
far apart is so small that the greedy word is usually certain to be the nearest. Only the other frames, those
*in doubt*, need the DFT, and they are set aside until there are 16 to share it.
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
from .chirp_tones import set_tone
from .detector import (
    GREEDY,
    ML,
    DetectorSpace,
    bound_leaks,
    chirp_cross_correlation,
    despread,
    detect,
    new_block,
    new_workspace,
)
from .importance import Mixture, Tilts, build_mixture, choose_part, fade_weight, new_mixture, noise_weight
from .mapper import INDICES, PHASES, Codebook, demap_word, word_bits
from .ml import Workspace, is_beyond_doubt
from .sender import SHIFT_TONES, Link, Sender, draw_frame, fill_gains, new_sender, send

# Frames are set aside only if S is at least this share of M. With less, the bound on the leaks leaves most in doubt.
_LEAST_SEPARATION = 0.125
# If more of a block's frames than this are in doubt, its own DFT costs less than making their gains again later.
_MOST_SET_ASIDE = 8


class FrameOutcomes(NamedTuple):
    """The kernel writes an entry for each frame to these arrays."""

    first_frame: int  # This is the first entry's frame number, which fixes its random draws.
    errors: np.ndarray  # These count wrong bits.
    weights: np.ndarray  # Importance sampling sets these for the frames with errors.


class Doubts(NamedTuple):
    """These arrays keep track of the frames in doubt."""

    slacks: np.ndarray  # These bound the leaks of the 16 frames of the current block.
    lanes: np.ndarray  # These are the lanes of the current block that are in doubt.
    held: np.ndarray  # Its one entry is the number of frames that are set aside.
    frames: np.ndarray  # These are the places of those frames in the outcomes.


class FrameSpace(NamedTuple):
    """Each thread works in one of these."""

    sender: Sender
    mixture: Mixture
    block: DetectorSpace
    work: Workspace
    word: np.ndarray  # This is the detected word.
    bits: np.ndarray
    doubts: Doubts
    aside: DetectorSpace  # This holds the outputs of the frames that are set aside.
    sent_aside: Sender  # This holds the bits and fades of those frames.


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
    old_index, old_point = word[INDICES, chirp], book.points[word[PHASES, chirp]]
    set_tone(link.roots, sender.tones, lane, book.active, index, shift * book.points[phase])
    set_tone(link.roots, sender.tones, lane, book.active + 1, old_index, -shift * old_point)


@optional
def _weight(book: Codebook, link: Link, tilts: Tilts, lane: int, space: FrameSpace) -> float:
    """Return a frame's importance weight: the true density of its noise and fade over the one they were drawn from."""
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
    """Run ``ml`` on the frames that are set aside, and replace their counts of errors."""
    doubts, aside = space.doubts, space.aside
    fill_gains(link, space.sent_aside, aside.gains)
    chirp_cross_correlation(book, plan, aside)
    for lane in range(doubts.held[0]):
        outcomes.errors[doubts.frames[lane]] = _detected_errors(
            book, ML, aside, space.sent_aside, lane, space
        )
    doubts.held[0] = 0


@step
def _set_aside(book: Codebook, lane: int, frame: int, space: FrameSpace) -> None:
    """Copy a frame's bits, fade and matched-filter outputs to the next free lane of those set aside."""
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
    """Count the errors that ``ml`` makes, but find the chirps' cross-correlation only for the frames in doubt."""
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
        chirp_cross_correlation(book, plan, block)
        for lane in doubts.lanes[:doubtful]:
            outcomes.errors[first + lane] = _detected_errors(book, ML, block, space.sender, lane, space)
        return
    for lane in doubts.lanes[:doubtful]:
        _set_aside(book, lane, first + lane, space)
        if doubts.held[0] == LANES:
            _settle_doubts(book, plan, link, space, outcomes)


@inline
def _fades(link: Link) -> bool:
    """Return whether the channel differs from frame to frame."""
    return len(link.means) > 1 or link.modes.shape[1] > 0


@inline
def _is_lazy(book: Codebook, link: Link) -> bool:
    """Return whether so few frames will be in doubt that setting them aside pays."""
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
    """Draw, send, despread and detect up to 16 frames, from number ``first`` of the outcomes on."""
    block, sender, first_frame = space.block, space.sender, outcomes.first_frame + first
    for lane in range(frames):
        draw_frame(book, link, tilts, first_frame + lane, lane, sender)
    gains_first = link.biased or len(link.means) > 1
    if new_gains and gains_first:
        fill_gains(link, sender, block.gains)
    if link.biased:
        if new_gains:
            chirp_cross_correlation(book, plan, block)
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


@step
def _simulate_claimed(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    link: Link,
    tilts: Tilts,
    space: FrameSpace,
    outcomes: FrameOutcomes,
) -> None:
    """Claim and simulate blocks until the queue has no more."""
    new_gains = True
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            break
        _simulate_block(book, plan, link, tilts, first, frames, new_gains, space, outcomes)
        new_gains = _fades(link)
    if space.doubts.held[0]:
        _settle_doubts(book, plan, link, space, outcomes)


@allocating
def _simulate_some(
    queue: np.ndarray, book: Codebook, plan: Plan, link: Link, tilts: Tilts, outcomes: FrameOutcomes
) -> None:
    """Allocate one thread's arrays, and do its share of the frames."""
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
    _simulate_claimed(queue, book, plan, link, tilts, space, outcomes)


@cached
@njit(parallel=True, nogil=True)
def simulate_link(
    queue: np.ndarray, book: Codebook, plan: Plan, link: Link, tilts: Tilts, outcomes: FrameOutcomes
) -> None:
    """Simulate the frames in the queue, and count the bit errors of each."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, plan, link, tilts, outcomes)
