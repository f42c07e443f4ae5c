import numpy as np
import pytest
from numba import njit
from reference import normal

from csc_im.kernels.runtime.dft import idft, scratch_rows
from csc_im.kernels.runtime.dft_plans import dft_plan, make_plan


@njit
def transform(plan, stacked, planar, scratch):
    idft(plan, stacked, planar, scratch)


def through_kernel(plan, values, precision=np.float32):
    stacked = np.stack([values.real, values.imag], 1).astype(precision)
    planar = np.zeros((16, 2, len(plan.order)), precision)
    transform(plan, stacked, planar, np.full((scratch_rows(plan), 2, 16), np.nan, precision))
    return (planar[:, 0] + 1j * planar[:, 1])[:, : len(values)]


def through_numpy(values):
    return np.fft.ifft(np.roll(values, -((len(values) - 1) // 2), 0), axis=0, norm="forward").T


# Smooth lengths, Rader's primes (7, 181, 257), Bluestein's (23, 77, 1447), and products of both kinds.
@pytest.mark.parametrize(
    "shifts", [*range(1, 50), 77, 181, 257, 720, 1024, 1447, 1448, 14480, 65537, 2 * 3 * 5 * 49]
)
def test_it_equals_numpy(rng, shifts):
    plan, values = dft_plan(shifts), normal(rng, shifts, 16)
    assert np.abs(through_kernel(plan, values) - through_numpy(values)).max() < 3e-6 * shifts**0.5


@pytest.mark.parametrize("shifts", [*range(2, 50, 2), 154, 1448, 14480])
def test_a_real_plan_gives_the_real_parts(rng, shifts):
    plan, values = dft_plan(shifts, real=True), normal(rng, shifts, 16)
    assert len(plan.sources) == shifts // 2
    assert np.abs(through_kernel(plan, values) - through_numpy(values).real).max() < 3e-6 * shifts**0.5


@pytest.mark.parametrize("length", [2, 23, 181, 720, 2048, 4 * 1447])
def test_double_precision_with_outputs_of_choice(rng, length):
    outputs, values = rng.permutation(length)[: length // 2], normal(rng, length, 16)
    plan = make_plan(length, np.arange(length), outputs, np.complex128)
    expected = np.fft.ifft(values, axis=0, norm="forward").T[:, outputs]
    found = through_kernel(plan, values, np.float64)[:, : len(outputs)]
    assert np.abs(found - expected).max() < 1e-14 * length**0.5
