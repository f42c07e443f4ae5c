"""All that is done to one burst's channel estimate: presumming, the search, and the verdicts on what it finds."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.motion.bursts import AXES, DELAY, SINE, SPEED, BurstArrays
from ...radar.motion.caveats import ambiguous_speed, of_velocities
from ...radar.motion.geometry import Geometry
from ...radar.motion.searching import (
    SearchRequest,
    scanned_velocity,
    search_bursts,
    unproven_unfoldings,
)
from ...support.notices import Notice
from ...support.units import listed
from ..bursts import presummed
from ..detections import Detection, Doubtful
from ..estimate import ChannelEstimate, delay_limits
from ..interference import without_interference
from ..source import Suspects, TrueDelays
from . import doubts
from .antennas import working_antennas
from .maps import packed
from .search import Clean, within_limits
from .uncertainty import Returns, assess

_SPARSE = 2.0  # symbol lengths between rows, from which an alias is slow enough to leave its symbols whole
_BLIND_ERRORS = np.array(
    [1, 0.1, 0, 0]
)  # cells, by which the phase reference moves a return beside the direct path
_RIDGE = 6  # peaks under the CFAR's threshold in one range cell, which noise alone does not leave
_PROPOSED = 6  # returns, the strongest, among which one that is too fast for the scan is sought


@dataclass(frozen=True)
class Setting:
    """What all bursts of one input share.

    Attributes:
        reach: The metres that a second of delay stands for.
        positions: The antennas', in wavelengths.
        row_seconds: The time over which rows are summed before they are searched, or 0.
        reference, reference_delay, true_delays, is_flat, to_flatten: As in ``Source``.
    """

    request: SearchRequest
    reach: float
    clutter: bool
    positions: np.ndarray
    row_seconds: float
    reference: Callable[[ChannelEstimate], ChannelEstimate] | None
    reference_delay: float
    true_delays: TrueDelays | None
    is_flat: bool
    to_flatten: str

    def geometry(self, estimate: ChannelEstimate) -> Geometry:
        antennas = len(self.positions)
        return Geometry(
            estimate.wf, estimate.times, antennas, None, self.clutter, True, self.reach, self.positions
        )

    def prepared(self, summed: ChannelEstimate) -> ChannelEstimate:
        estimate = without_interference(summed)
        return self.reference(estimate) if self.reference else estimate


class Outcome(NamedTuple):
    time: float
    detections: list[Detection]
    doubtful: list[Doubtful]
    notices: list[Notice]
    geometry: Geometry
    estimate: ChannelEstimate  # as it was searched
    fastest: float  # the rate that was searched up to


def _unfolded(setting: Setting, geometry: Geometry, estimate: ChannelEstimate) -> np.ndarray:
    """The places of targets whose range walk proves them faster than the times of the rows can tell."""
    if setting.row_seconds or np.median(np.diff(estimate.times)) < _SPARSE * estimate.wf.duration:
        return np.zeros((0, AXES))
    request = dataclasses.replace(setting.request, targets=None, max_targets=_PROPOSED)
    burst = BurstArrays(*(each[None] for each in packed(estimate.matched, estimate.weights)))
    found = search_bursts(geometry, request, burst, threads=1)
    beyond = scanned_velocity(geometry, request.limit(geometry)) + geometry.resolution[SPEED]
    is_fast = np.abs(found.places[..., SPEED]) * geometry.units[SPEED] > beyond
    return found.places[is_fast & ~unproven_unfoldings(geometry, request, found)]


def _judged(
    setting: Setting, search: Clean, estimate: ChannelEstimate, fine: ChannelEstimate, still: np.ndarray
) -> tuple[Returns, np.ndarray]:
    """The returns, and for each a reason to leave it out, or an empty one."""
    geometry, request, found = search.geometry, setting.request, assess(search)
    places = found.places.copy()
    places[:, SPEED] = doubts.unaliased_speeds(geometry, fine, still, setting.row_seconds, places)
    in_window, slow_enough = within_limits(geometry, request, places)
    never, held = np.zeros(len(places), bool), setting.reference_delay
    tests = {
        "direct_path": doubts.is_image(geometry, request, held, found) if setting.reference else never,
        "outside": ~in_window,
        "too_fast": ~slow_enough & (request.max_velocity is not None),
        "clutter": doubts.is_clutter(geometry, found),
        "flutter": never if setting.reference else doubts.is_flutter(geometry, estimate, found),
    }
    reasons = np.select(list(tests.values()), list(tests), "").astype(object)
    if request.targets:
        wanted = np.flatnonzero(~tests["outside"] & ~tests["too_fast"])
        order = wanted[np.lexsort((-found.energies[wanted], reasons[wanted] != ""))]
        reasons[order[: request.targets]] = ""
        reasons[order[request.targets :]] = [
            reason or "count" for reason in reasons[order[request.targets :]]
        ]
    return found._replace(places=places), reasons


def _detection(
    setting: Setting,
    geometry: Geometry,
    time: float,
    place: np.ndarray,
    deviations: np.ndarray,
    gain: float,
    snr: float,
) -> Detection:
    """In metres and seconds, with the doubts that no fit shows."""
    cells, deviations, place = geometry.layout.cells, deviations.copy(), place.copy()
    earliest = delay_limits(geometry.wf)[0]
    place[DELAY] = (place[DELAY] - earliest) % 1 + earliest
    deviations[SPEED] = max(deviations[SPEED], ambiguous_speed(geometry, setting.request, snr))
    shift = place[SPEED] * geometry.units[SPEED] / geometry.fold(geometry.wf.duration)  # in subcarriers
    deviations[DELAY] = math.hypot(
        deviations[DELAY], shift * cells[DELAY]
    )  # a chirp's range–Doppler coupling
    if setting.reference and doubts.is_blind(geometry, place[None], setting.reference_delay)[0]:
        place[DELAY], deviations = max(place[DELAY], 0), np.maximum(deviations, _BLIND_ERRORS * cells)
    place, deviations = place * geometry.units, deviations * geometry.units
    angle = math.asin(place[SINE]) if geometry.antennas > 1 else math.nan
    slope = max(math.cos(angle), math.sqrt(deviations[SINE] / 2))  # of the sine, which is flat at endfire
    return Detection(
        time=time,
        distance=float(place[DELAY]),
        rate=float(place[SPEED]),
        angle=angle,
        gain_db=20 * math.log10(gain),
        snr_db=10 * math.log10(snr),
        distance_uncertainty=float(deviations[DELAY]),
        rate_uncertainty=float(deviations[SPEED]),
        angle_uncertainty=float(deviations[SINE] / slope),
    )


def _without_aliases(
    setting: Setting, geometry: Geometry, estimate: ChannelEstimate, judged: list[Doubtful]
) -> list[Doubtful]:
    """With the movers that are whole symbols further away than they seem put there, and so outside the window.

    Such a return also changes with the data that it mixes, which gives it sidebands in the range cell of its alias.
    """
    slowest, metres = (not geometry.clutter) * geometry.resolution[SPEED] / 2, geometry.units[DELAY]
    movers = [each for each, reason in judged if not reason and abs(each.rate) > slowest]
    if not (setting.true_delays and movers):
        return judged
    distances, rates, gains_db, snrs_db = np.array(
        [(each.distance, each.rate, each.gain_db, each.snr_db) for each in movers]
    ).T
    suspects = Suspects(distances / metres, 10 ** (gains_db / 20), -rates / geometry.fold(1.0))
    snr = 10 ** (snrs_db.min() / 10) / estimate.symbols.sum() / geometry.antennas
    delays = setting.true_delays(suspects, float(estimate.times.mean()), snr)
    for index in np.flatnonzero(delays != suspects.delays):
        alias = movers[index]
        for at, (each, reason) in enumerate(judged):
            is_beside = abs(each.distance - alias.distance) < geometry.resolution[DELAY]
            if each is alias:
                judged[at] = Doubtful(
                    dataclasses.replace(each, distance=float(delays[index] * metres)), "outside"
                )
            elif is_beside and not reason and each.snr_db < alias.snr_db and abs(each.rate) > slowest:
                judged[at] = Doubtful(each, "alias")
    return judged


def _notices(
    setting: Setting, geometry: Geometry, detections: list[Detection], doubtful: list[Doubtful]
) -> Iterator[Notice]:
    request, resolution = setting.request, geometry.resolution
    speeds = np.array([each.rate for each in detections]) / geometry.units[SPEED]
    yield from of_velocities(
        geometry, request, speeds, 10 ** (np.array([each.snr_db for each in detections]) / 10)
    )

    def left_out(reason: str) -> list[Detection]:
        return sorted((each for each, why in doubtful if why == reason), key=lambda each: -each.snr_db)

    if outside := left_out("outside"):
        end = geometry.layout.window.end * geometry.units[DELAY]
        places = listed([f"{each.distance:.4g} m" for each in outside])
        yield Notice("outside", f"Returns outside the window of 0 to {end:.4g} m are left out: at {places}.")
    if fast := left_out("too_fast"):
        speeds_told = listed([f"{each.rate:.3g} m/s" for each in fast])
        yield Notice(
            "too_fast", f"Targets that are faster than `max_velocity` are left out: at {speeds_told}."
        )
    if left_out("flutter"):
        yield Notice(
            "flutter",
            "The leakage changes in gain or phase, and its sidebands are left out. If the radio does that, "
            "`zero=direct` takes it out; but a target that vibrates at the leakage's range looks the same.",
        )
    if not setting.is_flat and (masked := left_out("sidelobe")):
        places = listed([f"{each.distance:.4g} m" for each in masked])
        yield Notice(
            "sidelobes",
            f"Peaks that a receiver's filter could have made of a stronger return are left out: at {places}. "
            f"They may be targets, which {setting.to_flatten} would show.",
        )
    if ridge := left_out("local_noise"):
        place = ridge[0].distance
        peaks, kept = (
            sum(abs(each.distance - place) < resolution[DELAY] for each in some)
            for some in (ridge, detections)
        )
        if peaks >= _RIDGE and not kept:
            yield Notice(
                "smeared",
                f"Something at {place:.4g} m has no one velocity over a burst, and is left out. If it walks or "
                "accelerates, try a `window` a tenth as long.",
            )
    if left_out("max_targets"):
        remedy = "Raise it" if geometry.clutter else "Raise it, or give `clutter=True`"
        yield Notice("crowded", f"The count stopped at `max_targets`, and there are more. {remedy}.")
    if not geometry.clutter and any(abs(each.rate) > resolution[SPEED] for each in left_out("dynamic_range")):
        yield Notice(
            "hidden",
            f"A mover is more than {request.dynamic_range_db:g} dB below the strongest return, and is left out. "
            "`clutter=True` removes what stands still, and shows it.",
        )
    metres, held = doubts.BLIND_CELLS * resolution[DELAY], setting.reference_delay * geometry.units[DELAY]
    movers = [each for each in detections if geometry.clutter or abs(each.rate) > resolution[SPEED] / 2]
    if setting.reference and any(abs(each.distance - held) < metres for each in movers):
        yield Notice(
            "near_direct",
            f"A mover within {metres:.3g} m of the direct path biases the phase reference. Its rate holds, but its "
            "distance is known only roughly, and its gain may be too low.",
        )


def detect(setting: Setting, fine: ChannelEstimate, start: float) -> Outcome:
    """The detections in one burst, with times counted from ``start``."""
    summed = presummed(fine, setting.row_seconds)
    is_working = working_antennas(summed, setting.clutter)
    if not is_working.all():
        setting = dataclasses.replace(setting, positions=setting.positions[is_working])
        fine, summed = (
            dataclasses.replace(each, matched=each.matched[is_working]) for each in (fine, summed)
        )
    estimate = setting.prepared(summed)
    geometry, time = setting.geometry(estimate), float(estimate.times.mean() - start)
    seeds = _unfolded(setting, geometry, estimate)
    search = Clean(geometry, estimate, setting.request, seeds, setting.is_flat)
    found, reasons = _judged(setting, search, estimate, fine, summed.still)
    while np.sum(reasons == "") < (setting.request.targets or 0) and search.add_likeliest():
        found, reasons = _judged(setting, search, estimate, fine, summed.still)
    judged = [
        Doubtful(_detection(setting, geometry, time, place, deviations, abs(gain), energy / noise), reason)
        for place, deviations, gain, energy, noise, reason in zip(*found, reasons, strict=True)
        if energy > 0
    ]
    for place, energy, noise, reason in search.rejected[: setting.request.max_targets]:
        gain, unfitted = math.sqrt(energy / search.plain.unit), geometry.layout.cells / 2
        judged.append(
            Doubtful(_detection(setting, geometry, time, place, unfitted, gain, energy / noise), reason)
        )
    judged = sorted(
        _without_aliases(setting, geometry, estimate, judged), key=lambda each: each.detection.distance
    )
    detections, doubtful = (
        [each for each, reason in judged if not reason],
        [each for each in judged if each.reason],
    )
    notices = list(_notices(setting, geometry, detections, doubtful))
    if dead := [str(number) for number in np.flatnonzero(~is_working)]:
        which = f"Antennas {listed(dead)} hear" if dead[1:] else f"Antenna {dead[0]} hears"
        text = f"{which} far less than the others, counting from 0. The angles come from the others alone."
        notices.append(Notice("dead_antenna", text))
    return Outcome(time, detections, doubtful, notices, geometry, estimate, setting.request.limit(geometry))
