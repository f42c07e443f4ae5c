"""The passes over one burst's map of energy against speed, angle and delay: making it, and reading its peaks."""

import math

import numpy as np
from numba import njit

from ..runtime.dft import Plan, scratch_rows, transform
from ..runtime.jit import cached, step
from ..runtime.lanes import LANES, join, load, power, store
from ..runtime.memory import aligned
from ..runtime.rows import ramp, stacked_rows, turn
from ..runtime.tiles import load_tile, store_tile
from .bursts import FREEDOM, RECEIVED, WEIGHT, BurstArrays, BurstLayout, prepare
from .scan import ScanGrid, gather_sines, gather_speeds, new_scanner


@cached
@njit(nogil=True, error_model="numpy")
def fill_burst(
    layout: BurstLayout,
    matched: np.ndarray,
    weights: np.ndarray,
    over_time: np.ndarray,
    over_band: np.ndarray,
    burst: BurstArrays,
) -> None:
    """Fill a blank burst from conj(w_k) b_k (antennas, rows, M) and |w_k|² (rows, M), under two tapers."""
    received = summed = freedom = 0.0
    for row in range(len(weights)):
        for k in range(weights.shape[1]):
            taper = over_time[row] * over_band[k]
            weight = burst.weights[row, k] = weights[row, k] * taper
            if not weight:
                continue
            summed, freedom = summed + weight, freedom + len(matched)
            for antenna in range(len(matched)):
                re, im = matched[antenna, row, k].real * taper, matched[antenna, row, k].imag * taper
                burst.matched[antenna, row, 0, k], burst.matched[antenna, row, 1, k] = re, im
                received += (re * re + im * im) / weight
    burst.totals[RECEIVED], burst.totals[WEIGHT], burst.totals[FREEDOM] = received, summed, freedom
    prepare(layout, burst)


@step
def _delay_powers(
    plan: Plan, spectra: np.ndarray, starts: np.ndarray, bins: np.ndarray, powers: np.ndarray
) -> None:
    """Write the powers of the inverse DFTs of 16 planar rows, which begin at ``starts``, with one in each lane."""
    for row in range(len(bins)):
        store(bins, row, 0j)
    for first in range(0, len(plan.sources), LANES):
        re, im = load_tile(spectra, starts, 0, first), load_tile(spectra, starts, 0, spectra.shape[2] + first)
        for n in range(min(LANES, len(plan.sources) - first)):
            store(bins, plan.sources[first + n], join(re[n], im[n]))
    transform(plan, bins)
    for row in range(len(bins)):
        store(bins[row, 0], 0, power(load(bins, row)))
    for at in range(0, len(plan.order), LANES):
        store_tile(powers, at, len(plan.order), load_tile(bins, plan.order, at, 0))


@cached
@njit(nogil=True, error_model="numpy")
def fill_map(layout: BurstLayout, grid: ScanGrid, burst: BurstArrays, energy: np.ndarray) -> None:
    """Write the energy (speeds, sines, delays) that a lone target would explain at each point of a grid."""
    speeds, sines, delays = energy.shape
    scanner, width = new_scanner(layout, grid), burst.weights.shape[1]
    spectra, starts = aligned((LANES, 2, width), np.float32), aligned(LANES, np.int64)
    bins, powers = (
        stacked_rows(scratch_rows(grid.delays)),
        aligned((LANES, len(grid.delays.order)), np.float32),
    )
    unit = gather_speeds(layout, grid, burst, scanner)
    for row in range(speeds * sines):
        if row % sines == 0:
            gather_sines(layout, grid, scanner, row // sines)
        lane = row % LANES
        starts[lane] = lane * 2 * width
        for at in range(0, width, LANES):
            store(spectra[lane], at, load(scanner.by_sine[row % sines, 0], at))
        if lane == LANES - 1 or row == speeds * sines - 1:
            _delay_powers(grid.delays, spectra, starts, bins, powers)
            for done in range(row - lane, row + 1):
                speed, sine = done // sines, done % sines
                scale, source, target = (
                    unit / grid.shares[speed, sine],
                    powers[done % LANES],
                    energy[speed, sine],
                )
                for delay in range(delays):
                    target[delay] = source[delay] * scale


@cached
@njit(nogil=True)
def local_maxima(values: np.ndarray, least: float, found: np.ndarray) -> int:
    """List the flat indices of the values above ``least`` that no neighbour exceeds. The columns wrap around."""
    rows, columns = values.shape
    count = 0
    for row in range(rows):
        for column in range(columns):
            height = values[row, column]
            if not height > least:
                continue
            is_top = True
            for other in range(max(row - 1, 0), min(row + 2, rows)):
                for beside in range(column - 1, column + 2):
                    is_top &= height >= values[other, beside if beside < columns else 0]
            found[count] = row * columns + column
            count += is_top
    return count


@step
def _vertex(line: np.ndarray, at: int, wraps: bool) -> tuple[float, float]:
    """Return the interpolated index of a line's peak, and its height over that of the point ``at``.

    A parabola through the fourth roots finds a sinc's height from points half a cell apart to 0.5%. One through the
    logarithms overshoots by up to 6% on each axis, which doubles the false alarms.
    """
    before = math.sqrt(math.sqrt(line[at - 1] / line[at])) - 1
    after = math.sqrt(math.sqrt(line[(at + 1) % len(line)] / line[at])) - 1
    # A bin that clutter removal has emptied says nothing of the peak's shape.
    if min(before, after) == -1 or before + after == 0 or not (wraps or 0 < at < len(line) - 1):
        return float(at), 1.0
    offset = min(max((before - after) / (2 * (before + after)), -0.5), 0.5)
    return at + offset, (1 + offset * (after - before) / 4) ** 4


@cached
@njit(nogil=True)
def interpolate_peaks(
    energy: np.ndarray, cells: np.ndarray, between: np.ndarray, heights: np.ndarray
) -> None:
    """Write the fractional indices (peaks, 3) and the heights of the peaks at some cells of a map."""
    for i in range(len(cells)):
        speed, sine, delay = cells[i, 0], cells[i, 1], cells[i, 2]
        between[i, 0], in_speed = _vertex(energy[:, sine, delay], speed, False)
        between[i, 1], in_sine = _vertex(energy[speed, :, delay], sine, False)
        between[i, 2], in_delay = _vertex(energy[speed, sine], delay, True)
        heights[i] = energy[speed, sine, delay] * in_speed * in_sine * in_delay


@cached
@njit(nogil=True)
def training_levels(
    energy: np.ndarray, cells: np.ndarray, steps: np.ndarray, cap: float, ridge: float, levels: np.ndarray
) -> None:
    """Write the noise in each cell's training cells, which lie ``steps`` (n, 2) away in speed and delay.

    It is 0 unless their mean, with each cut off at ``cap``, is above ``ridge``. It is then the larger of that mean and
    the one that their median implies for exponential noise. Both axes wrap around, and n is even.
    """
    speeds, _, delays = energy.shape
    count, values = len(steps), aligned(len(steps), np.float64)
    for i in range(len(cells)):
        mean = 0.0
        for n in range(count):
            speed, delay = cells[i, 0] + steps[n, 0], cells[i, 2] + steps[n, 1]
            values[n] = energy[
                speed - speeds * (speed >= speeds), cells[i, 1], delay - delays * (delay >= delays)
            ]
            mean += min(values[n], cap) / count
        lower = upper = 0.0
        for n in range(count if mean > ridge else 0):  # Counting ranks has no branches, so it beats a sort.
            rank = 0
            for other in range(count):
                rank += values[other] < values[n]
            lower, upper = (
                max(lower, values[n] * (rank < count // 2)),
                max(upper, values[n] * (rank <= count // 2)),
            )
        levels[i] = max((lower + upper) / 2 / math.log(2), mean) if mean > ridge else 0.0


@cached
@njit(nogil=True)
def sum_tones(
    times: np.ndarray, weights: np.ndarray, lowest: float, spacing: float, sums: np.ndarray
) -> None:
    """Add the weighted exp(j2π f t) of all times to a padded planar row, for evenly spaced f."""
    for n in range(len(times)):
        tone, advance = ramp(0, spacing * times[n])
        tone *= weights[n] * turn(lowest * times[n])
        for at in range(0, sums.shape[1], LANES):
            store(sums, at, load(sums, at) + tone)
            tone *= advance
