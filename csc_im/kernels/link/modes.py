"""A fading channel's response is its mean plus Σ_m a_m φ_m(k), with fixed *modes* φ_m and random weights a_m.

This adds that sum for 16 frames at once, each with its own weights.
"""

import numpy as np

from ..runtime.jit import step
from ..runtime.lanes import fma, load, store
from ..runtime.parts import PARTS

_TOGETHER = 4 // PARTS  # The sums of so many subcarriers fit the registers.


@step
def add_modes(
    modes: np.ndarray, weights: np.ndarray, start: int, stop: int, gains: np.ndarray, to: int
) -> None:
    """Add the sum for the subcarriers from ``start`` to ``stop`` to the stacked ``gains``, from row ``to`` on.

    ``modes`` has the shape (subcarriers, modes), and ``weights`` is stacked. Each term of a subcarrier's sum waits for
    the one before, so several subcarriers go through the modes together.
    """
    whole, shift = start + (stop - start) // _TOGETHER * _TOGETHER, to - start
    for first in range(start, whole, _TOGETHER):
        k, at = np.uint64(first), first + shift
        a, b, c, d = (
            load(gains, at),
            load(gains, at + 1),
            load(gains, at + _TOGETHER - 2),
            load(gains, at + _TOGETHER - 1),
        )
        for mode in range(modes.shape[1]):
            weight = load(weights, mode)
            a, b = fma(weight, modes[k, mode], a), fma(weight, modes[k + np.uint64(1), mode], b)
            if _TOGETHER > 2:
                c, d = (
                    fma(weight, modes[k + np.uint64(2), mode], c),
                    fma(weight, modes[k + np.uint64(3), mode], d),
                )
        store(gains, at, a)
        store(gains, at + 1, b)
        if _TOGETHER > 2:
            store(gains, at + 2, c)
            store(gains, at + 3, d)
    for last in range(whole, stop):
        gain = load(gains, last + shift)
        for mode in range(modes.shape[1]):
            gain = fma(load(weights, mode), modes[last, mode], gain)
        store(gains, last + shift, gain)
