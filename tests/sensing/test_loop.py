"""The sonar's source, on an echo with the gaps that a busy sound system leaves."""

import numpy as np
import pytest

import csc_im
from csc_im.modem.playing import sensing_loop
from csc_im.sensing.estimate import ChannelEstimate
from csc_im.sensing.sources.loop import LoopFollower


@pytest.mark.parametrize("seed", range(6))
def test_no_symbol_that_a_gap_cut_is_passed_on(seed):
    wf, rng = csc_im.preset("audio"), np.random.default_rng(seed)
    loop = sensing_loop(wf, b"Hello")
    echo, length = np.resize(np.roll(loop, -500), 300 * wf.samples_per_symbol), wf.samples_per_symbol
    for at in sorted(rng.integers(20 * length, 200 * length, 4), reverse=True):
        echo = np.insert(echo, at, np.zeros(rng.integers(10, 3 * length)))
    echo = echo + 0.01 * loop.std() * rng.normal(size=(len(echo), 2)) @ [1, 1j]
    follower = LoopFollower(wf, loop)
    record = ChannelEstimate.joined(list(follower.estimates(np.array_split(echo.astype(np.complex64), 40))))
    assert len(record) > 120
    assert np.abs(record.matched[0].sum(1)) / record.energies == pytest.approx(1, abs=0.21)
