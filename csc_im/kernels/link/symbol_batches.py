"""Batches of received symbols to bits: checks, scaling, both DFTs and the detector, 16 symbols at a time.

The detector works in single precision. So each frame's H_k c_k is scaled to a peak of 1, and its samples
by the same factor.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import ROW, Plan, scratch_rows, transform
from ..runtime.jit import allocating, cached, optional, step
from ..runtime.lanes import LANES, conj, load, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import stacked_rows
from ..runtime.samples import peak, stack
from .detector import DetectorSpace, despread, detect, new_block, new_workspace
from .mapper import INDICES, PHASES, Codebook, demap_word, new_count
from .ml import Workspace

# Samples further than this factor from what the response implies are brought to it. They then decide alike,
# and their squares still fit single precision.
MAX_MISMATCH = 1e12
_TINY = 1e-290  # a peak below this counts as none, so that its reciprocal is finite


class SampleBatch(NamedTuple):
    single: np.ndarray  # the frames' samples in a row, real and imaginary parts in turn; or else empty, and
    double: np.ndarray  # the same in double precision
    responses: np.ndarray  # (frames or 1, M) H_k
    coefficients: np.ndarray  # (M,) c_k
    bits: np.ndarray  # (frames, p), the result
    finite: np.ndarray  # (frames,) whether the samples and the response were


class FrameIntake(NamedTuple):
    """Working space for bringing 16 frames into lanes."""

    products: np.ndarray  # H_k c_k of up to 16 frames in a row, real and imaginary parts in turn
    subcarriers: np.ndarray  # 0 to M - 1
    starts: np.ndarray  # (16,) where each lane's numbers begin
    gain_scales: np.ndarray  # (16,)
    sample_scales: np.ndarray  # (16,)
    bins: np.ndarray  # stacked


@allocating
def _new_intake(shifts: int, responses: int, symbol_plan: Plan) -> FrameIntake:
    subcarriers = aligned(shifts, np.int64)
    for k in range(shifts):
        subcarriers[k] = k
    return FrameIntake(
        products=aligned(min(LANES, responses) * 2 * shifts, np.float64),
        subcarriers=subcarriers,
        starts=aligned(LANES, np.int64),
        gain_scales=aligned(LANES, np.float64),
        sample_scales=aligned(LANES, np.float64),
        bins=stacked_rows(scratch_rows(symbol_plan)),
    )


@step
def _take_gains(
    batch: SampleBatch, first: int, frames: int, intake: FrameIntake, block: DetectorSpace
) -> None:
    """Stack H_k c_k. Lanes beyond the responses that there are repeat the last."""
    shifts = len(batch.coefficients)
    if len(batch.responses) == 1:
        first, frames = 0, 1
    for lane in range(LANES):
        if lane < frames:
            start = 2 * shifts * lane
            response, products = batch.responses[first + lane], intake.products[start : start + 2 * shifts]
            for k in range(shifts):
                gain = response[k] * batch.coefficients[k]
                products[2 * k], products[2 * k + 1] = gain.real, gain.imag
            top = peak(products)
        intake.starts[lane] = start
        intake.gain_scales[lane] = 1.0 if top < _TINY else 1 / top
    stack(intake.products, intake.starts, intake.gain_scales, intake.subcarriers, block.gains)


@optional
def _take_samples(
    batch: SampleBatch,
    received: np.ndarray,
    symbol_plan: Plan,
    first: int,
    frames: int,
    intake: FrameIntake,
    block: DetectorSpace,
) -> None:
    """Stack conj(H_k c_k) b_k. A plan with no passes takes the samples to be b_k already."""
    size, width = len(symbol_plan.sources), len(received) // len(batch.bits)
    divisor = size if len(symbol_plan.passes) else 1
    for lane in range(LANES):
        if lane < frames:
            stop = (first + lane + 1) * width
            top, scale = peak(received[stop - width : stop]), intake.gain_scales[lane]
            batch.finite[first + lane] = top + scale > 0  # false for NaN
            top = max(top, _TINY)
            scale = min(max(scale, 1 / MAX_MISMATCH / top), MAX_MISMATCH / top)
        intake.starts[lane], intake.sample_scales[lane] = stop - 2 * size, scale / divisor
    stack(received, intake.starts, intake.sample_scales, symbol_plan.sources, intake.bins)
    transform(symbol_plan, intake.bins)
    for k in range(len(batch.coefficients)):
        store(block.spectra, k, load(intake.bins, symbol_plan.order[k] // ROW) * conj(load(block.gains, k)))


@step
def _decide(
    book: Codebook,
    detector: int,
    batch: SampleBatch,
    first: int,
    frames: int,
    block: DetectorSpace,
    work: Workspace,
    word: np.ndarray,
    count: np.ndarray,
) -> None:
    for lane in range(frames):
        if batch.finite[first + lane]:
            detect(book, detector, block.outputs[lane], block.leaks[lane], work, word)
            demap_word(book, word[INDICES], word[PHASES], batch.bits[first + lane], count)


@allocating
def _detect_some(
    queue: np.ndarray, book: Codebook, symbol_plan: Plan, plan: Plan, detector: int, batch: SampleBatch
) -> None:
    block, work = new_block(plan), new_workspace(book)
    intake = _new_intake(book.shifts, len(batch.responses), symbol_plan)
    word, count = aligned((2, book.active), np.int64), new_count(book)
    new_gains = True
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            return
        if new_gains:
            _take_gains(batch, first, frames, intake, block)
        if len(batch.single):
            _take_samples(batch, batch.single, symbol_plan, first, frames, intake, block)
        else:
            _take_samples(batch, batch.double, symbol_plan, first, frames, intake, block)
        despread(book, plan, detector, new_gains, block)
        new_gains = len(batch.responses) > 1
        _decide(book, detector, batch, first, frames, block, work, word, count)


@cached
@njit(parallel=True, nogil=True)
def detect_words(
    queue: np.ndarray, book: Codebook, symbol_plan: Plan, plan: Plan, detector: int, batch: SampleBatch
) -> None:
    """Fill in the batch's bits. ``symbol_plan`` leads from samples to subcarriers, and ``plan`` on to shifts."""
    for _ in prange(queue[THREADS]):
        _detect_some(queue, book, symbol_plan, plan, detector, batch)
