"""Echoes that start anywhere, jump, turn and drift. The truth is the scene that each was made from."""

import json
import re

import numpy as np
import pytest
from radios import CELL, LIGHT, RATE, SAMPLE, SDR, echo_of, kinds, noisy, packets, shifted
from scipy import signal

from csc_im import Waveform, modulate, open_recording, preset, range_recordings

SCENE = ((0.3, 1), (90, 0.03))


@pytest.fixture(scope="module")
def sent():
    return packets()


@pytest.fixture(scope="module")
def echo(sent):
    return noisy(echo_of(sent, *SCENE), -30)


def ranged(sent, echo, wf=SDR, **options):
    return range_recordings(sent, echo, wf, **options)[0]


def assert_scene(found, ranges=(0.3, 90), within=0.1):
    assert found.ranges == pytest.approx(ranges, abs=within)
    assert 20 * np.log10(abs(found.gains[1] / found.gains[0])) == pytest.approx(-30.5, abs=0.5)


def advised(found, option):
    return float(next(each.arguments[option] for each in found.notices if each.arguments.get(option)))


def test_a_steady_echo_is_left_alone(sent, echo):
    found = ranged(sent, echo)
    assert_scene(found, within=0.04)
    assert (found.notices, found.zero, found.response, found.frequency_offset) == ((), "start", "flat", 0)
    assert found.symbols == len(sent) // SDR.samples_per_symbol


@pytest.mark.parametrize("start", [7, 44_352, -300_000])  # 44,352 is the second packet's start
def test_an_unknown_start_gives_no_range_but_advice_that_works(sent, start):
    clean = echo_of(sent, *SCENE)
    echo = noisy(clean[start:] if start > 0 else np.pad(clean, (-start, 50_000)), -30)
    found = ranged(sent, echo)
    assert (found.count, found.zero, kinds(found)) == (0, "unknown", {"unknown_zero"})
    assert_scene(found.relative, (0, 89.7))
    assert advised(found, "delay") == pytest.approx(-start / RATE)
    assert_scene(ranged(sent, echo, delay=advised(found, "delay")))
    assert_scene(ranged(sent, echo, zero="direct"), (0, 89.7))


@pytest.mark.parametrize(("size", "pause"), [(1024, 1001), (20, 0)])
def test_a_loop_is_followed_round(size, pause):
    sent = packets(size=size)
    rounds = 3 if size > 20 else 20
    echo = noisy(echo_of(np.tile(np.pad(sent, (0, pause)), rounds), *SCENE), -30)[len(sent) - 3000 :]
    found = ranged(sent, echo)
    assert_scene(found.relative, (0, 89.7))
    assert found.symbols > 0.9 * (rounds - 1) * len(sent) / SDR.samples_per_symbol
    assert ("jumps" in kinds(found)) == bool(pause)
    assert_scene(ranged(sent, echo, delay=advised(found, "delay")))


def spoilt(samples, places, count):
    """With ``count`` samples dropped at each place, or inserted if it is negative."""
    if count > 0:
        return np.delete(samples, np.add.outer(places, range(count)))
    return np.insert(samples, np.repeat(places, -count), 0.1)


@pytest.mark.parametrize("count", [1, 12, 256, 20_000, -700])
def test_lost_or_inserted_samples_give_no_ghost(sent, echo, count):
    found = ranged(sent, spoilt(echo, [80_000], count))
    assert_scene(found)
    assert kinds(found) == {"jumps"}


def test_many_drops_in_either_recording(sent, echo, rng):
    places = np.arange(4000, 170_000, 4000) + rng.integers(500, size=42)
    for pair in ((sent, spoilt(echo, places, 8)), (spoilt(sent, places[6::7], 100), echo)):
        found = ranged(*pair)
        assert_scene(found)
        assert "jumps" in kinds(found)


def test_a_declared_gap_is_bridged(sent, echo, tmp_path):
    np.delete(echo, np.s_[300:1300]).astype(np.complex64).tofile(tmp_path / "echo.sigmf-data")
    captures = [{"core:sample_start": at, "core:global_index": index} for at, index in ((0, 0), (300, 1300))]
    core = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:version": "1.2.0"}
    (tmp_path / "echo.sigmf-meta").write_text(json.dumps({"global": core, "captures": captures}))
    found = ranged(sent, tmp_path / "echo.sigmf-meta")
    assert_scene(found)
    assert kinds(found) == {"declared_gap"}


@pytest.mark.parametrize(("hertz", "mirrored"), [(30, True), (78_125, False), (-2.1e6, True)])
def test_a_frequency_offset_and_swapped_i_and_q(sent, echo, hertz, mirrored):
    heard = shifted(echo, hertz)[50_001:]
    found = ranged(sent, 1j * heard.conj() if mirrored else heard, zero="direct")
    assert_scene(found, (0, 89.7))
    assert found.frequency_offset == pytest.approx(hertz, abs=0.5)
    assert kinds(found) == {"oscillators"} | ({"swapped_iq"} if mirrored else set())


def test_two_oscillators_with_phase_noise(sent, echo, rng):
    slower = signal.resample(np.pad(echo, (0, 200_000 - len(echo))), 200_008)
    wander = np.exp(1j * np.cumsum(rng.normal(0, 0.003, len(slower))))
    found = ranged(sent, shifted(slower, 98e3) * wander)
    assert_scene(found)
    assert found.clock_offset_ppm == pytest.approx(40, abs=0.1)
    assert abs(found.gains[0]) == pytest.approx(1, abs=0.02)


def test_another_rate_and_tuning(sent, echo):
    faster = shifted(signal.resample(echo, len(echo) * 3 // 2), 4e6, 30e6)
    assert_scene(ranged(sent, open_recording(faster, sample_rate=30e6), tune=4e6))


@pytest.mark.parametrize("noise_db", [-30, -5])
def test_a_reference_that_was_itself_recorded(sent, noise_db):
    radio = signal.butter(5, 0.42, fs=1)
    reference = signal.lfilter(*radio, noisy(sent, noise_db, seed=2))[1234:]
    found = ranged(reference, signal.lfilter(*radio, noisy(echo_of(sent, *SCENE), -30))[1234:])
    assert found.ranges == pytest.approx([0.3, 90], abs=1)
    assert abs(found.gains[0]) == pytest.approx(1, abs=0.1)


def test_a_moving_target_is_named_and_the_advice_ranges_it(sent):
    echo = noisy(
        echo_of(sent, (0.3, 1)) + shifted(echo_of(sent, (90, 0.1)), -2 * 40 * SDR.carrier / LIGHT), -30
    )
    found = ranged(sent, echo)
    (message,) = (notice.message for notice in found.notices if notice.kind == "motion")
    place, speed = map(float, re.search(r"at (\S+) m .* away at about (\S+) m/s", message).groups())
    assert (place, speed) == pytest.approx((90, 40), abs=3)
    brief = ranged(sent, echo, symbols=int(advised(found, "symbols")))
    assert brief.ranges == pytest.approx([0.3, 90], abs=0.2)
    assert abs(brief.gains[1]) == pytest.approx(0.1, rel=0.05)


def test_a_hidden_peak_is_named_and_the_advice_shows_it(sent):
    echo = noisy(echo_of(sent, (0.3, 1), (90, 1e-3)), -50)
    found = ranged(sent, echo)
    assert (found.count, kinds(found)) == (1, {"hidden"})
    deeper = ranged(sent, echo, dynamic_range_db=advised(found, "dynamic_range_db"))
    assert deeper.ranges == pytest.approx([0.3, 90], abs=0.2)


def flawed(echo, flaw):
    time, level = np.arange(len(echo)), echo.std()
    return {
        "gain steps": lambda: echo * 2.0 ** -(time // 50_000),
        "tone": lambda: echo + shifted(np.full(len(echo), 10 * level), 1.3e6),
        "wandering DC": lambda: echo + shifted(np.full(len(echo), 3 * level), 50),
        "NaN": lambda: np.where(time % 60_000 < 2000, np.nan, echo),
        "bursts": lambda: np.where(time % 30_000 < 2000, noisy(echo, 20), echo),
        "IQ imbalance": lambda: echo + 0.05j * echo.conj(),
        "clipping": lambda: np.clip(echo.view(float), -level, level).view(complex),
    }[flaw]()


@pytest.mark.parametrize(
    ("flaw", "notices"),
    [
        ("gain steps", {"level"}),
        ("tone", set()),
        ("wandering DC", set()),
        ("NaN", {"damaged"}),
        ("bursts", set()),
        ("IQ imbalance", set()),
    ],
)
def test_a_receivers_flaws_give_no_ghost(sent, echo, flaw, notices):
    found = ranged(sent, flawed(echo, flaw))
    assert_scene(found, within=0.5)
    assert kinds(found) == notices


def test_a_negative_range_gets_advice_that_works(sent, echo):
    assert kinds(ranged(sent, echo[2:])) == {"early"}
    assert_scene(ranged(sent, echo[2:], zero="direct"), (0, 89.7))


def test_weak_leakage_before_the_window_shows_that_the_start_is_unknown(sent):
    found = ranged(sent, noisy(echo_of(sent, (0, 0.3), (90, 1)), -30)[6:])
    assert (found.count, found.zero) == (0, "unknown")
    assert found.relative.ranges == pytest.approx([0, 90], abs=0.1)


def test_recordings_that_begin_with_a_long_wait_and_have_pauses(sent):
    paused = np.concatenate([np.zeros(100_000), sent[:44_352], np.zeros(28_800), sent[44_352:88_704]])
    found = ranged(noisy(paused, -25, seed=2), noisy(echo_of(paused, *SCENE), -30))
    assert_scene(found)
    assert not found.notices


def test_a_return_from_beyond_a_symbol_is_no_target(sent):
    far = SDR.fft_size * SAMPLE + 60
    found = ranged(sent, noisy(echo_of(sent, *SCENE, (far, 0.2)), -30))
    assert found.ranges == pytest.approx([0.3, 90], abs=0.6)
    (notice,) = found.notices
    assert float(re.search(r"at (\S+) m", notice.message)[1]) == pytest.approx(far, abs=1)


def test_an_overdriven_receiver_is_suspected_and_less_gain_clears_it(sent):
    def amplified(gain):
        clean = gain * echo_of(sent, (40, 1), (90, 0.5))
        return noisy(clean / (1 + np.abs(clean / (2 * sent.std())) ** 4) ** 0.25, -30)

    assert "mixing" in kinds(ranged(sent, amplified(1)))
    assert ranged(sent, amplified(0.2)).ranges == pytest.approx([40, 90], abs=0.1)


def test_recordings_in_the_wrong_order(sent, echo):
    assert "order" in kinds(ranged(echo, sent))


def test_clipping_gets_a_notice(sent, echo):
    assert "clipped" in kinds(ranged(sent, flawed(echo, "clipping")))


def test_the_wrong_reference_gets_a_notice_or_a_refusal(sent, echo, rng):
    found = ranged(packets(seed=1), echo)
    assert "poor_match" in kinds(found)
    assert found.count <= 2
    with pytest.raises(ValueError, match="this waveform's symbols"):
        ranged(noisy(0 * sent, 0), echo)


def test_an_echo_too_weak_to_follow_is_still_summed(sent):
    found = ranged(sent, noisy(echo_of(sent, (90, 1)), 39))
    assert found.ranges == pytest.approx([90], abs=CELL / 3)


@pytest.mark.parametrize(
    "wf",
    [preset("sdr", active=1), preset("sdr", chirp="flat"), preset("sdr", chirp="sinusoidal"), Waveform()],
)
def test_other_waveforms_without_packets(wf, rng):
    sent = modulate(wf, rng.integers(2, size=(150, wf.bits_per_symbol))).ravel()
    echo = shifted(echo_of(sent, (0, 1), (14.5 * SAMPLE, 0.03)), 3e5)[9001:]
    found = ranged(sent, noisy(echo, -10), wf, zero="direct")
    assert_scene(found, (0, 14.5 * LIGHT / wf.sample_rate / 2), wf.range_resolution / 20)
