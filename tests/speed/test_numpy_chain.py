"""The benchmark's NumPy versions must do the same jobs as the sweeps, or the comparison means nothing."""

import numpy as np
import pytest
from reference import agree

from csc_im import Waveform, sweep_ber, sweep_range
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
