"""Responses of random sizes, with the faults of real radios. Places are in cells, and levels are over a map's noise."""

import numpy as np
import pytest
from radios import kinds
from reference import normal
from scipy import signal, stats

import csc_im
from csc_im.sensing.detection import maps

LIGHT, CARRIER, BAND, STEP = 299_792_458, 24e9, 240e6, 2e-4
CELL = LIGHT / 2 / BAND


class Radar:
    def __init__(self, rng, antennas=1, size=None, rows=None):
        self.rng, self.antennas = rng, antennas
        self.size, self.rows = size or rng.integers(56, 128), rows or rng.integers(24, 80)
        self.frequencies = CARRIER + BAND * (np.arange(self.size) / self.size - 0.5)
        self.times = STEP * np.arange(self.rows)
        self.width = LIGHT / CARRIER / 2 / (self.rows * STEP)

    def echo(self, *returns):
        """Each is a range, a velocity and a level in dB, and perhaps the sine of an angle."""
        summed = np.zeros((self.antennas, self.rows, self.size), complex)
        for cells, speed, db, *sine in returns:
            ranges = cells * CELL + speed * self.width * (self.times - self.times.mean())
            turns = self.rng.random() + sum(sine) / 2 * np.arange(self.antennas)[:, None, None]
            turns = turns - 2 * np.outer(ranges, self.frequencies) / LIGHT
            summed += 10 ** (db / 20) * np.exp(2j * np.pi * turns)
        return summed / np.sqrt(self.size * self.rows)

    def noisy(self, echo):
        return echo + self.rng.normal(size=(*echo.shape, 2)) @ [1, 1j] / np.sqrt(2)

    def with_own_clocks(self, echo):
        """Each time has its own phase, a delay of up to two cells, and one of two gains."""
        phases, delays, gains = self.rng.random((3, self.rows, 1))
        turns = phases + (4 * delays - 2) * (self.frequencies - CARRIER) / BAND
        return echo * np.exp(2j * np.pi * turns) * np.where(gains < 0.2, 1.3, 1)

    def sense(self, response, **options):
        return csc_im.sense_channel(
            response, self.frequencies, self.times, false_alarm=1e-4, threads=1, **options
        )

    def assert_only(self, found, *returns, within=0.5):
        places = [(each.distance / CELL, each.rate / self.width) for each in found.detections]
        assert places == [pytest.approx(each[:2], abs=within) for each in sorted(returns)]


@pytest.mark.parametrize("size", [16, 23, 64])
def test_a_window_that_is_full_of_still_returns(rng, size):
    radar = Radar(rng, size=size)
    returns = [(cells + rng.random(), 0, rng.uniform(40, 55)) for cells in range(1, size - 4, 5)]
    radar.assert_only(radar.sense(radar.noisy(radar.echo(*returns))), *returns, within=0.1)


def test_noise_at_all_delays_and_one_speed_is_not_taken_for_a_crowd(rng):
    radar = Radar(rng, size=128)
    ridge = 10 * normal(rng, 128) * np.exp(2j * np.pi * 5.3 * np.arange(radar.rows) / radar.rows)[:, None]
    radar.assert_only(radar.sense(radar.noisy(ridge + radar.echo((20, 7, 30)))), (20, 7))


def test_a_wall_in_reverberation_survives_the_trial_of_the_other_peaks(rng):
    found = 0
    for _ in range(6):
        radar = Radar(rng, size=256, rows=16)
        response = radar.noisy(8 * normal(rng, 256) / np.sqrt(2 * 16) + radar.echo((40, 0, 37)))
        found += [round(each.distance / CELL) for each in radar.sense(response).detections] == [40]
    assert found == 6


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "size", "clutter"), [(16, 128, True), (64, 30, True), (128, 16, False)])
def test_false_alarms_are_as_rare_as_asked_at_any_shape(rng, rows, size, clutter):
    bursts, rate = 1500, 0.03
    inputs = (
        normal(rng, rows * bursts, size),
        CARRIER + 1e6 * np.arange(size),
        STEP * np.arange(rows * bursts),
    )
    found = csc_im.sense_channel(*inputs, window=rows, clutter=clutter, false_alarm=rate)
    low, high = stats.binom.interval(0.999, bursts, rate)
    assert low <= len(found.detections) <= high


@pytest.mark.parametrize("offset", [0.1, 0.24])
def test_a_peak_between_the_points_of_a_map_has_its_true_height(offset):
    sinc = np.sinc(np.arange(-8, 8) / 2 - offset) ** 2
    found = maps.Map(np.outer(sinc, sinc)[:, None], np.arange(16.0), np.zeros(1)).peaks(0.5)
    assert found.energies == pytest.approx([1], abs=0.015)


@pytest.mark.parametrize("seed", range(4))
def test_a_second_strong_return_tells_a_neighbour_from_a_filters_echo(seed):
    rng = np.random.default_rng(seed)
    radar, first, speed = Radar(rng), rng.uniform(4, 10), rng.choice([0, 4])
    strong, neighbour = (
        [(first, speed, 70), (first + 24, speed, 66)],
        (first + rng.uniform(3.5, 7), speed, 38),
    )
    radar.assert_only(radar.sense(radar.noisy(radar.echo(*strong, neighbour))), *strong, neighbour)
    ripple = 1 + 10 ** (-32 / 20) * np.exp(
        -2j * np.pi * (neighbour[0] - first) * np.arange(radar.size) / radar.size
    )
    found = radar.sense(radar.noisy(radar.echo(*strong) * ripple))
    radar.assert_only(found, *strong)
    assert "sidelobes" in kinds(found)


@pytest.mark.parametrize("gain", [0, 0.2, np.nan])
def test_a_dead_antenna_is_named_and_left_out(rng, gain):
    radar, returns = Radar(rng, antennas=4), [(9, 5, 45, 0.5), (20, -3, 35, -0.2)]
    found = radar.sense(radar.noisy(radar.echo(*returns) * np.reshape([1, gain, 1, 1], (4, 1, 1))))
    radar.assert_only(found, *returns)
    assert np.sin([each.angle for each in found.detections]) == pytest.approx([0.5, -0.2], abs=0.02)
    assert [each.message[:9] for each in found.notices] == ["Antenna 1"]


def test_an_arrays_map_peaks_at_the_true_angle_and_gain_and_antennas_have_a_limit(rng):
    radar = Radar(rng, antennas=5)
    found = radar.sense(radar.noisy(radar.echo((9, 5, 50, 0.5)))).range_doppler_map()
    assert np.sin(found.angles[found.by_angle_db.max(1).argmax()]) == pytest.approx(0.5, abs=0.025)
    assert found.by_angle_db.max() == pytest.approx(50 - 10 * np.log10(radar.size * radar.rows), abs=0.3)
    with pytest.raises(ValueError, match=r"antennas .* 1024"):
        csc_im.sense_channel(np.ones((1025, 3, 8), complex), radar.frequencies[:8], radar.times[:3])


@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_radio_with_its_own_clock_is_told_of_and_either_advice_works(seed, jumps):
    rng = np.random.default_rng(seed)
    radar, mover = Radar(rng, antennas=2), (rng.uniform(9, 16), rng.uniform(3, 8), 30)
    response = radar.with_own_clocks(radar.noisy(radar.echo((3, 0, 60), (22, 0, 52, 0.4), mover)))
    response[1] *= 1j ** (jumps * rng.integers(4, size=(radar.rows, 1)))
    (notice,) = (each for each in radar.sense(response, clutter=True).notices if each.kind == "common_phase")
    advised = float(notice.arguments["phase_reference"])
    held = radar.sense(response, clutter=True, phase_reference=3 * CELL)
    assert advised == pytest.approx(3 * CELL, abs=2 * CELL)
    radar.assert_only(held, mover)
    radar.assert_only(radar.sense(response, clutter=True, phase_reference=advised), mover)
    direct = radar.sense(response, clutter=True, zero="direct")
    radar.assert_only(direct, (mover[0] - 3, mover[1]), within=0.1)
    assert direct.detections[0].gain_db == pytest.approx(-30, abs=1)
    assert not held.notices


def test_a_phase_reference_takes_nothing_from_a_mover_beside_it_where_the_timing_is_steady(rng):
    radar = Radar(rng)
    response = radar.noisy(radar.echo((3, 0, 60), (5.1, 6, 35))) * np.exp(7j * rng.random((radar.rows, 1)))
    radar.assert_only(radar.sense(response, clutter=True, phase_reference=3 * CELL), (5.1, 6), within=0.05)


def test_frames_are_bursts_unless_a_pause_joins_them(rng):
    radar, speeds = Radar(rng), [4, -4, 6]
    response = radar.noisy(np.concatenate([radar.echo((9, each, 30)) for each in speeds], axis=1))
    times = (radar.times + 1.5 * radar.rows * STEP * np.arange(3)[:, None]).ravel()
    found = csc_im.sense_channel(response, radar.frequencies, times, false_alarm=1e-4)
    assert [each.rate / radar.width for each in found.detections] == pytest.approx(speeds, abs=0.1)
    assert kinds(found) == {"frames"}
    assert csc_im.sense_channel(response, radar.frequencies, times, max_pause=1).bursts == 1


def test_transmitters_that_take_turns_are_told_of_and_the_advice_works(rng):
    radar = Radar(rng, rows=96)
    each_alone = [radar.echo((2, 0, 60), (15, 0, 55), (9, 5, 35)) for _ in range(3)]
    response = radar.noisy(np.choose(np.arange(96)[:, None] % 3, each_alone))
    assert "[::3]" in next(
        each.message for each in radar.sense(response).notices if each.kind == "taking_turns"
    )
    radar.times = radar.times[::3]
    radar.assert_only(radar.sense(response[:, ::3], clutter=True), (9, 5))


def test_transmitters_whose_phases_cancel_are_told_of_but_one_mover_at_that_rate_is_not(rng):
    radar = Radar(rng, rows=96)
    turns = np.exp(2j * np.pi * np.arange(96) / 3)[:, None]
    assert "taking_turns" in kinds(radar.sense(radar.noisy(radar.echo((2, 0, 60), (15, 0, 55)) * turns)))
    assert "taking_turns" not in kinds(radar.sense(radar.noisy(radar.echo((9, 32, 50)))))


@pytest.mark.parametrize("kind", [float, complex])
def test_real_samples_are_refused_and_the_advice_works(rng, kind):
    radar = Radar(rng)
    samples = radar.noisy(radar.echo((3, 0, 45), (12, 5, 35))).real
    with pytest.raises(ValueError, match=r"hilbert\(samples\).conj\(\)"):
        radar.sense(samples.astype(kind))
    radar.assert_only(radar.sense(signal.hilbert(samples).conj(), clutter=True), (12, 5))


def test_swapped_i_and_q_are_told_of_despite_leakage(rng):
    radar = Radar(rng)
    response = radar.noisy(radar.echo((1.2, 0, 60), (15, 0, 50), (21, 0, 45)))
    assert [kinds(radar.sense(each)) for each in (response, response.conj())] == [set(), {"mirrored"}]


@pytest.mark.parametrize(("rows", "size"), [(3, 8), (5, 9), (9, 16)])
@pytest.mark.parametrize("options", [{"zero": "direct"}, {"phase_reference": CELL}])
def test_the_smallest_responses_can_be_steadied(rng, rows, size, options):
    radar = Radar(rng, 2, size, rows)
    assert (
        radar.sense(
            radar.with_own_clocks(radar.noisy(radar.echo((1, 0, 50)))), clutter=True, **options
        ).detections
        == []
    )
    with pytest.raises(ValueError, match="no direct path"):
        radar.sense(radar.echo(), zero="direct")


def test_an_automatic_window_resolves_a_walker_and_reaches_traffic(rng):
    radar = Radar(rng, size=32, rows=2000)
    radar.times = radar.times / 10  # So 312 times resolve 1 m/s, and 156 m/s is unambiguous.
    walker, car = (8, 1.5 / radar.width, 40), (20, -60 / radar.width, 40)
    found = radar.sense(radar.noisy(radar.echo((1, 0, 70), walker, car)), window="auto")
    assert found.rate_resolution == pytest.approx(1, rel=0.01)
    assert [each.rate for each in found.detections] == pytest.approx([1.5, -60] * found.bursts, abs=0.05)
    with pytest.raises(ValueError, match="auto"):
        radar.sense(radar.echo(), window="long")
