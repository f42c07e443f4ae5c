"""``rx`` on pipes, in processes of its own where signals and ends of pipes matter."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from air import SDR, heard, sent
from typer.testing import CliRunner

import csc_im
from csc_im.iq.streams import Stream
from csc_im.modem.receiver import listening
from csc_im_cli.main import app

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")


@pytest.fixture(autouse=True)
def _compiled():
    csc_im.Receiver(SDR)  # so that the children find its kernel in the cache


def raw(samples):
    return samples.astype(np.complex64).tobytes()


def rx(options, data, status=0):
    result = CliRunner().invoke(app, f"rx - --preset sdr {options}".split(), data, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


@contextlib.contextmanager
def started(line, **streams):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | streams
    with subprocess.Popen([sys.executable, "-m", "csc_im_cli", *line.split()], bufsize=0, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_looping_transmitter_through_a_channel_ends_once_the_file_is_whole(tmp_path):
    (tmp_path / "sent").write_bytes(payload := bytes(range(256)) * 20)
    with (
        started("tx sent --preset sdr --repeat --out -") as tx,
        started("channel - --preset sdr --ebn0 10 --frequency-offset 1e6 --out -", stdin=tx.stdout) as air,
        started("rx - --preset sdr --out -", stdin=air.stdout) as receiver,
    ):
        tx.stdout.close()
        air.stdout.close()
        output, messages = receiver.communicate(timeout=100)
        assert (output, receiver.returncode, b"5 of 5" in messages) == (payload, 0, True)
        assert [(each.wait(30), b"Traceback" in each.stderr.read()) for each in (air, tx)] == [(0, False)] * 2


def test_it_ends_although_a_named_pipe_stays_open_and_silent(tmp_path):
    payload, samples = sent()
    os.mkfifo("radio")
    with started("rx radio --preset sdr --out got") as process, open("radio", "wb") as pipe:
        pipe.write(raw(samples))
        pipe.flush()
        assert process.wait(60) == 0
    assert (tmp_path / "got").read_bytes() == payload


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_stopping_it_keeps_what_arrived(tmp_path, name):
    payload, samples = heard()
    with (
        started("rx - --preset sdr --out got") as process,
        open(process.stdin.fileno(), "wb", closefd=False) as pipe,
    ):
        pipe.write(raw(samples[: len(samples) // 2]))
        pipe.flush()
        assert b"1 of 3 packets, SNR" in process.stderr.readline()
        process.send_signal(getattr(signal, name))
        assert (process.wait(60), b"Traceback" in process.stderr.read()) == (130, False)
    assert ((tmp_path / "got.partial").read_bytes(), (tmp_path / "got").exists()) == (payload[:500], False)


def test_a_closed_output_ends_it_quietly():
    with started("rx - --preset sdr --out -") as process:
        process.stdout.close()
        process.stdout = None
        messages = process.communicate(raw(sent(size=100)[1]), timeout=60)[1]
    assert not any(word in messages for word in (b"Error", b"Traceback", b"Exception"))


def test_a_cut_stream_keeps_what_arrived_and_a_pipe_gets_no_gap(tmp_path):
    payload, samples = heard(size=2000)
    samples[len(samples) * 3 // 8 :][:5000] = 0
    data = raw(samples[:-9000])[:-3]
    assert "lost: no. 1, 3" in rx("--out got", data, status=1).stdout
    assert (tmp_path / "got.partial").read_bytes() == payload[:500] + bytes(500) + payload[1000:1500]
    piped = rx("--out -", data, status=1)
    assert (piped.stdout_bytes, "only the 500 bytes before" in piped.stderr) == (payload[:500], True)


def test_a_fuller_partial_file_is_not_replaced(tmp_path):
    payload, samples = heard(size=2000)
    for eighths in (3, 7, 3):
        rx("--out got", raw(samples[: len(samples) * eighths // 8]), status=1)
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert files == {"got.partial": payload[:500], "got.partial.1": payload[:1500]}


def test_repair_packets_that_are_too_few_are_counted():
    samples = sent(size=2000, repair=1.0)[1]
    report = rx("--out got", raw(samples[len(samples) * 5 // 8 :]), status=1).stdout
    assert "3, of at least 4 needed" in report


def test_the_advice_for_raw_sound_works_when_followed(tmp_path):
    csc_im.transmit(csc_im.preset("audio"), b"note", "note.wav")
    (tmp_path / "raw").write_bytes(soundfile.read("note.wav", dtype="int16")[0].tobytes())
    line = "rx raw --preset audio --out got "
    for options in ("", "--input-type ci16"):
        assert "s16" in str(CliRunner().invoke(app, (line + options).split()).stderr)
    assert CliRunner().invoke(app, (line + "--input-type s16 --input-rate 48000").split()).exit_code == 0


def test_follow_delivers_each_file_once_and_replaces_no_later_name(tmp_path):
    (first, a), (second, b), (third, c) = (heard(size=size, hertz=size * 1e3) for size in (600, 700, 800))
    (tmp_path / "got-2.txt").write_bytes(b"mine")
    data = raw(np.concatenate([a, a, b, a, c[:-9000]]))
    reports = [json.loads(line) for line in rx("--follow --json --out got.txt", data, 1).stdout.splitlines()]
    assert [each["frequency_offset_hz"] for each in reports] == pytest.approx([6e5, 7e5, 8e5], abs=50)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "got.txt": first,
        "got-2.txt": b"mine",
        "got-3.txt": second,
        "got-4.txt.partial": third[:500],
    }
    assert rx("--follow --out -", data, 1).stdout_bytes == first + second


def test_an_unreadable_header_reports_no_offset_and_advice_names_the_option():
    report = json.loads(rx("--psk 2 --json --out got", raw(heard(hertz=5e5)[1]), 1).stdout)
    assert (report["frequency_offset_hz"], report["clock_offset_ppm"], report["file"]) == (None, None, None)
    far = raw(heard(hertz=9e6)[1])
    assert "--tune" in rx("--out got", far, 1).stderr
    assert "Frequency offset (CFO)  9 MHz" in rx("--tune 8e6 --out got", far).stdout


def test_a_terminal_gets_no_binary_data():
    ours, theirs = os.openpty()
    with started("rx - --preset sdr --out -", stdout=theirs) as process:
        assert (process.wait(60), b"is a terminal" in process.stderr.read()) == (2, True)
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(("slowness", "told"), [(0.5, False), (4, True)])
def test_it_says_when_it_falls_behind(monkeypatch, caplog, slowness, told):
    """On a clock that runs ``slowness`` seconds for each second of signal."""
    wf, block = csc_im.preset("sdr", sample_rate=1e5), heard()[1]
    listener = listening.Listener(Stream(csc_im.open_recording(block), iter([block]), None), wf)
    monkeypatch.setattr(listening, "perf_counter", lambda: slowness * listener.seconds)
    assert len(list(listener.packets())) >= 3
    assert ("0.25 of real time" in caplog.text) == ("behind" in caplog.text) == told
