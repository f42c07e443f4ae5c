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

_SAME_PEAK = 3.0  # grid points of delay, within which the peaks of neighbouring rows are one
_TELLING = 0.2  # of the peak sought: a row with less is not its neighbour, which has 0.4 of it but for noise


class ScanGrid(NamedTuple):
    """The places to scan."""

    speeds: Axis
    sines: Axis
    delays: Plan
    shares: np.ndarray  # (speeds, sines) a unit target's energy over Σ|w|²; infinite where there is none


class Scanner(NamedTuple):
    peaks: np.ndarray  # (speeds, sines) the energy that a target at each row's peak would explain
    delays: np.ndarray  # and that peak's place, in grid points
    bounds: np.ndarray  # (speeds,) on the peaks
    by_speed: np.ndarray  # (speeds, antennas, 2, width)
    by_sine: np.ndarray  # (sines, 1, 2, width), at one speed
    factors: np.ndarray  # of the symbols
    ones: np.ndarray  # those of the antennas
    stacked: np.ndarray
    grid: Grid


@allocating
def new_scanner(layout: BurstLayout, field: ScanGrid) -> Scanner:
    speeds, sines = field.shares.shape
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
        stacked=stacked_rows(max(field.speeds.plan.height, field.sines.plan.height)),
        grid=new_grid(layout.window, field.delays),
    )


@step
def vertex(before: float, peak: float, after: float) -> tuple[float, float]:
    """The offset and height of the top of a bell through three evenly spaced powers."""
    if not 0 < min(before, after) <= max(before, after) < peak:
        return 0.0, peak
    rise, fall = math.log(peak / before), math.log(peak / after)
    offset = (rise - fall) / (2 * (rise + fall))
    return offset, peak * math.exp(offset * (rise - fall) / 4)


@step
def envelope_peak(envelope: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    """The place and height of the highest peak between two grid points."""
    at = strongest(envelope, start, stop)
    if at == start or at == stop - 1:
        return float(at), np.float64(envelope[at])
    offset, height = vertex(
        np.float64(envelope[at - 1]), np.float64(envelope[at]), np.float64(envelope[at + 1])
    )
    return at + offset, height


@step
def gather_speeds(layout: BurstLayout, field: ScanGrid, burst: BurstArrays, scanner: Scanner) -> float:
    """Fill ``by_speed``, scaled to suit single precision. Returns the energy that a square of 1 stands for."""
    unit = max(burst.totals[RECEIVED], burst.totals[LEAST], 1e-300)
    scale = 1 / math.sqrt(unit) / math.sqrt(burst.totals[WEIGHT])
    lowest, factors = layout.window.carrier + layout.window.first, scanner.factors
    for antenna in range(len(layout.antennas)):
        for symbol in range(len(factors)):
            factors[symbol] = (
                scale * layout.steering[symbol, antenna].conjugate() if has_beams(layout) else scale
            )
        rows = burst.matched[0 if has_beams(layout) else antenna]
        keystone(field.speeds, lowest, rows, factors, scanner.stacked, scanner.by_speed, antenna)
    return unit


@step
def gather_sines(layout: BurstLayout, field: ScanGrid, scanner: Scanner, speed: int) -> None:
    """Fill ``by_sine`` at one speed."""
    rows, lowest = scanner.by_speed[speed], layout.window.carrier + layout.window.first
    if len(rows) > 1:
        keystone(field.sines, lowest, rows, scanner.ones, scanner.stacked, scanner.by_sine, 0)
        return
    for at in range(0, rows.shape[2], LANES):
        store(scanner.by_sine[0, 0], at, load(rows[0], at))


@step
def _scan_speed(layout: BurstLayout, field: ScanGrid, scanner: Scanner, speed: int, unit: float) -> float:
    """Fill in the peaks at one speed, and return the highest."""
    gather_sines(layout, field, scanner, speed)
    envelope, highest = scanner.grid.envelope, 0.0
    for sine in range(len(field.sines.values)):
        norm = scan(layout.window, scanner.by_sine[sine, 0], scanner.grid)
        scanner.delays[speed, sine], height = envelope_peak(envelope, 0, layout.window.points)
        scanner.peaks[speed, sine] = height * norm**2 / field.shares[speed, sine] * unit
        highest = max(highest, scanner.peaks[speed, sine])
    return highest


@step
def _bound_peaks(layout: BurstLayout, field: ScanGrid, scanner: Scanner, unit: float) -> int:
    """Bound each speed's peaks by Cauchy and Schwarz, and set them to 0. Returns the speed with most room."""
    likeliest, terms = 0, layout.window.shifts * len(layout.antennas)
    for speed in range(len(scanner.bounds)):
        summed, share = 0.0, np.inf
        for antenna in range(len(layout.antennas)):
            summed += energy(scanner.by_speed[speed, antenna])
        for sine in range(len(field.sines.values)):
            scanner.peaks[speed, sine], share = 0.0, min(share, field.shares[speed, sine])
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
    layout: BurstLayout, field: ScanGrid, burst: BurstArrays, scanner: Scanner, needed: float
) -> None:
    """Fill in the peak of each row that matters to the highest, if that has the energy ``needed``."""
    unit = gather_speeds(layout, field, burst, scanner)
    likeliest = _bound_peaks(layout, field, scanner, unit)
    sought = max(needed, _scan_speed(layout, field, scanner, likeliest, unit))
    for is_odd in range(2):  # the speeds are odd in number, so each odd one has two neighbours
        for speed in range(is_odd, len(scanner.bounds), 2):
            if speed == likeliest or scanner.bounds[speed] < _TELLING * sought:
                continue
            if not is_odd or _is_beside_a_peak(scanner, speed, _TELLING * sought):
                sought = max(sought, _scan_speed(layout, field, scanner, speed, unit))


@step
def _beside(scanner: Scanner, speed: int, sine: int, delay: float) -> float:
    """A neighbouring row's peak if it is at about this delay, and else 0."""
    inside = 0 <= speed < scanner.peaks.shape[0] and 0 <= sine < scanner.peaks.shape[1]
    if inside and abs(scanner.delays[speed, sine] - delay) <= _SAME_PEAK:
        return scanner.peaks[speed, sine]
    return 0.0


@step
def _is_summit(scanner: Scanner, speed: int, sine: int) -> bool:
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
def next_summit(
    layout: BurstLayout, field: ScanGrid, scanner: Scanner, below: float, place: np.ndarray
) -> float:
    """Write the place of the highest peak that is under ``below``, and return its energy; or else 0."""
    speed, sine, best = 0, 0, 0.0
    for i in range(scanner.peaks.shape[0]):
        for j in range(scanner.peaks.shape[1]):
            if best < scanner.peaks[i, j] < below and _is_summit(scanner, i, j):
                speed, sine, best = i, j, scanner.peaks[i, j]
    delay = scanner.delays[speed, sine]
    place[DELAY], place[CURVE] = delay * cell(layout.window), 0.0
    before, after = _beside(scanner, speed - 1, sine, delay), _beside(scanner, speed + 1, sine, delay)
    place[SPEED] = _between(field.speeds.values, speed, before, best, after)
    before, after = _beside(scanner, speed, sine - 1, delay), _beside(scanner, speed, sine + 1, delay)
    place[SINE] = _between(field.sines.values, sine, before, best, after)
    return best
