"""Sixteen random frames, one in each lane, through their channels, the noise and the matched filter.

On the subcarriers a chirp of index i is a tone, exp(-j2πki/M), times c_k.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, optional, step
from ..runtime.lanes import LANES, conj, convert, fma, load, store
from ..runtime.memory import aligned
from ..runtime.random import (
    CHANNEL,
    CHOICES,
    draw_bits,
    draw_normals,
    draw_words,
    noise_across_frames,
    uniform,
)
from ..runtime.rows import SEGMENT, entry, first_subcarrier, padded, put, stacked_rows
from .detector import DetectorSpace
from .importance import Tilts
from .mapper import INDICES, PHASES, Codebook, map_word, new_count, word_bits
from .modes import add_modes

SHIFT_TONES = 2  # that importance sampling adds to a frame's own
MEAN_DRAW, LAW_DRAW, PART_DRAW = range(3)  # a frame's uniform draws, in the order of its stream


class Link(NamedTuple):
    """A frame's H_k c_k is one of the ``means`` plus a complex normal variate times each of the ``modes``."""

    key: np.ndarray
    variance: float
    detector: int
    biased: bool  # importance sampling
    means: np.ndarray  # (choices, M)
    modes: np.ndarray  # (M, modes)
    roots: np.ndarray  # (M,) exp(-j2πm/M)


class Sender(NamedTuple):
    """What the 16 frames of a block send."""

    bits: np.ndarray  # (16, p)
    words: np.ndarray  # (16, 2, L)
    means: np.ndarray  # (16,) which of the link's each frame has
    part_draws: np.ndarray  # (16,) uniform, to choose a part of the noise's mixture
    fades: np.ndarray  # stacked variates of the modes
    tones: np.ndarray  # stacked, each tone's value at the start of the current segment, in double precision
    leaps: np.ndarray  # stacked, its factor over a segment, likewise
    steps: np.ndarray  # stacked, its factor from one subcarrier to the next
    noise: np.ndarray  # stacked, of one segment
    random_words: np.ndarray
    random_row: np.ndarray
    rank: np.ndarray  # the mapper's scratch


@allocating
def new_sender(book: Codebook, link: Link) -> Sender:
    modes, tones = link.modes.shape[1], book.active + SHIFT_TONES
    return Sender(
        bits=aligned((LANES, word_bits(book)), np.uint8),
        words=aligned((LANES, 2, book.active), np.int64),
        means=aligned(LANES, np.int64),
        part_draws=aligned(LANES, np.float64),
        fades=stacked_rows(modes),
        tones=aligned((tones, 2, LANES), np.float64),
        leaps=aligned((tones, 2, LANES), np.float64),
        steps=stacked_rows(tones),
        noise=stacked_rows(SEGMENT),
        random_words=aligned(padded(word_bits(book) // 32 + 1), np.uint32),
        random_row=aligned((2, padded(modes)), np.float32),
        rank=new_count(book),
    )


@step
def set_tone(link: Link, sender: Sender, lane: int, tone: int, index: int, amplitude: complex) -> None:
    shifts = len(link.roots)
    put(sender.tones, tone, lane, amplitude * link.roots[first_subcarrier(shifts) * index % shifts])
    put(sender.leaps, tone, lane, link.roots[SEGMENT * index % shifts])
    put(sender.steps, tone, lane, link.roots[index])


@step
def set_bits(book: Codebook, link: Link, bits: np.ndarray, lane: int, sender: Sender) -> None:
    """Give a lane the word and the tones that carry some bits."""
    indices, phases = sender.words[lane, INDICES], sender.words[lane, PHASES]
    map_word(book, bits, indices, phases, sender.rank)
    amplitude = 1 / math.sqrt(book.active)
    for chirp in range(book.active):
        set_tone(link, sender, lane, chirp, indices[chirp], book.points[phases[chirp]] * amplitude)


@step
def draw_fade(link: Link, tilts: Tilts, frame: int, lane: int, sender: Sender) -> None:
    law = np.int64(0)
    if link.biased or len(link.means) > 1:
        draw_words(link.key, frame, CHOICES, sender.random_words)
        sender.means[lane] = np.int64(uniform(sender.random_words, MEAN_DRAW) * len(link.means))
        law = np.int64(uniform(sender.random_words, LAW_DRAW) * len(tilts.thetas))
        sender.part_draws[lane] = uniform(sender.random_words, PART_DRAW)
    draw_normals(link.key, frame, CHANNEL, sender.random_row)
    for mode in range(len(sender.fades)):
        fade = tilts.centres[law, mode] + tilts.spreads[law, mode] * entry(sender.random_row, mode)
        put(sender.fades, mode, lane, fade)


@step
def draw_frame(book: Codebook, link: Link, tilts: Tilts, frame: int, lane: int, sender: Sender) -> None:
    """One frame's word and fade."""
    draw_bits(link.key, frame, 0, sender.random_words, sender.bits[lane])
    set_bits(book, link, sender.bits[lane], lane, sender)
    draw_fade(link, tilts, frame, lane, sender)


@optional
def fill_gains(link: Link, sender: Sender, gains: np.ndarray) -> None:
    """H_k c_k in full, ahead of ``send``: for frames whose means differ, or whose noise depends on it."""
    choices, shifts = link.means.shape
    if choices > 1:
        for lane in range(LANES):
            mean = link.means[sender.means[lane]]
            for k in range(shifts):
                put(gains, k, lane, mean[k])
    else:
        for k in range(shifts):
            store(gains, k, link.means[0, k])
    add_modes(link.modes, sender.fades, 0, shifts, gains, 0)


@inline
def add_tone(sender: Sender, number: int, spectra: np.ndarray, start: int) -> None:
    """Add a tone to one segment; the first replaces what it held.

    Within a segment the tone turns by a single-precision recurrence, as two chains whose latencies overlap.
    A double-precision one restarts it on each segment, so its error stays near 1e-6 whatever M is.
    """
    exact, advance = load(sender.tones, number), load(sender.steps, number)
    store(sender.tones, number, exact * load(sender.leaps, number))
    even = convert(exact, np.float32)
    odd, twice = even * advance, advance * advance
    for k in range(start, start + SEGMENT, 2):
        store(spectra, k, load(spectra, k) + even if number else even)
        store(spectra, k + 1, load(spectra, k + 1) + odd if number else odd)
        even, odd = even * twice, odd * twice


@step
def send(
    link: Link, first_frame: int, tones: int, gains_ready: bool, sender: Sender, block: DetectorSpace
) -> None:
    """Fill in the block's gains, unless they are ready, and its conj(H_k c_k) b_k, a segment at a time."""
    spectra, shifts, deviation = block.spectra, len(link.roots), math.sqrt(link.variance)
    for start in range(0, shifts, SEGMENT):
        noise_across_frames(link.key, first_frame, start, sender.noise)
        for number in range(tones):
            add_tone(sender, number, spectra, start)
        stop = min(start + SEGMENT, shifts)
        if not gains_ready:
            for k in range(start, stop):
                store(block.gains, k, link.means[0, np.uint64(k)])
            add_modes(link.modes, sender.fades, start, stop, block.gains, start)
        for k in range(start, stop):
            gain = load(block.gains, k)
            noise = load(sender.noise, k - start) * deviation
            store(spectra, k, fma(gain, load(spectra, k), noise) * conj(gain))
