import math

import numpy as np
import pytest
from hypothesis import given
from reference import all_words, random_bits, small_waveforms

from csc_im import Waveform, demap_bits, map_bits


@given(small_waveforms())
def test_the_mapper_is_the_bijection_onto_the_first_legal_words(wf):
    indices, symbols, bits = all_words(wf)
    sent = slice(2**wf.bits_per_symbol)
    mapped = map_bits(wf, bits[sent])
    assert (mapped[0] == indices[sent]).all()
    assert np.allclose(mapped[1], symbols[sent])
    assert (demap_bits(wf, indices, symbols) == bits).all()  # unsent ranks wrap
    assert (demap_bits(wf, indices[:, ::-1], symbols[:, ::-1]) == bits).all()


def rank_by_counting(wf, indices):
    """Count the legal combinations that first differ by a lower index at each place."""
    rank, gap = 0, wf.separation
    for place, index in enumerate(indices):
        left = wf.active - place - 1
        for lower in range(indices[place - 1] + gap if place else 0, index):
            top = min(wf.shifts - 1, (indices[0] if place else lower) + wf.shifts - gap)
            rank += math.comb(max(0, top - lower - left * (gap - 1)), left)
    return rank


@pytest.mark.parametrize(("active", "separation"), [(7, 1), (8, "max"), (8, 100), (20, 30), (128, 2)])
def test_ranks_are_exact_beyond_64_bits(rng, active, separation):
    wf = Waveform(active=active, separation=separation)
    bits = np.r_[random_bits(rng, wf, 10), np.ones((1, wf.bits_per_symbol), np.uint8)]
    indices, symbols = map_bits(wf, bits)
    for row, chosen in zip(bits, indices.tolist(), strict=True):
        assert rank_by_counting(wf, chosen) == int("".join(map(str, row[: wf.index_bits])), 2)
    assert (demap_bits(wf, indices, symbols) == bits).all()


@pytest.mark.parametrize("batch", [(), (0,), (2, 3), (20_000,)])
def test_any_batch_shape(rng, batch):
    bits = random_bits(rng, Waveform(), *batch)
    assert np.array_equal(demap_bits(Waveform(), *map_bits(Waveform(), bits.astype(float))), bits)


@pytest.mark.parametrize(
    "bits", [[0] * 20, [2] * 21, [-1] * 21, [0.5] * 21, [np.nan] * 21, ["0"] * 21, 1, None]
)
def test_bad_bits_are_refused(bits):
    with pytest.raises(ValueError, match="bits"):
        map_bits(Waveform(), bits)


@pytest.mark.parametrize("indices", [[0, 1448], [-1, 500], [0, 361], [10, 1440], [0.5, 500], [5, 5], [1]])
def test_illegal_indices_are_refused(indices):
    with pytest.raises(ValueError, match="indices"):
        demap_bits(Waveform(), indices, [1, 1])
