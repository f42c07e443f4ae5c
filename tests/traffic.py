"""Targets that cross, turn, appear and leave, as a radar's detections with misses and false alarms; and GOSPA."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from csc_im import Detection


class Site(NamedTuple):
    depth: float  # metres
    speed: float  # m/s, at most
    turning: float  # m/s², at most
    interval: float
    deviations: tuple[float, float, float]  # of range, rate and angle
    cutoff: float  # metres, of GOSPA


ROAD = Site(150.0, 20.0, 5.0, 0.1, (0.5, 0.2, 0.02), 10.0)
ROOM = Site(10.0, 1.5, 1.5, 0.1, (0.02, 0.03, 0.03), 1.0)
DETECTED, FALSE_ALARMS, BURSTS = 0.9, 1.0, 100


def path(rng, site):
    """Range, rate and angle (bursts, 3) of a target that turns for a while; NaN where it is not there."""
    first = rng.integers(BURSTS // 2) * (rng.random() < 0.6)
    last = rng.integers(first + 30, BURSTS + 40)
    place = site.depth * (rng.uniform(0.3, 0.9) + 1j * rng.uniform(-0.4, 0.4))
    speed, states = site.speed * rng.uniform(0.3, 1), np.full((BURSTS, 3), np.nan)
    velocity = speed * np.exp(1j * (np.angle(site.depth * 0.55 - place) + rng.normal(0, 0.5)))
    turn_from, turn_rate = rng.integers(first, last), rng.uniform(-1, 1) * site.turning / speed
    for burst in range(first, min(last, BURSTS)):
        if abs(np.angle(place)) > 1.2 or not 0.1 < abs(place) / site.depth < 1.2:
            break
        states[burst] = abs(place), (velocity * place.conjugate()).real / abs(place), np.angle(place)
        half_turn = np.exp(0.5j * turn_rate * site.interval * (turn_from <= burst < turn_from + 25))
        place += velocity * half_turn * site.interval
        velocity *= half_turn**2
    return states


def scene(seed, site, angles):
    """The truth (targets, bursts, 3), and each burst's detections."""
    rng = np.random.default_rng(seed)
    truth, bursts = np.array([path(rng, site) for _ in range(rng.integers(2, 9))]), []
    absent = np.array([1, 1, 1 if angles else np.nan])
    for burst, states in enumerate(truth.transpose(1, 0, 2)):
        seen = states[np.isfinite(states[:, 0]) & (rng.random(len(states)) < DETECTED)]
        limits = np.array([[0.1 * site.depth, -site.speed, -1.2], [1.2 * site.depth, site.speed, 1.2]])
        false = rng.uniform(*limits, (rng.poisson(FALSE_ALARMS), 3))
        values = np.r_[seen + rng.normal(size=seen.shape) * site.deviations, false] * absent
        bursts.append(
            [
                Detection(burst * site.interval, *each, rng.normal(-30, 5), 20.0, *(site.deviations * absent))
                for each in rng.permutation(values)
            ]
        )
    return truth, bursts


def gospa(truth, estimates, site, angles):
    """The mean over bursts, with p = 2 and α = 2 (Rahmathullah et al., 2017). Estimates are (range, angle) pairs."""

    def places(pairs):
        distances, bearings = np.reshape(pairs, (-1, 2)).T
        return distances * np.exp(1j * bearings) if angles else distances

    values = []
    for states, estimated in zip(truth.transpose(1, 0, 2), estimates, strict=True):
        real, found = places(states[np.isfinite(states[:, 0])][:, [0, 2]]), places(estimated)
        costs = np.minimum(np.abs(real[:, None] - found), site.cutoff) ** 2
        paired = costs[optimize.linear_sum_assignment(costs)].sum()
        values.append(np.sqrt(paired + site.cutoff**2 / 2 * abs(len(real) - len(found))))
    return float(np.mean(values))


def by_burst(tracks, site):
    """What ``gospa`` takes."""
    estimates = [[] for _ in range(BURSTS)]
    for each in tracks:
        for time, distance, angle in zip(each.times, each.distances, each.angles, strict=True):
            estimates[round(time / site.interval)].append((distance, angle))
    return estimates


def errors_in_deviations(truth, tracks, site):
    """(estimates, 3), against the target that is nearest in each burst, where one is within the cutoff."""
    errors = []
    for each in tracks:
        values = np.c_[each.distances, each.rates, each.angles]
        for time, value, deviation in zip(each.times, values, each.uncertainties, strict=True):
            apart = value - truth[:, round(time / site.interval)]
            gaps = np.where(np.isnan(apart[:, 0]), np.inf, np.nansum((apart / site.deviations) ** 2, axis=1))
            if abs(apart[gaps.argmin(), 0]) < site.cutoff:
                errors.append(apart[gaps.argmin()] / deviation)
    return np.array(errors)
