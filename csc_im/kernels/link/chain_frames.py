"""This kernel simulates the link sweep's frames through the sample-level chain, from bits to counted errors.

It takes the place of ``sweep_frames.py`` where there is hardware, motion or a path beyond the prefix, and for
OFDM-IM. Sixteen frames share the lanes up to the matched filter, and are then detected one by one.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, optional, step
from ..runtime.lanes import LANES, conj, fma, load, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import noise_across_frames
from ..runtime.rows import SEGMENT, put, stacked_rows
from .chain import Chain, Responses, Rig, choose, new_rig, receive, respond, send
from .chirp_tones import ChirpTones, new_chirp_tones, set_tone, sum_tones
from .detector import ML, DetectorSpace, chirp_cross_correlation, despread, detect, new_block, new_workspace
from .greedy import nearest_phase
from .mapper import INDICES, PHASES, Codebook, demap_word, map_word, new_count, word_bits
from .ml import Workspace


class ChainFrames(NamedTuple):
    """These are the random draws of a batch of frames, the receiver's settings, and the results."""

    key: np.ndarray
    first_frame: int
    variance: float
    detector: int
    chirps: bool  # If this is false, an index selects a subcarrier, as in OFDM-IM.
    shaping: np.ndarray  # (M,) These are the chirp's Fourier coefficients c_k.
    roots: np.ndarray  # (M,) Entry m is exp(-j2πm/M).
    expected: np.ndarray  # (M,) This is c_k times the amplifier's linear response.
    bits: np.ndarray  # (frames, symbols, p) These are the bits of each symbol of the stream.
    own: int  # This symbol of the stream is detected; the others only interfere.
    choices: np.ndarray  # (frames,) This says which of the channel's means each frame meets.
    # (frames, terms + 1, 1 + modes) The last term is the channel as the receiver knows it.
    weights: np.ndarray
    errors: np.ndarray  # (frames,) The kernel writes each frame's number of bit errors here.


class ChainFrameSpace(NamedTuple):
    """These are one thread's working arrays."""

    rig: Rig
    block: DetectorSpace
    work: Workspace
    tones: ChirpTones
    expected: np.ndarray  # This is ``ChainFrames.expected`` as stacked rows.
    words: np.ndarray  # (16, 2, L) Each lane sends this word.
    bits: np.ndarray
    rank: np.ndarray  # This is the mapper's scratch.


@step
def _spread(book: Codebook, frames: ChainFrames, space: ChainFrameSpace) -> None:
    """Leave the words' w_k in ``rig.spectra``: c_k Σ_l s_l exp(-j2πk i_l/M) / √L, as in the paper's equation 4.

    For OFDM-IM, w_k is instead s_l / √L on the subcarriers i_l.
    """
    spectra, segment, amplitude = space.rig.spectra, space.rig.segment, 1 / math.sqrt(book.active)
    if not frames.chirps:
        for k in range(book.shifts):
            store(spectra, k, 0j)
    for chirp in range(book.active):
        for lane in range(LANES):
            index = space.words[lane, INDICES, chirp]
            point = amplitude * book.points[space.words[lane, PHASES, chirp]]
            if frames.chirps:
                set_tone(frames.roots, space.tones, lane, chirp, index, point)
            else:
                put(spectra, index, lane, point)
    if frames.chirps:
        for start in range(0, book.shifts, SEGMENT):
            sum_tones(space.tones, book.active, segment, 0)
            for k in range(start, min(start + SEGMENT, book.shifts)):
                store(spectra, k, load(segment, k - start) * frames.shaping[np.uint64(k)])


@step
def _match(frames: ChainFrames, first_frame: int, rig: Rig, block: DetectorSpace) -> None:
    """Add the noise to the b_k, and leave the matched filter's conj(H_k c_k) b_k in ``block.spectra``."""
    shifts, deviation = len(rig.spectra), math.sqrt(frames.variance)
    for start in range(0, shifts, SEGMENT):
        noise_across_frames(frames.key, first_frame, start, rig.segment)
        for k in range(start, min(start + SEGMENT, shifts)):
            received = fma(load(rig.segment, k - start), deviation, load(rig.spectra, k))
            store(block.spectra, k, received * conj(load(block.gains, k)))


@optional
def _score_subcarriers(book: Codebook, plan: Plan, detector: int, block: DetectorSpace) -> None:
    """Present OFDM-IM to the detectors as orthogonal pulses of equal energy.

    A subcarrier's log-likelihood is proportional to Re(conj(s H_k) b_k) - |H_k|²/(2√L). For ``ml`` the second term
    is added to the output, with a constant that makes it positive, so that it cannot change the best phase.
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
    chirp_cross_correlation(book, plan, block)


@step
def _count_errors(book: Codebook, frames: ChainFrames, first: int, stop: int, space: ChainFrameSpace) -> None:
    """Detect the frames from ``first`` to ``stop`` - 1, and record each one's number of bit errors."""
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
    """Simulate up to 16 frames. They meet the channel ``responses``, and the receiver takes it to be ``known``."""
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
    respond(known, rig, space.expected, block.gains, chain.subcarriers)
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
        tones=new_chirp_tones(book.active),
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
    """Fill in ``frames.errors`` for the frames in the queue."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, plan, chain, fine, period, stream, responses, known, frames)
