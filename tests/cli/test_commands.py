import os
import re
import signal
import subprocess
import sys
import time

import interface
import pytest
from commands import printed, run

import csc_im

SMALL = "--shifts 64 --deviation 50 --fft-size 128 --cp-size 32"
WF = csc_im.Waveform(shifts=64, deviation=50, fft_size=128, cp_size=32)


def test_help_imports_neither_numba_nor_matplotlib():
    for command in ([], ["sweep", "ber"], ["rx"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "csc_im_cli", *command, "--help"],
            capture_output=True,
            text=True,
        )
        assert "Usage" in done.stdout
        assert not {line.split()[-1] for line in done.stderr.splitlines()} & {"numba", "matplotlib", "scipy"}


def test_help_shows_no_type_beside_a_switch():
    for path in interface.commands():
        assert "bool" not in run(path.removeprefix("csc-im") + " --help").stdout.lower(), path


def test_usage_names_the_arguments_as_they_are_typed():
    lines = {}
    for path in interface.commands():
        screen = run(path.removeprefix("csc-im") + " --help").stdout
        lines[path] = screen.split("[OPTIONS]")[1].splitlines()[0].strip()
    assert lines["csc-im merge"] == "RESULTS..."
    assert lines["csc-im rx"] == "[REC]"
    assert lines["csc-im range"] == "TX ECHO"
    assert not any("None" in line for line in lines.values())


@pytest.mark.parametrize("line", ["plot", "merge a.csv", "reproduce", "rx"])
def test_a_missing_argument_is_named(line):
    assert "Missing" in run(line, status=2).output


def test_info_and_its_options(tmp_path):
    assert "7.27 m" in run("info").stdout
    (tmp_path / "a.toml").write_text("active = 4\npsk = 8")
    facts = printed("info --config a.toml --psk 2")
    assert (facts["bits_per_symbol"], facts["max_separation"]) == (41, 33)


def test_a_sweep_prints_what_the_library_gives(tmp_path):
    rows = printed(
        f"sweep ber {SMALL} --ebn0 -1:0:0.5,30 --detector greedy,ml --separation 1,max "
        "--frames 2e3 --out a.csv --plot a.svg"
    )
    assert [row["ebn0_db"] for row in rows] == [-1, -0.5, 0, 30] * 4
    assert rows[-2]["bit_errors"] == csc_im.sweep_ber(WF, ebn0_db=0, frames=2000)[0].bit_errors
    assert {"snr_db", "frames", "block_errors", "ber", "bler", "bler_low", "bler_high", "seconds"} < set(
        rows[0]
    )
    assert printed("plot a.csv") == rows == printed("merge a.csv a.csv --out b.csv")
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "a.png", "a.svg", "b.csv"]
    assert "<1.8e-03" in run(f"sweep ber {SMALL} --ebn0 30 --frames 2000").stdout


def test_a_named_profile_takes_its_delay_spread():
    (row,) = printed(f"sweep ber {SMALL} --channel TDL-D --delay-spread 0.2ns --ebn0 0 --frames 64")
    assert row["channel"] == "tdl-d 0.2 ns"
    assert row["channel_id"] == csc_im.read_channel("tdl-d", delay_spread=2e-10).identity


def test_the_other_sweeps(tmp_path):
    (row,) = printed(
        "sweep range --target 1:2 --target 4@0.5 --snr 20 --trials 50 --noncoherent --targets auto"
    )
    assert (row["scene"], row["gains"], row["detection_rate"]) == ("1:2@-1 4@0.5", "complex", 1)
    assert (
        "µm"
        in run(
            "sweep range --scenario 2 --snr 10 --trials 50 --estimator mf,lmmse --coarse-grid 65536"
        ).stdout
    )
    assert [row["active"] for row in printed("sweep pmepr --active 1,2 --frames 50")] == [1, 2]
    assert [row["separation"] for row in printed("sweep separation --shifts 4096,4097")] == [1024, 1]
    assert "362" in run("sweep separation").stdout
    (curve,) = printed("profile --target 3 --plot a.png")
    assert max(zip(curve["magnitude"], curve["range_m"], strict=True)) == pytest.approx((1, 3), abs=0.01)
    run("profile --separation 1,max --plot b.png")
    assert (tmp_path / "b.png").exists()


def test_a_profiles_numbers_are_those_of_its_figure():
    curves = printed("profile --separation 1,max --seed 3")
    figure = csc_im.plot_autocorrelation([csc_im.Waveform(separation=1), csc_im.Waveform()], seed=3)
    for curve, axes in zip(curves, figure.axes, strict=True):
        (line,) = (line for line in axes.lines if line.get_label() == "one symbol")
        assert 10 ** (line.get_ydata() / 20) == pytest.approx(curve["magnitude"], abs=1e-6)


def test_a_bare_profile_prints_the_sidelobes_that_theory_gives():
    """A flat spectrum's first sidelobe is the sinc's, and a second chirp's spike is half of the peak."""
    near, far = (
        [[float(each) for each in found] for found in re.findall(r"(\S+) dB at (\S+) (?:m|mm) ", part)]
        for part in run("profile --chirp flat --separation 1,max").stdout.split("\n\n")
    )
    assert near[0][0] == pytest.approx(-6.02, abs=0.2)
    assert [level for level, _ in far] == pytest.approx([-13.26, -6.02], abs=0.3)
    assert far[0][1] == pytest.approx(1.43 * 1e3 * csc_im.Waveform("flat").range_resolution, rel=0.05)
    assert "7.27 m without spikes" in run("profile").stdout
    assert "none beyond it" in run("profile --chirp ofdm --cp-size 2048").stdout


@pytest.mark.slow
def test_bench_covers_the_stages():
    report = printed("bench --seconds 0")
    assert all(row["one_thread"] > 0 and row["all_threads"] > 0 for row in report["stages"])
    assert [row["stage"] for row in report["real_time"] if row["one_thread"] > 0] == [
        "rx",
        "sense TX ECHO",
        "sense HEARD",
    ]
    assert [row["stage"] for row in report["stages"] if row["numpy"]] == [
        "modulate",
        "demodulate",
        "link sweep, greedy",
        "estimate_range",
        "range sweep, mf, 1 target",
    ]


def test_a_file_goes_over_the_air_and_damage_is_never_passed_off(tmp_path):
    (tmp_path / "sent").write_bytes(bytes(range(256)) * 2)
    run("tx sent --out a.sigmf-meta --preset sdr --packet-bytes 200")
    run(
        "channel a.sigmf-meta --out b.sigmf-meta --ebn0 15 --frequency-offset 1e5 --clock-offset -20 --datatype ci16"
    )
    assert printed("rx b.sigmf-meta --out got")["frequency_offset_hz"] == pytest.approx(1e5, abs=50)
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()
    (tmp_path / "raw.cs16").write_bytes((tmp_path / "b.sigmf-data").read_bytes()[:-8000])
    assert "lost: no. 2" in run("rx raw.cs16 --preset sdr --out cut", status=1).stdout
    assert not (tmp_path / "cut").exists()
    assert (tmp_path / "cut.partial").exists()
    run("channel a.sigmf-meta --out echo.sigmf-meta --target 50 --target 120@0.3 --snr 0")
    targets = printed("range a.sigmf-meta echo.sigmf-meta --plot a.png")["targets"]
    assert [row["range_m"] for row in targets] == pytest.approx([50, 120], abs=0.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info --psk 3", "power of two"),
        ("info --active 1,2", "one value"),
        ("info --config gone.toml", "cannot read"),
        ("sweep ber --ebn0 5:0:1", "empty"),
        ("sweep ber --ebn0 0:5:0", "endless"),
        ("sweep ber --ebn0 0:inf:1", "finite"),
        ("sweep ber --ebn0 0:1:1e-12", "endless"),
        ("sweep ber --ebn0 1 --snr 1", "not both"),
        ("sweep ber --channel rayleigh", "awgn, fading or a file"),
        ("sweep ber --channel tdl-a", "give --delay-spread"),
        ("sweep ber --channel tdl-a --delay-spread 30", "30e-9"),
        ("sweep ber --channel fading --delay-spread 3ns", "leave it out"),
        ("sweep ber --frames 1e15 --errors 0 --out gone/a.csv", "no folder"),
        ("sweep ber --frames 1e15 --errors 0 --plot a.doc", ".png"),
        ("sweep ber --frames 1e15 --errors 0 --out .", "not a regular file"),
        ("sweep range --target 9", "prefix"),
        ("sweep range --target 2,5", "write a target as"),
        ("sweep separation --shifts 4 --active 8", "no combination"),
        ("reproduce --out a --active 4", "own waveform"),
        ("plot gone.csv", "cannot read"),
        ("tx gone --out a.sigmf-meta", "cannot read"),
        ("rx gone.sigmf-meta --out a", "there is no"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, line, message):
    result = run(line, status=2)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n"), os.listdir(tmp_path)) == ("", 1, [])


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_run_goes_on_to_the_same_counts(tmp_path, name, status):
    line = f"sweep ber {SMALL} --ebn0 3 --errors 0 --out a.csv --frames"
    with subprocess.Popen(
        [sys.executable, "-m", "csc_im_cli", *line.split(), "1e9"],
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        while not (tmp_path / "a.csv").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    frames = csc_im.load_results("a.csv")[0].frames + 5000
    assert (
        printed(f"{line} {frames}")[0]["bit_errors"]
        == csc_im.sweep_ber(WF, ebn0_db=3, errors=0, frames=frames)[0].bit_errors
    )
