"""The radar's source, on echoes that NumPy makes with slips, dropouts and interference at random places."""

import numpy as np
import pytest

import csc_im
from csc_im.modem.playing import sensing_loop
from csc_im.sensing.estimate import ChannelEstimate
from csc_im.sensing.sources.leakage import LeakageFollower

WF = csc_im.preset("sdr", sample_rate=2e6)
LOOP = sensing_loop(WF, b"Hello", 300_000)
SECOND = 2_000_000


def followed(echo, rng, snr_db):
    noise = rng.standard_normal(2 * len(echo), np.float32).view(np.complex64)
    echo = echo + noise * np.float32(LOOP.std() * 10 ** (-snr_db / 20) / 2**0.5)
    follower = LeakageFollower(WF, LOOP)
    blocks = [(start, echo[start : start + 20_000]) for start in range(0, len(echo), 20_000)]
    record = ChannelEstimate.joined(list(follower.estimates(blocks)))
    return follower, record, record.matched[0].sum(1) / record.energies


@pytest.mark.parametrize("seed", range(6))
def test_every_slip_is_counted_and_no_row_shows_it(seed):
    rng = np.random.default_rng(seed)
    echo = np.resize(np.roll(LOOP, rng.integers(len(LOOP))), SECOND)
    for at in rng.integers(200_000, size=2) + np.array([1_300_000, 500_000]):
        size = int(10 ** rng.uniform(0, 4.5))
        echo = np.r_[echo[:at], echo[at + size :]] if rng.integers(2) else np.insert(echo, at, np.zeros(size))
    follower, record, gains = followed(echo, rng, 30)
    assert follower.interruptions == 2
    assert np.sum(np.diff(record.times) > follower.longest_pause) == 2
    assert len(record) > 0.6 * SECOND / WF.samples_per_symbol
    assert np.abs(gains - 1).max() < 0.03


def test_bursts_of_interference_cost_only_their_own_symbols(rng):
    """Another station sends packets of 0.3 ms, 10 dB above the leakage, for 2% of the time."""
    echo = np.resize(LOOP, SECOND)
    for at in rng.integers(SECOND - 600, size=67):
        echo[at : at + 600] += 2.2 * LOOP.std() * (rng.normal(size=(600, 2)) @ [1, 1j])
    _, record, gains = followed(echo, rng, 30)
    assert len(record) > 0.7 * SECOND / WF.samples_per_symbol
    assert np.abs(gains - 1).max() < 0.3


def test_a_mover_nearly_as_strong_as_the_leakage_is_no_slip(rng):
    motion = 0.7 * np.exp(2j * np.pi * 25 * np.arange(SECOND) / SECOND)
    follower, record, gains = followed((np.resize(LOOP, SECOND) * (1 + motion)).astype(np.complex64), rng, 20)
    assert follower.interruptions == 0
    assert np.abs(gains - 1) == pytest.approx(0.7, abs=0.05)
    assert np.diff(record.times).max() < 1.5 * WF.samples_per_symbol / SECOND


def test_another_signal_of_the_same_waveform_is_not_taken_for_the_leakage(rng):
    other = csc_im.modulate(WF, rng.integers(2, size=(2000, WF.bits_per_symbol))).ravel()
    with pytest.raises(ValueError, match="does not hear its own signal"):
        followed((other * LOOP.std() / other.std()).astype(np.complex64), rng, 30)
