"""Each of these kernels makes one pass over the rows of a channel estimate, where NumPy would make several.

They are plain loops along a row, which the compiler vectorises. Arrays are in single or in double precision.
"""

import numpy as np
from numba import njit

from ..runtime.jit import cached


@cached
@njit(nogil=True)
def match_symbols(sent: np.ndarray, heard: np.ndarray, matched: np.ndarray, weights: np.ndarray) -> None:
    """Fill ``matched`` with conj(w_k) b_k and ``weights`` with |w_k|². All four arrays are (rows, M)."""
    for row in range(len(sent)):
        for k in range(sent.shape[1]):
            w = sent[row, k]
            matched[row, k] = w.conjugate() * heard[row, k]
            weights[row, k] = w.real * w.real + w.imag * w.imag


@cached
@njit(nogil=True)
def add_rows(values: np.ndarray, slots: np.ndarray, sums: np.ndarray) -> None:
    """Add each real row to the row of ``sums`` that its slot names."""
    for row in range(len(values)):
        slot = np.uint64(slots[row])
        for k in range(values.shape[1]):
            sums[slot, k] += values[row, k]


@cached
@njit(nogil=True, error_model="numpy")
def add_misfits(matched: np.ndarray, weights: np.ndarray, response: np.ndarray, misfits: np.ndarray) -> None:
    """Add the squared residual |b_k - H_k w_k|² to ``misfits``, except where nothing was sent.

    ``matched`` holds conj(w_k) b_k, ``weights`` holds |w_k|², and ``response`` holds H_k.
    """
    for row in range(len(matched)):
        for k in range(matched.shape[1]):
            weight = weights[row, k]
            re = matched[row, k].real - weight * response[k].real
            im = matched[row, k].imag - weight * response[k].imag
            if weight > 0:
                misfits[row, k] += re / weight * re + im / weight * im
