import os
import sys
import threading

import numpy as np
import pytest
import reference
from typer.testing import CliRunner

from csc_im import Channel, impair, open_recording, preset, receive, transmit
from csc_im.iq.resampling import at_waveform_rate
from csc_im.iq.streams import Stream
from csc_im_cli.main import app

SDR = preset("sdr")


def as_pipe(samples, cuts):
    """Return a stream of unknown length, which arrives in pieces."""
    pieces = np.split(samples.astype(np.complex64), cuts)
    return Stream(open_recording(samples[:1]), (piece for piece in pieces), None)


def test_a_stream_is_impaired_as_its_file_is_however_it_arrives(tmp_path, rng):
    sent = np.pad(transmit(SDR, rng.bytes(600), tmp_path / "sent").read(), (40_000, 0))
    flaws = {
        "channel": "fading",
        "delay": 3.3e-6,
        "clock_offset_ppm": -900,
        "frequency_offset": 1e4,
        "snr_db": 10,
    }
    whole = impair(sent, tmp_path / "whole", SDR, **flaws).read()
    pieces = [
        impair(
            as_pipe(sent, np.sort(rng.integers(len(sent), size=count))), tmp_path / "cut", SDR, **flaws
        ).read()
        for count in (0, 300)
    ]
    assert np.array_equal(*pieces)
    assert np.abs(pieces[0] - whole).max() < 0.01 * whole.std()


def test_each_packet_is_convolved_with_its_own_taps(tmp_path, rng):
    sent = transmit(SDR, rng.bytes(900), tmp_path / "sent", packet_bytes=300)
    channel = Channel.from_taps([0, 5 / SDR.sample_rate], [0, 0])
    packets, heard = sent.read().reshape(3, -1), impair(sent, tmp_path / "heard", channel=channel).read()
    columns = [
        np.pad(packet, (number * len(packet) + late, (2 - number) * len(packet) + 5 - late))
        for number, packet in enumerate(packets)
        for late in (0, 5)
    ]
    taps, *_ = np.linalg.lstsq(np.transpose(columns), heard)
    assert np.abs(taps @ columns - heard).max() < 1e-5
    assert len(set(np.abs(taps).round(3))) == 6


def test_the_noise_is_white_and_of_the_power_asked_for(tmp_path):
    count = 200_000
    noise = impair(np.ones(count, complex), tmp_path / "a", SDR, snr_db=0).read() - 1
    noise /= (SDR.fft_size / SDR.shifts) ** 0.5
    correlation = np.abs(np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2)) / count
    assert correlation[0] == pytest.approx(1, abs=4 / count**0.5)
    assert correlation[1:].max() < 4.5 / count**0.5  # White noise exceeds this once in 6e8 at each lag.


def test_a_streams_integers_have_room_and_a_stream_that_grows_is_told_of(tmp_path, rng, caplog):
    steady = 1e-3 * reference.normal(rng, 100_000)
    got = impair(as_pipe(steady, [999]), tmp_path / "a", SDR, snr_db=20, datatype="ci16", level=2047).read()
    assert 900 < np.abs(got.view(np.float32)).max() * 32768 < 1900
    assert not caplog.text
    growing = as_pipe(np.r_[steady, 10 * steady], [999])
    got = impair(growing, tmp_path / "a", SDR, snr_db=20, datatype="ci16", level=2047).read()
    assert np.abs(got.view(np.float32)).max() * 32768 <= 2047
    assert "clipped" in caplog.text
    assert "dB stronger" in caplog.text


def test_ctrl_c_keeps_what_a_stream_has_brought(tmp_path):
    def interrupted():
        yield np.ones(100_000, np.complex64)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        impair(Stream(open_recording(np.ones(1, complex)), interrupted(), None), tmp_path / "a", SDR)
    assert len(open_recording(tmp_path / "a")) > 65_000


def test_tx_repeats_into_a_named_pipe_until_it_is_closed(tmp_path):
    once = transmit(SDR, b"again", tmp_path / "once").read()
    (tmp_path / "payload").write_bytes(b"again")
    os.mkfifo(tmp_path / "pipe")
    taken = []

    def take():
        with open(tmp_path / "pipe", "rb") as pipe:
            taken.append(pipe.read(3 * once.nbytes))

    reader = threading.Thread(target=take, daemon=True)
    reader.start()
    done = CliRunner().invoke(app, f"tx {tmp_path}/payload --preset sdr --repeat --out {tmp_path}/pipe")
    reader.join(30)
    assert (done.exit_code, done.output, taken) == (0, "", [3 * once.tobytes()])
    assert np.array_equal(transmit(SDR, b"again", tmp_path / "file", copies=3).read(), np.tile(once, 3))
    done = CliRunner().invoke(app, f"tx {tmp_path}/payload --repeat --out {tmp_path}/file")
    assert (done.exit_code, "--copies" in done.output) == (2, True)


@pytest.mark.parametrize(("name", "file"), [("sdr", "heard.cf32"), ("audio", "heard.wav")])
def test_standard_output_holds_only_samples(tmp_path, name, file):
    sent = CliRunner().invoke(app, f"tx - --preset {name} --out - --json", input=b"piped")
    heard = CliRunner().invoke(app, f"channel - --preset {name} --snr 5 --out -", input=sent.stdout_bytes)
    assert ('"samples"' in sent.stderr, "standard output" in heard.stderr) == (True, True)
    (tmp_path / file).write_bytes(heard.stdout_bytes)
    got = receive(at_waveform_rate(open_recording(tmp_path / file), preset(name)), preset(name))
    assert (got.payload, got.snr_db) == (b"piped", pytest.approx(5, abs=0.7))


def test_samples_are_not_written_to_a_terminal(monkeypatch):
    controller, terminal = os.openpty()
    with open(controller, "rb"), open(terminal, "w") as screen:
        monkeypatch.setattr(sys, "stdout", screen)
        with pytest.raises(ValueError, match="terminal"):
            transmit(SDR, b"", "-")


@pytest.mark.parametrize("ppm", [0, -100, 300, -10_000, 10_000])
def test_another_clock_reads_a_tone_at_the_bands_edge_between_its_samples(tmp_path, ppm):
    time, tone = np.arange(80_000), 0.35
    wf = preset("sdr", carrier=0)
    got = impair(
        np.exp(2j * np.pi * tone * time), tmp_path / "a", wf, clock_offset_ppm=ppm, delay=0.3 / 20e6
    ).read()
    expected = np.exp(2j * np.pi * tone * (np.arange(len(got)) / (1 + 1e-6 * ppm) - 0.3))
    assert np.abs(got - expected)[50:-50].max() < 1e-4
