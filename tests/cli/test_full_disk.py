"""A full disk gives an error that names the place, and leaves each file as it was."""

import contextlib
import errno
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pytest
from commands import run

import csc_im
from csc_im.plots.style import new_figure, save
from csc_im.sensing.detections import Detection
from csc_im.sensing.tables import append_detections, write_detections

resource = pytest.importorskip("resource")
ROWS = [Detection(time, 3.25, -1.5, 0.0, -20.0, 30.0, 0.01, 0.02, 0.0) for time in (0.5, 1.5, 2.5)]


@contextlib.contextmanager
def files_up_to(size):
    """A write beyond that size fails part of the way, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def failure(size, write, *arguments):
    with pytest.raises(OSError, match=os.strerror(errno.EFBIG)) as caught, files_up_to(size):
        write(*arguments)
    return caught.value


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def sound(name):
    csc_im.transmit(csc_im.preset("audio"), b"today", name)


def plot(name):
    save(new_figure()[0], name)


def detections(name):
    write_detections(ROWS, False, False, name)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        *((sound, f"a.{ending}") for ending in ("sigmf-data", "wav", "flac", "ogg", "opus", "mp3")),
        (plot, "a.pdf"),
        (detections, "a.csv"),
    ],
)
def test_a_file_that_does_not_fit_leaves_the_old_one(write, name):
    write(name)
    before = contents()
    for size in (20, len(before[name]) // 2, len(before[name]) - 1):
        assert (failure(size, write, name).filename, contents()) == (name, before)


def test_rows_are_appended_whole_or_not_at_all():
    write_detections(ROWS[:1], False, False, "a.csv")
    error = failure(os.path.getsize("a.csv") + 50, append_detections, ROWS[1:], False, "a.csv")
    assert (error.filename, csc_im.load_detections("a.csv")) == ("a.csv", ROWS[:1])
    append_detections(ROWS[1:], False, "a.csv")
    assert csc_im.load_detections("a.csv") == ROWS


@pytest.mark.parametrize("lost", [2, 3, 20])
def test_detections_that_end_in_half_a_row_load_without_it(caplog, lost):
    detections("a.csv")
    os.truncate("a.csv", os.path.getsize("a.csv") - lost)
    assert csc_im.load_detections("a.csv") == ROWS[:2]
    assert "line 4: the last row was only half written" in caplog.text


def test_a_full_temporary_folder_is_named():
    sound("a.flac")
    sound("a.sigmf-meta")
    with tarfile.open("a.sigmf.gz", "w:gz", compresslevel=1) as archive:
        archive.add("a.sigmf-meta")
        archive.add("a.sigmf-data")
    Path("payload").write_bytes(np.random.default_rng(0).bytes(3 << 20))
    for job in (
        lambda: csc_im.open_recording("a.flac"),
        lambda: csc_im.open_recording("a.sigmf.gz"),
        lambda: csc_im.transmit(csc_im.preset("sdr"), "payload", "b.sigmf-meta"),
    ):
        error = failure(1000, job)
        assert (error.filename, "TMPDIR" in error.strerror) == (tempfile.gettempdir(), True)


def test_a_command_says_so_in_one_line():
    Path("payload").write_bytes(b"today")
    run("tx payload --preset audio --out a.opus")
    with files_up_to(os.path.getsize("a.opus") - 1):
        said = run("tx payload --preset audio --out a.opus", 1).stderr
    assert (
        said.splitlines()[-1] == f"Error: a.opus: {os.strerror(errno.EFBIG)}; what was saved before is intact"
    )


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("line", ["info --json", "--help"])
def test_a_full_standard_output_is_named(monkeypatch, line):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "csc_im_cli", *line.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr) == (1, f"Error: standard output: {os.strerror(errno.ENOSPC)}\n")
