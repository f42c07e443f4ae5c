"""Small motions, in responses and sound that NumPy makes."""

import json
from pathlib import Path

import numpy as np
import pytest
import rooms
import soundfile
from commands import printed, run

import csc_im
from csc_im import displacement
from csc_im.sensing.displacement import measuring
from csc_im.sensing.displacement.rhythm import rhythm_of

LIGHT, FREQUENCIES, TIMES = 299792458, 60e9 + 25e6 * np.arange(64), 0.04 * np.arange(750)


def response(rng, *paths, noise=0.1, times=TIMES):
    """Each path is a gain and a range, or its ranges at the times."""
    parts = [
        gain * np.exp(-4j * np.pi * np.outer(ranges + 0 * times, FREQUENCIES) / LIGHT)
        for gain, ranges in paths
    ]
    return sum(parts) + noise * rng.normal(size=(len(times), 64, 2)) @ [1, 1j]


def sine(amplitude, per_minute, times=TIMES):
    return amplitude * np.sin(2 * np.pi * per_minute / 60 * times)


def kinds(found):
    return [each.kind for each in found.notices]


@pytest.mark.parametrize("seed", range(12))
def test_a_chest_with_a_still_return_in_its_cell_and_a_wall_beside_it(seed):
    rng = np.random.default_rng(seed)
    distance, amplitude, rate = rng.uniform(1, 4), 10 ** rng.uniform(-3.4, -2.3), rng.uniform(10, 60)
    still = 10 ** rng.uniform(-1, 1) * np.exp(2j * np.pi * rng.random())
    motion = sine(amplitude, rate)
    paths = (1, distance + motion), (still, distance + 0.02), (30, distance + 0.3), (100, 0)
    found = displacement(response(rng, *paths), FREQUENCIES, TIMES)
    assert found.distance == pytest.approx(distance, abs=0.01)
    assert found.cycles_per_minute == pytest.approx(rate, abs=0.1)
    assert found.amplitude == pytest.approx(amplitude, rel=0.1)
    assert np.std(found.displacements - motion) < 0.07 * amplitude
    assert (kinds(found), found.others) == ([], ())


def test_the_one_that_moves_most_is_taken_unless_another_is_named(rng):
    echo = response(rng, (10, 1 + sine(3e-4, 40)), (1, 3 + sine(3e-3, 12)), (0.1, 5 + sine(6e-3, 12)))
    most, named = (displacement(echo, FREQUENCIES, TIMES, at=each) for each in (None, 1.04))
    assert (most.distance, most.cycles_per_minute, *most.others) == pytest.approx((3, 12, 1, 5), abs=0.05)
    assert (named.distance, named.cycles_per_minute) == pytest.approx((1, 40), abs=0.05)
    assert kinds(displacement(echo, FREQUENCIES, TIMES, at=2)) == ["no_motion"]


def test_a_vibration_under_the_noise_has_its_rate_and_a_caveat_on_its_size(rng):
    found = displacement(response(rng, (1, 2 + sine(4e-6, 400))), FREQUENCIES, TIMES)
    assert (found.cycles_per_minute, kinds(found)) == (pytest.approx(400, abs=0.5), ["short_arc"])
    assert found.amplitude == pytest.approx(4e-6, rel=0.5)


@pytest.mark.parametrize(
    ("motion", "kind"),
    [
        (0 * TIMES, "no_motion"),
        (np.cumsum(np.random.default_rng(1).normal(0, 5e-5, 750)), "not_periodic"),
        (sine(8e-3, 70), "too_fast"),
        (0.008 * TIMES, "leaves_cell"),
    ],
)
def test_what_has_no_rate_says_why(rng, motion, kind):
    found = displacement(response(rng, (1, 2 + motion)), FREQUENCIES, TIMES)
    assert kind in kinds(found)
    assert found.cycles_per_minute is found.amplitude is None


@pytest.mark.parametrize("integrals", [0, 1, 2])
@pytest.mark.slow
def test_noise_of_any_colour_is_seldom_given_a_rhythm(rng, integrals):
    traces = rng.normal(size=(100, 400))
    for _ in range(integrals):
        traces = traces.cumsum(1)
    assert sum(rhythm_of(TIMES[:400], each) is not None for each in traces) <= 4  # 1%: 5 or more once in 300


def test_breathing_that_pauses_amid_clicks_and_gaps_at_an_array(rng):
    times = np.delete(TIMES + rng.uniform(0, 0.01, 750), np.r_[100:103, rng.integers(750, size=60)])
    motion = sine(2e-3, 24, times) * (times < 12.5)
    echo = np.array(
        [response(rng, (np.exp(2j * each), 2 + motion), (3, 2), times=times) for each in range(4)]
    )
    echo[:, ::50] += 20 * rng.normal(size=echo[:, ::50].shape)
    found = displacement(echo, FREQUENCIES, times)
    assert found.cycles_per_minute == pytest.approx(24, abs=0.5)
    assert found.periodic_span[1] < 16
    assert np.std(found.displacements - np.interp(found.times + times[0], times, motion)) < 5e-5


def test_a_chest_in_a_room_by_sound(rng):
    csc_im.transmit(csc_im.preset("audio"), rng.bytes(1000), "sent.wav")
    room = rooms.with_direct_path(rooms.made_up_room(rng))
    soundfile.write(
        "heard.wav", rooms.heard(rng, soundfile.read("sent.wav")[0], room, rooms.chest, ppm=50) / 2, 48_000
    )
    for inputs, ways in ("sent.wav heard.wav --plot chest.png", 1), ("heard.wav --preset audio", 2):
        found = printed(f"displacement {inputs}")
        assert found["distance_m"] == pytest.approx(0.7 * ways, abs=0.01)
        assert found["cycles_per_minute"] == pytest.approx(15, abs=0.2)
        assert np.std(found["displacement_m"]) * 2**0.5 == pytest.approx(4e-3 * ways, rel=0.1)
        assert len(found["time_s"]) == len(found["displacement_m"])
    assert "15.0 cycles a minute" in run("displacement sent.wav heard.wav --at 70cm --stop 22").stdout


def test_a_scene_without_a_direct_path():
    delays = (4 + sine(2e-3, 20)[:400, None]) / 3e8
    rays = {"Delay": delays, "Gain": 0 * delays - 80, "Phase": 2 * np.pi * 60e9 * delays % (2 * np.pi)}
    Path("qd.json").write_text(
        json.dumps({"TX": 0, "RX": 1} | {key: each.tolist() for key, each in rays.items()})
    )
    found = displacement("qd.json", csc_im.preset("sdr", sample_rate=1e9, carrier=60e9), interval=0.04)
    assert kinds(found) == ["no_direct_path"]
    assert (found.distance, found.cycles_per_minute, found.amplitude) == pytest.approx(
        (4, 20, 2e-3), rel=0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": 50}, "within the window"),
        ({"stop": 1}, "at least 32 values"),
        ({"start": 99}, "past the end"),
        ({"start": 5, "stop": 2}, "stop must be"),
        ({"rates": (40, 6)}, "lowest and the highest"),
        ({"tune": 3}, "does not apply"),
    ],
)
def test_bad_options_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        displacement(response(rng, (1, 2)), FREQUENCIES, TIMES, **options)


def test_a_record_past_the_limit_is_refused_unless_it_is_summed(monkeypatch, rng):
    monkeypatch.setattr(measuring, "MOST_RECORD", 64 * 400)
    echo = response(rng, (1, 2 + sine(1e-3, 15)))
    with pytest.raises(ValueError, match="at most 25600 values"):
        displacement(echo, FREQUENCIES, TIMES)
    assert len(displacement(echo, FREQUENCIES, TIMES, step=0.08).times) == 375


def breaths(rng, times, until):
    """A chest that sways, and whose breaths differ in length by a tenth; and their rate a minute until a time."""
    ends = np.r_[0, np.cumsum(rng.uniform(3, 5) * np.exp(0.1 * rng.normal(size=30)))]
    turns = np.interp(times, ends, np.arange(31))
    sway = np.cumsum(rng.normal(size=len(times)) * 4e-4 * np.sqrt(np.diff(times, prepend=0)))
    return 2e-3 * np.sin(2 * np.pi * turns) + sway, 60 * np.interp(until, times, turns) / until


@pytest.mark.parametrize("event", ["shifts", "leaves", "comes in frames", "is lost to zeros"])
def test_breathing_keeps_its_rate_though_the_sitter_or_the_record(rng, event):
    times = np.arange(0, rng.uniform(50, 60), 0.05)
    if event == "comes in frames":
        times = (times[:, None] + 2e-4 * np.arange(4)).ravel()
    until = 35 if event in ("leaves", "is lost to zeros") else times[-1]
    (chest, rate), is_late = breaths(rng, times, until), times[:, None] > until
    chest += 0.03 * np.sin(np.pi / 2 * np.clip((times - 22) / 1.5, 0, 1)) ** 2 * (event == "shifts")
    echo = response(rng, (1 - is_late * (event == "leaves"), 1 + chest), (0.5, 1.04), (10, 0.05), times=times)
    if event == "comes in frames":
        echo[::4] *= np.exp(0.01j)  # The first sweep of each is still settling.
    found = displacement(echo * (1 - is_late * (event == "is lost to zeros")), FREQUENCIES, times)
    assert found.cycles_per_minute == pytest.approx(rate, rel=0.07)
    assert found.amplitude == pytest.approx(2e-3, rel=0.3)


@pytest.mark.parametrize("reference", [{"phase_reference": 4.0}, {"zero": "direct"}])
def test_breathing_by_a_wifi_card_that_reports_every_second_subcarrier(rng, reference):
    times, offsets = np.arange(0, 50, 0.05), 312.5e3 * np.r_[-28:-1:2, -1, 1:28:2, 28]
    chest, rate = breaths(rng, times, times[-1])
    paths = (4, 1), (11, 0.4), (19, 0.3), (9 + 2 * chest, 0.15)
    echo = sum(
        gain
        * np.exp(
            2j * np.pi * (rng.random((3, 1, 1)) - np.outer(metres + 0 * times, 5.18e9 + offsets) / LIGHT)
        )
        for metres, gain in paths
    )
    echo += 0.02 * rng.normal(size=(*echo.shape, 2)) @ [1, 1j]
    phases, delays, gains = rng.random((3, len(times), 1))
    inputs = (
        echo * (1 + gains / 3) * np.exp(2j * np.pi * (phases + 5e-8 * delays * offsets)),
        5.18e9 + offsets,
        times,
    )
    assert "common_phase" in kinds(displacement(*inputs, bistatic=True))
    assert displacement(*inputs, bistatic=True, **reference).cycles_per_minute == pytest.approx(
        rate, rel=0.07
    )


def test_rates_choose_a_rhythm_and_a_faint_one_needs_them(rng):
    echo = response(rng, (1, 2 + sine(3e-3, 15) + sine(1e-4, 70)), noise=0.02)
    np.savez("h.npz", response=echo, frequencies=FREQUENCIES, times=TIMES)
    for option, rate in ("", 15), ("--rates 6:40", 15), ("--rates 50:150", 70):
        assert printed(f"displacement h.npz {option}")["cycles_per_minute"] == pytest.approx(rate, abs=0.2)
    inputs = response(rng, (1, 2 + 1e-3 * TIMES + sine(2e-5, 70)), noise=0.01), FREQUENCIES, TIMES
    assert displacement(*inputs).notices[-1].arguments == {"rates": None}
    assert displacement(*inputs, rates=(50, 150)).cycles_per_minute == pytest.approx(70, abs=0.2)
