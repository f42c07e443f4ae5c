"""Playing, listening and sonar, through a real sound server; and what is said where there is none."""

import json
import os
import subprocess
import sys
import types

import laptop
import numpy as np
import pytest
import rooms
import sound_server
from commands import printed, run


@pytest.fixture(scope="module")
def server():
    try:
        if not sound_server.is_installed():
            raise OSError
        import sounddevice  # noqa: F401
    except (ImportError, OSError):
        assert not os.environ.get("CSC_IM_NEEDS_SOUND"), "PulseAudio, its ALSA plugin or PortAudio is missing"
        pytest.skip("the sound card's tests need PulseAudio, its ALSA plugin and PortAudio")
    with sound_server.running(rooms.made_up_room(np.random.default_rng(0))) as running:
        yield running


@pytest.fixture
def start(server):
    started = []

    def start(line, **changes):
        command, environment = (
            [sys.executable, "-m", "csc_im_cli", *line.split()],
            os.environ | server[0] | changes,
        )
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env=environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_for(process, words):
    assert any(words in line for line in process.stderr)


def test_a_text_is_played_and_heard(start):
    listener = start("rx --listen --json")
    wait_for(listener, "Listening")
    assert start("tx --text Grüße --play").wait(60) == 0
    assert json.loads(listener.communicate(timeout=60)[0])["text"] == "Grüße"


@pytest.mark.slow
def test_sonar_ranges_follows_breathing_and_carries_a_text_through_an_underrun(start, server):
    sonar = start("sonar --text Hello --json --out heard.wav")
    views = (json.loads(line) for line in sonar.stdout)
    first = next(views, None)
    assert first, sonar.stderr.read()
    listener, server[1].lose = start("rx --listen"), 777
    settled = (each for each in views if each["time_s"] > first["time_s"] + 28)  # nine breaths
    # A burst that is mostly a packet's beacon may list no reflector.
    last = next(
        each for each in settled if (each["cycles_per_minute"] and each["reflectors"]) or each["time_s"] > 90
    )
    sonar.terminate()
    assert sonar.wait(30) == 0
    assert last["interruptions"] > first["interruptions"]
    assert min(abs(each["range_m"] - laptop.WALL) for each in last["reflectors"]) < 0.01
    assert max(each["gain_db"] for each in last["reflectors"]) < -15  # The other loudspeaker would be -6 dB.
    for found in last, printed("displacement heard-sent.wav heard.wav"):
        assert found["distance_m"] == pytest.approx(0.7, abs=0.04)
        assert found["cycles_per_minute"] == pytest.approx(laptop.PER_MINUTE, abs=1)
        assert found["amplitude_m"] == pytest.approx(4e-3, rel=0.25)
    assert "Hello" in listener.communicate(timeout=30)[0]


@pytest.mark.slow
def test_a_silent_microphone_and_a_wrong_device_are_told(start):
    wait_for(start("rx --listen", PULSE_SOURCE="speaker.monitor"), "only silence. Unmute")
    wrong = start("sonar --device headset")
    assert "Microphones\n   0: default, ALSA (the default)" in wrong.communicate(timeout=60)[1]
    assert wrong.returncode == 2


@pytest.mark.parametrize("line", ["tx --text Hi --play", "rx --listen", "sonar"])
def test_a_missing_library_or_device_is_told(monkeypatch, line):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "pip install sounddevice" in run(line, 2).stderr
    monkeypatch.setitem(sys.modules, "sounddevice", types.SimpleNamespace(query_devices=list))
    assert "was found; connect one" in run(line, 2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tx --text Hi --play --preset sdr", "not sound; give --preset audio"),
        ("tx --text Hi --play --carrier 20k", "15.8 to 24.2 kHz"),
        ("tx --text Hi", "either --out, or --play"),
        ("tx --play", "a file to send or --text"),
        ("rx", "either a recording, or --listen"),
        ("sonar --level 3", "--level must be"),
        ("sonar --out heard.mp3", "end in .wav"),
    ],
)
def test_bad_options_are_refused_before_any_sound(line, message):
    assert message in run(line, 2).stderr
