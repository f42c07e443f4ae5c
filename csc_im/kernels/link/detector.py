"""The receiver: matched filter and inverse DFT on 16 frames at once, then a detector on each frame."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan, idft, scratch_rows
from ..runtime.jit import allocating, cached, optional, step
from ..runtime.lanes import LANES, conj, join, load, power, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import SEGMENT, entry, first_subcarrier, padded, planar_rows, stacked_rows
from .correlation import correlation
from .greedy import fill_scores, greedy, nearest_phase
from .mapper import Codebook, demap_word
from .ml import Workspace, nearest_word

GREEDY, CORRELATION, ML = range(3)
MAX_LISTED = 1 << 21  # (index, phase) pairs that `ml` can weigh in one frame


class Block(NamedTuple):
    """Sixteen frames on their way through the receiver."""

    gains: np.ndarray  # stacked H_k c_k
    spectra: np.ndarray  # stacked input of the next inverse DFT
    scratch: np.ndarray
    outputs: np.ndarray  # planar d_m of each frame
    leaks: np.ndarray  # planar leak(Δ) of each frame


@allocating
def new_block(plan: Plan) -> Block:
    width = len(plan.order)
    return Block(
        stacked_rows(width),
        stacked_rows(width),
        stacked_rows(scratch_rows(plan)),
        planar_rows(LANES, width + LANES, np.float32),
        planar_rows(LANES, 2 * width + SEGMENT + LANES, np.float32),
    )


@allocating
def new_workspace(book: Codebook) -> Workspace:
    shifts, active = book.shifts, book.active
    listed = min(shifts * len(book.points), MAX_LISTED)
    rows = planar_rows(2, padded(shifts), np.float32)
    return Workspace(
        aligned(padded(shifts) + LANES, np.float32),
        rows[0],
        rows[1],
        aligned((2, shifts), np.int64),
        aligned((active, shifts + 1), np.float64),
        aligned(listed, np.float64),
        aligned(listed, np.int64),
        aligned((3, active), np.int64),
        aligned((2, active + 1), np.float64),
    )


@optional
def fill_leaks(book: Codebook, plan: Plan, block: Block) -> None:
    scale = 1 / math.sqrt(book.active)
    for k in range(book.shifts):
        store(block.spectra, k, join(power(load(block.gains, k)) * scale, 0.0))
    idft(plan, block.spectra, block.leaks, block.scratch)


@step
def despread(book: Codebook, plan: Plan, detector: int, new_gains: bool, block: Block) -> None:
    """Turn conj(H_k c_k) b_k in ``block.spectra`` into each frame's outputs and, for ``ml``, its leaks.

    With real symbols only the real parts of both matter, so the two share one transform.
    """
    shifts, spectra, leaking = book.shifts, block.spectra, detector == ML and book.active > 1
    shared, scale = leaking and len(book.points) <= 2, 1 / math.sqrt(book.active)
    centre = -first_subcarrier(shifts)
    for k in range(shifts // 2 + 1 if shared else 0):
        up, down = centre + k, centre - k if k <= centre else centre + k
        real_output = (load(spectra, up) + conj(load(spectra, down))) * 0.5
        imaginary_output = join(
            0.0, (power(load(block.gains, up)) + power(load(block.gains, down))) * (scale / 2)
        )
        store(spectra, up, real_output + imaginary_output)
        store(spectra, down, conj(real_output) + imaginary_output)
    idft(plan, spectra, block.outputs, block.scratch)
    if shared:
        for lane in range(LANES):
            outputs, leak = block.outputs[lane], block.leaks[lane]
            for at in range(0, shifts, LANES):
                store(leak[0], at, load(outputs[1], at))
                store(outputs[1], at, 0.0)
    elif leaking and new_gains:
        fill_leaks(book, plan, block)


@step
def detect(
    book: Codebook, detector: int, outputs: np.ndarray, leak: np.ndarray, work: Workspace, word: np.ndarray
) -> None:
    """Decide one frame's word: ascending legal indices in ``word[0]``, phase numbers in ``word[1]``."""
    indices, phases = word[0], word[1]
    fill_scores(book, outputs, work.score)
    greedy(book, work.score, indices, phases, 0)
    if detector == CORRELATION and book.active > 1 and book.separation > 1:
        correlation(book, work.score, work.lists, work.sums, indices)
    for chirp in range(book.active):
        phases[chirp] = nearest_phase(book, entry(outputs, indices[chirp]))
    if detector == ML:
        nearest_word(book, outputs, leak, work, indices, phases)


@step
def _stack(rows: np.ndarray, first: int, count: int, stacked: np.ndarray) -> None:
    """Put ``count`` complex rows into lanes. A single row serves every frame."""
    for k in range(rows.shape[1]):
        for lane in range(count):
            value = rows[first + lane if len(rows) > 1 else 0, k]
            stacked[k, 0, lane], stacked[k, 1, lane] = value.real, value.imag


@allocating
def _detect_some(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    detector: int,
    received: np.ndarray,
    gains: np.ndarray,
    bits: np.ndarray,
) -> None:
    block, work = new_block(plan), new_workspace(book)
    word = aligned((2, book.active), np.int64)
    count = aligned(book.table.shape[2], np.int64)
    new_gains = True
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            return
        if new_gains:
            _stack(gains, first, frames, block.gains)
        _stack(received, first, frames, block.spectra)
        for k in range(book.shifts):
            store(block.spectra, k, load(block.spectra, k) * conj(load(block.gains, k)))
        despread(book, plan, detector, new_gains, block)
        new_gains = len(gains) > 1
        for lane in range(frames):
            detect(book, detector, block.outputs[lane], block.leaks[lane], work, word)
            demap_word(book, word[0], word[1], bits[first + lane], count)


@cached
@njit(parallel=True, nogil=True)
def detect_words(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    detector: int,
    received: np.ndarray,
    gains: np.ndarray,
    bits: np.ndarray,
) -> None:
    """Bits (frames, p) from b_k (frames, M) and H_k c_k (frames or 1, M), both scaled to about unity."""
    for _ in prange(queue[THREADS]):
        _detect_some(queue, book, plan, detector, received, gains, bits)
