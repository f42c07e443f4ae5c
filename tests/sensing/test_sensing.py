"""Sensing from recordings, on echoes that NumPy makes with the flaws of real radios."""

import numpy as np
import pytest
from moving import LIGHT
from radios import digital, kinds, noisy, packets, through
from scipy import signal

import csc_im
from csc_im.sensing import pipeline

# 2 MS/s at 60 GHz: a cell is 120 m of range, and a burst of 616 symbols resolves 25 mm/s.
WF = csc_im.Waveform(
    shifts=181, deviation=160, fft_size=256, cp_size=64, sample_rate=2e6, carrier=60e9, psk=4
)
RATE, CELL = WF.sample_rate, WF.range_resolution
SENT = packets(WF, 2048, 256)  # eight packets of 154 symbols, in 0.2 s
LENGTH = len(SENT) // 8
FILTER = digital(*signal.cheby1(5, 1, 0.74))
BURST = {"window": 616, "max_velocity": 1.0, "false_alarm": 1e-4}


def along(samples, *paths):
    """Each path is a length at the start, its rate, a gain and perhaps an acceleration. Its delay holds still."""
    times, summed = np.arange(len(samples)) / RATE, 0
    for length, rate, gain, *acceleration in paths:
        late = through(samples, lambda f, length=length: np.exp(-2j * np.pi * f * RATE * length / LIGHT))
        moved = rate * times + sum(acceleration) * times**2 / 2
        summed = summed + gain * late * np.exp(-2j * np.pi * WF.carrier * moved / LIGHT)
    return summed


def echo_of(*targets, samples=SENT):
    """Targets at so many cells."""
    return along(
        samples, *((2 * cells * CELL, 2 * v, gain, *np.multiply(a, 2)) for cells, v, gain, *a in targets)
    )


def other_oscillators(samples, hertz=900.0, ppm=8.0, linewidth=3.0):
    """Another carrier that wanders, another sample clock, and a late start."""
    samples = np.r_[np.zeros(777), samples, np.zeros(-(len(samples) + 777) % 4096 + 4096)]
    samples = signal.resample(samples, len(samples) + round(len(samples) * ppm * 1e-6))
    steps = np.random.default_rng(5).normal(size=len(samples)) * np.sqrt(2 * np.pi * linewidth / RATE)
    return samples * np.exp(1j * np.cumsum(steps + 2 * np.pi * hertz / RATE))


def assert_only(found, *targets, cells=0.05, rate=2e-3, scale=1):
    """Every burst has just these targets. A path is twice a range, which is the ``scale``."""
    assert len(found.detections) == len(targets) * found.bursts, found.detections
    for each, (place, velocity, *_) in zip(found.detections, targets * found.bursts, strict=True):
        assert abs(each.distance / scale / CELL - place) < cells, each
        assert abs(each.rate / scale - velocity) < rate, each


def test_a_lone_mover_keeps_its_velocity_though_the_alignment_follows_it():
    found = csc_im.sense_recordings(SENT, noisy(echo_of((9.3, 0.4, 0.1)), -30), WF, **BURST)
    assert found.bursts == 2
    assert_only(found, (9.3, 0.4), rate=1e-4)
    assert found.detections[0].gain_db == pytest.approx(-20, abs=0.3)
    assert found.detections[0].time == pytest.approx(615 / 2 * 320 / RATE, rel=0.01)
    assert kinds(found) == {"strongest_moves"}


def test_two_movers_of_one_strength_are_not_taken_for_jumps():
    targets = (5.0, 0.4, 0.1), (19.4, -0.3, 0.1)
    assert_only(csc_im.sense_recordings(SENT, noisy(echo_of(*targets), -30), WF, **BURST), *targets)


def test_leakage_60_db_above_a_mover_hides_it_until_the_advice_is_followed():
    echo = noisy(through(echo_of((0, 0, 1), (6, 0, 0.1), (0.6, -0.3, 1e-3)), FILTER), -60)
    assert "hidden" in kinds(csc_im.sense_recordings(SENT, echo, WF, **BURST))
    loopback = noisy(through(SENT, FILTER), -60, seed=2)
    found = csc_im.sense_recordings(SENT, echo, WF, clutter=True, calibration=loopback, **BURST)
    assert_only(found, (0.6, -0.3))


def test_a_filter_makes_no_ghost_and_a_calibration_takes_out_its_delay():
    targets = (8.0, 0.4, 0.1), (14.0, -0.2, 0.02)
    echo = noisy(through(echo_of((0, 0, 1), *targets), FILTER), -50)
    raw = csc_im.sense_recordings(SENT, echo, WF, clutter=True, **BURST)
    assert_only(raw, *targets, cells=2)  # the filter's own delay
    assert raw.detections[0].gain_db == pytest.approx(-20.5, abs=1)
    echoes = [each for each, reason in raw.doubtful if reason == "sidelobe"]
    assert {round(each.rate, 1) for each in echoes} == {0.4, -0.2}  # The filter echoes both movers.
    assert {each.reason for each in raw.doubtful} == {"sidelobe", "local_noise"}
    loopback = noisy(through(SENT, FILTER), -50, seed=2)
    assert_only(
        csc_im.sense_recordings(SENT, echo, WF, clutter=True, calibration=loopback, **BURST),
        *targets,
        cells=0.01,
    )


@pytest.mark.parametrize("acceleration", [0.1, 1.0])
def test_a_target_that_accelerates_is_one_detection_at_the_bursts_mean_time(acceleration):
    echo = noisy(echo_of((0, 0, 1), (9.0, 0.3, 0.1, acceleration)), -40)
    found = csc_im.sense_recordings(SENT, echo, WF, clutter=True, **BURST)
    assert len(found.detections) == found.bursts
    for each in found.detections:
        assert each.rate == pytest.approx(0.3 + acceleration * each.time, abs=1e-3)


def test_an_echo_with_oscillators_of_its_own_is_counted_from_its_first_return():
    echo = noisy(other_oscillators(echo_of((0, 0, 1), (4, 0, 0.3), (9.0, 0.3, 0.03))), -40)
    found = csc_im.sense_recordings(SENT, echo, WF, clutter=True, **BURST)
    assert_only(found, (9.0, 0.3))
    assert "unknown_zero" in kinds(found)


def test_lost_samples_a_tone_and_a_click_make_no_ghost():
    echo = noisy(echo_of((0, 0, 1), (9.0, 0.3, 0.03)), -40)
    echo += 0.003 * np.exp(2j * np.pi * 0.11 * np.arange(len(echo)))
    echo[250_000:250_100] += 3
    echo = np.delete(echo, np.s_[100_000:103_000])
    assert_only(csc_im.sense_recordings(SENT, echo, WF, clutter=True, **BURST), (9.0, 0.3))


def test_unbalanced_i_and_q_make_no_targets_at_the_rate_of_the_packets():
    echo = noisy(echo_of((0, 0, 1), (9.0, 0.3, 1e-3)), -50)
    assert_only(
        csc_im.sense_recordings(SENT, echo + 0.03 * echo.conj() + 0.05, WF, clutter=True, **BURST),
        (9.0, 0.3),
        cells=0.15,
    )


def test_a_gain_that_flutters_makes_no_targets_and_the_advice_works():
    echo = noisy(echo_of((0, 0, 1), (9.0, 0.3, 0.05)), -30)
    echo *= 1 + 0.003 * np.sin(2 * np.pi * 100 / RATE * np.arange(len(echo)))
    for zero in (None, "direct"):
        found = csc_im.sense_recordings(SENT, echo, WF, clutter=True, zero=zero, **BURST)
        assert_only(found, (9.0, 0.3))
        assert ("flutter" in kinds(found)) == (zero is None)


def test_channels_are_an_array_whose_phases_a_calibration_takes_out():
    turns = np.exp(1j * np.array([0, 1.0, -2.0, 0.5]))
    steering = np.exp(1j * np.pi * np.arange(4) * np.sin(0.5))
    still, mover = echo_of((0, 0, 1)), echo_of((9.0, 0.3, 0.05))
    echo = np.array([noisy(turns[a] * (still + steering[a] * mover), -40, seed=a) for a in range(4)])
    loopback = [noisy(turns[a] * SENT, -50, seed=9 + a) for a in range(4)]
    assert "array" in kinds(csc_im.sense_recordings(SENT, echo, WF, clutter=True, **BURST))
    found = csc_im.sense_recordings(SENT, echo, WF, clutter=True, calibration=loopback, **BURST)
    assert_only(found, (9.0, 0.3))
    assert found.detections[0].angle == pytest.approx(0.5, abs=2e-3)


ROOM = (0, 0, 1), (3.2, 0, 0.5j), (11, 0, -0.3)


@pytest.mark.parametrize(
    ("still", "flaw"),
    [
        (ROOM, lambda samples: samples),
        (ROOM, lambda samples: through(samples, FILTER).conj()),
        (((0, 0, 0.15), (3.2, 0, 1j), (11, 0, -0.5)), lambda samples: samples),
    ],
    ids=["plain", "filtered and swapped", "weak direct path"],
)
def test_packets_are_their_own_pilots_across_two_oscillators(still, flaw):
    movers = (7.0, 0.2, 0.03), (11.2, -0.15, 0.03)
    heard = noisy(flaw(other_oscillators(echo_of(*still, *movers))), -25)
    found = csc_im.sense_packets(heard, WF, **BURST)
    assert found.bistatic
    assert_only(found, *movers, scale=2, cells=0.02 if flaw(SENT) is SENT else 0.3)


@pytest.mark.parametrize("sent", [(SENT,), ()], ids=["monostatic", "bistatic"])
def test_the_threads_change_nothing(sent, monkeypatch):
    monkeypatch.setattr(pipeline, "thread_count", int)  # even beyond this machine's cores
    heard = noisy(echo_of((0, 0, 1), (7.0, 0.2, 0.03)), -25)
    sense = csc_im.sense_recordings if sent else csc_im.sense_packets
    one, *more = (sense(*sent, heard, WF, window=154, max_velocity=1.0, threads=n) for n in (1, 2, 3, 5))
    assert one.bursts == 8
    assert [repr(each.detections) for each in more] == [repr(one.detections)] * 3


def test_gaps_and_damaged_packets_are_left_out():
    spaced = np.pad(SENT.reshape(8, LENGTH), ((0, 0), (0, 12_345))).ravel()
    heard = noisy(other_oscillators(echo_of(*ROOM, (7.0, 0.2, 0.03), samples=spaced)), -25)
    heard[2 * (LENGTH + 12_345) + 30_000 :][:3000] = noisy(np.zeros(3000), 5)
    found = csc_im.sense_packets(heard, WF, **BURST)
    assert_only(found, (7.0, 0.2), scale=2)
    assert any("1 of the 8 packets" in notice.message for notice in found.notices)


def test_the_phase_noise_around_a_strong_path_does_not_use_up_the_count():
    """At 40 dB, it makes many peaks that are higher than this mover."""
    heard = noisy(other_oscillators(echo_of(*ROOM, (25.0, 0.2, 1e-3)), linewidth=20), -40)
    assert_only(csc_im.sense_packets(heard, WF, **BURST), (25.0, 0.2), scale=2, cells=0.3, rate=5e-3)


def test_a_still_room_has_no_movers_whatever_the_oscillators_do():
    found = csc_im.sense_packets(noisy(other_oscillators(echo_of(*ROOM), linewidth=20), -40), WF, **BURST)
    assert found.detections == []


@pytest.mark.parametrize("still", [ROOM[:1], ROOM])
def test_a_mover_beside_the_direct_path_keeps_its_rate_and_admits_its_doubt(still):
    found = csc_im.sense_packets(
        noisy(other_oscillators(echo_of(*still, (0.5, 0.2, 0.05))), -30), WF, **BURST
    )
    assert_only(found, (0.5, 0.2), scale=2, cells=1.5)
    assert all(abs(each.rate - 0.4) < 3 * each.rate_uncertainty for each in found.detections)
    assert all(abs(each.distance - CELL) < 2 * each.distance_uncertainty for each in found.detections)
    assert "near_direct" in kinds(found)


def test_refusals():
    with pytest.raises(ValueError, match="no packet"):
        csc_im.sense_packets(noisy(np.zeros(50_000), 0), WF)
    with pytest.raises(ValueError, match="window of at least 3"):
        csc_im.sense_recordings(SENT, SENT, WF, window=1)
    with pytest.raises(ValueError, match="2 channels and the calibration 1"):
        csc_im.sense_recordings(SENT, [SENT, SENT], WF, calibration=SENT)
    with pytest.raises(ValueError, match="a different position for each of the 2"):
        csc_im.sense_recordings(SENT, [SENT, SENT], WF, antenna_spacing=[0, 0.5, 1])
