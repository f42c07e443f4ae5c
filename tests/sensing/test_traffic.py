"""Ordinary scenes for the SDR preset, in which a rule against ghosts could delete or merge a real target."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from commands import printed, run
from radios import LIGHT, RATE, SDR, echo_of, kinds, noisy, packets
from scipy import signal

import csc_im

SENT = packets(SDR, 8192, 1024)[: 4096 * 288]  # one burst, which resolves 12 m and 1.04 m/s
TIMES = (np.arange(len(SENT)) - len(SENT) / 2) / RATE
BURST = {"window": 4096, "max_velocity": 30, "false_alarm": 1e-4}
LEAKAGE = echo_of(SENT, (0.3, 1))


def back(metres, gain, speed=0.0):
    return echo_of(SENT, (metres, gain)) * np.exp(-4j * np.pi * SDR.carrier / LIGHT * speed * TIMES)


def at_antennas(samples, degrees, positions):
    return np.exp(2j * np.pi * np.sin(np.radians(degrees)) * np.array(positions))[:, None] * samples


def heard(echo):
    return [noisy(each, -20, seed) for seed, each in enumerate(np.atleast_2d(echo))]


def sensed(echo, **options):
    return csc_im.sense_recordings(SENT, heard(echo), SDR, **{"clutter": True} | BURST | options)


def assert_at(found, *targets, metres=0.5):
    assert len(found.detections) == len(targets), found.detections
    for each, (distance, rate) in zip(found.detections, targets, strict=True):
        assert (each.distance, each.rate) == (
            pytest.approx(distance, abs=metres),
            pytest.approx(rate, abs=0.05),
        )


@pytest.mark.parametrize(("behind", "gain"), [(28, 0.05), (14, 0.05j), (80, 0.005)])
@pytest.mark.parametrize("targets", [None, 2])
def test_a_convoy_is_two_vehicles(behind, gain, targets):
    found = sensed(LEAKAGE + back(60, 0.05, 20) + back(60 + behind, gain, 20), targets=targets)
    assert_at(found, (60, 20), (60 + behind, 20))
    assert not found.notices


@pytest.mark.parametrize("gain", [0.035, 0.035j, -0.035])
def test_an_unresolved_pair_is_no_surer_than_its_width_and_a_count_splits_it(gain):
    echo = LEAKAGE + back(60, 0.05, 3) + back(63, gain, 3)
    (one,) = sensed(echo).detections
    assert max(abs(one.distance - 60), abs(one.distance - 63)) < 3 * one.distance_uncertainty
    assert_at(sensed(echo, targets=2), (60, 3), (63, 3), metres=1.5)


def test_a_count_is_honoured_both_ways():
    echo = LEAKAGE + back(60, 0.05, 20) + back(150, 0.01, -9)
    one = sensed(echo, targets=1)
    assert_at(one, (60, 20))
    assert [(round(each.distance), why) for each, why in one.doubtful if why == "count"] == [(150, "count")]
    assert len(sensed(echo, targets=4).detections) == 4


def test_walls_behind_leakage():
    assert_at(sensed(LEAKAGE + back(60, 0.1) + back(150, 0.02), clutter=False), (0.3, 0), (60, 0), (150, 0))


def test_a_hovering_drone_shows_the_lines_of_its_blades():
    blades = np.cos(4 * np.pi * SDR.carrier / LIGHT * 0.06 * np.cos(2 * np.pi * 40 * TIMES))
    found = sensed(LEAKAGE + back(90, 0.02) * (1 + 0.3 * blades))
    lines = np.sort([each.rate for each in found.detections]) / (80 * LIGHT / SDR.carrier / 2)
    assert lines == pytest.approx([-3, -2, -1, 1, 2, 3], abs=0.02)
    assert all(abs(each.distance - 90) < 1 for each in found.detections)


@pytest.mark.parametrize(
    ("metres", "speed", "limit", "reason"),
    [(400, 10, 30, "outside"), (100, 22, 3, "too_fast"), (100, 31.5, 3, "too_fast")],
)
def test_a_car_beyond_the_limits_is_named_where_it_is(metres, speed, limit, reason):
    found = sensed(LEAKAGE + back(metres, 0.04, speed), max_velocity=limit)
    assert (found.detections, kinds(found)) == ([], {reason})
    car = max((each for each, why in found.doubtful if why == reason), key=lambda each: each.snr_db)
    assert (car.distance, car.rate) == (pytest.approx(metres, abs=3), pytest.approx(speed, abs=0.3))


def test_a_wide_capture_is_centred_as_for_ranging():
    wide = signal.resample_poly(heard(LEAKAGE + back(60, 0.05, 10))[0], 3, 1)
    wide = csc_im.open_recording(wide * np.exp(0.6j * np.pi * np.arange(len(wide))), sample_rate=3 * RATE)
    found = csc_im.sense_recordings(SENT, wide, SDR, clutter=True, **BURST)
    assert "tuned" in kinds(found)
    assert_at(found, (60, 10))


@pytest.mark.parametrize(("spacing", "positions"), [(0.65, [0, 0.65, 1.3]), ([0, 2, 0.5], [0, 2, 0.5])])
def test_antennas_at_any_spacing(spacing, positions):
    found = sensed(LEAKAGE + at_antennas(back(60, 0.05, 10), 30, positions), antenna_spacing=spacing)
    assert_at(found, (60, 10))
    assert np.degrees(found.detections[0].angle) == pytest.approx(30, abs=0.2)
    assert ("grating_lobes" in kinds(found)) == (spacing == 0.65)


def test_a_shadow_on_the_direct_path_does_not_move_the_walls():
    dip = 1 - 0.5 * np.exp(0.5j - ((TIMES - 0.02) / 0.03) ** 2)
    echo = (SENT * dip + back(45, 0.3) + back(120, 0.1) + back(80, 0.01, 7)) * np.exp(
        2j * np.pi * 5e3 * TIMES
    )
    found = csc_im.sense_packets(heard(echo)[0], SDR, **BURST | {"max_velocity": 60})
    assert [(round(each.distance), round(each.rate)) for each in found.detections if each.distance > 48] == [
        (160, 14)
    ]


def test_a_bistatic_array_in_files_of_its_own_is_calibrated_by_its_direct_path():
    echo = np.exp([[0], [2.2j], [0.6j]]) * (SENT + at_antennas(back(60, 0.05, 10), 25, [0, 0.5, 1]))
    for number, each in enumerate(heard(echo)):
        each[: len(each) - 200 * number].astype(np.complex64).tofile(f"{number}.cf32")
    line = "sense 0.cf32,1.cf32,2.cf32 --preset sdr --window 4096 --max-velocity 60 --false-alarm 1e-4"
    assert "in phase" in run(line).stderr
    (row,) = printed(f"{line} --calibration 0.cf32,1.cf32,2.cf32")
    assert (row["path_m"], row["rate_m_s"], row["angle_deg"]) == pytest.approx((120, 20, 25), abs=0.3)


def test_who_wrote_a_recording_changes_no_detection_of_a_close_pair_and_what_is_assumed_is_told():
    targets = [csc_im.Target(100, 1), csc_im.Target(103, 0.7), csc_im.Target(200, 0.1)]
    tagged = csc_im.impair(SENT[:100_000], "echo", SDR, targets=targets, snr_db=20)
    assert (
        len({repr(csc_im.sense_recordings(SENT, each, SDR).detections) for each in (tagged, tagged.read())})
        == 1
    )
    assert kinds(csc_im.sense_recordings(SENT, tagged, SDR)) == {"simulated"}
    pair, _, _ = csc_im.range_recordings(SENT, tagged, SDR)
    assert (pair.ranges, kinds(pair)) == (pytest.approx([100, 103, 200], abs=0.2), {"simulated"})
    assert csc_im.range_recordings(SENT, tagged.read(), SDR, response="flat")[0].ranges == pytest.approx(
        pair.ranges
    )
    one, _, _ = csc_im.range_recordings(SENT, tagged.read(), SDR)
    assert "ambiguous" in kinds(one)
    assert np.all(np.abs(one.ranges[:, None] - [100, 103]).min(0) < 0.2 + 3 * one.uncertainties[0])


def test_doubtful_peaks_are_printed_with_their_reason():
    for name, samples in (
        ("sent", SENT),
        ("echo", heard(LEAKAGE + back(60, 0.05, 10) + back(400, 0.03, 5))[0]),
    ):
        samples.astype(np.complex64).tofile(f"{name}.cf32")
    line = (
        "sense sent.cf32 echo.cf32 --preset sdr --window 4096 --max-velocity 30 --clutter --false-alarm 1e-4"
    )
    assert "which --doubtful lists" in run(line).stderr
    rows = printed(f"{line} --doubtful")
    assert {(60, None), (400, "outside")} <= {(round(row["range_m"]), row["doubt"]) for row in rows}
    assert "outside" in run(f"{line} --doubtful").stdout


def test_a_scene_without_a_direct_path_keeps_its_only_ray():
    phases = 4.5 * np.sin(2 * np.pi * 0.25 * 0.026 * np.arange(640))
    link = {"tx": 0, "rx": 1, "delay": [[14.2e-9]] * 640, "gain": [[-78.0]] * 640}
    Path("qd.json").write_text(json.dumps(link | {"phase": np.angle(np.exp(1j * phases))[:, None].tolist()}))
    wf = csc_im.Waveform(carrier=28e9, sample_rate=2.64e9)
    found = csc_im.sense_scene("qd.json", wf, interval=0.026, ray_phase="baseband", clutter=False, targets=1)
    assert "no_direct_path" in kinds(found)
    times, rates = np.array([(each.time, each.rate) for each in found.detections]).T
    assert rates == pytest.approx(-4.5 * 0.25 * 3e8 / 28e9 * np.cos(np.pi / 2 * times), abs=1e-3)


def test_a_weak_neighbour_is_told_of_and_shown_once_the_response_is_known():
    echo = back(60, 0.05, 3) + back(84, 0.004, 3)
    masked = sensed(echo)
    assert_at(masked, (60, 3))
    notice = masked.notices[-1]
    assert (notice.kind, notice.arguments) == (
        "sidelobes",
        {"response": "flat"},
    )
    assert "at 84." in notice.message
    for known in {"response": "flat"}, {"calibration": noisy(SENT, -50)}:
        assert_at(sensed(echo, **known), (60, 3), (84, 3))
    assert_at(sensed(echo, calibration=noisy(SENT, -50), response="fitted"), (60, 3))
    with pytest.raises(ValueError, match="flat"):
        sensed(echo, response="level")


def test_the_command_takes_a_flat_response_for_a_channel_response_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frequencies, times = 24e9 + 1e9 * np.arange(64) / 64, np.arange(16) * 1e-3
    still = np.exp(-4j * np.pi * np.outer(frequencies, [1, 1.6]) / LIGHT) @ [1, 0.02]
    noise = np.random.default_rng(0).normal(0, 0.01, (16, 64))
    np.savez("h.npz", response=still + noise, frequencies=frequencies, times=times)
    assert "--response flat" in " ".join(run("sense h.npz").stderr.split())
    ranges = [row["range_m"] for row in printed("sense h.npz --response flat")]
    assert ranges == pytest.approx([1, 1.6], abs=0.01)


def test_no_pair_at_one_speed_leaves_a_ghost_or_vanishes_on_a_flat_response(rng):
    """The pairs lie from a twentieth of a cell to three cells apart, and nothing stands still beside them."""
    frequencies, times = 24e9 + 1e9 * np.arange(100) / 100, np.arange(-16, 16) * 1e-3
    for _ in range(40):
        cells, rate = np.exp(rng.uniform(-3, 1.1)), rng.uniform(-0.5, 0.5)
        ranges = rng.uniform(0.2, 0.6) + np.array([0, cells * LIGHT / 2e9])
        gains = [1, 10 ** rng.uniform(-1.5, 0) * np.exp(2j * np.pi * rng.random())]
        paths = ranges + rate * (times - times.mean())[:, None, None]
        response = np.exp(-4j * np.pi * frequencies[:, None] * paths / LIGHT) @ gains
        response += rng.normal(0, 0.02, (*response.shape, 2)) @ [1, 1j]
        found = csc_im.sense_channel(response, frequencies, times, radio_response="flat", false_alarm=1e-4)
        places = [each.distance for each in found.detections]
        if cells > 0.8:
            assert places == pytest.approx(ranges, abs=0.01)
        assert 1 <= len(places) <= 2
        assert np.abs(np.subtract.outer(places, ranges)).min(1).max() < 0.06


def test_a_car_from_a_whole_symbol_later_is_not_put_at_a_near_range():
    found = sensed(LEAKAGE + back(2060, 0.06, 12) + back(60, 0.02, -20))
    assert_at(found, (60, -20))
    (far,) = (each for each, why in found.doubtful if why == "outside" and each.distance > 1900)
    assert (far.distance, far.rate) == (pytest.approx(2060, abs=3), pytest.approx(12, abs=0.2))


def test_a_lone_mover_leaves_no_still_returns_beyond_the_window():
    wf = csc_im.Waveform()
    sent = csc_im.transmit(wf, np.random.default_rng(0).bytes(3600), "sent")
    echo = csc_im.impair(sent, "echo", targets=[csc_im.Target(3, velocity=1.5)], snr_db=20)
    found = csc_im.sense_recordings(sent, echo, false_alarm=1e-4)
    assert [each.distance for each in found.detections] == pytest.approx([3] * found.bursts, abs=1e-3)
    assert "outside" not in kinds(found)


def test_many_bursts_are_summed_up_on_one_screen_and_the_advice_works():
    for name, samples in (
        ("sent", SENT),
        ("echo", heard(LEAKAGE + back(60, 0.04, -4) + back(220, 0.02, 100))[0]),
    ):
        samples.astype(np.complex64).tofile(f"{name}.cf32")
    line = "sense sent.cf32 echo.cf32 --preset sdr --false-alarm 1e-4"
    result = run(line)
    parts = re.findall(r"^(Still|Moving|In doubt) +(\S+) m +(\S+) m/s", result.stdout, re.M)
    assert {title: (float(metres), float(rate)) for title, metres, rate in parts} == {
        "Still": pytest.approx((0.3, 0), abs=1),
        "Moving": pytest.approx((220, 100), abs=2),
        "In doubt": pytest.approx((60, -4), abs=3),
    }
    assert len(result.output.splitlines()) < 24
    assert len(printed(line)) == 2 * 64
    rows = printed(f"{line} --window auto")
    assert [row["velocity_m_s"] for row in rows] == pytest.approx([-4], abs=0.05)  # 100 m/s is no traffic.
    assert "give the file that was sent" in run("sense echo.cf32 --preset sdr --window auto").stderr
