"""No command destroys a file by accident, leaves a draft, or fails on its own output."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from commands import printed, run

STORED = Path(__file__).parents[1] / "stored"
COMMAND = [sys.executable, "-m", "csc_im_cli"]


@pytest.fixture
def sent():
    Path("payload").write_bytes(b"today")
    run("tx payload --preset sdr --out sent.sigmf-meta")


@pytest.mark.usefixtures("sent")
@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("radio.txt", "preset = sdr", "rx sent.sigmf-meta --config radio.txt --out radio.txt"),
        ("radio.wav", "preset = audio", "tx payload --config radio.wav --out radio.wav"),
        ("radio.png", "active = 1", "profile --config radio.png --plot radio.png"),
        ("a.csv", "preset = sdr", "sense sent.sigmf-meta --config a.csv --out a.csv"),
        ("a.json", "i,q\n1,2", "fit-amplifier a.json sent.sigmf-meta --out a.json"),
        ("taps.svg", "delay_ns,power_db\n0,0", "sweep ber --channel taps.svg --plot taps.svg"),
        ("mask.pdf", "offset_mhz,dbr\n0,0\n9,-9", "spectrum --preset sdr --mask mask.pdf --plot mask.pdf"),
    ],
)
def test_no_output_replaces_an_input(name, text, line):
    Path(name).write_text(text)
    run(line, status=2)
    assert Path(name).read_text() == text


@pytest.mark.usefixtures("sent")
@pytest.mark.parametrize(
    "stored",
    [
        "results-1-ber.csv", "results-2-ber.csv", "claims-1.csv", "comparison-1.csv",
        "results-3-ber.csv", "comparison-2.csv", "detections-2.csv", "curves-1.csv",
        "detections-1.csv", "amplifier-1.json", "configuration-1.toml", "recording-1.sigmf-data",
    ],
)  # fmt: skip
def test_no_output_replaces_a_file_of_another_kind(stored):
    shutil.copy(STORED / stored, stored)
    lines = ["rx sent.sigmf-meta"]
    if stored.endswith(".csv"):
        lines.append("sweep pmepr" if "detections" in stored else "sense sent.sigmf-meta")
    for line in lines:
        assert "would destroy" in run(f"{line} --out {stored}", status=2).stderr
    assert Path(stored).read_bytes() == (STORED / stored).read_bytes()


@pytest.mark.usefixtures("sent")
def test_following_again_keeps_the_earlier_messages():
    Path("note.txt").write_text("yesterday")
    Path("note-2.txt.partial").write_text("yes")
    run("rx sent.sigmf-meta --follow --out note.txt")
    kept = {path.name: path.read_text() for path in Path().glob("note*")}
    assert kept == {"note.txt": "yesterday", "note-2.txt.partial": "yes", "note-3.txt": "today"}


@pytest.mark.usefixtures("sent")
def test_the_null_device_takes_a_file():
    assert printed(f"rx sent.sigmf-meta --out {os.devnull}")["whole"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
@pytest.mark.slow
def test_a_signal_during_compilation_leaves_no_draft(tmp_path_factory, name):
    Path("payload").write_bytes(bytes(100_000))
    empty_cache = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache")), "NUMBA_NUM_THREADS": "1"}
    line = "tx payload --preset sdr --copies 100 --out sent.sigmf-meta"
    with subprocess.Popen([*COMMAND, *line.split()], env=os.environ | empty_cache) as process:
        while not list(Path().glob(".*.tmp")):
            assert process.poll() is None
            time.sleep(0.01)
        time.sleep(0.1)
        process.send_signal(getattr(signal, name))
    assert process.returncode in (130, -getattr(signal, name))
    assert os.listdir() == ["payload"]


@pytest.mark.usefixtures("sent")
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_reaches_a_stream_of_any_encoding(encoding):
    run("channel sent.sigmf-meta --target 50 --snr 20 --out echo.sigmf-meta")
    line = "range sent.sigmf-meta echo.sigmf-meta"
    done = subprocess.run(
        [*COMMAND, *line.split()], env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True
    )
    assert (done.returncode, b"(1 sigma)" in done.stdout) == (0, True)
