"""``tx --radio``, ``rx --radio`` and ``radar``, through the real SoapySDR library and the driver in soapy_driver.cpp.

The driver computes its echoes in C++ from the ranges and velocities that a test gives it, and logs what is done to it.
It is patient here: its clock waits for a busy machine, so that it has only the faults that a test asks for.
"""

import functools
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from commands import printed, run

import csc_im
from csc_im.iq import radio, soapy
from csc_im_cli.output import radar_screen, sense_reports, sonar_screen

pytestmark = pytest.mark.usefixtures("soapy_driver")
RADIO = "--radio driver=csctest,patient=1,log=log"
CAR = "range=600,velocity=-12,echo=0.005"
SLOWLY = "--sample-rate 2M --false-alarm 1e-6"
PLUTO = "timestamps=0,reports=0,delay=40000.6"
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def logged(name):
    lines = Path("log").read_text().splitlines() if Path("log").exists() else []
    return [float(value) for key, value in map(str.split, lines) if key == name]


def assert_transmitter_is_off():
    assert logged("tx_active") == logged("tx_open") == [1, 0]
    assert logged("tx_gain")[-1] == 0
    assert logged("closed") == [1]


def assert_only_the_car(rows, fewest, metres=600):
    """A cell is 120 m and 1 m/s. Each burst has one row, and the car moves a metre or two before the first."""
    assert len({row["time_s"] for row in rows}) == len(rows) >= fewest
    assert [row["velocity_m_s"] for row in rows] == pytest.approx([-12] * len(rows), abs=0.1)
    assert [row["range_m"] + 12 * row["time_s"] for row in rows] == pytest.approx([metres] * len(rows), abs=5)


@pytest.mark.parametrize("habits", [slow("mtu=2040"), PLUTO, "master=61.44e6,image=0.01,wall=1000"])
def test_radar_finds_a_car_and_sense_finds_the_same_in_what_it_saved(habits):
    result = run(f"radar {RADIO},{CAR},{habits} {SLOWLY} --seconds 1 --out heard --text Hello --json")
    live = json.loads(result.stdout)
    assert_only_the_car(live, 6)
    assert_transmitter_is_off()
    assert set(logged("tx_gain")) == {0}
    assert logged("agc") == [0]
    assert re.search(r"resolves 12[01] m", result.stderr)
    assert ("1.981935 MS/s" in result.stderr) == ("master" in habits)  # That is 61.44 MHz over 31.
    delay = float(re.search(r"delay of (\S+) samples", result.stderr)[1])
    assert delay == pytest.approx(40000.6 if habits == PLUTO else 165.3, abs=0.03)
    saved = printed(
        "sense heard-sent.sigmf-meta heard.sigmf-meta --window auto --max-velocity 30 --false-alarm 1e-6"
    )
    assert_only_the_car(saved, len(live))
    for ours, theirs in zip(live[:-1], saved, strict=False):  # The end cuts the last burst short.
        assert ours.keys() == theirs.keys()
        for key, tolerance in {"time_s": 0.002, "range_m": 0.5, "velocity_m_s": 0.01, "gain_db": 0.2}.items():
            assert ours[key] == pytest.approx(theirs[key], abs=tolerance)
    assert printed("rx heard.sigmf-meta")["text"] == "Hello"


def test_a_walker_in_the_range_cell_of_the_leakage_is_tracked():
    rows = printed(f"radar {RADIO},range=8,velocity=1.5,echo=0.01 {SLOWLY} --seconds 1 --track")
    assert len(rows) >= 6
    assert {row["track"] for row in rows[2:]} == {1}
    assert rows[-1]["velocity_m_s"] == pytest.approx(1.5, abs=0.05)
    assert rows[-1]["range_m"] == pytest.approx(8 + 1.5 * rows[-1]["time_s"], abs=3)


def test_leakage_that_is_weaker_than_the_noise_is_followed():
    result = run(f"radar {RADIO},{CAR},leakage=0.02,noise=0.015 {SLOWLY} --seconds 1")
    assert "Interruptions" not in result.stderr
    assert float(re.search(r"SNR of (\S+) dB", result.stderr)[1]) < -3


@pytest.mark.parametrize(
    ("faults", "told"),
    [
        ("overflow=0.5,every=0.5", "2 overflows"),
        slow("underflow=0.6,every=0.6,gap=1", "2 underflows"),
        slow("overflow=0.5,every=0.5,timestamps=0,gap=2881", "2 overflows"),
        (f"overflow=0.4,underflow=0.9,{PLUTO}", "a burst ended: 2."),
        ("late=2", "2 late bursts"),
    ],
)
def test_a_fault_is_counted_and_is_no_motion(faults, told):
    result = run(f"radar {RADIO},{CAR},wall=1000,{faults} {SLOWLY} --seconds 1.3 --out heard --json")
    assert told in result.stderr
    rows, metres = (
        json.loads(result.stdout),
        597 if "late" in faults else 600,
    )  # A late signal begins 0.3 s in.
    assert_only_the_car(rows, 6, metres)
    assert rows[-1]["time_s"] > 0.8
    assert_only_the_car(
        printed("sense heard-sent heard --window auto --max-velocity 30 --false-alarm 1e-6"), 6, metres
    )


def test_a_reader_that_falls_behind_loses_samples_and_not_memory(monkeypatch):
    monkeypatch.setattr(radio, "_MOST_WAITING", 100_000)
    wf = csc_im.preset("sdr", sample_rate=2e6)
    with radio.Radio(radio.RadioSettings("driver=csctest,patient=1"), wf, (soapy.RX,)) as device:
        device.start()
        while not device.faults:
            time.sleep(0.01)
        position, _ = next(device.blocks())
    assert position >= 100_000
    assert device.heard.qsize() < 10


@pytest.mark.parametrize("habits", ["reports=1", slow(PLUTO)])
def test_an_unplugged_radio_ends_the_run_and_what_was_heard_is_kept(monkeypatch, habits):
    monkeypatch.setattr(radio, "_STALLED", 2.0)
    result = run(f"radar {RADIO},{CAR},unplug=0.8,{habits} {SLOWLY} --out heard --json", 1)
    assert "Test radio has stopped; check that it is still connected" in result.stderr
    assert_only_the_car(json.loads(result.stdout), 4)
    assert len(csc_im.open_recording("heard.sigmf-meta")) > 0.3 * 2e6
    assert_transmitter_is_off()


def test_a_radar_that_does_not_hear_itself_says_so():
    assert "raise --tx-gain" in run(f"radar {RADIO},leakage=0 {SLOWLY} --seconds 0.5 --out heard", 2).stderr
    assert os.listdir() == ["log"]
    assert_transmitter_is_off()


def test_the_transmitter_is_off_after_an_exception(monkeypatch):
    monkeypatch.setattr(sense_reports.LiveReport, "__call__", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(f"radar {RADIO},leakage=0.01 {SLOWLY} --tx-gain 20 --out heard")
    assert 20 in logged("tx_gain")
    assert_transmitter_is_off()
    assert len(csc_im.open_recording("heard.sigmf-meta"))


def test_the_transmitter_is_off_if_the_receiver_cannot_start():
    assert "the stream is in use" in run(f"radar {RADIO},busy=1 {SLOWLY}", 1).stderr
    assert logged("tx_open") == logged("tx_active") in ([], [1, 0])
    assert logged("closed") == [1]


@pytest.mark.parametrize(
    ("line", "name", "status"),
    [
        ("tx --repeat", "SIGINT", 130),
        ("tx --repeat", "SIGTERM", -15),
        slow("radar --json --out heard", "SIGINT", 0),
        slow("radar --json --out heard", "SIGTERM", 0),
        slow("radar --json", "SIGHUP", -1),
    ],
)
def test_the_transmitter_is_off_after_a_signal(line, name, status):
    words = f"{line} --text Hi {RADIO},{CAR} --sample-rate 1M --tx-gain 6".split()
    with subprocess.Popen(
        [sys.executable, "-m", "csc_im_cli", *words], stdout=subprocess.PIPE, text=True
    ) as process:
        first = process.stdout.readline() if "radar" in line else ""
        while not logged("tx_burst") and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
        rest = process.stdout.read()
    assert process.returncode == status
    assert_transmitter_is_off()
    if "--out" in line:
        assert json.loads(first + rest)
        assert len(csc_im.open_recording("heard.sigmf-meta"))


def test_the_screen_shows_the_car_on_its_map_and_among_the_tracks(monkeypatch):
    screens = []
    monkeypatch.setattr(type(sonar_screen.stdout), "is_terminal", True)
    monkeypatch.setattr(radar_screen, "_REDRAW_SECONDS", 0)
    monkeypatch.setattr(radar_screen.RadarScreen, "draw", lambda _, lines: screens.append([*map(str, lines)]))
    run(f"radar {RADIO},range=790,velocity=-10,echo=0.005 {SLOWLY} --seconds 1")
    lines = screens[-2]
    assert len(lines) <= 24
    assert re.fullmatch(r" +1 +7[78]\d\.\d m +-(10\.0|9\.9)\d m/s +SNR \d+ dB", lines[-1])
    (row,) = (line for line in lines if re.search(r"\|.*1.*\|", line))
    (axis,) = (line for line in lines if re.fullmatch(r" +-20 +-10 +0 +10 +20", line))
    assert float(row.split()[0]) == pytest.approx(780, abs=130)
    assert row.index("1", row.index("|")) == pytest.approx(axis.index("-10") + 1, abs=1)


@pytest.mark.parametrize(
    ("sender", "listener"), [("duplex=0", "sends=0"), ("master=61.44e6", "master=28.8e6")]
)
def test_a_file_goes_from_one_radio_to_another(sender, listener, rng):
    """With master clocks, neither radio has the rate that was asked for, and their rates differ by 4%."""
    Path("note").write_bytes(payload := rng.bytes(1000))
    sent = run(
        f"tx note {RADIO},record=air,{sender} --sample-rate 2M --carrier 915M --tx-gain 7.5 --tx-antenna tx/rx"
    )
    assert "at 915 MHz, with a gain of 7 dB, on port TX/RX" in sent.stderr
    assert logged("tx_gain")[0] == 0
    assert_transmitter_is_off()
    air = np.fromfile("air", np.complex64)
    assert not air[-int(logged("tx_unsent")[0]) - 1 :].any()
    if "master" in sender:
        from scipy.signal import resample

        resample(air[:600_000], round(600_000 * (28.8 / 14) / (61.44 / 31))).astype(np.complex64).tofile(
            "air"
        )
    heard = run(
        f"rx {RADIO},play=air,overflow=0.06,{listener} --sample-rate 2M --rx-gain 30 --rx-antenna TX/RX --out copy"
    )
    assert Path("copy").read_bytes() == payload
    assert "with a gain of 30 dB, on port TX/RX" in heard.stderr
    assert "1 overflow." in heard.stderr


def test_rx_keeps_the_part_that_came_before_the_radio_was_unplugged(monkeypatch, rng):
    monkeypatch.setattr(radio, "_STALLED", 2.0)
    csc_im.transmit(csc_im.preset("sdr"), payload := rng.bytes(10_000), "air", packet_bytes=500)
    result = run(f"rx {RADIO},play=air.sigmf-data,unplug=0.5 --sample-rate 2M --out copy", 1)
    assert "has stopped" in result.stderr
    assert Path("copy.partial").read_bytes()[:2000] == payload[:2000]


def test_tx_counts_an_underflow():
    assert "1 underflow." in run(f"tx --text Hi {RADIO},underflow=0.1 --sample-rate 10M").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            f"rx {RADIO},fastest=3.2e6",
            "--sample-rate. It offers 225 kS/s to 300 kS/s or 900 kS/s to 3.2 MS/s",
        ),
        (f"rx {RADIO} --sample-rate 500k", "cannot receive at 500 kS/s"),
        (f"rx {RADIO},master=32e6", "the nearest that it took is 16 MS/s"),
        (f"tx --text Hi {RADIO} --carrier 24G", "--carrier. It offers 70 MHz to 6 GHz"),
        (f"tx --text Hi {RADIO} --tx-gain 90", "--tx-gain must be from 0 to 89 dB"),
        (f"radar {RADIO} --rx-antenna LNAW", "--rx-antenna must be one of this radio's ports: TX/RX, RX2"),
        (f"radar {RADIO},duplex=0", "half duplex"),
        (f"radar {RADIO},sends=0", "can only receive"),
        (f"radar {RADIO},absent=1", "cannot be opened (no device is on the bus)"),
        (f"radar {RADIO} --preset audio", "is sound"),
        (f"radar {RADIO} --out heard.wav", "must end in .sigmf-meta"),
        (f"radar {RADIO} --window 1", "at least 3"),
        (f"tx missing {RADIO}", "missing"),
        (f"tx --text Hi --play {RADIO}", "or --radio"),
        ("tx --text Hi --out sent --tx-gain 3", "--tx-gain does not apply"),
        ("rx --radio driver=csctest;log=log", "must name a driver"),
        ("radar", "give --radio"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_before_it_sends(line, message):
    assert message in run(line, 2).stderr
    assert not logged("tx_open")


def test_a_missing_library_is_told(monkeypatch):
    monkeypatch.setattr(soapy, "_places", lambda: [None, "./libSoapySDR.so"])
    monkeypatch.setattr(soapy, "_library", soapy._library.__wrapped__)
    assert "apt install soapysdr" in run(f"rx {RADIO}", 2).stderr


def test_a_missing_driver_is_told():
    command = [sys.executable, "-m", "csc_im_cli", "rx", "--radio", "csctest"]
    result = subprocess.run(
        command, env=os.environ | {"SOAPY_SDR_PLUGIN_PATH": ""}, capture_output=True, text=True
    )
    assert "apt install soapysdr-module-csctest" in result.stderr
    assert result.returncode == 2
