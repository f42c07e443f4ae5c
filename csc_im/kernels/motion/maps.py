"""The passes over one burst's map of energy against speed, angle and delay."""

import numpy as np
from numba import njit

from ..runtime.dft import ROW, Plan, scratch_rows, transform
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, join, load, power, store
from ..runtime.memory import aligned
from ..runtime.rows import ramp, stacked_rows, turn
from ..runtime.tiles import load_tile, store_tile
from .bursts import FREEDOM, RECEIVED, WEIGHT, BurstArrays


@cached
@njit(nogil=True, error_model="numpy")
def fill_burst(
    matched: np.ndarray,
    weights: np.ndarray,
    over_time: np.ndarray,
    over_band: np.ndarray,
    burst: BurstArrays,
) -> None:
    """A blank burst from conj(w_k) b_k (antennas, rows, M) and |w_k|² (rows, M), under two tapers."""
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


@step
def _transform_rows(plan: Plan, spectra: np.ndarray, starts: np.ndarray, bins: np.ndarray) -> None:
    """The inverse DFTs of the 16 planar rows that begin at ``starts``."""
    for row in range(len(bins)):
        store(bins, row, 0j)
    for first in range(0, len(plan.sources), LANES):
        re, im = load_tile(spectra, starts, 0, first), load_tile(spectra, starts, 0, spectra.shape[2] + first)
        for n in range(min(LANES, len(plan.sources) - first)):
            store(bins, plan.sources[first + n], join(re[n], im[n]))
    transform(plan, bins)


@allocating
def _delay_energies(plan: Plan, spectra: np.ndarray, scales: np.ndarray, energies: np.ndarray) -> None:
    bins, starts = stacked_rows(scratch_rows(plan)), aligned(LANES, np.int64)
    width = len(plan.order)
    powers = aligned((LANES, width), np.float32)
    for first in range(0, len(spectra), LANES):
        for lane in range(LANES):
            starts[lane] = min(first + lane, len(spectra) - 1) * 2 * spectra.shape[2]
        _transform_rows(plan, spectra, starts, bins)
        for point in range(energies.shape[1]):  # in place of its real part
            row = plan.order[point] // ROW
            store(bins[row, 0], 0, power(load(bins, row)))
        for at in range(0, width, LANES):
            store_tile(powers, at, width, load_tile(bins, plan.order, at, 0))
        for lane in range(min(LANES, len(spectra) - first)):
            for point in range(energies.shape[1]):
                energies[first + lane, point] = powers[lane, point] * scales[first + lane]


@cached
@njit(nogil=True)
def delay_energies(plan: Plan, spectra: np.ndarray, scales: np.ndarray, energies: np.ndarray) -> None:
    """The power of each planar row's inverse DFT, times its scale. (rows, 2, width) to (rows, delays)."""
    _delay_energies(plan, spectra, scales, energies)


@cached
@njit(nogil=True)
def local_maxima(values: np.ndarray, least: float, found: np.ndarray) -> int:
    """List the flat indices of those above ``least`` that no neighbour exceeds. The columns go round."""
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
def _add_tones(
    times: np.ndarray, weights: np.ndarray, lowest: float, spacing: float, sums: np.ndarray
) -> None:
    for n in range(len(times)):
        tone, advance = ramp(0, spacing * times[n])
        tone *= weights[n] * turn(lowest * times[n])
        for at in range(0, sums.shape[1], LANES):
            store(sums, at, load(sums, at) + tone)
            tone *= advance


@cached
@njit(nogil=True)
def sum_tones(
    times: np.ndarray, weights: np.ndarray, lowest: float, spacing: float, sums: np.ndarray
) -> None:
    """Add the weighted exp(j2π f t) of all times to a padded planar row, for evenly spaced f."""
    _add_tones(times, weights, lowest, spacing, sums)
