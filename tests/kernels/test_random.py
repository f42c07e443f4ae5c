import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from csc_im.kernels.runtime.lanes import load, store
from csc_im.kernels.runtime.random import (
    NOISE,
    frame_bits,
    frame_normals,
    noise_across_frames,
    read_key,
    to_normals,
)
from csc_im.kernels.runtime.threefry import threefry

KEY = np.array([1, 2, 3, 4], np.uint32)


@njit
def encrypt(key, words):
    counter = load(words[0], 0) - 6, load(words[1], 0), load(words[2], 0), load(words[3], 0)
    for row, word in enumerate(threefry(read_key(key), counter, 3, 4)[2]):
        store(words[row], 0, word)


@njit
def box_muller(high, low):
    out = np.stack((high, low)).view(np.float32)
    to_normals(out, len(high), 16)
    return out


@njit
def across(key, first_frame):
    out = np.empty((32, 2, 16), np.float32)
    noise_across_frames(key, first_frame, 32, out)
    return out


@pytest.mark.parametrize(
    "vector",  # counter, key and result, from the known answers published with Random123
    [
        "0 0 0 0 0 0 0 0 9c6ca96a e17eae66 fc10ecd4 5256a7d8",
        "ffffffff " * 8 + "2a881696 57012287 f6c7446e a16a6732",
        "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 082efa98 ec4e6c89 "
        "59cd1dbb b8879579 86b5d00c ac8b6d84",
    ],
)
def test_threefry_gives_the_published_answers(vector):
    counter, key, expected = np.array([int(word, 16) for word in vector.split()], np.uint32).reshape(3, 4)
    words = np.repeat(counter, 16).reshape(4, 16)
    encrypt(key, words)
    assert (expected == words.T).all()


def test_the_transform_equals_box_muller_in_double_precision(rng):
    high, low = rng.integers(2**32, size=(2, 1 << 16), dtype=np.uint32)
    high >>= rng.integers(33, size=len(high)).astype(np.uint32) % 32  # down into the far tail
    radius = np.sqrt(-np.log((high + ((low & 255) + 0.5) / 256) / 2**32))
    angle = np.pi / 2 * ((low >> 10) + 0.5) / 2**22
    expected = (
        radius * np.array([np.cos(angle), np.sin(angle)]) * (1 - 2.0 * np.array([low >> 8 & 1, low >> 9 & 1]))
    )
    assert np.abs(box_muller(high, low) - expected).max() < 1e-5


@pytest.mark.parametrize("sigmas", [5, 6, 6.5, 7])
def test_the_tails_are_exact(rng, sigmas):
    """Only the smallest radius words can reach the level, so draw among those and scale by their share."""
    words, count = int(2**32 * np.exp(-(sigmas**2) / 2)) + 1, 1 << 21
    high = rng.integers(words, size=count, dtype=np.uint32)
    low = rng.integers(2**32, size=count, dtype=np.uint32)
    hits = np.sum(box_muller(high, low) * 2**0.5 > sigmas, 1)
    assert hits / count * words / 2**32 == pytest.approx(
        [special.ndtr(-sigmas)] * 2, rel=4 / hits.min() ** 0.5
    )


def test_the_variates_are_normal():
    values = frame_normals(KEY, 0, 1000, NOISE, 1448).ravel().astype(complex)
    for sample, law in (
        (values.real * 2**0.5, "norm"),
        (values.imag * 2**0.5, "norm"),
        (np.abs(values) ** 2, "expon"),
    ):
        assert stats.kstest(sample, law).pvalue > 1e-3


def test_frames_streams_points_and_seeds_are_independent():
    count = 200_000
    keys = [KEY, *(KEY + np.eye(4, dtype=np.uint32))]
    rows = [frame_normals(key, frame, 1, NOISE, count)[0] for key in keys for frame in (0, 1, 2**32)]
    rows += [frame_normals(KEY, 0, 1, NOISE + 1, count)[0], *(np.roll(rows[0], lag) for lag in (1, 16, 32))]
    for values in (np.r_[np.real(rows), np.imag(rows)], np.abs(rows) ** 2):
        assert np.abs(np.corrcoef(values) - np.eye(len(values))).max() < 4.5 / count**0.5


def test_bits_are_fair_and_independent():
    signs = 2.0 * frame_bits(KEY, 0, 50_000, 0, 70) - 1
    assert np.abs(signs.mean(0)).max() < 4.5 / 50_000**0.5
    assert np.abs(np.corrcoef(signs.T) - np.eye(70)).max() < 4.5 / 50_000**0.5


@pytest.mark.parametrize("first_frame", [5, 2**32 - 7])
def test_noise_across_frames_is_each_frames_own(first_frame):
    lanes = across(KEY, first_frame)
    assert np.array_equal(
        (lanes[:, 0] + 1j * lanes[:, 1]).T, frame_normals(KEY, first_frame, 16, NOISE, 64)[:, 32:]
    )
