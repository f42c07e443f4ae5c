"""Reading a signal between its samples, as a receiver with another clock does."""

import numpy as np
from numba import njit

from ..runtime.jit import cached


@cached
@njit(nogil=True)
def resample(samples: np.ndarray, start: float, stride: float, pulses: np.ndarray, out: np.ndarray) -> None:
    """out[n] = the signal at start + n · stride + (taps/2 - 1), in samples.

    Row r of ``pulses`` (rows + 1, taps) interpolates at a fraction r/rows. The two nearest rows are blended.
    """
    rows, taps = pulses.shape[0] - 1, pulses.shape[1]
    for n in range(len(out)):
        place = start + n * stride
        first = int(place)
        row = int((place - first) * rows)
        blend, re, im = (place - first) * rows - row, 0.0, 0.0
        near, below, above = samples[first : first + taps], pulses[row], pulses[row + 1]
        for tap in range(taps):
            weight = below[tap] + blend * (above[tap] - below[tap])
            re, im = re + weight * near[tap].real, im + weight * near[tap].imag
        out[n] = complex(re, im)
