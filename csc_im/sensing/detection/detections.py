"""From a burst's fitted returns to detections.

A radio's filter, or a motion that is not smooth, makes one target fit as several returns. Those that nothing could
tell apart become one detection, and those that a filter could have made of a stronger one are left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.motion.batches import Findings
from ...kernels.motion.bursts import CURVE, DELAY, SINE, SPEED
from ...radar.motion.caveats import energies
from ...radar.motion.geometry import Geometry

# In resolution cells:
_ALIKE = 0.75  # delays, speeds or angles this near may be one target's
_TOUCHING = 1.5  # returns this near in speed, and otherwise alike, are one target
_SPLIT = 2.5  # a steep filter can split a target into like returns this far apart
_STILL = 0.1  # a return that moves less than this is what is left of the clutter
# How far from a target a filter puts ghosts, and how much weaker they then are at the least, as shares of its energy.
_SHADOWS = ((3.5, 10**-0.6), (8.0, 10**-1.5), (math.inf, 10**-3.0))
_FAINT = 10**-2.5  # of a target's energy: a return beside it that is weaker is its jerk
_BESIDE = 4.0  # cells of speed
_WIDE = 0.25  # cells: the most that the centre of several returns is taken to be off
_BOUND = math.sqrt(1.5) / math.pi  # a lone target's standard deviation in cells, at an energy of σ²


@dataclass(frozen=True)
class Detection:
    """One target in one burst.

    Attributes:
        time: The burst's mean time in seconds, from the first symbol.
        distance: In metres: its range, or for a bistatic link its path's length beyond the direct path's.
        rate: How fast that grows, in m/s.
        angle: In radians from broadside, or NaN with one antenna.
        gain_db: Against what was sent, the calibration's return, or the direct path.
        snr_db: Its energy in the whole burst, over that of the noise at its distance.
        distance_uncertainty, rate_uncertainty, angle_uncertainty: Standard deviations.
    """

    time: float
    distance: float
    rate: float
    angle: float
    gain_db: float
    snr_db: float
    distance_uncertainty: float
    rate_uncertainty: float
    angle_uncertainty: float


class Merged(NamedTuple):
    """One target, in the kernels' units."""

    members: np.ndarray  # its returns, strongest first
    place: np.ndarray
    deviations: np.ndarray
    energy: float
    snr: float  # its energy over σ²
    gain: float


def _is_shadow(apart: np.ndarray, share: float) -> bool:
    """Whether a filter, or antennas that are out of step, could have made a return out of a stronger one."""
    in_range = any(apart[DELAY] < reach and share < most for reach, most in _SHADOWS)
    is_split = apart[DELAY] < _SPLIT and apart[SINE] < _ALIKE
    return bool(apart[SPEED] < _ALIKE and (in_range or is_split))


def _is_part(apart: np.ndarray, share: float) -> bool:
    delay, speed, sine = apart[[DELAY, SPEED, SINE]]
    return bool(delay < _ALIKE and sine < _ALIKE and speed < (_BESIDE if share < _FAINT else _TOUCHING))


def _merge(geometry: Geometry, found: Findings, members: np.ndarray, noises: np.ndarray) -> Merged:
    """The centre of the energy of the returns' sum, which is right even where they cancel in part."""
    gains, places, noise = found.gains[0, members], found.places[0, members], noises[members[0]]
    overlaps = found.overlaps[0][np.ix_(members, members)]
    shares = (gains.conj() * (overlaps @ gains)).real
    energy = max(shares.sum(), np.finfo(float).tiny)
    if len(members) == 1:
        deviations = np.sqrt(found.variances[0, members[0]] * noise)
        return Merged(members, places[0], deviations, energy, energy / noise, abs(gains[0]))
    cells = geometry.layout.cells
    place = np.clip(shares @ places / energy, places.min(0), places.max(0))
    deviations = np.hypot(
        _BOUND * cells * math.sqrt(noise / energy), np.minimum(np.abs(place - places[0]), _WIDE * cells)
    )
    return Merged(members, place, deviations, energy, energy / noise, math.sqrt(energy / overlaps[0, 0].real))


def _unresolved_groups(geometry: Geometry, found: Findings) -> list[list[int]]:
    strengths, in_cells = energies(found)[0], found.places[0] / geometry.layout.cells
    groups: list[list[int]] = []
    for index in np.argsort(-strengths)[: np.isfinite(strengths).sum()]:
        if geometry.clutter and np.abs(in_cells[index, [SPEED, CURVE]]).max() < _STILL:
            continue
        apart, shares = np.abs(in_cells - in_cells[index]), strengths[index] / strengths
        own = next((each for each in groups if _is_part(apart[each[0]], shares[each[0]])), None)
        if own is None:
            groups.append([index])
        else:
            own.append(index)
    return groups


def targets_of(
    geometry: Geometry, found: Findings, noises: np.ndarray, flat: bool
) -> tuple[list[Merged], int]:
    """The targets of one burst, and the number of returns that were put down to the radio's response.

    Args:
        noises: σ² at each return.
        flat: Whether the radio's response is known to be flat, or has been taken out.
    """
    groups = _unresolved_groups(geometry, found)
    merged = [_merge(geometry, found, np.array(members), noises) for members in groups]
    targets: list[Merged] = []
    for each in sorted(merged, key=lambda each: -each.energy):
        for number, stronger in enumerate(() if flat else targets):
            apart = np.abs(each.place - stronger.place) / geometry.layout.cells
            if _is_shadow(apart, each.energy / stronger.energy):
                if apart[DELAY] < _SHADOWS[0][0] and apart[SINE] < _ALIKE:  # near enough to be a part of it
                    targets[number] = _merge(geometry, found, np.r_[stronger.members, each.members], noises)
                break
        else:
            targets.append(each)
    return targets, len(merged) - len(targets)


def detection(geometry: Geometry, target: Merged, time: float) -> Detection:
    place, deviations = target.place * geometry.units, target.deviations * geometry.units
    angle = math.asin(place[SINE]) if geometry.antennas > 1 else math.nan
    slope = max(math.cos(angle), math.sqrt(deviations[SINE] / 2))  # of the sine, which is flat at endfire
    return Detection(
        time=time,
        distance=float(place[DELAY]),
        rate=float(place[SPEED]),
        angle=angle,
        gain_db=20 * math.log10(target.gain),
        snr_db=10 * math.log10(target.snr),
        distance_uncertainty=float(deviations[DELAY]),
        rate_uncertainty=float(deviations[SPEED]),
        angle_uncertainty=float(deviations[SINE] / slope),
    )
