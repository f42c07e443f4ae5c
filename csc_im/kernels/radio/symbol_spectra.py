"""The spectra of a recording's symbols whose places are known, 16 to a DFT, in single precision."""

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
    """The N samples after each symbol's prefix, and what is to be undone in them, in this order."""

    samples: np.ndarray  # real and imaginary parts in turn, with ``PAIRS`` to spare after the last window
    starts: np.ndarray  # (symbols,) each window's first sample
    offset: complex  # of DC
    mirrored: bool
    turns: float  # of a frequency offset, in a sample
    phases: np.ndarray  # (symbols,) in turns, at each window's first sample
    delays: np.ndarray  # (symbols,) in symbols


class SpectraSpace(NamedTuple):
    starts: np.ndarray  # (16,) where each lane's numbers begin
    tones: (
        np.ndarray
    )  # stacked, in double precision: each lane's factor on the first subcarrier, and its step
    zeros: np.ndarray  # (16,) the longest run of them in each lane
    bins: np.ndarray  # stacked
    spectra: np.ndarray  # stacked
    order: np.ndarray  # where each real and imaginary part of a spectrum lies in those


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
    width = spectra.shape[1]
    factors, steps = load(space.tones, 0), load(space.tones, 1)
    for k in range(width // 2):
        store(space.spectra, k, load(space.bins, plan.order[k] // ROW) * convert(factors, np.float32))
        factors *= steps
    for first in range(0, width, LANES):
        at = max(0, min(first, width - LANES))  # the last tile overlaps the one before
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
    """Fill ``spectra`` (symbols, 2M) with both parts in turn, and ``zeros`` with each window's longest run."""
    _transform_all(plan, windows, _new_space(plan), spectra, zeros)
