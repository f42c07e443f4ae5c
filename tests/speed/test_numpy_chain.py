"""The benchmark's NumPy versions must do the same jobs as the library, or the comparison means nothing."""

import numpy as np
import pytest
from reference import agree

from csc_im import Waveform, demap_bits, modulate, radar_echo, sweep_ber, sweep_range
from csc_im.speed.numpy_chain import PlainChain


def test_the_link_has_the_sweeps_error_rate():
    chain = PlainChain(Waveform())
    (point,) = sweep_ber(Waveform(), ebn0_db=4, channel="fading", detector="greedy", errors=1000)
    assert agree(
        sum(chain.index_errors(4) for _ in range(200)), 200 * chain.batch, point.block_errors, point.frames
    )


def test_the_radar_reaches_the_sweeps_bound():
    chain = PlainChain(Waveform())
    errors = np.concatenate([chain.range_errors(10) for _ in range(30)])
    assert errors.std() == pytest.approx(
        sweep_range(Waveform(), snr_db=10, trials=64)[0].crlb_m, rel=4 / (2 * len(errors)) ** 0.5
    )


def test_the_batch_functions_give_the_librarys_results():
    wf = Waveform()
    chain = PlainChain(wf)
    indices, symbols = chain.random_words()
    bits = demap_bits(wf, indices, symbols)
    assert np.allclose(chain.modulate(indices, symbols), modulate(wf, bits), atol=1e-5)
    assert (chain.demodulate(modulate(wf, bits)) == indices).all()
    assert chain.estimate_range(radar_echo(wf, bits, 3.0), indices, symbols) == pytest.approx(3.0, abs=1e-8)
