"""Sixteen random frames, one in each lane, through their channels, the noise and the matched filter.

On the subcarriers a chirp of index i is a tone, exp(-j2πki/M), times c_k.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, step
from ..runtime.lanes import LANES, conj, convert, fma, load, repeat, store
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
from .detector import Block
from .importance import Tilts
from .mapper import INDICES, PHASES, Codebook, map_word, new_count, word_bits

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
def draw_frame(book: Codebook, link: Link, tilts: Tilts, frame: int, lane: int, sender: Sender) -> None:
    """One frame's word and fade."""
    indices, phases = sender.words[lane, INDICES], sender.words[lane, PHASES]
    draw_bits(link.key, frame, 0, sender.random_words, sender.bits[lane])
    map_word(book, sender.bits[lane], indices, phases, sender.rank)
    amplitude = 1 / math.sqrt(book.active)
    for chirp in range(book.active):
        set_tone(link, sender, lane, chirp, indices[chirp], book.points[phases[chirp]] * amplitude)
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
def fill_gains(link: Link, sender: Sender, gains: np.ndarray) -> None:
    choices, shifts = link.means.shape
    if choices > 1:
        for lane in range(LANES):
            mean = link.means[sender.means[lane]]
            for k in range(shifts):
                put(gains, k, lane, mean[k])
    for k in range(shifts):
        gain = load(gains, k) if choices > 1 else repeat(link.means[0, k])
        for mode in range(len(sender.fades)):
            gain = fma(load(sender.fades, mode), link.modes[k, mode], gain)
        store(gains, k, gain)


@step
def send(link: Link, first_frame: int, tones: int, sender: Sender, block: Block) -> None:
    """Send the tones through channel, noise and matched filter, a segment of subcarriers at a time.

    Within a segment a tone turns by a single-precision recurrence. A double-precision one restarts it on
    each segment, so its error stays near 1e-6 whatever M is.
    """
    spectra, deviation = block.spectra, math.sqrt(link.variance)
    for start in range(0, len(spectra), SEGMENT):
        for number in range(tones):
            exact = load(sender.tones, number)
            advance = load(sender.steps, number)
            store(sender.tones, number, exact * load(sender.leaps, number))
            tone = convert(exact, np.float32)
            for k in range(start, start + SEGMENT):
                store(spectra, k, load(spectra, k) + tone if number else tone)
                tone *= advance
        noise_across_frames(link.key, first_frame, start, sender.noise)
        for k in range(start, start + SEGMENT):
            gain, noise = load(block.gains, k), load(sender.noise, k - start) * deviation
            store(spectra, k, fma(gain, load(spectra, k), noise) * conj(gain))
