"""From a stream's samples to the subcarriers of up to 16 symbols, one in each lane of one DFT."""

from typing import NamedTuple

import numpy as np

from ..runtime.dft import Plan, idft, scratch_rows
from ..runtime.jit import allocating, step
from ..runtime.lanes import LANES, conj, convert, lane_numbers, load, store, where
from ..runtime.rows import first_subcarrier, planar_rows, ramp, stacked_rows, turn


class Transform(NamedTuple):
    """Working space for 16 DFTs of N points."""

    inputs: np.ndarray  # stacked; row r is at time or subcarrier r - ⌊(N-1)/2⌋
    outputs: np.ndarray  # planar
    scratch: np.ndarray


@allocating
def new_transform(plan: Plan) -> Transform:
    width = len(plan.order)
    return Transform(
        stacked_rows(width), planar_rows(LANES, width + LANES, np.float32), stacked_rows(scratch_rows(plan))
    )


@step
def transform_windows(
    plan: Plan,
    samples: np.ndarray,
    starts: np.ndarray,
    swapped: bool,
    turns: float,
    scale: float,
    transform: Transform,
) -> None:
    """The conjugated DFT of the window at each start, with bin 0 at ``turns`` a sample and time 0 in its middle.

    A forward transform is the conjugate of the inverse one of conjugated samples. Swapping I and Q has
    conjugated them already.
    """
    size, inputs = plan.sources.size, transform.inputs
    for n in range(size):
        for lane in range(len(starts)):
            value = samples[np.uint64(starts[lane] + n)]
            inputs[n, 0, lane], inputs[n, 1, lane] = value.real, value.imag
    factor, onward = scale / size * turn(turns * first_subcarrier(size)), turn(turns)
    for n in range(size):
        values = load(inputs, n)
        store(inputs, n, (values if swapped else conj(values)) * factor)
        factor *= onward
    idft(plan, inputs, transform.outputs, transform.scratch)


@step
def align_bins(bins: np.ndarray, shifts: int, turns: float, factor: complex, row: np.ndarray) -> None:
    """b_k as a planar row: the conjugate of one window's ``bins``, times factor · exp(j2πk · turns)."""
    factors, onward = ramp(first_subcarrier(shifts), turns)
    factors *= factor
    for at in range(0, row.shape[1], LANES):
        value = conj(convert(load(bins, at), np.float64)) * factors
        store(row, at, where(lane_numbers(np.float64) < shifts - at, value, 0j))
        factors *= onward
