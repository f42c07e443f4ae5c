"""``csc-im channel`` with moving targets, and ``csc-im sense``."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from moving import LIGHT, sampled_echo, spectra_of
from typer.testing import CliRunner

import csc_im
from csc_im.channels.formats.step_times import read_step_times
from csc_im_cli.main import app

WF = csc_im.Waveform(
    shifts=181, deviation=160, fft_size=256, cp_size=64, sample_rate=2e6, carrier=60e9, psk=4
)
STORED = Path(__file__).parents[1] / "stored" / "detections-1.csv"
STEP = 2e-3  # seconds, of the scene


def run(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What was sent, and its echo at three antennas from a direct path and a mover."""
    folder = tmp_path_factory.mktemp("sense")
    csc_im.transmit(WF, bytes(1024), folder / "tx.sigmf-meta", packet_bytes=256)
    targets = ["--target", "0@1", "--target", "900@0.05,v=-0.4,angle=25"]
    run(
        "channel",
        folder / "tx.sigmf-meta",
        "--out",
        folder / "echo.sigmf-meta",
        *targets,
        "--antennas",
        3,
        "--snr",
        30,
    )
    return folder


def test_channel_moves_a_target_sample_by_sample_at_every_antenna(tmp_path, rng):
    samples = csc_im.modulate(WF, rng.integers(2, size=(6, WF.bits_per_symbol)))
    target = csc_im.Target(700.0, 0.5, velocity=3.0, angle=0.6)
    csc_im.impair(samples.ravel(), tmp_path / "echo", WF, targets=[target], antennas=2)
    assert json.loads((tmp_path / "echo.sigmf-meta").read_text())["global"]["core:num_channels"] == 2
    written = np.fromfile(tmp_path / "echo.sigmf-data", np.complex64).reshape(-1, 2).T
    middles = (np.arange(6) * 320 + 64 + 127.5) / WF.sample_rate
    for antenna, heard in enumerate(written):
        nearer = (antenna - 0.5) * LIGHT / WF.carrier / 2 * np.sin(0.6)
        expected = (
            sampled_echo(WF, spectra_of(WF, samples), middles, lambda t, x=nearer: 2 * (700 + 3 * t) - x) / 2
        )
        inside = np.s_[:, 40:-40]  # of each symbol, away from the steps between them
        assert np.abs(heard[:1920].reshape(6, -1)[inside] - expected[inside]).max() < 1e-3


def test_channel_refuses_what_it_cannot_make(folder, tmp_path):
    start = ["channel", folder / "tx.sigmf-meta", "--out"]
    for words, message in (
        ([tmp_path / "a.wav", "--antennas", 2], "SigMF"),
        ([tmp_path / "a", "--target", "1,v=-50"], "leaves the prefix's window"),
        ([tmp_path / "a", "--target", "9,angle=5"], "several antennas"),
        ([tmp_path / "a", "--target", "9,v=1:2"], "one range"),
        ([tmp_path / "a", "--target", "9,speed=1"], "v= and angle="),
    ):
        assert message in run(*start, *words, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_monostatic_json_csv_and_plot(folder, tmp_path):
    pair = folder / "tx.sigmf-meta", folder / "echo.sigmf-meta"
    outputs = ["--json", "--out", tmp_path / "found.csv", "--plot", tmp_path / "found.svg"]
    rows = json.loads(
        run("sense", *pair, "--window", 300, "--clutter", "--false-alarm", 1e-5, *outputs).stdout
    )
    assert list(rows[0])[:5] == ["time_s", "range_m", "velocity_m_s", "angle_deg", "gain_db"]
    for row in rows[:2]:
        assert abs(row["range_m"] - 900) < 0.5
        assert (row["velocity_m_s"], row["angle_deg"]) == pytest.approx((-0.4, 25), rel=5e-3)
    saved = csc_im.load_detections(tmp_path / "found.csv")
    assert [each.rate for each in saved] == pytest.approx([row["velocity_m_s"] for row in rows])
    assert all(
        words in (tmp_path / "found.svg").read_text("utf-8") for words in ("Angle (degrees)", "All bursts")
    )


def test_bistatic_paths_are_twice_the_ranges(folder):
    result = run(
        "sense", folder / "echo.sigmf-meta", "--window", 616, "--max-velocity", 2, "--false-alarm", 1e-5
    )
    heading, row = result.stdout.splitlines()
    assert "path" in heading
    path, rate, angle = map(float, re.findall(r"(\S+) ±", row))
    assert (path, rate, angle) == pytest.approx((1800, -0.8, 25), rel=0.01)
    assert "unambiguous rate is ±" in result.stderr


def test_coded_and_repair_packets_are_rebuilt_too(tmp_path):
    sent = csc_im.transmit(WF, bytes(400), tmp_path / "tx", packet_bytes=256, code=True, repair=0.5)
    targets = [csc_im.Target(0, 1), csc_im.Target(900, 0.05, -0.4)]
    heard = csc_im.impair(sent, tmp_path / "heard", targets=targets, snr_db=10)
    (found,) = csc_im.sense_packets(heard, window=4000, max_velocity=2, false_alarm=1e-5).detections
    assert (found.distance, found.rate) == pytest.approx((1800, -0.8), rel=0.01)
    assert found.snr_db == pytest.approx(10 - 26 + 10 * np.log10(181 * len(sent) / 320), abs=1)


def test_the_advice_for_a_short_burst_works(folder):
    pair = folder / "tx.sigmf-meta", folder / "echo.sigmf-meta", "--clutter", "--input-channel", 0
    advice = re.search(r"(--window .*) resolves 1 m/s", run("sense", *pair, "--window", 4).stderr)
    # The 32 symbols of the shortest automatic burst last 5.12 ms, and half a wavelength is 2.5 mm.
    assert "and 488 mm/s" in run("sense", *pair, *advice[1].split()).stderr


def write_scene(path, total_phases):
    """A direct path, a wall, and a target whose path shrinks by 0.3 m/s, traced at 60 GHz."""
    delays = np.array([[6.9, 9.0, 8.0 - 0.3 * STEP * step] for step in range(64)]) / 3e8
    phases = np.pi * np.array([0, 1, 1]) + total_phases * 2 * np.pi * (60e9 * delays % 1)
    link = {
        "TX": 0,
        "RX": 1,
        "Delay": delays.tolist(),
        "Gain": [[-85, -95, -111]] * 64,
        "Phase": phases.tolist(),
    }
    path.write_text(json.dumps(link))
    return path


@pytest.mark.parametrize("total_phases", [False, True])
def test_a_scene_gives_its_path_and_rate_at_the_waveforms_carrier(tmp_path, total_phases):
    scene = write_scene(tmp_path / "qd.json", total_phases)
    rows = json.loads(
        run("sense", "--scene", scene, "--interval", "2ms", "--false-alarm", 1e-5, "--json").stdout
    )
    assert [row["time_s"] for row in rows] == pytest.approx([15.5 * STEP, 47.5 * STEP])
    for row in rows:
        assert row["path_m"] == pytest.approx(1.1 - 0.3 * row["time_s"], abs=1e-3)
        assert (row["rate_m_s"], row["angle_deg"]) == (pytest.approx(-0.3, abs=1.5e-3), None)
        assert row["gain_db"] == pytest.approx(-26, abs=0.3)


@pytest.mark.parametrize(
    "text",
    [
        "TIME,INSTANCE_ID\n0,1\n1500000,2\n",
        "Time (ms)\r\n0\r\n1,5\r\n",
        "A walk\nstep;time_s\n1;0\n2;0,0015\n",
    ],
)
def test_times_as_people_save_them(tmp_path, text):
    (tmp_path / "times.csv").write_text(text, "utf-8-sig")
    assert read_step_times(tmp_path / "times.csv") == pytest.approx([0, 1.5e-3])


def test_refusals(folder, tmp_path):
    scene, heard = write_scene(tmp_path / "qd.json", False), folder / "echo.sigmf-meta"
    tables = {"bare": "time\n0\n1\n", "falling": "time_s\n1\n0\n", "short": "time_s\n0\n1\n"}
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    for words, message in (
        ([], "one of the three"),
        ([heard, "--scene", scene], "one of the three"),
        (["--scene", scene], "--interval or --times"),
        (["--scene", scene, "--times", tmp_path / "bare"], "no unit"),
        (["--scene", scene, "--times", tmp_path / "falling"], "line 3: times must be finite and rise"),
        (["--scene", scene, "--times", tmp_path / "short"], "64 time steps, but 2 times"),
        ([heard, "--snr", 3], "--snr does not apply"),
        ([heard, "--delay", "1us"], "--delay does not apply"),
        ([heard, "--window", 1], "several symbols"),
        ([heard, "--out", tmp_path / "found.txt"], ".csv"),
    ):
        assert message in run("sense", *words, status=2).stderr


def test_stored_detections_open_and_a_newer_version_is_refused(tmp_path):
    first = csc_im.load_detections(STORED)[0]
    assert (first.distance, first.rate, np.degrees(first.angle)) == pytest.approx((900, -0.4, 25), rel=0.01)
    (tmp_path / "newer.csv").write_text(STORED.read_text().replace(",1\n", ",3\n"))
    with pytest.raises(ValueError, match="newer csc-im"):
        csc_im.load_detections(tmp_path / "newer.csv")
