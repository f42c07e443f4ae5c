"""This kernel is the one-tap MMSE equaliser of the DFT-spread rivals. NumPy would need nine passes for it."""

import numpy as np
from numba import njit

from ..runtime.jit import cached


@cached
@njit(nogil=True, error_model="numpy")
def equalise(
    received: np.ndarray,
    response: np.ndarray,
    filters: np.ndarray,
    strengths: np.ndarray,
    variance: float,
    is_widely_linear: bool,
    estimates: np.ndarray,
) -> None:
    """Fill ``estimates`` (n, M) with filters_k conj(H_k) b_k / (P_k + σ²), where P_k = strengths_k |H_k|².

    A widely linear equaliser adds the power of subcarrier M/2 - k, modulo M, to P_k.
    """
    shifts, powers, sums = len(strengths), np.empty_like(strengths), np.empty_like(strengths)
    noise, middle = strengths.dtype.type(variance), shifts // 2
    for frame in range(len(received)):
        b, h, estimate = received[frame], response[frame], estimates[frame]
        for k in range(shifts):
            powers[k] = strengths[k] * (h[k].real * h[k].real + h[k].imag * h[k].imag)
            sums[k] = powers[k] + noise
        if is_widely_linear:
            for start, stop in ((0, middle + 1), (middle + 1, shifts)):
                own, mirrored = sums[start:stop], powers[start:stop]
                for n in range(len(own)):
                    own[n] += mirrored[np.uint64(len(own) - 1 - n)]
        for k in range(shifts):
            matched = filters[k] * h[k].conjugate() * b[k]
            estimate[k] = complex(matched.real / sums[k], matched.imag / sums[k])
