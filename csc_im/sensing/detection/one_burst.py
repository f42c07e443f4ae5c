"""All that is done to one burst's rows: steadying, the search, and the verdicts on what it finds."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.motion.batches import Findings
from ...kernels.motion.bursts import DELAY, FREEDOM, RECEIVED, SPEED, WEIGHT, Burst
from ...radar.echoes import power
from ...radar.motion.caveats import energies, of_count, of_velocities, rival_speed
from ...radar.motion.geometry import Geometry
from ...radar.motion.scenes import blank_bursts
from ...radar.motion.searching import Request, is_unwanted, noise_level, search_bursts
from ...radar.sums import cell, ramps, ratio
from ...waveform.parameters import Waveform
from ..alignment.notices import Notice
from ..bursts import Rows, without_interference
from ..sources import direct_path
from .detections import Detection, Merged, detection, targets_of
from .ghosts import (
    above_local_noise,
    moved_off_walls,
    quiet_delays,
    without,
    without_flutter,
    without_overtones,
)

MARGIN_CELLS = 2  # by which the search reaches past each end of the prefix's window
_LEAST_NOISE = 1e-200  # so that a silent echo has an SNR
_FIRST_COUNT = 6  # returns
_EMPTY = 1e-12  # of the mean weight: a subcarrier with less holds only rounding
_FLUTTER = Notice(
    "flutter",
    "A still return changes in gain or phase, which looks like targets at its range that move both ways. They are "
    "left out. If the radio's gain control or oscillators do that, --zero direct takes it out.",
)


@dataclass(frozen=True)
class Setting:
    """What all bursts of one input share.

    Attributes:
        reach: The metres that a second of delay stands for.
        flat: Whether the radio's response is known to be flat, or has been taken out.
        steadied: Whether delay and phase are taken from the direct path.
    """

    wf: Waveform
    request: Request
    reach: float
    clutter: bool
    flat: bool
    steadied: bool

    @property
    def margin(self) -> float:
        """In symbols."""
        return MARGIN_CELLS * cell(self.wf)

    def geometry(self, rows: Rows) -> Geometry:
        wf = self.wf
        wide = dataclasses.replace(
            wf, cp_size=min(wf.fft_size, wf.cp_size + math.ceil(2 * self.margin * wf.fft_size))
        )
        return Geometry(wide, rows.times, len(rows.matched), None, self.clutter, True, self.reach)

    def delayed(self, rows: Rows) -> Rows:
        """Later by the margin, as they are searched."""
        return rows._replace(matched=rows.matched * ramps(self.wf, self.margin))

    def packed(self, rows: Rows) -> Burst:
        """The kernels' arrays."""
        weights = np.where(rows.weights > _EMPTY * rows.weights.mean(), rows.weights, 0.0)
        matched = rows.matched * (weights > 0)
        burst, shifts = blank_bursts(weights[None], len(matched)), self.wf.shifts
        burst.matched[0, :, :, 0, :shifts], burst.matched[0, :, :, 1, :shifts] = matched.real, matched.imag
        totals = burst.totals[0]
        totals[RECEIVED], totals[WEIGHT] = ratio(power(matched).sum(0), weights).sum(), weights.sum()
        totals[FREEDOM] = len(matched) * np.count_nonzero(weights)
        return burst


class Outcome(NamedTuple):
    detections: list[Detection]
    notices: list[Notice]
    geometry: Geometry
    rows: Rows  # as they were searched


class _Searched(NamedTuple):
    geometry: Geometry
    found: Findings
    noises: np.ndarray  # σ² at each return


def _search_once(
    setting: Setting, rows: Rows, most: int, quiet: np.ndarray | None = None
) -> tuple[_Searched, int]:
    """What a search for up to so many returns finds; and how many it fitted, those that are noise included."""
    geometry, request = setting.geometry(rows), dataclasses.replace(setting.request, max_targets=most)
    found = search_bursts(geometry, request, setting.packed(rows), 1, quiet)
    found.noise[0] = max(found.noise[0], _LEAST_NOISE)
    level = 0.0 if request.targets else noise_level(geometry, request.limit(geometry), request.false_alarm)
    return _Searched(geometry, *above_local_noise(geometry, rows, found, level)), int(
        np.isfinite(found.gains).sum()
    )


def _search(setting: Setting, rows: Rows) -> _Searched:
    """In rows that are later by the margin.

    Noise around a strong path could use up the whole count. A short first search shows if it would.
    """
    most = setting.request.max_targets
    if setting.request.targets or most <= _FIRST_COUNT:
        return _search_once(setting, rows, most)[0]
    first, fitted = _search_once(setting, rows, _FIRST_COUNT)
    if fitted < _FIRST_COUNT:
        return first
    kept, quiet = np.flatnonzero(np.isfinite(first.found.gains[0])), None
    if len(kept) < fitted - 1:
        rest = without(first.geometry, rows, first.found, kept)
        quiet = quiet_delays(first.geometry, rest, first.found.noise[0])
    return _search_once(setting, rows, most, quiet)[0]


def _steadied(setting: Setting, rows: Rows) -> Rows:
    """The rows in the direct path's time, phase and gain.

    If that path is weak they are matched to all that stands still. A mover on a wall would pull that match and put
    its ghost on the others, so the movers are found first and left out.
    """
    wf = setting.wf
    steady = rows._replace(matched=rows.matched * direct_path.corrections(wf, rows, by_all=False))
    steady = without_interference(steady)
    if not direct_path.is_dominant(wf, steady):
        later = setting.delayed(steady)
        geometry, found, _ = _search(dataclasses.replace(setting, clutter=True), later)
        later = without(geometry, later, found, np.flatnonzero(np.isfinite(found.gains[0])))
        rest = later._replace(matched=later.matched * ramps(wf, -setting.margin))
        steady = steady._replace(matched=steady.matched * direct_path.corrections(wf, rest, by_all=True))
    direct = direct_path.direct_response(wf, steady)
    return steady._replace(matched=steady.matched * direct.conj(), weights=steady.weights * power(direct))


def _doubted(setting: Setting, geometry: Geometry, target: Merged, notices: list[Notice]) -> Merged:
    """The target without the margin, and with the doubts that the bound leaves out."""
    place, deviations = target.place.copy(), target.deviations.copy()
    place[DELAY] -= setting.margin
    deviations[SPEED] = max(deviations[SPEED], rival_speed(geometry, setting.request, target.snr))
    shift = place[SPEED] * geometry.units[SPEED] / geometry.fold(setting.wf.duration)  # in subcarriers
    deviations[DELAY] = math.hypot(
        deviations[DELAY], shift * cell(setting.wf)
    )  # a chirp takes that for a delay
    moves = abs(place[SPEED]) > geometry.layout.cells[SPEED] / 2 or setting.clutter
    if setting.steadied and moves and place[DELAY] < direct_path.BLIND_CELLS * cell(setting.wf):
        deviations[DELAY] = max(deviations[DELAY], cell(setting.wf))
        metres = direct_path.BLIND_CELLS * geometry.resolution[DELAY]
        message = (
            f"A mover within {metres:.3g} m of the direct path passes in part for that path's own phase. Its rate "
            "holds, but its distance is known only roughly, and its gain is too low."
        )
        notices.append(Notice("near_direct", message))
    return target._replace(place=place, deviations=deviations)


def _hiding(setting: Setting, geometry: Geometry, found: Findings) -> list[Notice]:
    """A notice if something still is so strong that the dynamic range, and not the noise, ends the count."""
    request, strengths = setting.request, np.nan_to_num(energies(found)[0])
    if setting.clutter or request.targets or not strengths.any():
        return []
    is_still = abs(found.places[0, strengths.argmax(), SPEED]) < geometry.layout.cells[SPEED] / 2
    level = noise_level(geometry, request.limit(geometry), request.false_alarm) * found.noise[0]
    if not is_still or strengths.max() * 10 ** (-request.dynamic_range_db / 10) < level:
        return []
    message = (
        f"Nothing more than {request.dynamic_range_db:g} dB below the strongest return is counted, and that one "
        "stands still. --clutter removes it, and shows weaker targets that move."
    )
    return [Notice("hidden", message)]


def _notices(setting: Setting, searched: _Searched, targets: list[Merged], ghosts: int) -> list[Notice]:
    (geometry, found, _), request = searched, setting.request
    speeds, snr = np.array([each.place[SPEED] for each in targets]), np.array([each.snr for each in targets])
    caveats = [*of_velocities(geometry, request, speeds, snr), *of_count(geometry, request, found)]
    if ghosts:
        remedy = "" if setting.steadied else " --calibration would settle it."
        message = "Weak returns with the velocity of a stronger one are put down to the radio's response, and left out."
        caveats.append(("ghosts", message + remedy))
    return [Notice(*each) for each in caveats] + _hiding(setting, geometry, found)


def sense_rows(setting: Setting, rows: Rows, start: float) -> Outcome:
    """The detections in one burst, with times counted from ``start``."""
    rows = setting.delayed(_steadied(setting, rows) if setting.steadied else without_interference(rows))
    geometry, found, noises = searched = _search(setting, rows)
    targets, ghosts = targets_of(geometry, found, noises, setting.flat)
    if setting.steadied and setting.clutter:
        targets = moved_off_walls(geometry, rows, targets, setting.margin)
        targets = without_overtones(geometry, targets, setting.margin)
    steady = (
        targets if setting.steadied or setting.request.targets else without_flutter(geometry, rows, targets)
    )
    notices, time = _notices(setting, searched, steady, ghosts), float(rows.times.mean() - start)
    if len(steady) < len(targets):
        notices.append(_FLUTTER)
    detections = [
        detection(geometry, _doubted(setting, geometry, target, notices), time)
        for target in steady
        if not is_unwanted(geometry, setting.request, target.place[SPEED], target.snr)
    ]
    return Outcome(sorted(detections, key=lambda each: each.distance), notices, geometry, rows)
