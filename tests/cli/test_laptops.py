"""The sound commands on stand-ins for Windows and Linux laptops, through the real ``sounddevice``."""

import json
import re

import laptop
import numpy as np
import portaudio
import pytest
import soundfile
from commands import printed, run
from laptop import in_room
from portaudio import LINUX, WASAPI, WDM_KS, WINDOWS
from scipy import signal

from csc_im.iq import device
from csc_im.iq.device_choice import INPUT, OUTPUT


def sonar(options="", seconds=4):
    result = run(f"sonar --seconds {seconds} --json {options}")
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def kinds(view):
    return [each["kind"] for each in view["notices"]]


def sees_only_the_wall(view):
    return [each["range_m"] for each in view["reflectors"]] == [pytest.approx(laptop.WALL, abs=0.01)]


def listened(plug_in, monkeypatch, air, options="", devices=LINUX):
    """What ``rx --listen`` says within 3.5 s of sound, after which the device stops."""
    plug_in(devices, 3.5, air=air).finishes_at_start = True
    with (
        monkeypatch.context() as patch
    ):  # All the sound is there at the start, so nothing need be waited for.
        patch.setattr(device, "_STALLED", 0.01)
        return run(f"rx --listen {options}", 1).stderr


@pytest.mark.parametrize(
    ("devices", "wanted", "numbers"),
    [
        (WINDOWS, None, (0, 3)),
        (WINDOWS, "Yeti", (1, 4)),
        (WINDOWS, "yeti,realtek", (1, 3)),
        (WINDOWS, "Yeti,", (1, 3)),
        (WINDOWS, "Yeti WASAPI", (13, 16)),
        (WINDOWS, "Yeti Stereo Microphone), Windows WASAPI", (13, 16)),
        (WINDOWS, "Microphone (Yeti Stereo Microphone),Realtek", (7, 3)),  # MME's name is cut short.
        (WINDOWS, "13,3", (13, 3)),
        (LINUX, None, (6, 6)),
        (LINUX, "hw:1,0", (2, 2)),
        (LINUX, "hw:2,0,hw:1,0", (3, 2)),
        (LINUX, "hw:2,0,0", (3, 0)),
        (LINUX, "3,hw:0,10", (3, 1)),
        (LINUX, "2,0", (2, 0)),  # These are two numbers, though the webcam's name holds them.
        (LINUX, "pulse,", (5, 6)),
        (LINUX, ",1", (6, 1)),
        (LINUX, "Acme, Inc.", (4, 4)),
        (LINUX, "Acme, Inc.,Scarlett", (4, 2)),
        (LINUX, "Webcam, pulse", (3, 5)),
    ],
)
def test_the_devices_that_are_meant_are_chosen(plug_in, devices, wanted, numbers):
    plug_in(devices)
    chosen = device.Card(wanted, np.zeros(1), microphones=1).devices
    assert (chosen[INPUT].number, chosen[OUTPUT].number) == numbers


@pytest.mark.parametrize("devices", [WINDOWS, LINUX])
def test_whatever_sounddevice_takes_for_a_name_means_the_same_device(plug_in, rng, devices):
    import sounddevice

    plug_in(devices)
    compared = 0
    for number in rng.choice([at for at, each in enumerate(devices) if each.outputs], 100):
        words = f"{devices[number].name}, {devices[number].api}".split()
        name = " ".join(each for each in words if rng.random() < 0.6) or words[0]
        if not name.isdigit() and (expected := sounddevice._get_device_id(name, "output")) >= 0:
            assert device.Card(name, np.zeros(1)).devices[OUTPUT].number == expected
            compared += 1
    assert compared > 30


@pytest.mark.parametrize(
    ("devices", "wanted", "message"),
    [
        (WINDOWS, "list", f"\n  13: Microphone (Yeti Stereo Microphone), {WASAPI}\n"),
        (WINDOWS, "list", "\nLoudspeakers\n   3: Speakers (Realtek(R) Audio), MME (the default)\n"),
        (WINDOWS, "Microphone,Realtek", "'Microphone' names more than one microphone;"),
        (WINDOWS, "0", "'0' names no loudspeaker;"),
        (WINDOWS, "19,21", f"{WDM_KS}' cannot be opened"),
        (WINDOWS, "19,21", "set the rate to 48000 Hz"),
        (LINUX, "hw:2,0", "'hw:2,0' names no loudspeaker;"),
        (LINUX, "hw:1,2", "'hw:1,2' names no microphone, and"),
        (LINUX, "pulse,hw:0,1", "'hw:0,1' names no loudspeaker;"),
        (LINUX, "Dock", "close other programs"),
    ],
)
def test_a_device_that_will_not_do_is_refused_with_the_reason(plug_in, devices, wanted, message):
    plug_in(devices)
    with pytest.raises(ValueError, match=re.escape(message)), device.Card(wanted, np.zeros(1), microphones=2):
        pass


def test_a_message_is_played_on_the_left_loudspeaker_alone(plug_in):
    played = []
    library = plug_in(WINDOWS, 8, air=lambda block: played.append(block) or 0 * block)
    run("tx --text Hi --play --copies 1 --device 16")
    left, right = np.concatenate(played).T
    assert (library.opened, library.streams) == ({"outputs": 16}, {})
    assert not right.any()
    soundfile.write("left.wav", left, 48_000)
    assert printed("rx left.wav --preset audio")["text"] == "Hi"


def test_sonar_sees_each_reflector_once_with_devices_of_two_host_apis_and_clocks(plug_in):
    library = plug_in(WINDOWS, 8, streams=2, breath=0, ppm=50)
    views, said = sonar("--device 13,3", 8)
    assert (library.opened, library.streams) == ({"inputs": 13, "outputs": 3}, {})
    assert len(views) > 5
    assert not said
    assert all(sees_only_the_wall(each) and each["distance_m"] is None and not kinds(each) for each in views)
    assert views[0]["latency_s"] == pytest.approx(portaudio.LATENCY / 48_000, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "ppm", "seed"),
    [("--preset ultrasound", -200, 1), ("--preset voice", 120, 2), ("--text Hello", -50, 117)],
)
def test_only_a_breathing_chest_moves_whatever_the_clocks_and_the_data(plug_in, options, ppm, seed):
    plug_in(LINUX, 25, ppm=ppm, seed=seed, breath=0)
    assert {each["distance_m"] for each in sonar(options, 25)[0]} == {None}
    plug_in(LINUX, 25, ppm=ppm, seed=seed)
    last = sonar(options, 25)[0][-1]
    assert last["distance_m"] == pytest.approx(laptop.CHEST, abs=0.04)
    assert last["cycles_per_minute"] == pytest.approx(laptop.PER_MINUTE, abs=1)


@pytest.mark.slow
def test_sonar_takes_the_right_microphone_if_the_left_one_is_dead(plug_in):
    plug_in(LINUX, gains=(0, 1))
    direct, echo = laptop.RIGHT_MICROPHONE
    (wall,) = sonar()[0][-1]["reflectors"]
    assert wall["range_m"] == pytest.approx(laptop.WALL + (echo - direct) / 2, abs=0.01)


@pytest.mark.parametrize(("part", "edge"), [("microphone", 7800), ("speaker", 12_000)])
def test_sonar_tells_once_of_a_band_that_is_cut(plug_in, part, edge):
    plug_in(LINUX, bits=16, **{part: laptop.low_pass(edge)})
    result = run("sonar --seconds 4")
    (note,) = result.stderr.splitlines()
    assert float(re.search(r"(to|about) ([\d.]+) kHz", note)[2]) == pytest.approx(edge / 1e3, rel=0.05)
    assert "none" not in result.stdout
    assert all(line.endswith("a device cuts the band.") for line in result.stdout.splitlines())


@pytest.mark.slow
def test_sonar_blames_the_headset_and_not_the_volume_when_it_hears_nothing(plug_in):
    plug_in(LINUX, 7, bits=16, microphone=laptop.low_pass(3400))
    said = run("sonar --seconds 7", 2).stderr
    assert said.count("nothing above about 3.") == 2
    assert "volume" not in said


@pytest.mark.parametrize("part", ["microphone", pytest.param("speaker", marks=pytest.mark.slow)])
def test_sonar_tells_of_clipping(plug_in, part):
    air = in_room(gains=(14, 14) if part == "microphone" else (1, 1))
    plug_in(LINUX, air=air if part == "microphone" else lambda played: air(np.clip(played, -0.05, 0.05)))
    views, said = sonar()
    assert said.count("The sound is clipped") == 1
    assert kinds(views[-1]) == ["clipped"]


@pytest.mark.parametrize(("edge", "noise"), [(7800, 1e-3), (3400, 1e-4)])
def test_listening_tells_of_a_headset_from_the_rooms_noise_alone(plug_in, monkeypatch, edge, noise):
    said = listened(plug_in, monkeypatch, in_room(bits=16, noise=noise, microphone=laptop.low_pass(edge)))
    assert float(re.search(r"about ([\d.]+) kHz", said)[1]) == pytest.approx(edge / 1e3, rel=0.08)


def test_listening_does_not_take_a_loud_narrow_sound_for_a_headset(plug_in, monkeypatch, rng):
    call = signal.oaconvolve(rng.normal(0, 0.3, 200_000), laptop.low_pass(3400))
    blocks, air = iter(np.split(np.r_[np.zeros(3 * 8192), call][: 24 * 8192], 24)), in_room()
    assert "kHz" not in listened(plug_in, monkeypatch, lambda played: air(played + np.c_[next(blocks)]))


def test_a_device_that_runs_too_slowly_for_the_band_is_told_of(plug_in, monkeypatch):
    assert "runs at 16000 Hz" in listened(plug_in, monkeypatch, in_room(), "--device 14", WINDOWS)
    for preset, is_told in ("audio", True), ("voice", False):
        plug_in(WINDOWS, 12, air=np.zeros_like)
        said = run(f"tx --text Hi --play --copies 1 --device 17 --preset {preset}").stderr
        assert ("plays nothing above about 8 kHz" in said) == is_told
