"""A recording's noise comes from the sweeps' generator, which is many times as fast as NumPy's."""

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
    """Return at least ``count`` complex normal variates, as a row of real parts and a row of imaginary parts.

    All the parts are independent, so the caller may pair them in any way.
    """
    row = aligned((2, padded(count)), np.float32)
    draw_normals(key, block, NOISE, row)
    for at in range(0, row.shape[1], LANES):
        store(row, at, load(row, at) * deviation)
    return row
