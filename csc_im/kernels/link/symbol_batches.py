"""This kernel turns batches of received samples into bits, for ``demodulate``.

Sixteen symbols at a time go into the lanes. They share the N-point DFT that gives the subcarriers b_k of the
paper's equation 5, and the M-point inverse DFT that gives the matched filter's outputs d_m. Then the detector
decides each.

The work is in single precision. So each frame's H_k c_k is scaled to a peak of 1, and its samples by the same
factor.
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

# If the scaled samples' peak is further from 1 than this factor, it is brought to that limit. The decisions stay
# the same, and the samples' squares still fit single precision.
MAX_MISMATCH = 1e12
# A peak below this counts as zero, so that its reciprocal is finite in double precision.
_TINY = 1e-290


class SampleBatch(NamedTuple):
    """These are a batch's inputs and results. One of ``single`` and ``double`` holds the samples, and one is empty."""

    single: np.ndarray  # This is flat, with the frames' real and imaginary parts in turn.
    double: np.ndarray  # This has the same layout in double precision.
    responses: np.ndarray  # (frames or 1, M) This is H_k, for each frame or for all.
    coefficients: np.ndarray  # (M,) These are the chirp's Fourier coefficients c_k.
    bits: np.ndarray  # (frames, p) The kernel writes the detected bits here.
    finite: np.ndarray  # (frames,) The kernel notes here whether the samples and H_k were finite.


class FrameIntake(NamedTuple):
    """These are the working arrays for scaling 16 frames and transposing them into the lanes."""

    products: np.ndarray  # This is flat, with the real and imaginary parts of each frame's H_k c_k.
    subcarriers: np.ndarray  # (M,) These are the numbers 0 to M - 1.
    starts: np.ndarray  # (16,) Each lane's numbers begin here in a flat array.
    gain_scales: np.ndarray  # (16,) Each lane's H_k c_k is multiplied by this.
    sample_scales: np.ndarray  # (16,) Each lane's samples are multiplied by this.
    bins: np.ndarray  # The N-point DFT works in these stacked rows.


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
    """Put each frame's scaled H_k c_k in its lane of ``block.gains``. Spare lanes repeat the last response."""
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
    """Put each frame's scaled conj(H_k c_k) b_k in its lane of ``block.spectra``.

    If ``symbol_plan`` has no passes, the samples are taken to be the b_k already.
    """
    size, width = len(symbol_plan.sources), len(received) // len(batch.bits)
    divisor = size if len(symbol_plan.passes) else 1
    for lane in range(LANES):
        if lane < frames:
            stop = (first + lane + 1) * width
            top, scale = peak(received[stop - width : stop]), intake.gain_scales[lane]
            batch.finite[first + lane] = (
                top + scale > 0
            )  # ``peak`` gives NaN for bad input, which fails this.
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
    """Detect and demap each frame of a block whose input was finite."""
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
    """Fill in the bits of the frames in the queue.

    ``symbol_plan`` is the DFT from samples to subcarriers, and ``plan`` the inverse DFT from subcarriers to shifts.
    """
    for _ in prange(queue[THREADS]):
        _detect_some(queue, book, symbol_plan, plan, detector, batch)
