"""Where a burst is searched for targets, and how high a peak must be there to count."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...channels.targets import MAX_TARGETS
from ...kernels.motion.batches import Findings
from ...kernels.motion.bursts import AXES, DELAY, SINE, SPEED, BurstLayout
from ...kernels.motion.keystone import Axis, make_axis
from ...kernels.motion.maps import sum_tones
from ...kernels.motion.scan import ScanGrid
from ...kernels.motion.search import StopRule
from ...kernels.runtime.rows import padded
from ...support import checks
from ...support.notices import Refusal
from ..echoes import power, scan_plan
from ..sums import wrapped
from .geometry import MAX_BURST, Geometry

# The iteration for a threshold takes so many steps, each of which gains about a digit.
_LEVEL_STEPS = 12
# The grids of speeds and of sines have a step of so many resolution cells.
_STEP = 0.5
# Uneven times widen the scan to at most so many times the unambiguous velocity, which bounds the work.
_WIDEST = 8
# A peak is beyond doubt if noise would pass it with this probability.
SURE = 1e-9
# A smeared peak is taken to reach so many cells beyond its smear, which holds its main lobe.
_SMEAR_MARGIN = 2.0
# No target is sought where the beams or the clutter removal leave it less than this share of its energy.
BLIND = 0.01


@dataclass(frozen=True)
class SearchRequest:
    """What is asked of a search. See ``sense``."""

    targets: int | None = None
    false_alarm: float = 0.01
    max_targets: int = 16
    max_velocity: float | None = None
    dynamic_range_db: float = 200.0

    def __post_init__(self) -> None:
        if self.targets is not None:
            checks.integer("targets, unless they are to be counted,", self.targets, 1, MAX_TARGETS)
        checks.number("false_alarm", self.false_alarm, 1e-30, 0.5)
        checks.integer("max_targets", self.max_targets, 1, MAX_TARGETS)
        if self.max_velocity is not None:
            checks.number("max_velocity", self.max_velocity, 1e-12, 1e9)
        checks.number("dynamic_range_db", self.dynamic_range_db, 0, 200)

    def limit(self, geometry: Geometry) -> float:
        return self.max_velocity or geometry.unambiguous_velocity


def mean_tones(times: np.ndarray, frequencies: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the weighted mean of exp(j2π f t) over the times, at evenly spaced f."""
    spacing = frequencies[1] - frequencies[0] if len(frequencies) > 1 else 0.0
    weights = np.ones(len(times)) if weights is None else weights
    sums = np.zeros((2, padded(len(frequencies))))
    sum_tones(times, weights / weights.sum(), float(frequencies[0]), float(spacing), sums)
    return (sums[0] + 1j * sums[1])[: len(frequencies)]


def _shares(layout: BurstLayout, speeds: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """Return a unit target's energy over Σ|w|², after the beams' patterns and the removal of clutter."""
    carrier, shares = layout.window.carrier, np.zeros((len(speeds), len(sines)))
    arrivals = np.exp(-2j * np.pi * carrier * np.outer(layout.antennas, sines))
    for symbols in np.split(layout.order, layout.edges[1:-1]):
        pattern = np.full(len(sines), len(layout.antennas))
        if len(layout.steering):
            pattern = power(layout.steering[symbols[0]] @ arrivals)
        kept = np.ones(len(speeds))
        if layout.clutter:
            kept -= power(mean_tones(layout.times[symbols], carrier * speeds))
        shares += np.outer(kept, pattern) * len(symbols) / len(layout.times)
    return np.where(shares > BLIND * shares.max(), shares, np.inf)


def _fastest_scanned(geometry: Geometry) -> float:
    """Return the velocity at which a scan's arrays are four times the size of the largest burst."""
    rows = 4 * MAX_BURST // (geometry.antennas * geometry.wf.shifts)
    return rows // 2 * _STEP * geometry.resolution[SPEED]


def scanned_velocity(geometry: Geometry, limit: float) -> float:
    """Widen a limit to all that the usual interval tells apart, or a faster target's sidelobes would be counted."""
    widest = min(_WIDEST * geometry.unambiguous_velocity, _fastest_scanned(geometry) / 2)
    return max(limit, min(geometry.usual_fold / 2, widest))


@functools.lru_cache(maxsize=8)
def speed_axis(geometry: Geometry, limit: float, cells: float = _STEP) -> Axis:
    """Return the grid of velocities up to ±``limit``, in steps of so many resolution cells at most."""
    layout, step = geometry.layout, _STEP * geometry.resolution[SPEED]
    if limit > _fastest_scanned(geometry):
        raise Refusal(
            f"a search up to ±{limit:.4g} m/s is too large for this burst, which resolves "
            f"{geometry.resolution[SPEED]:.3g} m/s; give a `max_velocity` below {0.99 * _fastest_scanned(geometry):.3g}"
        )
    return make_axis(layout.times, max(limit, step) / geometry.units[SPEED], cells * layout.cells[SPEED])


@functools.lru_cache(maxsize=32)
def noise_level(geometry: Geometry, limit: float, false_alarm: float) -> float:
    """Return the energy over σ² that the highest peak of a burst's noise passes with this probability."""
    layout, wf = geometry.layout, geometry.wf
    spectrum, carrier = power(wf.coefficients), layout.window.carrier
    spread = math.sqrt(spectrum @ (wf.subcarriers - spectrum @ wf.subcarriers) ** 2)
    delay = 2 * math.pi * spread * layout.window.end
    speed = 2 * math.pi * carrier * layout.times.std() * 2 * limit / geometry.units[SPEED]
    sine = 2 * math.pi * carrier * layout.antennas.std() * 2 * geometry.unambiguous_sine
    return level_in_box(delay, speed, sine, false_alarm)


def level_in_box(delay: float, speed: float, sine: float, false_alarm: float) -> float:
    """Return ``noise_level`` for a box whose sides are the radians that the matched filter's phase turns along them.

    Peaks above a high level are as many as the Euler characteristic of what lies above it, whose mean is known
    for a χ² field in a box.
    """

    def excess(level: float) -> float:
        crossing = math.sqrt(level / math.pi)
        edges = (delay + speed + sine) * crossing
        faces = (delay * speed + speed * sine + sine * delay) * (2 * level - 1) / (2 * math.pi)
        volume = delay * speed * sine * (2 * level - 3) * crossing / (2 * math.pi)
        return math.log(1 + edges + faces + volume) - level - math.log(-math.log1p(-false_alarm))

    lowest = 1.5  # Below this level the characteristic counts holes too.
    level = lowest
    for _ in range(_LEVEL_STEPS):  # The excess falls with a slope near -1.
        level = max(lowest, level + excess(level))
    return level


def stop_rule(geometry: Geometry, request: SearchRequest, unfolds: bool) -> StopRule:
    return StopRule(
        most=int(request.targets or request.max_targets),
        counting=request.targets is None,
        level=noise_level(geometry, request.limit(geometry), request.false_alarm),
        depth=10 ** (-request.dynamic_range_db / 10),
        fold=geometry.usual_fold / geometry.units[SPEED] if unfolds else 0.0,
    )


def plan_search(geometry: Geometry, request: SearchRequest) -> tuple[ScanGrid, StopRule]:
    """Plan a search. Only a limit on a known number of targets narrows the scan, and keeps it from trying aliases."""
    layout, limit = geometry.layout, request.limit(geometry)
    if geometry.beams is not None and len(layout.edges) < 3:
        raise ValueError("one beam cannot tell an angle; sweep at least two, or leave out antennas and beams")
    is_open = request.targets is None or request.max_velocity is None
    speeds = speed_axis(geometry, scanned_velocity(geometry, limit) if is_open else limit)
    sines = make_axis(layout.antennas, geometry.unambiguous_sine, _STEP * layout.cells[SINE])
    grid = ScanGrid(speeds, sines, scan_plan(geometry.wf), _shares(layout, speeds.values, sines.values))
    return grid, stop_rule(geometry, request, is_open)


def is_sure(geometry: Geometry, request: SearchRequest, snr: np.ndarray | float) -> np.ndarray:
    """Tell which energies over σ² are beyond all doubt of being noise."""
    return np.greater(snr, noise_level(geometry, request.limit(geometry), SURE))


def is_too_fast(geometry: Geometry, request: SearchRequest, speeds: np.ndarray) -> np.ndarray:
    """Tell which speeds, in the kernels' units, are more than half a resolution cell beyond the limit."""
    return np.abs(speeds) > request.limit(geometry) / geometry.units[SPEED] + geometry.layout.cells[SPEED] / 2


def is_unwanted(
    geometry: Geometry, request: SearchRequest, speeds: np.ndarray, snr: np.ndarray | float
) -> np.ndarray:
    """Tell which counted targets are faster than the user's limit, or than the default one without being sure."""
    beyond = is_too_fast(geometry, request, speeds) & (request.targets is None)
    return beyond if request.max_velocity else beyond & ~is_sure(geometry, request, snr)


def blank_findings(bursts: int, most: int) -> Findings:
    return Findings(
        places=np.full((bursts, most, AXES), np.nan),
        gains=np.full((bursts, most), np.nan, complex),
        variances=np.full((bursts, most, AXES), np.nan),
        overlaps=np.zeros((bursts, most, most), complex),
        noise=np.zeros(bursts),
    )


def energies(found: Findings) -> np.ndarray:
    """Return the energy (bursts, most) that each target would explain alone."""
    return power(found.gains) * np.einsum("...ii->...i", found.overlaps).real


def range_walks(geometry: Geometry, request: SearchRequest, speeds: np.ndarray) -> np.ndarray:
    """Return the range cells by which each speed walks further than its alias does, or 0 if it is within the scan."""
    cells, fold = geometry.layout.cells, geometry.usual_fold / geometry.units[SPEED]
    scanned = scanned_velocity(geometry, request.limit(geometry)) / geometry.units[SPEED]
    return np.abs(np.rint(speeds / fold)) * fold / cells[DELAY] * (np.abs(speeds) > scanned + cells[SPEED])


def unproven_unfoldings(
    geometry: Geometry, request: SearchRequest, places: np.ndarray, strengths: np.ndarray
) -> np.ndarray:
    """Tell which returns (..., returns) lie beyond the scan on evidence that an extended body could have given.

    An alias differs from the true velocity only in its range walk. The parts of a slow body lie at several ranges
    and Doppler shifts too, and a long walk can string them together. So the energy that the walk explains must
    exceed that of all other returns in the cells over which it smears the folded peak.
    """
    cells, fold = geometry.layout.cells, geometry.usual_fold / geometry.units[SPEED]
    walks = range_walks(geometry, request, places[..., SPEED])
    apart = places[..., None, :] - places[..., None, :, :]
    in_delay = np.abs(wrapped(apart[..., DELAY])) / cells[DELAY]
    in_speed = np.abs(wrapped(apart[..., SPEED] / fold)) * fold / cells[SPEED]
    within = np.maximum(in_delay, in_speed) < walks[..., None] / 2 + _SMEAR_MARGIN
    others = (within * strengths[..., None, :]).sum(-1) - strengths
    return (walks > 0) & (others > strengths * (1 - match_despite_walk(walks) ** 2))


def match_despite_walk(cells: np.ndarray) -> np.ndarray:
    """Return about the amplitude that a matched filter keeps of a target whose walk it misses by so many cells."""
    return 1 / np.sqrt(1 + (math.pi * cells / 6) ** 2)
