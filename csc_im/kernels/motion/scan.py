"""The matched filter over speed, angle and delay, on a grid and in single precision.

A keystone transform over the symbols, and one over the antennas, leave a row of subcarriers for each speed and
angle. The delay scan then finds each row's peak. The antennas behind a swept beam are filled in from its output.

Most rows need no scan. A row's energy bounds its peak, and a peak also shows in the rows on both sides of it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..radar.delay_scan import Grid, cell, energy, new_grid, scan
from ..runtime.dft import Plan
from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import LANES, load, store
from ..runtime.memory import aligned
from ..runtime.rows import padded, stacked_rows, strongest
from .bursts import CURVE, DELAY, LEAST, RECEIVED, SINE, SPEED, WEIGHT, BurstArrays, BurstLayout, has_beams
from .keystone import Axis, keystone

# The peaks of neighbouring rows are one peak if their delays are within so many grid points.
_SAME_PEAK = 3.0
# Without noise, a row beside a peak has at least 0.4 of its energy. A row with less than this share is skipped.
_NEIGHBOUR_SHARE = 0.2


class ScanGrid(NamedTuple):
    """The places to scan. ``shares`` (speeds, sines) is a unit target's energy over Σ|w|², or infinite if blind."""

    speeds: Axis
    sines: Axis
    delays: Plan
    shares: np.ndarray


class Scanner(NamedTuple):
    """A scan's results and working arrays.

    Attributes:
        peaks, delays: The energy (speeds, sines) of each row's highest peak, and its delay in grid points.
        bounds: An upper bound on the peaks at each speed.
        by_speed: The keystone transform over time, (speeds, antennas, 2, width).
        by_sine: The beams at one speed, (sines, 1, 2, width).
        factors, ones: The factors of the symbols and of the antennas in those two transforms.
    """

    peaks: np.ndarray
    delays: np.ndarray
    bounds: np.ndarray
    by_speed: np.ndarray
    by_sine: np.ndarray
    factors: np.ndarray
    ones: np.ndarray
    stacked: np.ndarray
    grid: Grid


@allocating
def new_scanner(layout: BurstLayout, grid: ScanGrid) -> Scanner:
    speeds, sines = grid.shares.shape
    width, antennas = padded(layout.window.shifts), len(layout.antennas)
    ones = aligned(antennas, np.complex128)
    for antenna in range(antennas):
        ones[antenna] = 1
    return Scanner(
        peaks=aligned((speeds, sines), np.float64),
        delays=aligned((speeds, sines), np.float64),
        bounds=aligned(speeds, np.float64),
        by_speed=aligned((speeds, antennas, 2, width), np.float32),
        by_sine=aligned((sines, 1, 2, width), np.float32),
        factors=aligned(len(layout.times), np.complex128),
        ones=ones,
        stacked=stacked_rows(max(grid.speeds.plan.height, grid.sines.plan.height)),
        grid=new_grid(layout.window, grid.delays),
    )


@step
def vertex(before: float, peak: float, after: float) -> tuple[float, float]:
    """Return the offset and height of the top of a Gaussian through three evenly spaced powers."""
    if not 0 < min(before, after) <= max(before, after) < peak:
        return 0.0, peak
    rise, fall = math.log(peak / before), math.log(peak / after)
    offset = (rise - fall) / (2 * (rise + fall))
    return offset, peak * math.exp(offset * (rise - fall) / 4)


@step
def envelope_peak(envelope: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    """Return the position and height of the highest peak between two grid points."""
    at = strongest(envelope, start, stop)
    if at == start or at == stop - 1:
        return float(at), np.float64(envelope[at])
    offset, height = vertex(
        np.float64(envelope[at - 1]), np.float64(envelope[at]), np.float64(envelope[at + 1])
    )
    return at + offset, height


@step
def gather_speeds(layout: BurstLayout, grid: ScanGrid, burst: BurstArrays, scanner: Scanner) -> float:
    """Fill ``by_speed``, scaled to suit single precision. Return the energy that a power of 1 stands for."""
    unit = max(burst.totals[RECEIVED], burst.totals[LEAST], 1e-300)
    scale = 1 / math.sqrt(unit) / math.sqrt(burst.totals[WEIGHT])
    lowest, factors = layout.window.carrier + layout.window.first, scanner.factors
    for antenna in range(len(layout.antennas)):
        for symbol in range(len(factors)):
            factors[symbol] = (
                scale * layout.steering[symbol, antenna].conjugate() if has_beams(layout) else scale
            )
        rows = burst.matched[0 if has_beams(layout) else antenna]
        keystone(grid.speeds, lowest, rows, factors, scanner.stacked, scanner.by_speed, antenna)
    return unit


@step
def gather_sines(layout: BurstLayout, grid: ScanGrid, scanner: Scanner, speed: int) -> None:
    """Fill ``by_sine`` at one speed."""
    rows, lowest = scanner.by_speed[speed], layout.window.carrier + layout.window.first
    if len(rows) > 1:
        keystone(grid.sines, lowest, rows, scanner.ones, scanner.stacked, scanner.by_sine, 0)
        return
    for at in range(0, rows.shape[2], LANES):
        store(scanner.by_sine[0, 0], at, load(rows[0], at))


@step
def _scan_speed(layout: BurstLayout, grid: ScanGrid, scanner: Scanner, speed: int, unit: float) -> float:
    """Fill in the peaks at one speed, and return the highest."""
    gather_sines(layout, grid, scanner, speed)
    envelope, highest = scanner.grid.envelope, 0.0
    for sine in range(len(grid.sines.values)):
        norm = scan(layout.window, scanner.by_sine[sine, 0], scanner.grid)
        scanner.delays[speed, sine], height = envelope_peak(envelope, 0, layout.window.points)
        scanner.peaks[speed, sine] = height * norm**2 / grid.shares[speed, sine] * unit
        highest = max(highest, scanner.peaks[speed, sine])
    return highest


@step
def _bound_peaks(layout: BurstLayout, grid: ScanGrid, scanner: Scanner, unit: float) -> int:
    """Bound each speed's peaks by the Cauchy–Schwarz inequality, and clear them. Return the speed of highest bound."""
    likeliest, terms = 0, layout.window.shifts * len(layout.antennas)
    for speed in range(len(scanner.bounds)):
        summed, share = 0.0, np.inf
        for antenna in range(len(layout.antennas)):
            summed += energy(scanner.by_speed[speed, antenna])
        for sine in range(len(grid.sines.values)):
            scanner.peaks[speed, sine], share = 0.0, min(share, grid.shares[speed, sine])
        scanner.bounds[speed] = summed * terms / share * unit
        if scanner.bounds[speed] > scanner.bounds[likeliest]:
            likeliest = speed
    return likeliest


@step
def _is_beside_a_peak(scanner: Scanner, speed: int, level: float) -> bool:
    for other in (speed - 1, speed + 1):
        for sine in range(scanner.peaks.shape[1]):
            if scanner.peaks[other, sine] > level:
                return True
    return False


@step
def scan_burst(
    layout: BurstLayout, grid: ScanGrid, burst: BurstArrays, scanner: Scanner, needed: float
) -> None:
    """Fill in the peak of each row that matters to the highest, if that has the energy ``needed``."""
    unit = gather_speeds(layout, grid, burst, scanner)
    likeliest = _bound_peaks(layout, grid, scanner, unit)
    sought = max(needed, _scan_speed(layout, grid, scanner, likeliest, unit))
    for is_odd in range(2):  # The speeds are odd in number, so each odd one has two neighbours.
        for speed in range(is_odd, len(scanner.bounds), 2):
            if speed == likeliest or scanner.bounds[speed] < _NEIGHBOUR_SHARE * sought:
                continue
            if not is_odd or _is_beside_a_peak(scanner, speed, _NEIGHBOUR_SHARE * sought):
                sought = max(sought, _scan_speed(layout, grid, scanner, speed, unit))


@step
def _beside(scanner: Scanner, speed: int, sine: int, delay: float) -> float:
    """Return a neighbouring row's peak if it is at about this delay, and else 0."""
    inside = 0 <= speed < scanner.peaks.shape[0] and 0 <= sine < scanner.peaks.shape[1]
    if inside and abs(scanner.delays[speed, sine] - delay) <= _SAME_PEAK:
        return scanner.peaks[speed, sine]
    return 0.0


@step
def _is_local_maximum(scanner: Scanner, speed: int, sine: int) -> bool:
    for i in range(speed - 1, speed + 2):
        for j in range(sine - 1, sine + 2):
            if _beside(scanner, i, j, scanner.delays[speed, sine]) > scanner.peaks[speed, sine]:
                return False
    return True


@inline
def _between(values: np.ndarray, at: int, before: float, peak: float, after: float) -> float:
    offset, _ = vertex(before, peak, after)
    return values[at] + offset * (values[1] - values[0]) if offset else values[at]


@step
def next_peak(
    layout: BurstLayout, grid: ScanGrid, scanner: Scanner, below: float, place: np.ndarray
) -> float:
    """Write the place of the highest peak that is under ``below``, and return its energy, or 0 if none is."""
    speed, sine, best = 0, 0, 0.0
    for i in range(scanner.peaks.shape[0]):
        for j in range(scanner.peaks.shape[1]):
            if best < scanner.peaks[i, j] < below and _is_local_maximum(scanner, i, j):
                speed, sine, best = i, j, scanner.peaks[i, j]
    delay = scanner.delays[speed, sine]
    place[DELAY], place[CURVE] = delay * cell(layout.window), 0.0
    before, after = _beside(scanner, speed - 1, sine, delay), _beside(scanner, speed + 1, sine, delay)
    place[SPEED] = _between(grid.speeds.values, speed, before, best, after)
    before, after = _beside(scanner, speed, sine - 1, delay), _beside(scanner, speed, sine + 1, delay)
    place[SINE] = _between(grid.sines.values, sine, before, best, after)
    return best
