"""Compute the spectra of a recording's symbols at known positions, 16 at a time, in single precision."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.dft import ROW, Plan, scratch_rows, transform
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, absolute, conj, convert, join, larger, load, repeat, store, where
from ..runtime.memory import aligned
from ..runtime.rows import first_subcarrier, put, stacked_rows, turn
from ..runtime.samples import PAIRS
from ..runtime.tiles import load_tile


class Windows(NamedTuple):
    """These are the symbols' DFT windows, and the impairments to undo in them, in the order of the fields."""

    samples: np.ndarray  # I and Q are interleaved, with ``PAIRS`` samples to spare after the last window.
    starts: np.ndarray  # Each window starts at this sample, (symbols,).
    offset: complex  # This DC offset is subtracted.
    mirrored: bool  # The samples are conjugated if this is true.
    turns: float  # This frequency offset, in cycles per sample, is removed.
    phases: np.ndarray  # Each window has this phase at its first sample, in cycles, (symbols,).
    delays: np.ndarray  # Each symbol is late by this share of the symbol duration T, (symbols,).


class SpectraSpace(NamedTuple):
    """The kernel works in these arrays. A stacked one is (rows, 2, 16), with one symbol in each SIMD lane."""

    starts: np.ndarray  # Each lane's window starts at this index of the interleaved samples, (16,).
    tones: np.ndarray  # Row 0 corrects the lowest subcarrier, and row 1 is the ratio to the next; stacked.
    zeros: np.ndarray  # This is the longest run of zero samples in each window, (16,).
    bins: np.ndarray  # The DFT works in this stacked array.
    spectra: np.ndarray  # These are the corrected subcarriers, stacked.
    order: np.ndarray  # Each real or imaginary part of a spectrum has this flat index in ``spectra``.


@allocating
def _new_space(plan: Plan) -> SpectraSpace:
    order = aligned(2 * len(plan.order), np.int64)
    for part in range(len(order)):
        order[part] = part * LANES
    return SpectraSpace(
        starts=aligned(LANES, np.int64),
        tones=aligned((2, 2, LANES), np.float64),
        zeros=aligned(LANES, np.float32),
        bins=stacked_rows(scratch_rows(plan)),
        spectra=stacked_rows(len(plan.order)),
        order=order,
    )


@step
def _fill_bins(plan: Plan, windows: Windows, space: SpectraSpace) -> None:
    """Load the windows for the DFT without their DC and frequency offsets, and count their runs of zeros."""
    size = len(plan.sources)
    factor, onward = complex(1 / size), turn(-windows.turns)
    run = longest = repeat(np.float32(0))
    for first in range(0, size, PAIRS):
        tile = load_tile(windows.samples, space.starts, 0, 2 * first)
        for n in range(PAIRS):
            if first + n < size:
                re, im = tile[2 * n], tile[2 * n + 1]
                run = where(absolute(re) + absolute(im) > 0, 0.0, run + 1)
                longest = larger(run, longest)
                values = join(re, im) - windows.offset
                values = conj(values) if windows.mirrored else values
                store(space.bins, plan.sources[first + n], values * factor)
                factor *= onward
    store(space.zeros, 0, longest)


@step
def _write_spectra(plan: Plan, space: SpectraSpace, spectra: np.ndarray) -> None:
    """Correct each lane's phase and delay, and transpose the lanes into the rows of ``spectra``."""
    width = spectra.shape[1]
    factors, steps = load(space.tones, 0), load(space.tones, 1)
    for k in range(width // 2):
        store(space.spectra, k, load(space.bins, plan.order[k] // ROW) * convert(factors, np.float32))
        factors *= steps
    for first in range(0, width, LANES):
        at = max(0, min(first, width - LANES))  # The last tile overlaps the one before it.
        tile = load_tile(space.spectra, space.order, at, 0)
        for lane in range(len(spectra)):
            if width >= LANES:
                store(spectra[lane], at, tile[lane])
            else:
                for part in range(width):
                    spectra[lane, part] = space.spectra.flat[space.order[part] + lane]


@step
def _transform_all(
    plan: Plan, windows: Windows, space: SpectraSpace, spectra: np.ndarray, zeros: np.ndarray
) -> None:
    lowest = first_subcarrier(spectra.shape[1] // 2)
    for first in range(0, len(spectra), LANES):
        count = min(LANES, len(spectra) - first)
        for lane in range(count):
            phase, delay = windows.phases[first + lane], windows.delays[first + lane]
            space.starts[lane] = 2 * windows.starts[first + lane]
            put(space.tones, 0, lane, turn(lowest * delay - phase))
            put(space.tones, 1, lane, turn(delay))
        _fill_bins(plan, windows, space)
        transform(plan, space.bins)
        _write_spectra(plan, space, spectra[first : first + count])
        for lane in range(count):
            zeros[first + lane] = space.zeros[lane]


@cached
@njit(nogil=True)
def window_spectra(plan: Plan, windows: Windows, spectra: np.ndarray, zeros: np.ndarray) -> None:
    """Fill ``spectra`` (symbols, 2M) with interleaved parts, and ``zeros`` with each window's longest run of zeros."""
    _transform_all(plan, windows, _new_space(plan), spectra, zeros)
