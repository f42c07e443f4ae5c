import numpy as np
import pytest
import reference
from numba import njit

from csc_im import add_noise, demap_bits, demodulate, modulate, preset
from csc_im.kernels.link.detector import new_workspace
from csc_im.kernels.radio.decisions import is_unambiguous
from csc_im.waveform.mapping import codebook


@njit
def plain_word(book, outputs, level, margin, word):
    return is_unambiguous(book, outputs, level, margin, new_workspace(book), word)


@pytest.mark.parametrize("changes", [{}, {"active": 1}, {"active": 3, "psk": 8}, {"separation": 1}])
def test_a_word_that_the_tracker_takes_as_plain_is_the_nearest(rng, changes):
    wf = preset("sdr", **changes)
    book, turns = (
        codebook(wf),
        np.exp(2j * np.pi * np.outer(wf.subcarriers, np.arange(wf.shifts)) / wf.shifts),
    )
    samples = add_noise(wf, modulate(wf, reference.random_bits(rng, wf, 300)), ebn0_db=6, seed=rng)
    outputs = reference.to_spectra(wf, samples) * wf.coefficients.conj() @ turns
    leak = (
        np.abs(np.abs(wf.coefficients) ** 2 @ turns)[wf.separation : wf.shifts // 2 + 1].max()
        / wf.active**0.5
    )
    word, plain = np.zeros((2, wf.active), np.int64), 0
    for row, nearest in zip(outputs, demodulate(wf, samples), strict=True):
        planar = np.pad([row.real, row.imag], ((0, 0), (0, 27))).astype(np.float32)
        if plain_word(book, planar, 0.55 / wf.active**0.5, leak * wf.active * (wf.active - 1), word):
            assert (demap_bits(wf, word[0], book.points[word[1]]) == nearest).all()
            plain += 1
    assert plain > 30
