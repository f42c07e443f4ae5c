"""The passes over rows that several kernels share, against NumPy."""

import numpy as np
import pytest
from numba import njit

from csc_im.kernels.link.row_transforms import transform_rows
from csc_im.kernels.runtime.dft_plans import make_plan
from csc_im.kernels.runtime.lanes import store
from csc_im.kernels.runtime.rows import ramp, strongest, turn


@njit
def turned(turns):
    scalars, lanes = np.empty(len(turns), np.complex128), np.empty((len(turns), 2, 16))
    for at in range(len(turns)):
        scalars[at] = turn(turns[at])
        store(lanes, at, ramp(-3, turns[at])[0])
    return scalars, lanes


@njit
def strongest_of(score, start, stop):
    return strongest(score, start, stop)


def test_a_turn_is_right_to_the_last_digits(rng):
    turns = np.r_[0, 0.25, -0.5, rng.integers(-(2**30), 2**30, 5000) / 2**24]  # Their multiples are exact.
    scalars, lanes = turned(turns)
    multiples = np.outer(turns, np.arange(-3, 13))
    expected = np.exp(2j * np.pi * (multiples - np.rint(multiples)))
    assert scalars[0] == 1
    assert np.abs(scalars - expected[:, 4]).max() < 2e-15
    assert np.abs(lanes[:, 0] + 1j * lanes[:, 1] - expected).max() < 2e-15


def test_the_strongest_is_the_first_maximum_of_any_stretch(rng):
    for _ in range(500):
        score = rng.integers(60, size=200).astype(np.float32)
        start, stop = np.sort(rng.choice(184, 2, replace=False))
        assert strongest_of(score, start, stop) == start + score[start:stop].argmax()


@pytest.mark.parametrize(("count", "length"), [(1, 2), (17, 7), (16, 8), (35, 77), (32, 181), (20, 360)])
def test_rows_of_any_shape_are_transformed(rng, count, length):
    rows = (rng.normal(size=(count, length, 2)) @ [1, 1j]).astype(np.complex64)
    expected = np.fft.fft(rows.astype(complex))
    transform_rows(make_plan(length, np.arange(length), -np.arange(length)), rows.ravel(), rows)
    assert np.abs(rows - expected).max() < 1e-5 * length**0.5
