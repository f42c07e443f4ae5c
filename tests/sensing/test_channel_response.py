"""``sense_channel``, on responses written straight from the physics."""

import numpy as np
import pytest
from reference import normal
from scipy import stats

import csc_im
from csc_im import SPEED_OF_LIGHT, sense_channel

FREQUENCIES, TIMES = 77.42e9 + 24e6 * np.arange(64), 184e-6 * np.arange(64)
CELL, FOLD = SPEED_OF_LIGHT / 2 / (64 * 24e6), SPEED_OF_LIGHT / 2 / FREQUENCIES.mean() / 184e-6


def response(ranges, speeds, gains, times=TIMES, frequencies=FREQUENCIES):
    paths = np.asarray(ranges) + np.outer(times - times.mean(), speeds)
    return np.exp(-4j * np.pi * frequencies[:, None] * paths[:, None] / SPEED_OF_LIGHT) @ np.asarray(gains)


def found_in(values, **options):
    return sense_channel(values, FREQUENCIES, TIMES, **options).detections


def test_noise_alone_raises_false_alarms_as_often_as_asked(rng):
    bursts, rate = 600, 0.1
    found = sense_channel(
        normal(rng, 16 * bursts, 32),
        FREQUENCIES[:32],
        184e-6 * np.arange(16 * bursts),
        window=16,
        false_alarm=rate,
    )
    low, high = stats.binom.interval(0.999, bursts, rate)
    assert low <= len({each.time for each in found.detections}) <= high


def test_estimates_reach_the_closed_form_bound_and_say_so(rng):
    trials, snr = 100, 64 * 64 * 0.1**2
    truths = np.c_[rng.uniform(1, 5, trials), rng.uniform(-4, 4, trials)]
    found = [found_in(response([r], [v], [0.1]) * 3 + normal(rng, 64, 64), targets=1)[0] for r, v in truths]
    errors = np.array([(each.distance, each.rate) for each in found]) - truths
    stated = np.median([(each.distance_uncertainty, each.rate_uncertainty) for each in found], axis=0)
    bound = np.array([CELL, FOLD / 64]) * np.sqrt(1.5 / (9 * snr)) / np.pi
    assert stated == pytest.approx(bound, rel=0.05)
    assert errors.std(0) == pytest.approx(bound, rel=3.5 / np.sqrt(2 * trials))


@pytest.mark.parametrize("seed", range(4))
def test_a_slow_body_of_many_points_is_never_unfolded_into_a_fast_one(seed):
    rng = np.random.default_rng(seed)
    body = 2 + rng.uniform(-0.2, 0.2, 20), -0.8 + rng.uniform(-0.3, 0.3, 20), normal(rng, 20) / 4
    found = found_in(response(*body) + 0.03 * normal(rng, 64, 64))
    assert found
    assert all(abs(each.rate + 0.8) < 0.3 + 3 * each.rate_uncertainty < 1 for each in found)


def test_a_body_that_fills_few_cells_is_not_unfolded_either(rng):
    """A taper merges such a body into one strong return, whose shape can pass for a range walk."""
    for _ in range(40):
        ranges, speeds = 2 + CELL * rng.uniform(-2, 2, 20), rng.uniform(-2, 2) + rng.uniform(-0.3, 0.3, 20)
        values = response(ranges, speeds, normal(rng, 20), TIMES[:32]) + normal(rng, 32, 64)
        found = sense_channel(values, FREQUENCIES, TIMES[:32]).detections
        assert max(abs(each.rate) for each in found) < 0.6 * FOLD


def test_the_same_holds_for_symbols():
    wf = csc_im.Waveform(
        shifts=128, deviation=115, fft_size=256, cp_size=224, sample_rate=256 * 24e6, carrier=79e9
    )
    rng, times = np.random.default_rng(1), np.arange(128) * 184e-6
    bits = rng.integers(2, size=(128, wf.bits_per_symbol))
    body = 2 + rng.uniform(-0.1, 0.1, 20), -0.6 + rng.uniform(-0.15, 0.15, 20), 0.0, normal(rng, 20) / 4
    echo = csc_im.add_noise(wf, csc_im.motion_echo(wf, bits, times, *body), snr_db=10, seed=0)
    assert np.abs(csc_im.sense(wf, echo, bits, times).velocities).max() < 1


def test_a_lone_fast_target_is_unfolded_by_its_walk(rng):
    found = sense_channel(
        response([3], [FOLD + 2], [1]) + 0.1 * normal(rng, 64, 64), FREQUENCIES, TIMES, false_alarm=1e-4
    )
    assert [(each.distance, each.rate) for each in found.detections] == [
        pytest.approx((3, FOLD + 2), abs=1e-3)
    ]
    assert [notice.kind for notice in found.notices] == ["unfolded"]


@pytest.mark.parametrize("folds", [-3, -1, 2])
@pytest.mark.parametrize("spacing", [24e6, 90e6])
def test_a_fast_target_is_unfolded_beside_a_stronger_slow_one(rng, spacing, folds):
    """In the wider band, each fold smears the target's peak over five cells."""
    frequencies = FREQUENCIES.mean() + spacing * (np.arange(64) - 31.5)
    ranges, speeds = np.array([20, 45]) * CELL * 24e6 / spacing, [folds * FOLD + 2, -1]
    values = response(ranges, speeds, [0.2, 1], frequencies=frequencies) + 0.1 * normal(rng, 64, 64)
    found = sense_channel(values, frequencies, TIMES, false_alarm=1e-4).detections
    assert np.array([(each.distance, each.rate) for each in found]) == pytest.approx(
        np.c_[ranges, speeds], abs=5e-3
    )


def test_any_order_gaps_uneven_times_and_unmeasured_entries(rng):
    frequencies, times = (
        rng.permutation(np.delete(FREQUENCIES, [0, 9, 32, 33])),
        TIMES + rng.uniform(0, 1e-4, 64),
    )
    values = response([1.5, 5.5], [2, -1], [1, 0.1], times, frequencies) + 0.01 * normal(rng, 64, 60)
    values[rng.random(values.shape) < 0.05] = np.nan
    found = sense_channel(values, frequencies, times + 1e6, bistatic=True, clutter=False, false_alarm=1e-4)
    assert np.array([(each.distance, each.rate) for each in found.detections]) == pytest.approx(
        np.array([(3, 4), (11, -2)]), abs=2e-3
    )


@pytest.mark.parametrize("scale", [0, 1e-30, 1e30])
def test_the_scale_does_not_matter(rng, scale):
    found = found_in(scale * (response([3], [1], [1]) + 0.1 * normal(rng, 64, 64)), false_alarm=1e-4)
    assert [round(each.distance, 2) for each in found] == [3] * bool(scale)


@pytest.mark.parametrize(
    ("values", "frequencies", "times", "message"),
    [
        (np.ones((64, 63), complex), FREQUENCIES, TIMES, r"it has \(64, 63\)"),
        (np.ones((64, 64)), FREQUENCIES, TIMES, "must be complex"),
        (np.ones((64, 64), complex), FREQUENCIES / 1e9, TIMES, "in hertz"),
        (np.ones((64, 64), complex), FREQUENCIES - FREQUENCIES.mean(), TIMES, "absolute"),
        (np.ones((64, 64), complex), np.geomspace(1e9, 2e9, 64), TIMES, "evenly spaced"),
        (
            np.ones((64, 64), complex),
            np.r_[FREQUENCIES[:63], 1e13 + 77.42e9 - 16e6],
            TIMES,
            "with gaps filled",
        ),
        (np.ones((64, 64), complex), FREQUENCIES, TIMES[::-1], "times must rise"),
    ],
)
def test_refusals(values, frequencies, times, message):
    with pytest.raises(ValueError, match=message):
        sense_channel(values, frequencies, times)


def random_times(rng):
    return np.sort(rng.choice(160, 32, replace=False)) * 6e-4


def test_at_random_times_targets_are_not_hidden_by_their_own_sidelobes(rng):
    frequencies, found = 60e9 + 25e6 * np.arange(128), 0
    truth = np.array([(1.0, 0.3), (1.0, -0.5), (2.0, 0.6), (3.0, -0.2), (3.01, 0.4)])
    for _ in range(10):
        times = random_times(rng)
        ranges = truth[:, :1] + truth[:, 1:] * (times - times.mean())
        response = np.exp(-4j * np.pi * ranges[..., None] * frequencies / 299_792_458).sum(0)
        response += 0.3 * rng.normal(size=(32, 256)).view(complex)
        sensed = csc_im.sense_channel(
            response, frequencies, times, max_velocity=1, false_alarm=1e-4, max_pause=1
        )
        errors = np.abs(
            np.array([(each.distance, each.rate) for each in sensed.detections])[:, None] - truth
        ).max(2)
        assert (errors.min(1) < 0.01).all()
        found += np.sum(errors.min(0) < 0.01)
    assert found == 50


def test_at_random_times_a_ridge_of_noise_is_no_target(rng):
    frequencies, ghosts = 60e9 + 25e6 * np.arange(128), 0
    for _ in range(30):
        fluctuating = rng.normal(size=(32, 2)).view(complex) * np.exp(
            -4j * np.pi * frequencies * 2 / 299_792_458
        )
        response = fluctuating + 0.1 * rng.normal(size=(32, 256)).view(complex)
        ghosts += bool(
            csc_im.sense_channel(
                response, frequencies, random_times(rng), max_velocity=1, max_pause=1
            ).detections
        )
    assert ghosts <= 3  # which 30 bursts at a rate of 0.01 exceed once in 4500 times


def room(rng, *paths):
    """A 60 GHz sounder's response over 30 s. Each path is a gain and its range."""
    frequencies, times = 60e9 + 15e6 * np.arange(64), 0.02 * np.arange(1500)
    chest = 1.5 + 2e-3 * np.sin(2 * np.pi * times / 4)
    parts = (
        gain * np.exp(-4j * np.pi * np.outer(ranges + 0 * times, frequencies) / 299792458)
        for gain, ranges in [(0.3, chest), *paths]
    )
    return sum(parts) + 0.02 * rng.normal(size=(1500, 64, 2)) @ [1, 1j], frequencies, times


def kinds(found):
    return {each.kind for each in found.notices}


@pytest.mark.parametrize("fault", ["offset", "wobble", "random"])
def test_a_common_phase_is_told_of_and_a_reference_removes_it(rng, fault):
    response, frequencies, times = room(rng, (2, 0.4), (1, 3))
    assert not csc_im.displacement(response, frequencies, times).notices
    phases = {"offset": 3 * times, "wobble": 0.3 * np.sin(times), "random": rng.uniform(0, 7, len(times))}
    inputs = response * np.exp(1j * phases[fault])[:, None], frequencies, times
    assert "common_phase" in kinds(csc_im.displacement(*inputs)) & kinds(
        csc_im.sense_channel(*inputs, window=64)
    )
    found = csc_im.displacement(*inputs, phase_reference=0.4)
    assert (found.distance, found.cycles_per_minute, found.amplitude) == pytest.approx(
        (1.5, 15, 2e-3), rel=0.03
    )
    assert not found.notices


def test_the_other_sign_and_another_unit_of_time_are_told_of(rng):
    response, frequencies, times = room(rng, (1, 3))
    assert kinds(csc_im.displacement(response.conj(), frequencies, times)) == {"mirrored"}
    assert kinds(csc_im.displacement(response, frequencies, 1e3 * times)) == {"time_unit"}


@pytest.mark.parametrize("hertz", [400, 1500])
def test_a_response_is_not_summed_over_a_vibration(rng, hertz):
    frequencies, times = 60e9 + 15e6 * np.arange(16), np.arange(2000) / 4000
    ranges = 1.5 + 3e-4 * np.sin(2 * np.pi * hertz * times)
    response = np.exp(-4j * np.pi * np.outer(ranges, frequencies) / 299792458)
    response += 0.01 * rng.normal(size=(2000, 16, 2)) @ [1, 1j]
    found = csc_im.displacement(response, frequencies, times)
    assert (found.cycles_per_minute / 60, found.amplitude) == pytest.approx((hertz, 3e-4), rel=0.03)
    if hertz == 400:
        assert "coarse_step" in kinds(csc_im.displacement(response, frequencies, times, step=5e-4))


def test_a_walker_that_a_long_burst_smears_is_told_of(rng):
    frequencies, times = 24e9 + 4e6 * np.arange(64), 1e-3 * np.arange(1024)
    ranges = 10 + 1.2 * times + 0.06 * np.sin(2 * np.pi * 1.8 * times)
    response = np.exp(-4j * np.pi * np.outer(ranges, frequencies) / 299792458)
    inputs = response + 0.2 * rng.normal(size=(1024, 64, 2)) @ [1, 1j], frequencies, times
    found = csc_im.sense_channel(*inputs)
    assert "smeared" in kinds(found)
    assert len({each.time for each in csc_im.sense_channel(*inputs, window=32).detections}) == 32
