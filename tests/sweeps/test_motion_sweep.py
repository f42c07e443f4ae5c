"""The motion sweep. Tolerances are four standard errors of the counts."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import csc_im
from csc_im import Target
from csc_im.radar.motion.geometry import even_burst
from csc_im.radar.motion.searching import noise_level
from csc_im_cli.main import app

WF = csc_im.Waveform(shifts=181, deviation=160, fft_size=256, cp_size=64)
SMALL = ["--shifts", "181", "--deviation", "160", "--fft-size", "256", "--cp-size", "64", "--symbols", "16"]
STORED = Path(__file__).parents[1] / "stored" / "results-1-motion.csv"


def assert_at_the_bound(point, *suffixes):
    for name, unit in suffixes:
        ratio = getattr(point, f"{name}_rmse_{unit}") / getattr(point, f"{name}_crlb_{unit}")
        assert abs(ratio - 1) < 4 / math.sqrt(2 * point.trials) + 0.02, (name, point.snr_db)


def test_one_target_reaches_the_bound_at_any_snr():
    for point in csc_im.sweep_motion(WF, snr_db=[-20, 40], trials=640):
        assert_at_the_bound(point, ("range", "m"), ("velocity", "m_s"))
        assert (point.outliers, point.angle_rmse_rad) == (0, None)


def test_three_targets_with_two_in_one_range_cell():
    scene = [
        Target(0.3, 1, (0.5, 5)),
        Target((0.29, 0.31), 0.5, (-5, -0.5)),
        Target((0.5, 0.8), 0.1, (-5, 5)),
    ]
    (point,) = csc_im.sweep_motion(WF, snr_db=5, scene=scene, trials=256)
    assert_at_the_bound(point, ("range", "m"), ("velocity", "m_s"))


@pytest.mark.parametrize("beams", [0, 8])
def test_an_array_and_a_swept_beam_reach_the_bound_on_angle(beams):
    (point,) = csc_im.sweep_motion(WF, snr_db=0, symbols=32, antennas=4, beams=beams, trials=320)
    assert_at_the_bound(point, ("range", "m"), ("velocity", "m_s"), ("angle", "rad"))


@pytest.mark.parametrize("burst", [{}, {"clutter": True}, {"antennas": 3}, {"antennas": 3, "beams": 4}])
def test_noise_alone_gives_the_false_alarms_that_were_asked_for(burst):
    (point,) = csc_im.sweep_motion(WF, snr_db=0, scene=0, symbols=16, false_alarm=0.1, trials=1280, **burst)
    assert abs(point.false_alarm_rate - 0.1) < 4 * math.sqrt(0.09 / 1280)


@pytest.mark.parametrize("fluctuating", [False, True])
def test_detection_follows_the_closed_forms_within_half_a_decibel(fluctuating):
    """Marcum's Q function for a steady gain, and Swerling's first case for a Rayleigh one."""
    geometry = even_burst(WF, 16, 2e-4, 1, 0, clutter=False)
    level = noise_level(geometry, geometry.unambiguous_velocity, 0.01)
    (point,) = csc_im.sweep_motion(
        WF, snr_db=-23, symbols=16, targets=None, fluctuating=fluctuating, trials=3200
    )
    energies = 16 * 181 * 10 ** ((-23 + np.array([-0.5, 0.5])) / 10)
    low, high = np.exp(-level / (1 + energies)) if fluctuating else stats.ncx2.sf(2 * level, 2, 2 * energies)
    assert low < point.detection_high
    assert point.detection_low < high


def test_still_targets_are_clutter_once_it_is_removed():
    scene = [Target(0.2), Target(0.5), Target(0.51, 0.01, 2.0)]
    (point,) = csc_im.sweep_motion(
        WF, snr_db=30, scene=scene, symbols=16, clutter=True, targets=None, trials=128
    )
    assert (point.scene_targets, point.detection_rate) == (1, 1)
    assert point.false_targets < 8


def test_it_resumes_to_the_same_counts_on_any_threads_and_stored_results_go_on(tmp_path):
    def sweep(**run):
        return csc_im.sweep_motion(WF, snr_db=-22, symbols=16, antennas=2, trials=192, **run)[0]

    (tmp_path / "motion.csv").write_bytes(STORED.read_bytes())
    (stored,) = csc_im.load_results(STORED)
    resumed, whole = sweep(out=tmp_path / "motion.csv"), sweep(threads=1)
    assert (stored.trials, len(csc_im.load_results(tmp_path / "motion.csv"))) == (64, 1)
    assert (resumed.trials, resumed.outliers) == (192, whole.outliers)
    assert resumed.angle_error_sum == pytest.approx(whole.angle_error_sum, rel=1e-3)


def test_the_command_takes_degrees_and_draws(tmp_path):
    target = [
        "--target",
        "0.2:0.7@0.5,v=-3:3,angle=20",
        "--antennas",
        "2",
        "--snr",
        "-20,0",
        "--trials",
        "64",
    ]
    result = CliRunner().invoke(
        app, ["sweep", "motion", *SMALL, *target, "--json", "--plot", str(tmp_path / "m.svg")]
    )
    assert [row["scene"] for row in json.loads(result.stdout)] == ["0.2:0.7@0.5,v=-3:3,angle=20"] * 2
    assert "Angle RMSE" in (tmp_path / "m.svg").read_text("utf-8")


def test_a_still_target_is_written_as_it_was_and_motion_is_never_ignored():
    assert str(Target((1.3, 3.3), -0.5)) == "1.3:3.3@-0.5"
    with pytest.raises(ValueError, match="use sweep motion"):
        csc_im.sweep_range(WF, snr_db=0, scene=Target(0.5, velocity=1))
    with pytest.raises(ValueError, match="one antenna cannot tell"):
        csc_im.sweep_motion(WF, snr_db=0, scene=Target(0.5, angle=0.1))
    with pytest.raises(ValueError, match="within 90°"):
        Target(0.5, angle=20)
    with pytest.raises(ValueError, match="shorter than a symbol"):
        csc_im.sweep_motion(WF, snr_db=0, interval=1e-9)


@pytest.mark.parametrize(("velocity", "is_told"), [(1.01, True), (3, False)])
def test_targets_at_one_range_get_a_notice_unless_their_speeds_part_them(caplog, velocity, is_told):
    scene = [Target(0.3, velocity=1), Target(0.3, velocity=velocity)]
    csc_im.sweep_motion(WF, scene=scene, snr_db=20, symbols=16, trials=2)
    assert ("within one resolution cell" in caplog.text) == is_told
