import numpy as np
import pytest
from numba import njit
from reference import normal

from csc_im.kernels.runtime.dft import idft, scratch_rows
from csc_im.kernels.runtime.dft_plans import dft_plan


@njit
def transform(plan, stacked, planar, scratch):
    idft(plan, stacked, planar, scratch)


# Smooth lengths, Rader's primes (7, 181, 257), Bluestein's (23, 77, 1447), and products of both kinds.
@pytest.mark.parametrize(
    "shifts", [*range(1, 50), 77, 181, 257, 720, 1024, 1447, 1448, 14480, 65537, 2 * 3 * 5 * 49]
)
def test_it_equals_numpy(rng, shifts):
    plan, values = dft_plan(shifts), normal(rng, shifts, 16)
    stacked = np.stack([values.real, values.imag], 1).astype(np.float32)
    planar = np.zeros((16, 2, len(plan.order)), np.float32)
    transform(plan, stacked, planar, np.zeros((scratch_rows(plan), 2, 16), np.float32))
    expected = np.fft.ifft(np.roll(values, -((shifts - 1) // 2), 0), axis=0, norm="forward").T
    assert np.abs((planar[:, 0] + 1j * planar[:, 1])[:, :shifts] - expected).max() < 3e-6 * shifts**0.5
