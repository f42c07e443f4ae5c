"""This sends 16 random frames, one in each lane, through their channels, the noise and the matched filter.

On the subcarriers, a chirp of index i is c_k times a tone, exp(-j2πki/M). So equation 5 needs no DFT:
b_k = H_k c_k Σ_l s_l exp(-j2πk i_l/M) / √L + η_k. The subcarriers are made a *segment* of 32 at a time, so that a
segment's noise and tones are still in the first-level cache when they are used.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, optional, step
from ..runtime.lanes import LANES, conj, fma, load, power, store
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
from ..runtime.rows import SEGMENT, entry, padded, put, stacked_rows
from .chirp_tones import ChirpTones, new_chirp_tones, set_tone, sum_tones
from .detector import ML, DetectorSpace
from .importance import Tilts
from .mapper import INDICES, PHASES, Codebook, map_word, new_count, word_bits
from .modes import add_modes

SHIFT_TONES = 2  # Importance sampling adds so many tones to a frame's own, to shift the noise's mean.
MEAN_DRAW, LAW_DRAW, PART_DRAW = range(3)  # A frame makes its uniform draws in this order.


class Link(NamedTuple):
    """A link holds the settings of one point of a sweep.

    A frame's H_k c_k is one of the ``means``, plus a complex normal variate times each of the ``modes``.
    """

    key: np.ndarray  # These four words key the random generator.
    variance: float  # This is σ², the variance of η_k.
    detector: int
    biased: bool  # This is true under importance sampling.
    means: np.ndarray  # Its shape is (choices, M).
    modes: np.ndarray  # Its shape is (M, modes).
    roots: np.ndarray  # Entry m is exp(-j2πm/M).


class Sender(NamedTuple):
    """These arrays hold what the 16 frames of a block send."""

    bits: np.ndarray  # Its shape is (16, p).
    words: np.ndarray  # Its shape is (16, 2, L).
    means: np.ndarray  # Each frame has the number of one of the link's means.
    part_draws: np.ndarray  # Each frame's uniform draw chooses a part of importance sampling's mixture.
    fades: np.ndarray  # These stacked rows hold the weights of the modes.
    tones: ChirpTones
    noise: np.ndarray  # These stacked rows hold one segment's noise, of unit variance.
    random_words: np.ndarray
    random_row: np.ndarray
    rank: np.ndarray  # This is the mapper's scratch.


@allocating
def new_sender(book: Codebook, link: Link) -> Sender:
    """Allocate the arrays for one block of 16 frames."""
    modes = link.modes.shape[1]
    return Sender(
        bits=aligned((LANES, word_bits(book)), np.uint8),
        words=aligned((LANES, 2, book.active), np.int64),
        means=aligned(LANES, np.int64),
        part_draws=aligned(LANES, np.float64),
        fades=stacked_rows(modes),
        tones=new_chirp_tones(book.active + SHIFT_TONES),
        noise=stacked_rows(SEGMENT),
        random_words=aligned(padded(word_bits(book) // 32 + 1), np.uint32),
        random_row=aligned((2, padded(modes)), np.float32),
        rank=new_count(book),
    )


@step
def set_bits(book: Codebook, link: Link, bits: np.ndarray, lane: int, sender: Sender) -> None:
    """Give a lane the word and the tones that carry some bits."""
    indices, phases = sender.words[lane, INDICES], sender.words[lane, PHASES]
    map_word(book, bits, indices, phases, sender.rank)
    amplitude = 1 / math.sqrt(book.active)
    for chirp in range(book.active):
        set_tone(
            link.roots, sender.tones, lane, chirp, indices[chirp], book.points[phases[chirp]] * amplitude
        )


@step
def draw_fade(link: Link, tilts: Tilts, frame: int, lane: int, sender: Sender) -> None:
    """Draw a frame's channel: which of the means it has, and the weight of each mode."""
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
    """Draw one frame's bits, map them, and draw its channel."""
    draw_bits(link.key, frame, 0, sender.random_words, sender.bits[lane])
    set_bits(book, link, sender.bits[lane], lane, sender)
    draw_fade(link, tilts, frame, lane, sender)


@optional
def fill_gains(link: Link, sender: Sender, gains: np.ndarray) -> None:
    """Compute H_k c_k ahead of ``send``, which frames need if their means differ or their noise depends on it."""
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


@step
def send(
    link: Link, first_frame: int, tones: int, gains_ready: bool, sender: Sender, block: DetectorSpace
) -> None:
    """Fill ``block.spectra`` with conj(H_k c_k) b_k, for b_k of equation 5, a segment at a time.

    Unless the block's gains H_k c_k are ready, they are made on the way. All of them are stored only if something will
    read them again, since they would crowd the spectra out of the second-level cache.
    """
    spectra, shifts, deviation = block.spectra, len(link.roots), math.sqrt(link.variance)
    keeps_gains = gains_ready or link.detector == ML or link.modes.shape[1] == 0
    for start in range(0, shifts, SEGMENT):
        noise_across_frames(link.key, first_frame, start, sender.noise)
        sum_tones(sender.tones, tones, spectra, start)
        count, gains_at = min(SEGMENT, shifts - start), start if keeps_gains else 0
        if not gains_ready:
            for n in range(count):
                store(block.gains, gains_at + n, link.means[0, np.uint64(start + n)])
            add_modes(link.modes, sender.fades, start, start + count, block.gains, gains_at)
        for n in range(count):
            gain = load(block.gains, gains_at + n)
            signal = load(spectra, start + n) * power(gain)
            store(spectra, start + n, fma(load(sender.noise, n) * conj(gain), deviation, signal))
