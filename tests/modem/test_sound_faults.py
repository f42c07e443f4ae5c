"""Sound is decoded as devices deliver it: with slips, late, in a narrow band, or from a codec."""

import itertools
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rooms
import soundfile
from commands import printed, run
from scipy import signal

import csc_im

PAYLOAD, SILENCE = bytes(range(100)), 24_000


def played(preset="audio", payload=PAYLOAD):
    return csc_im.transmit(csc_im.preset(preset), payload, "sent.wav", code=True).read()


def in_room(rng, sound):
    """The room has as much reverberation as direct sound, and noise 25 dB down."""
    air = signal.oaconvolve(sound, rooms.with_direct_path(rooms.made_up_room(rng), 0))
    air = np.pad(0.1 * air / air.std(), SILENCE)
    return air + 0.0056 * rng.normal(size=len(air))


def received(sound, preset="audio"):
    return csc_im.receive(csc_im.open_recording(sound, sample_rate=48_000), csc_im.preset(preset)).payload


def test_a_coded_packet_survives_samples_dropped_or_inserted():
    """bench/slips.py loses one such packet in 40, so three losses in these 18 have a chance of 1%."""
    lost = []
    for preset, samples in itertools.product(["audio", "voice", "ultrasound"], [-960, -130, -1, 1, 37, 960]):
        rng, sound = np.random.default_rng(samples + 1000), played(preset)
        air, at = in_room(rng, sound), SILENCE + int(rng.uniform(0.45, 0.9) * len(sound))
        slipped = np.r_[air[:at], np.zeros(max(samples, 0)), air[at - min(samples, 0) :]]
        lost += [(preset, samples)] * (received(slipped, preset) != PAYLOAD)
    assert len(lost) < 3, lost


def test_so_does_its_header(rng):
    at = SILENCE + 2560 * 27 + 100
    assert received(np.delete(in_room(rng, played()), np.s_[at : at + 201])) == PAYLOAD


@pytest.mark.parametrize("preset", ["audio", "voice", "ultrasound"])
def test_a_loudspeaker_may_swallow_the_start(rng, preset):
    assert received(in_room(rng, played(preset, b"Hi")[round(0.6 * 48_000) :]), preset) == b"Hi"


@pytest.mark.parametrize(("preset", "low", "high"), [("voice", 300, 3400), ("ultrasound", 17e3, 20.5e3)])
def test_the_narrow_presets_keep_to_their_bands(rng, preset, low, high):
    frequencies, powers = signal.welch(sound := played(preset), 48_000, nperseg=4096)
    assert powers[(frequencies < low) | (frequencies > high)].sum() < 2e-3 * powers.sum()
    band = signal.butter(6, (low, high), "bandpass", fs=48_000, output="sos")
    assert received(signal.sosfilt(band, in_room(rng, sound)), preset) == PAYLOAD


def test_a_telephone_call_at_8_khz(rng):
    soundfile.write(
        "call.wav", signal.resample_poly(in_room(rng, played("voice", b"Call me")), 1, 6), 8000, "ULAW"
    )
    assert printed("rx call.wav --preset voice")["text"] == "Call me"


@pytest.mark.parametrize("edge", [3400, 7000])
def test_a_recording_that_lacks_the_band_is_told_so(rng, edge):
    taps = signal.firwin(801, edge, fs=48_000, window=("kaiser", 9))
    soundfile.write("heard.wav", signal.oaconvolve(rng.normal(0, 0.03, 200_000), taps), 48_000)
    said = run("rx heard.wav --preset audio", 2).stderr
    assert float(said.partition("nothing above about ")[2].split()[0]) == pytest.approx(edge / 1e3, rel=0.08)
    assert "louder" not in said
    soundfile.write("heard.wav", signal.lfilter([0.01], [1, -0.98], rng.normal(size=200_000)), 48_000)
    # A rumble falls off with frequency, but has no sharp cutoff.
    assert "louder" in run("rx heard.wav --preset audio", 2).stderr


def test_a_carrier_without_room_for_the_band_is_told():
    assert "IQ, not sound" in run("tx --text Hi --preset audio --carrier 20k --out sent.wav").stderr
    assert "IQ" not in run("tx --text Hi --preset sdr --out sent.wav").stderr


def test_what_is_no_text_is_saved_and_replaces_nothing():
    played(payload=b"\x1b[2J")
    assert [printed("rx sent.wav")["file"] for _ in range(2)] == ["received.bin", "received-2.bin"]
    assert Path("received.bin").read_bytes() == b"\x1b[2J"


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="voice memos need ffmpeg")
@pytest.mark.parametrize("name", ["memo.m4a", "memo.webm"])
def test_a_voice_memo(monkeypatch, rng, name):
    soundfile.write("heard.wav", in_room(rng, played(payload=b"Memo")), 48_000)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "heard.wav", "-b:a", "64k", name], check=True)
    assert printed(f"rx {name}")["text"] == "Memo"
    Path(name).write_bytes(Path(name).read_bytes()[:40])
    assert "truncated" in run(f"rx {name}", 2).stderr
    monkeypatch.setenv("PATH", "")
    assert "needs ffmpeg" in run(f"rx {name}", 2).stderr


def test_a_signals_own_edge_is_no_missing_band(rng):
    sound = in_room(rng, played("ultrasound"))
    soundfile.write("heard.wav", sound[: len(sound) // 2], 48_000, "FLOAT")
    assert "nothing above" not in run("rx heard.wav --preset ultrasound", 1).stderr
