"""Returns outside the window, and other things that move zero or make ghosts. The truth is each echo's scene."""

import re

import numpy as np
import pytest
import soundfile
from radios import SAMPLE, SDR, echo_of, kinds, noisy, packets, shifted
from scipy import signal

from csc_im import open_recording, preset, range_recordings, sense_recordings, transmit

AUDIO, RATE = preset("audio"), 48_000
METRES = 343 / RATE / 2  # the range whose echo is one sample of sound late


@pytest.fixture(scope="module")
def note(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "note.wav"
    transmit(AUDIO, np.random.default_rng(0).bytes(60), path)
    return path


def room(note, *walls):
    sound = 0.3 * echo_of(np.pad(soundfile.read(note)[0], 20_000), *walls, metres=METRES).real
    return sound + np.random.default_rng(0).normal(0, 1e-3, len(sound))


def heard(note, *walls, **options):
    return range_recordings(note, open_recording(room(note, *walls), sample_rate=RATE), AUDIO, **options)[0]


def metres_in(found, kind):
    (message,) = (notice.message for notice in found.notices if notice.kind == kind)
    return [float(each) for each in re.findall(r"(\S+) m\b", message)]


@pytest.mark.parametrize(("far", "gain"), [(2, 1.3), (5.5, 0.2), (7, 0.2), (7, 3), (7.5, 0.2), (15.2, 0.2)])
def test_a_far_wall_is_named_and_moves_nothing(note, far, gain):
    found = heard(note, (0, 1), (0.8, 0.2), (far, gain))
    assert found.ranges == pytest.approx([0, 0.8], abs=0.001)
    assert kinds(found) == {"outside"}
    assert metres_in(found, "outside")[1:] == pytest.approx([far], abs=0.005)


def test_zero_is_the_direct_path_however_far_behind_the_strongest_is():
    echo = noisy(echo_of(packets(), (0, 0.5), (100, 0.1), (300, 1), (380, 0.3)), -20)
    found = range_recordings(packets(), echo, SDR, zero="direct")[0]
    assert found.ranges == pytest.approx([0, 100], abs=0.1)
    assert metres_in(found, "outside")[1:] == pytest.approx([300, 380], abs=0.5)


def test_a_faint_direct_path_gets_advice_that_works(note):
    found = heard(note, (0, 0.05), (1, 1), (1.5, 0.3))
    assert found.ranges + metres_in(found, "early")[-1] == pytest.approx([1, 1.5], abs=0.002)


def test_a_lossy_codec_is_no_motion(note, tmp_path):
    soundfile.write(tmp_path / "heard.ogg", room(note, (0, 1), (0.8, 0.2)), RATE)
    found = range_recordings(note, tmp_path / "heard.ogg", AUDIO)[0]
    assert found.ranges == pytest.approx([0, 0.8], abs=0.002)
    assert "motion" not in kinds(found)


def test_sound_in_the_wrong_order(note):
    recorded = open_recording(room(note, (0, 1), (0.8, 0.2)), sample_rate=RATE)
    assert "order" in kinds(range_recordings(recorded, note, AUDIO)[0])


def test_a_delay_that_the_direct_path_overrules_gets_advice_that_works(note):
    late = 20_000 / RATE
    assert kinds(heard(note, (0.3, 1), delay=late)) == {"unused"}
    assert heard(note, (0.3, 1), delay=late, zero="start").ranges == pytest.approx([0.3], abs=0.001)


def test_a_reference_with_a_second_path_has_its_ghosts_named():
    reference = noisy(echo_of(packets(), (10, 1), (60, 0.1j)), -25, seed=2)
    found = range_recordings(reference, noisy(echo_of(packets(), (40, 1), (220, 0.1)), -20), SDR)[0]
    gap, *ghosts = metres_in(found, "reference")
    real = [each for each in found.ranges if np.abs(np.subtract(ghosts, each)).min() > 1]
    assert gap == pytest.approx(50, abs=0.5)
    assert real == pytest.approx([30, 210], abs=0.5)


@pytest.mark.parametrize(("place", "count"), [(300, 1), (500, 3), (900, 3), (1200, 20)])
def test_samples_lost_in_the_first_symbols(place, count):
    echo = noisy(echo_of(packets(), (40, 1), (150, 0.1)), -20)
    found = range_recordings(packets(), np.delete(echo, np.s_[place : place + count]), SDR)[0]
    assert found.ranges == pytest.approx([40, 150], abs=0.1)
    assert [notice.message[:43] for notice in found.notices] == [
        "The echo jumps once against the sent signal"
    ]


@pytest.mark.parametrize("hertz", [8e6, -12e6, 21e6])
def test_the_signal_is_found_in_a_wide_capture(hertz):
    sent = packets(size=256)
    wide = signal.resample(echo_of(sent, (40, 1), (150, 0.1)), 3 * len(sent))
    capture = open_recording(noisy(shifted(wide, hertz, 60e6), -20), sample_rate=60e6)
    found = range_recordings(sent, capture, SDR)[0]
    assert found.ranges == pytest.approx([40, 150], abs=0.1)
    assert abs(found.gains) == pytest.approx([1, 0.1], rel=0.02)
    assert found.frequency_offset == pytest.approx(hertz, abs=1)
    assert f"tune={hertz:.0f} " in found.notices[0].message


def test_the_search_of_a_wide_capture_leaves_no_offset_that_would_move_zero():
    sent = packets(size=512)
    echo = noisy(echo_of(sent, (3, 1)) + shifted(echo_of(sent, (60, 0.05)), -500), -20)
    capture = open_recording(shifted(signal.resample_poly(echo, 3, 1), 18e6, 60e6), sample_rate=60e6)
    found = sense_recordings(sent, capture, SDR, window=300, clutter=True, targets=1)
    assert found.detections[0].distance == pytest.approx(60, abs=0.3)
    assert kinds(found) == {"tuned"}


def test_a_far_return_that_drifts_is_no_target():
    drifting = shifted(echo_of(packets(), (1980, 0.3)), 170)
    found = range_recordings(packets(), noisy(echo_of(packets(), (20, 1), (100, 0.1)) + drifting, -25), SDR)[
        0
    ]
    assert found.ranges == pytest.approx([20, 100], abs=0.2)
    assert metres_in(found, "outside")[1:] == pytest.approx([1980], abs=1)


def test_a_target_where_a_far_return_would_leave_a_ghost_is_shown_and_marked():
    symbol = SDR.fft_size * SAMPLE
    echo = noisy(echo_of(packets(), (20, 1), (100, 0.05), (symbol + 100, 0.3)), -25)
    found = range_recordings(packets(), echo, SDR)[0]
    assert found.ranges == pytest.approx([20, 100], abs=0.5)
    assert metres_in(found, "ambiguous") == pytest.approx([100, symbol + 100], abs=1)
