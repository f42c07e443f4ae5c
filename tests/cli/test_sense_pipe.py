"""``sense`` on a pipe."""

import itertools
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from commands import printed
from radios import SDR, echo_of, noisy, packets
from scipy.signal import resample_poly
from typer.testing import CliRunner

import csc_im
from csc_im.iq.streams import Stream
from csc_im.modem.receiver import listening
from csc_im.sensing import pipeline
from csc_im.sensing.sources import live
from csc_im_cli.main import app

OPTIONS = "--preset sdr --window 1024 --max-velocity 100 --false-alarm 1e-4"
SENT = packets(SDR, 8192, 1024)
MOVER = echo_of(SENT, (45, 0.05)) * np.exp(-2j * np.pi * 40 / 0.12236 * np.arange(len(SENT)) / 20e6)
HEARD = noisy(echo_of(SENT, (0, 1)) + MOVER, -20).astype(np.complex64)


def piped(options, samples=HEARD):
    result = CliRunner().invoke(
        app, f"sense - {OPTIONS} {options}".split(), samples.tobytes(), catch_exceptions=False
    )
    assert result.exit_code == 0, result.stderr
    return result


def stream_of(blocks):
    return Stream(csc_im.open_recording(HEARD[:100]), blocks, None)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_pipe_gives_what_a_file_does(threads):
    HEARD.tofile("heard.cf32")
    of_file = printed(f"sense heard.cf32 {OPTIONS}")
    assert [(row["path_m"], row["rate_m_s"]) for row in of_file] == [pytest.approx((90, 40), abs=0.3)] * 4
    assert json.loads(piped(f"--json --out found.csv --threads {threads}").stdout) == of_file
    assert [each.distance for each in csc_im.load_detections("found.csv")] == pytest.approx(
        [row["path_m"] for row in of_file]
    )


def test_a_pipe_at_another_rate_and_with_damage():
    faster = resample_poly(HEARD, 5, 4).astype(np.complex64)
    faster[500_000:500_002] = np.nan
    heading, *rows = piped("--input-rate 25e6", faster).stdout.splitlines()
    assert "path" in heading
    assert [float(row.split()[2]) for row in rows] == pytest.approx([90] * 4, abs=0.5)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("threads", [1, 2])
def test_bursts_come_while_the_pipe_is_open_and_ctrl_c_loses_none(threads):
    line = f"sense - {OPTIONS} --json --out found.csv --threads {threads}"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "csc_im_cli", *line.split()], **pipes) as process:
        process.stdin.write(HEARD.tobytes())
        process.stdin.flush()
        early = [process.stdout.readline() for _ in range(3)]
        assert len(Path("found.csv").read_text().splitlines()) >= 4
        process.send_signal(signal.SIGINT)
        rows, told = json.loads(b"".join(early) + process.stdout.read()), process.stderr.read().decode()
    assert len(rows) == len(csc_im.load_detections("found.csv")) >= 3
    assert f"{len(rows)} detections" in told


def endless(samples, then):
    """Blocks of the samples, and of silence for ever. ``then`` is told how many of those have gone by."""
    yield from np.array_split(samples, 50)
    for count in itertools.count():
        then(count)
        yield np.zeros(1 << 16, np.complex64)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_finishes_the_burst_under_way(threads):
    """It is longer than all that is sent, and no pause ends it."""
    options = {"window": 8192, "max_velocity": 100, "max_pause": 1e6, "threads": threads}
    blocks = endless(HEARD, lambda count: count == 100 and signal.raise_signal(signal.SIGINT))
    (found,) = csc_im.sense_packets(stream_of(blocks), SDR, **options).detections
    (whole,) = csc_im.sense_packets(HEARD, SDR, **options).detections
    assert (found.distance, found.rate, found.snr_db) == (whole.distance, whole.rate, whole.snr_db)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("threads", [1, 2])
def test_a_pause_ends_a_burst_before_the_next_packet_comes(threads):
    heard, seen = [], []
    blocks = itertools.takewhile(lambda _: len(heard) < 200, endless(HEARD, heard.append))
    options = {"window": 8192, "max_velocity": 100, "max_pause": 0.01, "threads": threads}
    csc_im.sense_packets(stream_of(blocks), SDR, on_burst=lambda _: seen.append(len(heard)), **options)
    assert len(seen) == 1
    assert seen[0] < 100


@pytest.mark.parametrize("threads", [1, 2, 4])
@pytest.mark.parametrize("is_piped", [False, True])
def test_an_error_that_is_kept_holds_no_thread(monkeypatch, threads, is_piped):
    def fail(*_):
        raise RuntimeError

    monkeypatch.setattr(pipeline, "detect", fail)
    monkeypatch.setattr(pipeline, "thread_count", lambda count: count)
    before, long = set(threading.enumerate()), np.tile(HEARD, 5)
    with pytest.raises(RuntimeError) as kept:
        csc_im.sense_packets(
            stream_of(iter(np.array_split(long, 200))) if is_piped else long, SDR, window=256, threads=threads
        )
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive(), kept


def test_samples_are_forgotten_with_packets_or_without(monkeypatch):
    held, append = [], live.Recent.append

    def counting(recent, block):
        append(recent, block)
        held.append(recent.stop - recent.start)

    monkeypatch.setattr(live.Recent, "append", counting)
    blocks = np.array_split(np.r_[HEARD, HEARD, noisy(np.zeros(2 * len(HEARD)), -20)], 1000)
    found = csc_im.sense_packets(stream_of(iter(blocks)), SDR, window=1024, max_velocity=100, threads=1)
    assert found.bursts >= 8
    assert max(held) < len(HEARD) / 2


def test_falling_behind_is_told(monkeypatch):
    monkeypatch.setattr(listening, "perf_counter", itertools.count(step=2.0).__next__)
    found = csc_im.sense_packets(
        stream_of(iter(np.array_split(HEARD, 50))), SDR, window=1024, max_velocity=100
    )
    assert [notice.kind for notice in found.notices] == ["behind"]
