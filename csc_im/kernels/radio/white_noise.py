"""Noise for a block of a recording, from the sweeps' generator, which is many times as fast as NumPy's."""

import numpy as np
from numba import njit

from ..runtime.jit import cached
from ..runtime.lanes import LANES, load, store
from ..runtime.memory import aligned
from ..runtime.random import NOISE, draw_normals
from ..runtime.rows import padded


@cached
@njit(nogil=True)
def white_noise(key: np.ndarray, block: int, count: int, deviation: float) -> np.ndarray:
    """A planar row of at least ``count`` complex normal variates. All its parts are independent, so any may pair."""
    row = aligned((2, padded(count)), np.float32)
    draw_normals(key, block, NOISE, row)
    for at in range(0, row.shape[1], LANES):
        store(row, at, load(row, at) * deviation)
    return row
