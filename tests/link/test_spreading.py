"""LTE's tail-biting code, against the standard's own description and brute force."""

import itertools

import numpy as np
import pytest

from csc_im.link import spreading

# Table 5.1.4-2 of 3GPP TS 36.212.
COLUMNS = [1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31]
COLUMNS += [0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30]


def shift_register(bits):
    register, coded = list(bits[::-1][:6]), []
    for bit in bits:
        cells = np.array([bit, *register])
        coded.append([cells @ [int(tap) for tap in taps] % 2 for taps in ("1011011", "1111001", "1110101")])
        register = [bit, *register[:-1]]
    return coded


@pytest.mark.parametrize("count", [7, 21, 40])
def test_the_encoder_is_the_shift_register(rng, count):
    bits = rng.integers(2, size=(5, count))
    assert spreading.encode(bits).tolist() == [shift_register(row) for row in bits]


@pytest.mark.parametrize("count", [7, 32, 70])
def test_the_circular_buffer_holds_the_interleaved_streams(count):
    padded = [None] * (-count % 32) + list(range(count))
    read = [padded[row + column] for column in COLUMNS for row in range(0, len(padded), 32)]
    expected = [3 * bit + stream for stream in range(3) for bit in read if bit is not None]
    assert spreading.buffer_order(count).tolist() == expected


@pytest.mark.parametrize(("count", "level"), [(7, 0.5), (8, 0.0), (11, 0.4), (12, 1.0)])
def test_the_decoder_finds_the_likeliest_codeword(rng, count, level):
    words = np.array(list(itertools.product([0, 1], repeat=count)))
    signs = 1 - 2 * spreading.encode(words)
    soft = level * signs[rng.integers(len(words), size=300)] + rng.normal(size=(300, count, 3))
    likeliest = (soft.reshape(300, -1) @ signs.reshape(len(words), -1).T).argmax(1)
    assert (spreading.decode(soft) == words[likeliest]).all()
