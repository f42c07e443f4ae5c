"""``motion_echo``, ``motion_bound`` and ``sense``, against the model's equation in plain NumPy."""

import numpy as np
import pytest
from moving import LIGHT, response, sampled_echo, spectra_of, with_noise

import csc_im

PAPER = csc_im.Waveform()
# The paper's band and carrier with an eighth of the subcarriers: a window of 0.91 m, and the same walk.
WF = csc_im.Waveform(shifts=181, deviation=160, fft_size=256, cp_size=64)
TIMES = np.arange(64) * 2e-4
UNEVEN = np.sort(np.random.default_rng(1).uniform(0, 0.0128, 64))
BEAMS = np.resize(np.arcsin(np.linspace(-0.9, 0.9, 8)), 64)
BITS = np.random.default_rng(2).integers(2, size=(64, WF.bits_per_symbol))
SENT = spectra_of(WF, csc_im.modulate(WF, BITS))
SCENE = [(0.3, 4.9, 0.7, 1j), (0.305, -2.0, -0.2, 0.5), (0.7, 0.4, 0.1, -0.1)]
ARRAYS = [{}, {"antennas": 4}, {"antennas": 4, "beams": BEAMS}]


def echo_of(targets, times=TIMES, **array):
    ranges, velocities, angles, gains = zip(*targets, strict=True)
    return csc_im.motion_echo(WF, BITS, times, ranges, velocities, angles, gains, **array)


def assert_near(found, targets, deviations=5):
    ranges, velocities, _, _ = zip(*sorted(targets, key=lambda target: target[0]), strict=True)
    assert found.count == len(targets)
    assert np.all(np.abs(found.ranges - ranges) < deviations * found.uncertainties.ranges)
    assert np.all(np.abs(found.velocities - velocities) < deviations * found.uncertainties.velocities)


@pytest.mark.parametrize("array", ARRAYS)
def test_the_echo_follows_the_equation(array):
    heard = spectra_of(WF, echo_of(SCENE, UNEVEN, **array))
    assert np.allclose(heard, response(WF, UNEVEN, SCENE, **array) * SENT, atol=1e-10)


@pytest.mark.parametrize("clutter", [False, True])
@pytest.mark.parametrize("array", ARRAYS)
def test_the_bound_is_that_of_numerical_derivatives(array, clutter):
    scene = np.array([(0.3, 0.11, 0.3, 1, 0.5), (0.31, 0.2, 0.1, -0.4, 0.2)])  # close, and slow
    steps, slopes = [1e-8, 1e-6, 1e-6, 1e-6, 1e-6], []

    def heard(rows):
        return response(WF, UNEVEN, [(*row[:3], complex(*row[3:])) for row in rows], **array) * SENT

    free = [0, 1, 2, 3, 4] if array else [0, 1, 3, 4]
    for target in range(2):
        for unknown in free:
            change = np.zeros(scene.shape)
            change[target, unknown] = steps[unknown]
            slope = (heard(scene + change) - heard(scene - change)) / (2 * steps[unknown])
            groups = array.get("beams", np.zeros(64))
            for group in np.unique(groups) if clutter else ():
                sent, part = SENT[groups == group], slope[:, groups == group]
                still = (sent.conj() * part).sum(1, keepdims=True) / (np.abs(sent) ** 2).sum(0)
                slope[:, groups == group] -= sent * still
            slopes.append(slope.ravel())
    fisher = 2 * (np.conj(slopes) @ np.transpose(slopes)).real / csc_im.noise_variance(WF, snr_db=3)
    expected = np.sqrt(np.linalg.inv(fisher).diagonal()).reshape(2, -1).T
    gains = scene[:, 3] + 1j * scene[:, 4]
    bound = csc_im.motion_bound(WF, BITS, UNEVEN, *scene.T[:3], gains, snr_db=3, clutter=clutter, **array)
    assert np.allclose(bound[: len(free) - 2], expected[:-2], rtol=1e-4, atol=0)
    assert array or np.isinf(bound.angles).all()


@pytest.mark.parametrize("times", [TIMES, UNEVEN])
@pytest.mark.parametrize("array", ARRAYS)
def test_a_noiseless_scene_comes_back_exactly(array, times):
    found = csc_im.sense(WF, echo_of(SCENE, times, **array), BITS, times, **array)
    ranges, velocities, angles, gains = zip(*SCENE, strict=True)
    assert np.allclose([found.ranges, found.velocities], [ranges, velocities], rtol=0, atol=1e-7)
    assert np.allclose(found.gains, gains, rtol=0, atol=1e-4)
    assert np.allclose(found.angles, angles, rtol=0, atol=1e-7) if array else np.isnan(found.angles).all()


def test_bursts_of_a_batch_have_their_own_times_and_counts(rng):
    times = np.array([TIMES, UNEVEN])
    echo = csc_im.motion_echo(WF, BITS, times, [0.2, 0.6], [1, -2], gains=[[1, 1], [0, 1]])
    found = csc_im.sense(WF, with_noise(WF, echo, 10, rng), BITS, times, false_alarm=1e-4)
    assert found.count.tolist() == [2, 1]
    assert np.allclose(found.velocities, [[1, -2], [-2, np.nan]], atol=1e-2, equal_nan=True)
    assert np.allclose(found.snr_db, 10, atol=0.2)
    assert found.unambiguous_velocity[0] == pytest.approx(LIGHT / WF.carrier / 4 / 2e-4)


@pytest.mark.parametrize("leakage", [1, 10])
def test_a_slow_mover_is_found_under_clutter_with_no_ghost(rng, leakage):
    """40 dB under ten still returns, and 60 dB under leakage."""
    mover = (0.43, 0.5, 0, 0.01)
    still = [(0, 0, 0, leakage), *((place, 0, 0, 1) for place in rng.uniform(0.1, 0.9, 9))]
    echo = with_noise(WF, echo_of([mover, *still]), 25, rng)
    assert_near(csc_im.sense(WF, echo, BITS, TIMES, clutter=True), [mover])


def test_an_echo_made_sample_by_sample_with_true_doppler(rng):
    echo = sampled_echo(WF, SENT, TIMES - TIMES.mean(), lambda time: 2 * (0.5 - 4.2 * time))
    assert_near(csc_im.sense(WF, with_noise(WF, echo, 10, rng), BITS, TIMES), [(0.5, -4.2, 0, 1)])


def test_a_doppler_shift_that_blurs_a_symbol_is_told(rng, caplog):
    wf, times = csc_im.preset("sdr"), np.arange(16) * 14.4e-6
    bits = rng.integers(2, size=(16, wf.bits_per_symbol))
    sent = spectra_of(wf, csc_im.modulate(wf, bits))
    echo = sampled_echo(wf, sent, times - times.mean(), lambda time: 2 * (100 + 700 * time))
    found = csc_im.sense(wf, with_noise(wf, echo, 0, rng), bits, times, targets=1)
    assert abs(found.velocities[0] - 700) < 20
    assert "tenth of a subcarrier" in caplog.text


def test_a_target_that_accelerates_is_flagged_and_the_advice_works(rng, caplog):
    echo = sampled_echo(WF, SENT, TIMES - TIMES.mean(), lambda time: 2 * (0.5 + time + 15 * time**2 / 2))
    echo = with_noise(WF, echo, 10, rng)
    assert csc_im.sense(WF, echo, BITS, TIMES).count > 1
    assert "accelerating=True" in caplog.text
    found = csc_im.sense(WF, echo, BITS, TIMES, accelerating=True)
    assert_near(found, [(0.5, 1, 0, 1)])
    assert found.accelerations[0] == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("targets", [None, 1])
@pytest.mark.parametrize("velocity", [6.0, 6.3, -9.0, 11.6, 23.0, -31.0])
def test_the_walk_places_a_target_beyond_the_unambiguous_velocity(rng, caplog, velocity, targets):
    echo = with_noise(WF, echo_of([(0.45, velocity, 0, 1)]), 5, rng)
    assert_near(csc_im.sense(WF, echo, BITS, TIMES, targets), [(0.45, velocity, 0, 1)])
    assert "unambiguous velocity, 5.78 m/s" in caplog.text


def test_a_limit_finds_weak_fast_targets_and_leaves_no_sidelobe_of_a_faster_one(rng, caplog):
    weak = with_noise(WF, echo_of([(0.45, 14, 0, 1)]), -22, rng)
    assert_near(csc_im.sense(WF, weak, BITS, TIMES, max_velocity=20), [(0.45, 14, 0, 1)])
    strong = with_noise(WF, echo_of([(0.45, 3, 0, 1), (0.2, 1, 0, 0.1)]), 20, rng)
    assert_near(csc_im.sense(WF, strong, BITS, TIMES, max_velocity=2), [(0.2, 1, 0, 0.1)])
    assert "left out" in caplog.text


def test_a_long_pause_makes_a_weak_targets_velocity_ambiguous(rng, caplog):
    times = np.r_[np.arange(32), 400 + np.arange(32)] * 1e-5
    for snr_db, is_told in ((20, False), (-20, True)):
        found = csc_im.sense(WF, with_noise(WF, echo_of([(0.4, 3, 0, 1)], times), snr_db, rng), BITS, times)
        assert ("almost equally well" in caplog.text) == is_told
        assert is_told or abs(found.velocities[0] - 3) < 1e-2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"times": TIMES[::-1]}, "times must rise, but symbol 1"),
        ({"times": np.r_[TIMES[:9], TIMES[8:63]]}, "symbol 9 is at 0.0016"),
        ({"times": 2e-4}, "each symbol's start"),
        ({"times": TIMES[:60]}, r"bits must have shape \(..., 60"),
        ({"echo": np.zeros((60, 320))}, r"echo must have shape \(..., 64, 320\)"),
        ({"echo": np.zeros((3, 64, 320)), "bits": np.stack([BITS, BITS])}, "leading axes"),
        ({"echo": np.full((64, 320), np.nan)}, "finite"),
        ({"antennas": 4}, r"echo must have shape \(..., 4, 64, 320\)"),
        ({"times": [0.0], "bits": BITS[:1], "echo": np.zeros((1, 320))}, "at least 2 symbols"),
        ({"antennas": 1000}, "at most 8388608 values, which is 43 symbols"),
        ({"beams": BEAMS}, "number of antennas"),
        ({"antennas": 4, "beams": BEAMS[:8]}, "np.resize"),
        ({"antennas": 4, "beams": np.degrees(BEAMS)}, "radians"),
        ({"antennas": 4, "beams": np.zeros(64)}, "one beam"),
        ({"antennas": 4, "beams": np.linspace(-1, 1, 64), "clutter": True}, "repeat the beams"),
        ({"max_velocity": 1e6}, "max_velocity below"),
        ({"targets": 0}, "targets"),
        ({"wf": csc_im.Waveform(shifts=181, deviation=160, fft_size=256, cp_size=64, carrier=0)}, "carrier"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(ValueError, match=words):
        csc_im.sense(**{"wf": WF, "echo": np.zeros((64, 320)), "bits": BITS, "times": TIMES} | changes)


def test_the_default_waveforms_bound_has_the_closed_form(rng):
    """σ = 1 / (2π · the rms spread · √(2 E/σ²)), for frequency against delay and for time against Doppler."""
    bound = csc_im.motion_bound(PAPER, rng.integers(2, size=(64, 21)), TIMES, 3.0, 2.0, snr_db=20)
    root = 2 * np.pi * np.sqrt(2 * 100 * 1448 * 64)
    spread = np.sqrt(np.abs(PAPER.coefficients) ** 2 @ PAPER.subcarriers**2) / PAPER.duration
    assert bound.ranges[0] == pytest.approx(LIGHT / 2 / spread / root, rel=0.01)
    assert bound.velocities[0] == pytest.approx(LIGHT / PAPER.carrier / 2 / TIMES.std() / root, rel=0.01)
