"""csc-im's tracker beside Stone Soup's Kalman tracker with global nearest neighbours, on the same detections.

    python bench/tracking.py [SCENES [FIRST_SEED]]        needs pip install stonesoup

Stone Soup gets the true noise, and the best of several process noises and deleters for each kind of scene, chosen on
other scenes. csc-im has its defaults; the figure in brackets is with object_size=0, which takes every return for a
target, as Stone Soup does. Finished tracks are scored, from their first detection to their last.
"""

import datetime
import functools
import itertools
import sys
import time
from pathlib import Path

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRangeRate2D
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate, Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater

import csc_im

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import traffic

START = datetime.datetime(2000, 1, 1)
TUNING_SCENES = 3


class FirstPoint:
    """Starts a track with all that one detection tells. Stone Soup's own start has no inverse for a range rate."""

    def __init__(self, site, angles):
        self.site, self.angles = site, angles

    def initiate(self, detections, timestamp):
        return {
            Track([GaussianStateUpdate(*self.moments(each), None, timestamp=timestamp)])
            for each in detections
        }

    def moments(self, detection):
        in_range, in_rate, in_angle = self.site.deviations
        if not self.angles:
            return detection.state_vector, np.diag([in_range, in_rate]) ** 2
        angle, distance, rate = np.ravel(detection.state_vector).astype(float)
        turn = np.kron([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], np.eye(2))
        spreads = np.diag([in_range, in_rate, distance * in_angle, self.site.speed / 2]) ** 2
        return turn @ [distance, rate, 0, 0], turn @ spreads @ turn.T


def stone_soup(bursts, site, angles, density, misses):
    """Each burst's estimates, and the seconds that they took."""
    in_range, in_rate, in_angle = np.square(site.deviations)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(density)] * (1 + angles))
    if angles:
        sensor = CartesianToBearingRangeRate2D(4, (0, 2), np.diag([in_angle, in_range, in_rate]))
    else:
        sensor = LinearGaussian(ndim_state=2, mapping=(0, 1), noise_covar=np.diag([in_range, in_rate]))
    updater = (ExtendedKalmanUpdater if angles else KalmanUpdater)(sensor)
    associator = GNNWith2DAssignment(DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), 4))
    initiator = MultiMeasurementInitiator(
        None, UpdateTimeStepsDeleter(2), associator, updater, min_points=3, initiator=FirstPoint(site, angles)
    )
    scans = []
    for number, detections in enumerate(bursts):
        when = START + datetime.timedelta(seconds=number * site.interval)
        vectors = ([*[Bearing(each.angle)] * angles, each.distance, each.rate] for each in detections)
        scans.append((when, {Detection(each, timestamp=when, measurement_model=sensor) for each in vectors}))

    def polar(state):
        place = complex(*np.ravel(state.state_vector)[::2])
        return abs(place), np.angle(place)

    began, finished = time.perf_counter(), set()
    for _, tracks in MultiTargetTracker(
        initiator, UpdateTimeStepsDeleter(misses), scans, associator, updater
    ):
        finished |= tracks
    seconds, whole = time.perf_counter() - began, [[] for _ in bursts]
    for each in finished:
        last = max(number for number, state in enumerate(each) if isinstance(state, Update))
        for state in each.states[: last + 1]:
            whole[round((state.timestamp - START).total_seconds() / site.interval)].append(polar(state))
    return whole, seconds


def tuned(site, angles):
    """Stone Soup's best process noise, and number of misses that end a track."""
    scenes = [traffic.scene(seed, site, angles) for seed in range(TUNING_SCENES)]

    @functools.cache
    def score(density, misses):
        runs = ((truth, stone_soup(bursts, site, angles, density, misses)[0]) for truth, bursts in scenes)
        return sum(traffic.gospa(truth, estimates, site, angles) for truth, estimates in runs)

    density = min((site.turning**2 * share for share in (0.03, 0.1, 0.3)), key=lambda each: score(each, 3))
    return density, min((3, 4), key=lambda each: score(density, each))


def compare(name, site, angles, seeds):
    settings, scores, seconds, errors = tuned(site, angles), [], [], []
    for seed in seeds:
        truth, bursts = traffic.scene(seed, site, angles)
        theirs, their_seconds = stone_soup(bursts, site, angles, *settings)
        points = csc_im.track(itertools.chain(*bursts), object_size=0)
        began = time.perf_counter()
        tracks = csc_im.track(itertools.chain(*bursts))
        seconds.append([their_seconds, time.perf_counter() - began])
        estimates = traffic.by_burst(tracks, site), traffic.by_burst(points, site), theirs
        scores.append([traffic.gospa(truth, each, site, angles) for each in estimates])
        errors.append(traffic.errors_in_deviations(truth, tracks, site))
    sizes = np.abs(np.concatenate(errors)[:, : 2 + angles])
    print(
        f"{name}, {'in the plane' if angles else 'in range'}:",
        "GOSPA {:.3f} ({:.3f}) against {:.3f} m;".format(*np.mean(scores, axis=0)),
        f"{np.divide(*np.sum(seconds, axis=0)):.1f} times as fast;",
        f"within 1σ {(sizes < 1).mean(0).round(2)}, 2σ {(sizes < 2).mean(0).round(3)}",
        flush=True,
    )


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *(20, 1000)[len(sys.argv) - 1 :]]
    for name, site in ("Road", traffic.ROAD), ("Room", traffic.ROOM):
        for angles in False, True:
            compare(name, site, angles, range(first, first + count))
