"""Reading a signal between its samples, as a receiver with another clock does."""

import numpy as np
from numba import njit

from ..runtime.jit import cached
from ..runtime.lanes import LANES, fma, imag, load, real, repeat, total


@cached
@njit(nogil=True)
def resample(samples: np.ndarray, start: float, stride: float, pulses: np.ndarray, out: np.ndarray) -> None:
    """out[n] = the signal at start + n · stride + (taps/2 - 1), in samples.

    ``samples`` is a planar row. ``pulses[r, 0]`` interpolates at a fraction r/rows, and ``pulses[r, 1]`` is its
    change up to the next row. Their shape is (rows, 2, taps), with whole vectors of taps.
    """
    rows, taps = pulses.shape[0], pulses.shape[2]
    table = pulses.reshape(pulses.size)
    for n in range(len(out)):
        place = start + n * stride
        first = int(place)
        row = int((place - first) * rows)
        blend = np.float32((place - first) * rows - row)
        sums = repeat(np.complex64(0))
        for tap in range(0, taps, LANES):
            at = 2 * taps * row + tap
            weights = fma(load(table, at + taps), blend, load(table, at))
            sums = fma(load(samples, first + tap), weights, sums)
        out[n] = complex(total(real(sums)), total(imag(sums)))
