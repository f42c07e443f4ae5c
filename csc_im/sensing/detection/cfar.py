"""What a peak must exceed: a constant-false-alarm-rate (CFAR) threshold, and the sidelobes of stronger returns."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from ...kernels.motion.bursts import DELAY, SPEED
from ...kernels.motion.maps import training_levels
from ...radar.sums import median, ratio, wrapped
from ..estimate import MAIN_LOBE_CELLS
from .maps import JointFit, Map, MatchedFilter

# On each side of a peak, the guard cells hold its main lobe, and the training cells keep the CFAR's loss near 2 dB.
_GUARD_CELLS, _TRAINING_CELLS = 2.5, 20
# Hann's taper correlates neighbours, so that this many cells along one axis hold one independent sample.
_HANN_CELLS = 1.94
# Two returns within so many cells on every axis fit an error of the model as readily as two targets.
UNRESOLVED_CELLS = 0.5
# The median of n exponential samples estimates the noise as well as the mean of this share of them.
_MEDIAN_EFFICIENCY = math.log(2) ** 2
# A training cell is cut off at so many times the noise floor, so that another target does not count as noise.
_CENSORED = 5.0
# Even noise is taken for a ridge, and so raises the threshold, with this probability.
_CHANCE_RIDGE = 1e-3
# The median of so many cells of a map gives its noise to 1%.
_SAMPLED = 1 << 15
# The noise is at least this, so that a silent echo has an SNR.
_LEAST_NOISE = 1e-200
# The sidelobe mask is the most, in dB, that a receiver's filter leaves of a return so many cells away, once a point
# target has been fitted to it. Group delay widens the main lobe, and half a decibel of ripple echoes it further out.
_MASK_CELLS, MASK_DB = (1.8, 2.6, 7.0, 12.0, 24.0), (-14.0, -27.0, -27.0, -42.0, -55.0)
# So many of the strongest returns bound the radio's response. Weaker ones would only show the noise.
_REFERENCES = 4
# The bound is widened by this factor of energy, which allows for the map's grid and for two echoes that partly cancel.
_BOUND_MARGIN = 4.0


class Noise(NamedTuple):
    """The noise's mean energy, and the independent samples that it is known from, for a map or at each of its peaks."""

    energies: Any
    samples: Any

    def thresholds(self, level: np.ndarray | float) -> np.ndarray:
        """Return the energies that are passed as rarely as ``level`` times a noise that is known exactly."""
        return self.energies * self.samples * np.expm1(level / self.samples)


def noise_floor(filtered: MatchedFilter, energy: np.ndarray) -> Noise:
    """Estimate the noise of a whole map from the median of the cells that clutter removal has not emptied."""
    geometry, sampled = filtered.geometry, energy.ravel()[:: 1 + 2 * (energy.size // _SAMPLED // 2)]
    cells = len(geometry.times) * geometry.antennas / geometry.layout.cells[DELAY]
    samples = min(len(sampled), cells / (_HANN_CELLS**2 if filtered.tapered else 1)) * _MEDIAN_EFFICIENCY
    sampled = sampled if sampled.min() else sampled[sampled > 0]
    middle = float(median(sampled)) if len(sampled) else 0.0
    return Noise(max(middle / math.log(2), _LEAST_NOISE), max(samples, 2.0))


@functools.lru_cache(maxsize=16)
def _training(axis: int, points: int, per_cell: float, tapered: bool) -> tuple[np.ndarray, float, float]:
    """Describe the training cells along an axis of so many points, with ``per_cell`` of them in a resolution cell.

    Return the steps to them in speed and delay, their independent samples, and the mean that shows a ridge.
    """
    reach = min((_GUARD_CELLS + _TRAINING_CELLS) * per_cell, (points - 1) // 2)
    steps = np.arange(math.floor(_GUARD_CELLS * per_cell) + 1, math.floor(reach) + 1)
    samples = 2 * len(steps) / per_cell / (_HANN_CELLS if tapered else 1)
    ridge = special.gammainccinv(samples, _CHANCE_RIDGE) / samples if samples else math.inf
    return np.outer(np.r_[-steps, steps], [axis == SPEED, axis == DELAY]), samples * _MEDIAN_EFFICIENCY, ridge


def local_noise(
    filtered: MatchedFilter,
    found: Map,
    cells: np.ndarray,
    floor: Noise,
    axes: tuple[int, ...] = (SPEED, DELAY),
) -> Noise:
    """Estimate the noise at some cells of a map. It is the floor, unless their own delay or speed clearly has more.

    Phase noise and wind spread a strong return over all speeds, and distortion that repeats spreads it over all
    delays. On such a ridge an ordered-statistic CFAR takes over (Rohling, 1983). Elsewhere it would only cost.
    """
    speeds, _, delays = found.energy.shape
    sizes = {SPEED: (speeds, 1 / (found.speeds[1] - found.speeds[0])), DELAY: (delays, delays)}
    noise, local = Noise(*(np.full(len(cells), each) for each in floor)), np.empty(len(cells))
    for axis in axes:
        points, density = sizes[axis]
        per_cell = density * filtered.geometry.layout.cells[axis]
        steps, samples, ridge = _training(axis, points, per_cell, filtered.tapered)
        if samples >= 2:
            training_levels(
                found.energy, cells, steps, _CENSORED * floor.energies, ridge * floor.energies, local
            )
            higher = local > noise.energies
            noise.energies[higher], noise.samples[higher] = local[higher], samples
    return noise


def response_ceilings(
    filtered: MatchedFilter, left: Map, places: np.ndarray, known: JointFit, noise: float
) -> np.ndarray:
    """Return the largest share (places, returns) of each return that the radio's response can have put at each place.

    The response is the same for every return. So the residual map, ``left``, at the same offset in delay from any other
    return bounds the share. That does not hold where a fitted return has taken up the response's echo.
    """
    sizes, points = filtered.geometry.layout.cells, left.energy.shape[2]
    offsets = wrapped(places[:, None, DELAY] - known.places[:, DELAY])
    shares = np.ones(offsets.shape)
    for reference in np.argsort(-known.energies)[:_REFERENCES]:
        (row, beam, _), own = left.nearest_cells(known.places[[reference]])[0], known.places[reference]
        delays = own[DELAY] + offsets
        highest = ndimage.maximum_filter1d(left.energy[row, beam], 3, mode="wrap")
        seen = np.sqrt(highest[np.rint(delays * points).astype(int) % points]) + math.sqrt(noise)
        alike = np.abs(known.places[:, SPEED] - own[SPEED]) < MAIN_LOBE_CELLS * sizes[SPEED]
        gaps = np.abs(wrapped(delays[..., None] - known.places[alike, DELAY])).min(-1)
        bound = ratio(_BOUND_MARGIN * seen**2, known.energies[reference])
        np.minimum(shares, bound, out=shares, where=(gaps > _GUARD_CELLS * sizes[DELAY]) & (bound > 0))
    return shares


def sidelobes(
    filtered: MatchedFilter, places: np.ndarray, returns: np.ndarray, ceilings: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return the largest share (places, returns) of each return's energy that can lie at each place, at any angle.

    The radio's response is known not to exceed the shares ``ceilings``. Within a return's own range cell they do not
    count, since its fit also leaves what the model of its motion lacks.
    """
    apart = places[:, None] - returns
    cells = np.abs(wrapped(apart[..., DELAY])) / filtered.geometry.layout.cells[DELAY]
    mask = 10 ** (np.interp(cells, _MASK_CELLS, MASK_DB) / 10)
    if not filtered.tapered:  # A filter is furthest off at the band's edges, which make the sinc's sidelobes.
        mask = np.maximum(mask, (2 / (math.pi * np.maximum(cells, 1))) ** 2)
    np.minimum(mask, ceilings, out=mask, where=cells > UNRESOLVED_CELLS)
    return mask * np.interp(np.abs(apart[..., SPEED]), *filtered.doppler_sidelobes[:2])
