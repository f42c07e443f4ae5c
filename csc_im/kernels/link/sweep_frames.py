"""The link sweep's frames, from random bits to counted errors, with one frame in each lane.

Every frame has its own bits, channel and noise on all M subcarriers. Nothing is allocated for a frame, and
the receiver is the one that ``demodulate`` runs.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, inline, step
from ..runtime.lanes import LANES, Vector, conj, convert, fma, load, repeat, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import (
    CHANNEL,
    CHOICES,
    draw_bits,
    draw_normals,
    draw_words,
    noise_across_frames,
    uniform,
)
from ..runtime.rows import SEGMENT, entry, first_subcarrier, padded, stacked_rows
from .detector import ML, Block, despread, detect, fill_leaks, new_block, new_workspace
from .importance import Tilts, build_mixture, choose_part, fade_weight, new_mixture, noise_weight
from .mapper import Codebook, demap_word, map_word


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
    words: np.ndarray  # (16, 2, L) indices and phases
    draws: np.ndarray  # (16, 3) uniform draws for the mean response, the fade law and the noise part
    fades: np.ndarray  # stacked variates of the modes
    tones: (
        np.ndarray
    )  # stacked, two rows a chirp: its value on the current subcarrier; its factor over a segment
    steps: np.ndarray  # stacked, each chirp's factor from one subcarrier to the next
    random_words: np.ndarray
    random_row: np.ndarray
    rank: np.ndarray


@allocating
def _new_sender(book: Codebook, link: Link) -> Sender:
    size = book.index_bits + book.active * book.phase_bits
    modes = link.modes.shape[1]
    chirps = book.active + 2
    return Sender(
        aligned((LANES, size), np.uint8),
        aligned((LANES, 2, book.active), np.int64),
        aligned((LANES, 3), np.float64),
        stacked_rows(modes),
        aligned((2 * chirps, 2, LANES), np.float64),
        stacked_rows(chirps),
        aligned(padded(size // 32 + 1), np.uint32),
        aligned((2, padded(modes)), np.float32),
        aligned(book.table.shape[2], np.int64),
    )


@inline
def _put(stacked: np.ndarray, row: int, lane: int, value: complex) -> None:
    stacked[row, 0, lane], stacked[row, 1, lane] = value.real, value.imag


@step
def _set_tone(link: Link, sender: Sender, lane: int, chirp: int, index: int, amplitude: complex) -> None:
    shifts = len(link.roots)
    _put(sender.tones, 2 * chirp, lane, amplitude * link.roots[first_subcarrier(shifts) * index % shifts])
    _put(sender.tones, 2 * chirp + 1, lane, link.roots[SEGMENT * index % shifts])
    _put(sender.steps, chirp, lane, link.roots[index])


@step
def _draw_frame(book: Codebook, link: Link, tilts: Tilts, frame: int, lane: int, sender: Sender) -> None:
    """One frame's word and fade."""
    word = sender.words[lane]
    draw_bits(link.key, frame, 0, sender.random_words, sender.bits[lane])
    map_word(book, sender.bits[lane], word[0], word[1], sender.rank)
    for chirp in range(book.active):
        _set_tone(
            link, sender, lane, chirp, word[0, chirp], book.points[word[1, chirp]] / math.sqrt(book.active)
        )
    if link.biased or len(link.means) > 1:
        draw_words(link.key, frame, CHOICES, sender.random_words)
        for number in range(3):
            sender.draws[lane, number] = uniform(sender.random_words, number)
    draw_normals(link.key, frame, CHANNEL, sender.random_row)
    law = int(sender.draws[lane, 1] * len(tilts.thetas))
    for mode in range(len(sender.fades)):
        fade = tilts.centres[law, mode] + tilts.spreads[law, mode] * entry(sender.random_row, mode)
        _put(sender.fades, mode, lane, fade)


@step
def _fill_gains(link: Link, sender: Sender, gains: np.ndarray) -> None:
    choices, shifts = link.means.shape
    if choices > 1:
        for lane in range(LANES):
            mean = link.means[int(sender.draws[lane, 0] * choices)]
            for k in range(shifts):
                _put(gains, k, lane, mean[k])
    for k in range(shifts):
        gain = load(gains, k) if choices > 1 else repeat(link.means[0, k])
        for mode in range(len(sender.fades)):
            gain = fma(load(sender.fades, mode), link.modes[k, mode], gain)
        store(gains, k, gain)


@inline
def _filter(block: Block, k: int, noise: Vector) -> None:
    """Replace subcarrier k's sum of tones by conj(H_k c_k) b_k."""
    gain = load(block.gains, k)
    store(block.spectra, k, fma(gain, load(block.spectra, k), noise) * conj(gain))


@step
def _receive(link: Link, first_frame: int, chirps: int, sender: Sender, block: Block) -> None:
    """Send the tones through channel, noise and matched filter, a segment of subcarriers at a time.

    Within a segment a tone turns by a single-precision recurrence. A double-precision one restarts it on
    each segment, so its error stays near 1e-6 whatever M is.
    """
    spectra, deviation, half = block.spectra, math.sqrt(link.variance), SEGMENT // 2
    for start in range(0, len(spectra), SEGMENT):
        for chirp in range(chirps):
            exact = load(sender.tones, 2 * chirp)
            advance = load(sender.steps, chirp)
            store(sender.tones, 2 * chirp, exact * load(sender.tones, 2 * chirp + 1))
            tone = convert(exact, np.float32)
            for k in range(start, start + SEGMENT):
                store(spectra, k, load(spectra, k) + tone if chirp else tone)
                tone *= advance
        for k in range(start, start + half):
            noise, later_noise = noise_across_frames(link.key, first_frame, k)
            _filter(block, k, noise * deviation)
            _filter(block, k + half, later_noise * deviation)


@step
def _bit_errors(book: Codebook, found: np.ndarray, sender: Sender, lane: int, bits: np.ndarray) -> int:
    demap_word(book, found[0], found[1], bits, sender.rank)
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
    block = new_block(plan)
    work = new_workspace(book)
    sender = _new_sender(book, link)
    mixture = new_mixture(book, link.biased)
    active = book.active
    nearest = link.detector == ML
    found = aligned((2, active), np.int64)
    bits = aligned(sender.bits.shape[1], np.uint8)
    new_gains = True
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            return
        for lane in range(frames):
            _draw_frame(book, link, tilts, first_frame + first + lane, lane, sender)
        if new_gains:
            _fill_gains(link, sender, block.gains)
            if link.biased:
                fill_leaks(book, plan, block)
        for lane in range(frames if link.biased else 0):  # the noise's shift is two more tones
            word = sender.words[lane]
            parts = build_mixture(book, block.leaks[lane], word, nearest, link.variance, mixture)
            part = choose_part(mixture, parts, sender.draws[lane, 2])
            chirp, index, phase, shift = 0, 0, 0, 0.0
            if part >= 0:
                chirp, index, phase = mixture.moves[part, 0], mixture.moves[part, 1], mixture.moves[part, 2]
                shift = mixture.sizes[part, 0]
            _set_tone(link, sender, lane, active, index, shift * book.points[phase])
            _set_tone(link, sender, lane, active + 1, word[0, chirp], -shift * book.points[word[1, chirp]])
        _receive(link, first_frame + first, active + 2 * link.biased, sender, block)
        despread(book, plan, link.detector, new_gains and not link.biased, block)
        new_gains = len(link.means) > 1 or len(sender.fades) > 0
        for lane in range(frames):
            outputs, leak, word = block.outputs[lane], block.leaks[lane], sender.words[lane]
            detect(book, link.detector, outputs, leak, work, found)
            errors[first + lane] = _bit_errors(book, found, sender, lane, bits)
            if link.biased and errors[first + lane]:
                parts = build_mixture(book, leak, word, nearest, link.variance, mixture)
                weight = noise_weight(book, outputs, word, link.variance, mixture, parts)
                weights[first + lane] = weight * fade_weight(tilts, leak[0, 0] * math.sqrt(active))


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
