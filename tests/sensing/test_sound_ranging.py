"""Ranging a wall with a loudspeaker and a microphone, simulated on real samples at 48 kHz."""

import numpy as np
import pytest
from radios import packets, shifted, through
from scipy import signal

from csc_im import open_recording, preset, range_recordings

AUDIO, RATE = preset("audio"), 48e3


@pytest.fixture(scope="module")
def sent():
    return packets(AUDIO, 200, 200)


def heard(sent, walls, speed=343, ppm=100):
    """Through a resonant loudspeaker, a room that reverberates for 0.2 s, and another sound card's clock."""
    rng = np.random.default_rng(0)
    sound = np.pad(shifted(signal.resample(sent, 4 * len(sent)), AUDIO.carrier, RATE).real, (31_234, 20_000))
    sound = signal.lfilter(*signal.butter(2, 9e3, fs=RATE), sound)
    for hertz, quality, boost in ((7.5e3, 4, 1.5), (10.5e3, 6, -0.6), (12.5e3, 8, 2)):
        sound += boost * signal.lfilter(*signal.iirpeak(hertz, quality, fs=RATE), sound)
    room = through(
        sound, lambda f: 1 + sum(g * np.exp(-4j * np.pi * f * RATE * r / speed) for r, g in walls)
    ).real
    time = np.arange(10_000) / RATE
    tail = 0.01 * rng.normal(size=len(time)) * 10 ** (-3 * time / 0.2) * (time > 0.015)
    room += signal.fftconvolve(sound, tail)[: len(sound)]
    room = signal.resample(room, round(len(room) * (1 + ppm / 1e6)))
    return open_recording(room + rng.normal(0, room.std() / 10, len(room)), sample_rate=RATE)


def test_a_wall_is_ranged_from_the_direct_path(sent):
    found = range_recordings(sent, heard(sent, [(0.8, 0.2)]), AUDIO)[0]
    assert found.zero == "direct"
    assert found.ranges == pytest.approx([0, 0.8], abs=0.003)
    assert found.uncertainties[1] == pytest.approx(0.008, rel=0.1)  # the air's temperature is not known
    assert found.clock_offset_ppm == pytest.approx(100, abs=3)


def test_another_speed_and_a_wall_that_is_louder_than_the_direct_path(sent):
    found, ranges, profile = range_recordings(sent, heard(sent, [(1.2, 2)], 331, -100), AUDIO, wave_speed=331)
    assert found.ranges == pytest.approx([0, 1.2], abs=0.003)
    assert ranges[profile.argmax()] == pytest.approx(1.2, abs=0.02)
