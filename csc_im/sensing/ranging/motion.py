"""This module checks that an echo holds still, on the range–Doppler map of its segments that ``sense`` would make."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...kernels.motion.bursts import DELAY, SPEED
from ...radar.motion.geometry import Geometry
from ...radar.motion.searching import speed_axis
from ...radar.sums import cell, wrapped
from ..bursts import FEWEST_ROWS
from ..detection import cfar
from ..detection.maps import MatchedFilter
from ..estimate import MAIN_LOBE_CELLS, OVER_MEDIAN, ChannelEstimate, band_taper
from ..self_calibration import still_profile
from ..sources.direct_path import WEAKEST_DIRECT

# A return may change by this share of its amplitude and still count as steady, which allows for a radio's jitter.
_JITTER = 0.03
# A change of fewer cycles than this in the time seen lies in the main lobe of zero Doppler, and gets no speed.
_FEWEST_CYCLES = 1.5


class Change(NamedTuple):
    """A change is a return that does not hold still."""

    delay: float  # It is in symbols.
    size: float  # This is its amplitude over that of the strongest steady return.
    doppler: float  # It is in Hz, or NaN if the change is too slow to tell it.
    clear_after: float  # So many seconds of echo let it stand clear of the noise.


def find_changes(views: list[ChannelEstimate], depth: float) -> list[Change]:
    """Return up to three changes no weaker than ``depth`` times the strongest return, strongest first.

    Each view is the echo summed in segments of one length. Only the strongest change within a main lobe counts.
    """
    found = [change for view in views if len(view) >= FEWEST_ROWS // 2 for change in _changes(view, depth)]
    found.sort(key=lambda each: -each.size)
    changes: list[Change] = []
    for change in found:
        gaps = np.abs(wrapped(np.array([change.delay - other.delay for other in changes])))
        if np.all(gaps > (MAIN_LOBE_CELLS + 1) * cell(views[0].wf)):
            changes.append(change)
    return [each for each in changes if each.size > WEAKEST_DIRECT * found[0].size][:3]


def _changes(view: ChannelEstimate, depth: float) -> Iterator[Change]:
    # Ranging needs no carrier, so a high one stands in. It makes the map a plain one over Doppler, without range walk.
    wf = dataclasses.replace(view.wf, carrier=1000 * view.wf.sample_rate)
    geometry = Geometry(wf, view.times, clutter=True)
    speeds = speed_axis(geometry, geometry.fold(float(np.diff(view.times).min())) / 2)
    # Only the band is tapered, since a taper over time would hide a return that comes late or leaves early.
    filtered = MatchedFilter(geometry, view.weighted(band_taper(wf)), speeds, tapered=False)
    moving = filtered.map(filtered.burst)
    floor = cfar.noise_floor(filtered, moving.energy).energies
    cells, places, energies = moving.peaks(OVER_MEDIAN * floor)
    # A lossy codec's noise gathers at the delays of returns, so a peak must also pass its own delay's median.
    thresholds = OVER_MEDIAN * np.median(moving.energy[:, 0, cells[:, 2]], axis=0) / math.log(2)
    steady = np.sqrt(still_profile(view)) / band_taper(wf).sum()
    beside = ndimage.maximum_filter1d(
        steady, math.ceil(2 * MAIN_LOBE_CELLS * cell(wf) * len(steady)), mode="wrap"
    )
    for place, energy, threshold in zip(places, energies, thresholds, strict=True):
        size, nearby = (
            math.sqrt(energy / filtered.unit),
            beside[round(place[DELAY] * len(steady)) % len(steady)],
        )
        if energy > threshold and size > max(_JITTER * nearby, depth * steady.max()):
            cycles = -place[SPEED] / geometry.layout.cells[SPEED]
            doppler = cycles / geometry.span if abs(cycles) > _FEWEST_CYCLES else math.nan
            clear_after = geometry.span * OVER_MEDIAN * floor / energy
            yield Change(float(wrapped(place[DELAY])), size / steady.max(), doppler, clear_after)
