"""The link sweep's frames through the sample-level chain, from bits to counted errors."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, optional, step
from ..runtime.lanes import LANES, conj, convert, fma, load, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import noise_across_frames
from ..runtime.rows import SEGMENT, first_subcarrier, put, stacked_rows, turn
from .chain import Chain, Responses, Rig, choose, new_rig, receive, respond, send
from .detector import ML, DetectorSpace, despread, detect, fill_leaks, new_block, new_workspace
from .greedy import nearest_phase
from .mapper import INDICES, PHASES, Codebook, demap_word, map_word, new_count, word_bits
from .ml import Workspace


class ChainFrames(NamedTuple):
    """A batch of frames, and their receiver."""

    key: np.ndarray
    first_frame: int
    variance: float
    detector: int
    chirps: bool  # or else an index is a subcarrier, as in OFDM-IM
    shaping: np.ndarray  # (M,) c_k
    expected: np.ndarray  # (M,) the same with the amplifier's linear part
    bits: np.ndarray  # (frames, symbols, p)
    own: int  # which of the symbols is detected
    choices: np.ndarray
    weights: np.ndarray  # (frames, terms + 1, 1 + modes); the last are those that the receiver knows
    errors: np.ndarray  # the result


class ChainFrameSpace(NamedTuple):
    """All that one thread works in."""

    rig: Rig
    block: DetectorSpace
    work: Workspace
    tones: np.ndarray  # two stacked rows in double precision: a tone, and its factor to the next subcarrier
    expected: np.ndarray  # stacked
    words: np.ndarray  # (16, 2, L)
    bits: np.ndarray
    rank: np.ndarray  # the mapper's scratch


@step
def _spread(book: Codebook, frames: ChainFrames, space: ChainFrameSpace) -> None:
    """The words' w_k."""
    spectra, amplitude = space.rig.spectra, 1 / math.sqrt(book.active)
    for k in range(book.shifts):
        store(spectra, k, 0j)
    for chirp in range(book.active):
        for lane in range(LANES):
            index = space.words[lane, INDICES, chirp]
            point = amplitude * book.points[space.words[lane, PHASES, chirp]]
            if frames.chirps:
                put(space.tones, 0, lane, point * turn(-first_subcarrier(book.shifts) * index / book.shifts))
                put(space.tones, 1, lane, turn(-index / book.shifts))
            else:
                put(spectra, index, lane, point)
        if frames.chirps:
            tone, advance = load(space.tones, 0), load(space.tones, 1)
            for k in range(book.shifts):
                store(spectra, k, fma(convert(tone, np.float32), frames.shaping[k], load(spectra, k)))
                tone *= advance


@step
def _match(frames: ChainFrames, first_frame: int, rig: Rig, block: DetectorSpace) -> None:
    """Add the noise, and form conj(H_k c_k) b_k."""
    shifts, deviation = len(rig.spectra), math.sqrt(frames.variance)
    for start in range(0, shifts, SEGMENT):
        noise_across_frames(frames.key, first_frame, start, rig.segment)
        for k in range(start, min(start + SEGMENT, shifts)):
            received = fma(load(rig.segment, k - start), deviation, load(rig.spectra, k))
            store(block.spectra, k, received * conj(load(block.gains, k)))


@optional
def _score_subcarriers(book: Codebook, plan: Plan, detector: int, block: DetectorSpace) -> None:
    """Pose OFDM-IM to the detectors as orthogonal pulses of equal energy.

    A subcarrier's likelihood is Re(conj(s H_k) b_k) - |H_k|²/(2√L). For ``ml`` the second term is folded into
    the output, with a constant that keeps it from changing the best phase.
    """
    handicap = 0.5 / math.sqrt(book.active) if detector == ML else 0.0
    for lane in range(LANES):
        strongest = 0.0
        for k in range(book.shifts):
            strongest = max(strongest, block.gains[k, 0, lane] ** 2 + block.gains[k, 1, lane] ** 2)
        for k in range(book.shifts):
            matched = complex(np.float64(block.spectra[k, 0, lane]), np.float64(block.spectra[k, 1, lane]))
            point = book.points[nearest_phase(book, matched)]
            weaker = strongest - block.gains[k, 0, lane] ** 2 - block.gains[k, 1, lane] ** 2
            output = point * ((matched * point.conjugate()).real + handicap * weaker)
            block.outputs[lane, 0, k], block.outputs[lane, 1, k] = output.real, output.imag
    for k in range(book.shifts):
        store(block.gains, k, complex(1 / math.sqrt(book.shifts), 0.0))
    fill_leaks(book, plan, block)


@step
def _count_errors(book: Codebook, frames: ChainFrames, first: int, stop: int, space: ChainFrameSpace) -> None:
    block, word = space.block, space.words[0]
    for frame in range(first, stop):
        lane = frame - first
        detect(book, frames.detector, block.outputs[lane], block.leaks[lane], space.work, word)
        demap_word(book, word[INDICES], word[PHASES], space.bits, space.rank)
        errors = 0
        for at in range(len(space.bits)):
            errors += space.bits[at] != frames.bits[frame, frames.own, at]
        frames.errors[frame] = errors


@step
def _simulate_block(
    book: Codebook,
    plan: Plan,
    chain: Chain,
    responses: Responses,
    known: Responses,
    frames: ChainFrames,
    first: int,
    stop: int,
    space: ChainFrameSpace,
) -> None:
    rig, block, first_frame = space.rig, space.block, frames.first_frame + first
    for symbol in range(frames.bits.shape[1]):
        for frame in range(first, stop):
            word = space.words[frame - first]
            map_word(book, frames.bits[frame, symbol], word[INDICES], word[PHASES], space.rank)
        _spread(book, frames, space)
        send(chain, symbol, rig)
    choices, weights = frames.choices[first:stop], frames.weights[first:stop]
    receive(chain, responses, choices, weights, first_frame, rig)
    choose(known, choices, weights, weights.shape[1] - 1, rig)
    respond(known, rig, space.expected, chain.subcarriers, block.gains, chain.subcarriers)
    _match(frames, first_frame, rig, block)
    if frames.chirps:
        despread(book, plan, frames.detector, True, block)
    else:
        _score_subcarriers(book, plan, frames.detector, block)
    _count_errors(book, frames, first, stop, space)


@allocating
def _simulate_some(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    chain: Chain,
    fine: Plan,
    period: Plan,
    stream: Plan,
    responses: Responses,
    known: Responses,
    frames: ChainFrames,
) -> None:
    space = ChainFrameSpace(
        rig=new_rig(chain, fine, period, stream, responses),
        block=new_block(plan),
        work=new_workspace(book),
        tones=aligned((2, 2, LANES), np.float64),
        expected=stacked_rows(book.shifts),
        words=aligned((LANES, 2, book.active), np.int64),
        bits=aligned(word_bits(book), np.uint8),
        rank=new_count(book),
    )
    for k in range(book.shifts):
        store(space.expected, k, frames.expected[k])
    while True:
        first, claimed = claim(queue, LANES)
        if not claimed:
            return
        _simulate_block(book, plan, chain, responses, known, frames, first, first + claimed, space)


@cached
@njit(parallel=True, nogil=True)
def simulate_chain(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    chain: Chain,
    fine: Plan,
    period: Plan,
    stream: Plan,
    responses: Responses,
    known: Responses,
    frames: ChainFrames,
) -> None:
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, plan, chain, fine, period, stream, responses, known, frames)
