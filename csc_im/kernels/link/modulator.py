"""Batches of bits to samples, in double precision. Sixteen symbols share an inverse DFT."""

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

RUN_BYTES = 1 << 23  # of samples that a thread takes at once


class ModulatorSpace(NamedTuple):
    """All that one thread works in."""

    word: np.ndarray
    rank: np.ndarray  # the mapper's scratch
    spectra: np.ndarray  # planar w_k of each symbol
    starts: np.ndarray  # (16,) where each of those begins
    bins: np.ndarray  # stacked


@step
def _fill_bins(
    book: Codebook, shaping: np.ndarray, plan: Plan, bits: np.ndarray, space: ModulatorSpace
) -> None:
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
        # A new array's huge pages are cleared at their first use. Long runs keep two threads off the same one.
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
    """Fill rows of real and imaginary parts in turn. The plan's ``order`` has an entry for each of them."""
    for _ in prange(queue[THREADS]):
        _modulate_some(queue, book, shaping, plan, bits, samples)
