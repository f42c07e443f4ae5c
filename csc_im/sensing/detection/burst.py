"""All that is done to one burst's channel estimate: presumming, the search, and the verdicts on what it finds."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.motion.bursts import DELAY, SINE, SPEED
from ...radar.motion.caveats import ambiguous_speed, of_velocities
from ...radar.motion.geometry import Geometry
from ...radar.motion.searching import SearchRequest, is_too_fast
from ...support.notices import Notice
from ...support.units import listed
from ...waveform.parameters import Waveform
from ..bursts import presummed
from ..detections import Detection, Doubtful
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, delay_limits
from ..interference import without_interference
from ..source import Source, Suspects
from . import doubts
from .antennas import working_antennas
from .search import Clean, is_outside
from .uncertainty import Returns, assess

# Doppler aliases are tried if the rows are so many symbols apart. An alias is then slow enough to leave symbols whole.
_SPARSE = 2.0
# The phase reference can move a return beside the direct path by so many cells along each axis.
_BLIND_ERRORS = np.array([1, 0.1, 0, 0])
# Noise alone does not leave so many peaks under the CFAR's threshold in one range cell.
_RIDGE = 6
# Times are rounded to so many binary digits of a burst's length, so that like bursts have the same geometry.
_TIME_BITS = 30


@dataclass(frozen=True)
class Setting:
    """What all bursts of one input share.

    Attributes:
        positions: Where the antennas lie on their line, in wavelengths.
        row_seconds: The time over which rows are summed before they are searched, or 0.
    """

    source: Source
    request: SearchRequest
    clutter: bool
    positions: np.ndarray
    row_seconds: float


class Outcome(NamedTuple):
    """One burst's results, the estimate as it was searched, and the ``fastest`` rate that was sought."""

    time: float
    detections: list[Detection]
    doubtful: list[Doubtful]
    notices: list[Notice]
    geometry: Geometry
    estimate: ChannelEstimate
    fastest: float


@functools.lru_cache(maxsize=8)
def _shared_geometry(wf: Waveform, times: bytes, positions: bytes, clutter: bool, reach: float) -> Geometry:
    places = np.frombuffer(positions)
    return Geometry(wf, np.frombuffer(times), len(places), None, clutter, True, reach, places)


def _geometry(setting: Setting, estimate: ChannelEstimate, is_working: np.ndarray) -> Geometry:
    """Return one object for all bursts with the same intervals, so that what depends on those is computed once."""
    elapsed, positions = estimate.times - estimate.times[0], setting.positions[is_working].tobytes()
    tick = 2.0 ** (math.frexp(elapsed[-1])[1] - _TIME_BITS)
    times = (np.rint(elapsed / tick) * tick).tobytes()
    return _shared_geometry(estimate.wf, times, positions, setting.clutter, setting.source.reach)


def _judged(
    setting: Setting, search: Clean, estimate: ChannelEstimate, fine: ChannelEstimate, summed: ChannelEstimate
) -> tuple[Returns, np.ndarray]:
    """Return the fitted returns, and for each a reason to leave it out, or an empty one."""
    geometry, request, source, found = search.geometry, setting.request, setting.source, assess(search)
    places, never = found.places.copy(), np.zeros(len(found.places), bool)
    places[:, SPEED] = doubts.unaliased_speeds(geometry, fine, summed, setting.row_seconds, places)
    is_image = (
        doubts.is_image(geometry, request, source.reference_delay, found) if source.reference else never
    )
    tests = {
        "direct_path": is_image,
        "outside": is_outside(geometry, places[:, DELAY]),
        "too_fast": is_too_fast(geometry, request, places[:, SPEED]) if request.max_velocity else never,
        "clutter": doubts.is_clutter(geometry, found),
        "flutter": never if source.reference else doubts.is_flutter(geometry, estimate, found),
    }
    reasons = np.array([*tests, ""], object)[np.array([*tests.values(), ~never]).argmax(0)]
    if request.targets:
        wanted = np.flatnonzero(~tests["outside"] & ~tests["too_fast"])
        order = wanted[np.lexsort((-found.energies[wanted], reasons[wanted] != ""))]
        reasons[order[: request.targets]] = ""
        surplus = order[request.targets :]
        reasons[surplus[reasons[surplus] == ""]] = "count"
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
    """Convert a return to metres and seconds, and add the uncertainties that no fit shows."""
    cells, deviations, place = geometry.layout.cells, deviations.copy(), place.copy()
    earliest = delay_limits(geometry.wf)[0]
    place[DELAY] = (place[DELAY] - earliest) % 1 + earliest
    deviations[SPEED] = max(deviations[SPEED], ambiguous_speed(geometry, setting.request, snr))
    # A chirp couples range and Doppler: a shift of one subcarrier spacing moves its delay by up to a cell.
    shift = place[SPEED] * geometry.units[SPEED] / geometry.fold(geometry.wf.duration)
    deviations[DELAY] = math.hypot(deviations[DELAY], shift * cells[DELAY])
    if setting.source.reference and doubts.is_blind(geometry, place[None], setting.source.reference_delay)[0]:
        place[DELAY], deviations = max(place[DELAY], 0), np.maximum(deviations, _BLIND_ERRORS * cells)
    place, deviations = place * geometry.units, deviations * geometry.units
    angle = math.asin(place[SINE]) if geometry.antennas > 1 else math.nan
    slope = max(math.cos(angle), math.sqrt(deviations[SINE] / 2))  # The sine is flat at endfire.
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
    """Move the movers that are whole symbols further away than they seem to their true range, outside the window.

    Such a return also changes with the data that it mixes, which gives it sidebands in the range cell of its alias.
    """
    slowest, metres = (not geometry.clutter) * geometry.resolution[SPEED] / 2, geometry.units[DELAY]
    movers = [each for each, reason in judged if not reason and abs(each.rate) > slowest]
    if not (setting.source.true_delays and movers):
        return judged
    distances, rates, gains_db, snrs_db = np.array(
        [(each.distance, each.rate, each.gain_db, each.snr_db) for each in movers]
    ).T
    suspects = Suspects(distances / metres, 10 ** (gains_db / 20), -rates / geometry.fold(1.0))
    snr = 10 ** (snrs_db.min() / 10) / estimate.symbols.sum() / geometry.antennas
    delays = setting.source.true_delays(suspects, float(estimate.times.mean()), snr)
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
    snrs = np.array([10 ** (each.snr_db / 10) for each in detections])
    yield from of_velocities(geometry, request, speeds, snrs)

    def left_out(reason: str) -> list[Detection]:
        return sorted((each for each, why in doubtful if why == reason), key=lambda each: -each.snr_db)

    if outside := left_out("outside"):
        end = geometry.layout.window.end * geometry.units[DELAY]
        places = listed([f"{each.distance:.4g} m" for each in outside])
        yield Notice("outside", f"Returns outside the window of 0 to {end:.4g} m are left out: at {places}.")
    if fast := left_out("too_fast"):
        told = listed([f"{each.rate:.3g} m/s" for each in fast])
        yield Notice("too_fast", f"Targets that are faster than `max_velocity` are left out: at {told}.")
    if left_out("flutter"):
        yield Notice(
            "flutter",
            "The leakage changes in gain or phase, and its sidebands are left out. If the radio does that, "
            "`zero=direct` takes it out; but a target that vibrates at the leakage's range looks the same.",
        )
    if not setting.source.is_flat and (masked := left_out("sidelobe")):
        places = listed(list(dict.fromkeys(f"{each.distance:.4g} m" for each in masked)))
        yield Notice(
            "sidelobes",
            f"Peaks that a receiver's filter could have made of a stronger return are left out: at {places}. "
            f"They may be targets, which {setting.source.to_flatten} would show.",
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
    metres, held = MAIN_LOBE_CELLS * resolution[DELAY], setting.source.reference_delay * geometry.units[DELAY]
    movers = [each for each in detections if geometry.clutter or abs(each.rate) > resolution[SPEED] / 2]
    if setting.source.reference and any(abs(each.distance - held) < metres for each in movers):
        yield Notice(
            "near_direct",
            f"A mover within {metres:.3g} m of the direct path biases the phase reference. Its rate holds, but its "
            "distance is known only roughly, and its gain may be too low.",
        )


def detect(setting: Setting, fine: ChannelEstimate, start: float) -> Outcome:
    """Find the detections in one burst, with times counted from ``start``."""
    source, summed = setting.source, presummed(fine, setting.row_seconds)
    is_working = working_antennas(summed, setting.clutter)
    if not is_working.all():
        fine, summed = (
            dataclasses.replace(each, matched=each.matched[is_working]) for each in (fine, summed)
        )
    estimate = without_interference(summed)
    estimate = source.reference(estimate) if source.reference else estimate
    geometry, time = _geometry(setting, estimate, is_working), float(estimate.times.mean() - start)
    unfolds = not setting.row_seconds and geometry.usual_fold <= geometry.fold(_SPARSE * geometry.wf.duration)
    search = Clean(geometry, estimate, setting.request, source.is_flat, unfolds)
    found, reasons = _judged(setting, search, estimate, fine, summed)
    while (reasons == "").sum() < (setting.request.targets or 0) and search.add_likeliest():
        found, reasons = _judged(setting, search, estimate, fine, summed)
    judged = [
        Doubtful(_detection(setting, geometry, time, place, deviations, abs(gain), energy / noise), reason)
        for place, deviations, gain, energy, noise, reason in zip(*found, reasons, strict=True)
        if energy > 0
    ]
    for place, energy, noise, reason in search.rejected[: setting.request.max_targets]:
        gain, unfitted = math.sqrt(energy / search.plain.unit), geometry.layout.cells / 2
        peak = _detection(setting, geometry, time, place, unfitted, gain, energy / noise)
        judged.append(Doubtful(peak, reason))
    judged = _without_aliases(setting, geometry, estimate, judged)
    judged.sort(key=lambda each: each.detection.distance)
    detections = [each.detection for each in judged if not each.reason]
    doubtful = [each for each in judged if each.reason]
    notices = list(_notices(setting, geometry, detections, doubtful))
    if dead := [str(number) for number in np.flatnonzero(~is_working)]:
        which = f"Antennas {listed(dead)} hear" if dead[1:] else f"Antenna {dead[0]} hears"
        text = f"{which} far less than the others, counting from 0. The angles come from the others alone."
        notices.append(Notice("dead_antenna", text))
    return Outcome(time, detections, doubtful, notices, geometry, estimate, setting.request.limit(geometry))
