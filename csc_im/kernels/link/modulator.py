"""This kernel turns batches of bits into samples, in double precision. It is the paper's equation 4:

    p[n] = Σ_k w_k exp(j2πkn/N),   w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L.

Only L of the M-point DFT's inputs are not zero, so ``spread`` sums L tones in its place. Sixteen symbols are then
transposed into the lanes, share one N-point inverse DFT, and are transposed back into rows of samples.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan, scratch_rows, transform
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, join, store
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import planar_rows
from ..runtime.tiles import load_tile
from .mapper import INDICES, PHASES, Codebook, map_word, new_count
from .spectrum import spread

# A thread claims this many bytes of samples at once. The system clears each huge page of a new array at its first
# use, and runs of several such pages keep two threads from waiting for the same one.
RUN_BYTES = 1 << 23


class ModulatorSpace(NamedTuple):
    """These are one thread's working arrays."""

    word: np.ndarray
    rank: np.ndarray  # This and ``word`` are the mapper's scratch.
    spectra: np.ndarray  # Each symbol has a planar row of its w_k.
    starts: np.ndarray  # (16,) Each of those rows begins here, counted in real numbers.
    bins: np.ndarray  # The inverse DFT works in these stacked rows.


@step
def _fill_bins(
    book: Codebook, shaping: np.ndarray, plan: Plan, bits: np.ndarray, space: ModulatorSpace
) -> None:
    """Map up to 16 words to their w_k, and lay those out as the inverse DFT's input, one symbol in each lane."""
    indices, phases, width = space.word[INDICES], space.word[PHASES], shaping.shape[1]
    for lane in range(len(bits)):
        map_word(book, bits[lane], indices, phases, space.rank)
        spread(book, shaping, indices, phases, space.spectra[lane])
        space.starts[lane] = lane * 2 * width
    for first in range(0, book.shifts, LANES):
        re = load_tile(space.spectra, space.starts, 0, first)
        im = load_tile(space.spectra, space.starts, 0, width + first)
        for n in range(min(LANES, book.shifts - first)):
            store(space.bins, plan.sources[first + n], join(re[n], im[n]))
    for unused in range(book.shifts, len(plan.sources)):
        store(space.bins, plan.sources[unused], 0j)


@step
def _write_samples(plan: Plan, bins: np.ndarray, samples: np.ndarray) -> None:
    """Transpose the inverse DFT's output into a row of ``samples`` for each lane."""
    width = samples.shape[1]
    for first in range(0, width, LANES):
        tile = load_tile(bins, plan.order, first, 0)
        for lane in range(len(samples)):
            if first + LANES <= width:
                store(samples[lane], first, tile[lane])
            else:
                for at in range(first, width):
                    samples[lane, at] = bins.flat[plan.order[at] + lane]


@allocating
def _modulate_some(
    queue: np.ndarray, book: Codebook, shaping: np.ndarray, plan: Plan, bits: np.ndarray, samples: np.ndarray
) -> None:
    space = ModulatorSpace(
        word=aligned((2, book.active), np.int64),
        rank=new_count(book),
        spectra=planar_rows(LANES, shaping.shape[1], np.float64),
        starts=aligned(LANES, np.int64),
        bins=aligned((scratch_rows(plan), 2, LANES), np.float64),
    )
    while True:
        first, claimed = claim(queue, max(LANES, RUN_BYTES // samples.strides[0]))
        if not claimed:
            return
        for start in range(first, first + claimed, LANES):
            stop = min(start + LANES, first + claimed)
            _fill_bins(book, shaping, plan, bits[start:stop], space)
            transform(plan, space.bins)
            _write_samples(plan, space.bins, samples[start:stop])


@cached
@njit(parallel=True, nogil=True)
def modulate_words(
    queue: np.ndarray, book: Codebook, shaping: np.ndarray, plan: Plan, bits: np.ndarray, samples: np.ndarray
) -> None:
    """Fill in a row of ``samples`` for each word in the queue, with real and imaginary parts in turn.

    The plan's ``order`` has an entry for each of those parts, so it also lays out the cyclic prefix.
    """
    for _ in prange(queue[THREADS]):
        _modulate_some(queue, book, shaping, plan, bits, samples)
