"""This gives the link sweep's frames as plain arrays, for a detector that is written in Python.

They come from the same draws as those of ``sweep_frames``, but stop before the matched filter.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, fma, load, store
from ..runtime.memory import aligned
from ..runtime.random import noise_across_frames
from ..runtime.rows import SEGMENT, stacked_rows
from ..runtime.samples import PAIRS
from ..runtime.tiles import load_tile, store_tile
from .chirp_tones import sum_tones
from .importance import Tilts
from .mapper import Codebook
from .sender import Link, Sender, draw_frame, fill_gains, new_sender


class Drawn(NamedTuple):
    """These arrays receive the frames. They are padded to whole blocks of 16 frames, and to whole tiles."""

    first_frame: int
    bits: np.ndarray  # Its shape is (frames, p).
    received: np.ndarray  # This is b_k, of shape (frames, subcarriers).
    responses: np.ndarray  # This is H_k, of the same shape.


class Scratch(NamedTuple):
    """One block of frames is worked on in these arrays."""

    responses: np.ndarray  # These stacked rows hold H_k.
    segment: np.ndarray  # These stacked rows hold a segment's tones, and then its b_k.
    row_starts: np.ndarray  # These are the offsets of a tile's 16 vectors.


@step
def _draw_block(
    link: Link, shaping: np.ndarray, tones: int, first: int, sender: Sender, scratch: Scratch, drawn: Drawn
) -> None:
    """Compute b_k of equation 5 for 16 frames in the lanes, and transpose it and H_k to a row for each frame."""
    shifts, deviation, segment = len(shaping), math.sqrt(link.variance), scratch.segment
    stride = 2 * drawn.received.shape[1]
    for start in range(0, shifts, SEGMENT):
        stop = min(start + SEGMENT, shifts)
        noise_across_frames(link.key, drawn.first_frame + first, start, sender.noise)
        sum_tones(sender.tones, tones, segment, 0)
        for k in range(start, stop):
            gain, noise = load(scratch.responses, k) * shaping[k], load(sender.noise, k - start) * deviation
            store(segment, k - start, fma(gain, load(segment, k - start), noise))
        for k in range(start, stop, PAIRS):
            at = first * stride + 2 * k
            store_tile(
                drawn.received, at, stride, load_tile(segment, scratch.row_starts, 0, 2 * LANES * (k - start))
            )
            store_tile(
                drawn.responses,
                at,
                stride,
                load_tile(scratch.responses, scratch.row_starts, 0, 2 * LANES * k),
            )


@allocating
def _draw(book: Codebook, link: Link, tilts: Tilts, shaping: np.ndarray, drawn: Drawn) -> None:
    """Draw all the frames, 16 at a time."""
    sender = new_sender(book, link)
    scratch = Scratch(stacked_rows(book.shifts + PAIRS), stacked_rows(SEGMENT), aligned(LANES, np.int64))
    for row in range(LANES):
        scratch.row_starts[row] = LANES * row
    for first in range(0, len(drawn.bits), LANES):
        for lane in range(LANES):
            draw_frame(book, link, tilts, drawn.first_frame + first + lane, lane, sender)
            for at in range(drawn.bits.shape[1]):
                drawn.bits[first + lane, at] = sender.bits[lane, at]
        fill_gains(link, sender, scratch.responses)
        _draw_block(link, shaping, book.active, first, sender, scratch, drawn)


@cached
@njit(nogil=True)
def draw_frames(book: Codebook, link: Link, tilts: Tilts, shaping: np.ndarray, drawn: Drawn) -> None:
    """Fill in ``drawn``. Here the link's means and modes are those of H_k alone, and ``shaping`` is c_k."""
    _draw(book, link, tilts, shaping, drawn)
