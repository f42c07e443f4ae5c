"""Objects and tracks, on detections that ``traffic`` makes up, and on responses and recordings."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import traffic
from commands import printed, run

import csc_im
from csc_im import Detection, Tracker, track

STORED = Path(__file__).parents[1] / "stored"
FREQUENCIES = 77e9 + 20e6 * np.arange(64)


def seen(time, distance, rate, gain_db=-20.0, angle=math.nan):
    return Detection(time, distance, rate, angle, gain_db, 30.0, 0.01, 0.01, 0.01 + 0 * angle)


def response(rng, times, *paths):
    """Each path is a gain and its ranges at the times."""
    parts = [gain * np.exp(-4j * np.pi * np.outer(ranges, FREQUENCIES) / 299792458) for gain, ranges in paths]
    return sum(parts) + 0.05 * rng.normal(size=(len(times), 64, 2)) @ [1, 1j]


@pytest.mark.parametrize("angles", [False, True])
@pytest.mark.parametrize("site", [traffic.ROAD, traffic.ROOM])
@pytest.mark.slow
def test_tracks_beat_their_detections_and_state_their_errors(site, angles):
    errors, ours, raw = [], [], []
    for seed in range(20):
        truth, bursts = traffic.scene(seed, site, angles)
        tracks = track(itertools.chain(*bursts), object_size=0)
        errors.append(traffic.errors_in_deviations(truth, tracks, site))
        ours.append(traffic.gospa(truth, traffic.by_burst(tracks, site), site, angles))
        detections = [[(each.distance, each.angle) for each in burst] for burst in bursts]
        raw.append(traffic.gospa(truth, detections, site, angles))
    assert np.mean(ours) < np.mean(raw) / 2
    sizes = np.abs(np.concatenate(errors))[:, : 2 + angles]
    # Scenes differ in these shares by up to 0.04, which makes a standard error of 0.009. In a room the angle's
    # uncertainty is a little small, as docs/tracking.md shows: 80 other scenes give 92.4% within two.
    # A mixture of modes has more than a Gaussian's share within one standard deviation.
    assert (sizes < 1).mean(0).min() > 0.683 - 0.1
    shares = (sizes < 2).mean(0)
    assert shares[:2] == pytest.approx(0.954, abs=0.03)
    assert all(0.924 - 0.03 < each < 0.954 + 0.03 for each in shares[2:])


def test_one_mode_is_the_plain_kalman_filter(monkeypatch, rng):
    from csc_im.sensing.tracking import filters

    monkeypatch.setattr(filters, "_AGILITIES", np.ones(5))
    times = np.cumsum(rng.uniform(0.09, 0.11, 20))
    values = np.c_[5 + times, np.ones(20)] + 0.01 * rng.normal(size=(20, 2))
    (found,) = track([seen(time, *each) for time, each in zip(times, values, strict=True)], object_size=0)
    state, noise = values[0], 1e-4 * np.eye(2)
    covariance = noise
    for step, value in zip(np.diff(times), values[1:], strict=True):
        move = np.array([[1, step], [0, 1]])
        covariance = move @ covariance @ move.T + 9 * np.array(
            [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
        )
        gain = covariance @ np.linalg.inv(covariance + noise)
        state, covariance = move @ state + gain @ (value - move @ state), covariance - gain @ covariance
    assert [found.distances[-1], found.rates[-1]] == pytest.approx(state, abs=1e-9)
    assert found.uncertainties[-1, :2] == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-6)


def test_a_weak_return_between_two_bodies_does_not_join_them():
    parts = [(3, 0.45, -10), (3.2, 0.5, -16), (3.05, 0, -30), (3, -0.45, -11), (2.9, -0.6, -20)]
    near, far = Tracker().update(0, [seen(0, *each) for each in parts])
    assert (near.rate, far.rate) == pytest.approx((-0.467, 0.456), abs=0.01)
    assert (near.returns + far.returns, near.track) == (5, None)
    assert far.extent == pytest.approx(0.2)
    assert far.gain_db == pytest.approx(10 * np.log10(0.1 + 10**-1.6), abs=0.05)


def test_a_body_that_shows_now_one_part_and_now_another_is_one_track(rng):
    detections = [
        seen(time, 4 + time + rng.normal(0, 0.1), 1 + rng.normal(0, 0.12), rng.normal(-20, 4))
        for time in np.arange(60) / 20
        for _ in range(rng.integers(1, 6))
    ]
    (body,) = track(detections)
    assert body.seen.mean() > 0.95
    assert np.std(body.distances - 4 - body.times) < 0.06


def test_two_walkers_that_overtake_slowly_keep_their_tracks():
    pair = [[seen(t, 3 + t, 1), seen(t, 4 + 0.7 * t, 0.7)] for t in np.arange(70) / 10]
    tracks = track(itertools.chain(*pair))
    assert [np.ptp(each.rates) < 0.01 and each.seen.sum() for each in tracks] == [70, 70]


def test_a_car_that_passes_is_a_straight_line_in_the_plane(rng):
    times = np.arange(40) / 10
    places = 10 + 1j * (15 * times - 30)
    rates, angles = 15 * places.imag / abs(places), np.angle(places) + 0.01 * rng.normal(size=40)
    (car,) = track(map(seen, times, abs(places), rates, -20 * np.ones(40), angles))
    assert np.abs(car.positions @ [1j, 1] - places)[5:].max() < 0.4
    assert track(car.objects, bistatic=True)[0].positions is None


def test_overlapping_bursts_do_not_count_as_more(rng):
    times = 2e-4 * np.arange(640)
    echo = response(rng, times, (0.01, 3 + times))
    plain, overlapped = (
        track(csc_im.sense_channel(echo, FREQUENCIES, times, window=64, overlap=each))[0] for each in (1, 4)
    )
    assert overlapped.uncertainties[-1, 0] == pytest.approx(plain.uncertainties[-1, 0], rel=0.3)


def test_every_bursts_map_is_an_array_that_peaks_at_its_target(rng):
    times, bursts = 2e-4 * np.arange(128), []
    found = csc_im.sense_channel(
        response(rng, times, (0.5, 3 - 2 * times)), FREQUENCIES, times, window=64, on_burst=bursts.append
    )
    assert [each.time for each in bursts] == list(found.times)
    for each in (*bursts, found):
        picture = each.range_doppler_map()
        row, column = np.unravel_index(picture.gains_db.argmax(), picture.gains_db.shape)
        assert picture.distances[column] == pytest.approx(
            3 - 2 * picture.time, abs=found.distance_resolution / 4
        )
        assert picture.rates[row] == pytest.approx(-2, abs=found.rate_resolution / 4)
        assert picture.gains_db.max() == pytest.approx(-6, abs=0.5)


def test_two_cars_pass_in_a_recording_and_one_is_unseen_for_two_bursts(rng):
    wf = csc_im.preset("sdr", sample_rate=1e6, carrier=24e9)  # slow, so that seconds are few samples
    sent = csc_im.modulate(wf, rng.integers(2, size=(64 * 14, wf.bits_per_symbol)))
    times = np.arange(len(sent)) * wf.samples_per_symbol / wf.sample_rate
    spectra, echo = np.fft.fft(sent[:, wf.cp_size :]), 0
    frequencies = wf.carrier + np.fft.fftfreq(wf.fft_size, 1 / wf.sample_rate)
    for velocity, shown in (8, times >= 0), (-6, ~np.isin(np.arange(len(sent)) // 64, [6, 7])):
        ranges = 900 + velocity * (times - times.mean())
        echo += shown[:, None] * np.fft.ifft(
            spectra * np.exp(-4j * np.pi * np.outer(ranges, frequencies) / 299792458)
        )
    echo = np.c_[echo[:, -wf.cp_size :], echo] + 0.1 * rng.normal(size=(*sent.shape, 2)) @ [1, 1j]
    np.save("sent.npy", sent.ravel())
    np.save("echo.npy", 0.1 * echo.ravel() + sent.ravel())
    line = "sense sent.npy echo.npy --preset sdr --sample-rate 1e6 --carrier 24e9 --clutter --track"
    rows = [row for row in printed(f"{line} --out objects.csv --plot tracks.png") if row["track"]]
    by_track = [[round(row["velocity_m_s"]) for row in rows if row["track"] == each] for each in (1, 2)]
    assert sorted(by_track) == [[-6] * 12, [8] * 14]
    assert len(rows) == 26
    loaded = [each for each in csc_im.load_detections("objects.csv") if each.track]
    assert [(each.track, each.returns) for each in loaded] == [(row["track"], row["returns"]) for row in rows]
    assert "2 confirmed tracks" in run(line).stderr


def test_stored_objects_open():
    first, *_, last = csc_im.load_detections(STORED / "detections-2.csv")
    assert (first.track, first.returns, last.track) == (1, 2, None)
    assert first.position == pytest.approx((1.5, 2.6), abs=0.1)


def test_one_frame_gives_its_objects_unconfirmed(caplog):
    (body,) = track([seen(0, 2, 1), seen(0, 2.1, 1.1)])
    assert (body.number, body.extents[0]) == (None, pytest.approx(0.1))
    assert "unconfirmed" in caplog.text
    assert track([]) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: track([1.0]), "list of detections"),
        (lambda: track([seen(0, math.nan, 0)]), "finite"),
        (lambda: track([seen(0, 1, 0, angle=0.1), seen(1, 1, 0)]), "all have an angle"),
        (lambda: track([], coast=-1), "coast"),
        (lambda: [tracker.update(1, []) for tracker in [Tracker()] * 2], "in order"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
