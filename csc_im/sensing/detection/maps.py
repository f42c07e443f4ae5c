"""A burst's matched filter as pictures: over distance and rate, and over distance and angle."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...kernels.motion.batches import map_burst
from ...kernels.motion.bursts import DELAY, SPEED, WEIGHT, Burst
from ...kernels.motion.keystone import make_axis
from ...kernels.radar.delay_scan import cell
from ...radar.motion.searching import make_field
from ..pipeline import Sensing
from ..sources.direct_path import band_taper

_SHOWN_CELLS = 12  # of rate, each way, at the least
_STEPS = 160  # of the grid of rates, each way, unless that is coarser than the search's
_SINES = 60  # each way
_BEYOND = 1.6  # times the fastest detection's rate is shown


class Maps(NamedTuple):
    """Gains in dB, on the scale of the detections'."""

    distances: np.ndarray
    rates: np.ndarray
    angles: np.ndarray  # in radians
    by_rate: np.ndarray  # (rates, distances)
    by_angle: np.ndarray  # (angles, distances)


def _hann(places: np.ndarray) -> np.ndarray:
    """Over rising places, and above 0 at both ends."""
    width = np.ptp(places) * (1 + 2 / len(places)) or 1.0
    return np.cos(np.pi * (places - (places[0] + places[-1]) / 2) / width) ** 2


def maps_of(found: Sensing) -> Maps:
    """Those of the burst that shows most, tapered along every axis so that sidelobes hide little."""
    setting, (_, _, geometry, rows) = found._setting, found._shown
    along_array = np.sqrt(_hann(np.arange(geometry.antennas)))[:, None, None]
    taper = _hann(rows.times)[:, None] * band_taper(setting.wf)
    matched = rows.moving if setting.clutter else rows.matched
    bursts = setting.packed(
        rows._replace(matched=matched * taper * along_array, weights=rows.weights * taper)
    )
    burst, layout = Burst(*(each[0] for each in bursts)), dataclasses.replace(geometry, clutter=False).layout
    fastest = max((abs(each.rate) for each in found.detections), default=np.inf)
    limit = max(_BEYOND * fastest, _SHOWN_CELLS * geometry.resolution[SPEED])
    limit = min(limit, max(setting.request.limit(geometry), fastest if found.detections else 0))
    field, speed = make_field(geometry, limit), limit / geometry.units[SPEED]
    field = field._replace(
        speeds=make_axis(
            layout.times, speed, min(speed / _STEPS * geometry.antennas**0.5, layout.cells[SPEED] / 2)
        ),
        sines=make_axis(
            layout.antennas, float(geometry.antennas > 1), min(1 / _SINES, 1 / geometry.antennas)
        ),
    )
    field = field._replace(shares=np.ones((len(field.speeds.values), len(field.sines.values))))
    by_rate, by_angle = (np.zeros((count, layout.window.points)) for count in field.shares.shape)
    map_burst(layout, field, burst, by_rate, by_angle)
    unit = burst.totals[WEIGHT] * along_array.sum() ** 2
    delays = np.arange(layout.window.points) * cell(layout.window) - setting.margin
    return Maps(
        delays * geometry.units[DELAY],
        field.speeds.values * geometry.units[SPEED],
        np.arcsin(np.clip(field.sines.values, -1, 1)),
        *(10 * np.log10(np.maximum(each / unit, 1e-30)) for each in (by_rate, by_angle)),
    )
