"""A polyphase interpolator reads a signal between its samples, as a receiver with another clock does.

Two clocks differ so little that a run of outputs reads a run of inputs at almost the same fraction of a sample. So
one row of the pulse table serves the whole run, and each SIMD lane interpolates linearly from that row.
"""

import numpy as np
from numba import njit

from ..runtime.jit import cached
from ..runtime.lanes import LANES, convert, fma, lane_numbers, load, repeat, store

# A run has at most this many complex outputs, which fill four vectors.
RUN = 2 * LANES


@cached
@njit(nogil=True)
def resample(samples: np.ndarray, start: float, stride: float, pulses: np.ndarray, out: np.ndarray) -> None:
    """Set out[n] to the signal at sample start + n · stride + taps/2 - 1, for all but the last ``RUN`` outputs.

    Both arrays interleave I and Q. ``start`` must be at least 1, and ``samples`` must have ``RUN`` more than are
    needed. ``pulses[r, 0]`` interpolates at the fraction r/rows, and ``pulses[r, 1]`` is its difference to the next
    row.
    """
    rows, taps = pulses.shape[0], pulses.shape[2]
    drift = (stride - 1) * rows  # Each output moves this many rows through the table.
    run = RUN if abs(drift) * RUN <= 1 else max(1, int(1 / abs(drift)))
    ramp = convert(lane_numbers(np.uint32) >> 1, np.float32) * drift
    for n in range(0, len(out) // 2 - RUN, run):
        place = start + n * stride
        middle = place + (run - 1) / 2 * (stride - 1)
        first = int(middle)
        row = int((middle - first) * rows)
        blend_a = ramp + ((place - first) * rows - row)
        blend_b = blend_a + drift * (RUN // 4)
        blend_c = blend_b + drift * (RUN // 4)
        blend_d = blend_c + drift * (RUN // 4)
        a = b = c = d = repeat(np.float32(0))
        for tap in range(taps):
            weight, slope, at = pulses[row, 0, tap], pulses[row, 1, tap], 2 * (first + tap)
            a = fma(fma(blend_a, slope, weight), load(samples, at), a)
            b = fma(fma(blend_b, slope, weight), load(samples, at + LANES), b)
            c = fma(fma(blend_c, slope, weight), load(samples, at + 2 * LANES), c)
            d = fma(fma(blend_d, slope, weight), load(samples, at + 3 * LANES), d)
        store(out, 2 * n, a)
        store(out, 2 * n + LANES, b)
        store(out, 2 * n + 2 * LANES, c)
        store(out, 2 * n + 3 * LANES, d)
