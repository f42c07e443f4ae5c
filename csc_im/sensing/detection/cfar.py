"""What a peak must exceed: a constant-false-alarm-rate (CFAR) threshold, and the sidelobes of stronger returns."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from ...kernels.motion.bursts import DELAY, SPEED
from ...radar.sums import median, ratio, wrapped
from ..estimate import MAIN_LOBE_CELLS
from .maps import JointFit, Map, MatchedFilter

_GUARD_CELLS, _TRAINING_CELLS = (
    2.5,
    20,
)  # on each side of a peak: its main lobe, and enough for a loss of 2 dB
_CELLS_TO_A_SAMPLE = {False: 1.0, True: 1.94}  # without and with Hann's taper, which correlates neighbours
UNRESOLVED_CELLS = 0.5  # Two returns this close on every axis fit a flaw as readily as two targets.
_MEDIAN_EFFICIENCY = (
    math.log(2) ** 2
)  # the median of n exponential samples is as good as the mean of so many n
_CENSORED = 5.0  # times the noise, at which a training cell is cut off, so that another target does not count
_CHANCE_RIDGE = 1e-3  # the probability that even noise is taken for a ridge, which raises the threshold
_SAMPLED = 1 << 15  # cells of a map, whose median is then known to 1%
_LEAST_NOISE = 1e-200  # so that a silent echo has an SNR
# The sidelobe mask: in dB, the most that a receiver's filter leaves of a return so many cells away, once a point
# target has been fitted to it. Group delay widens the main lobe, and half a decibel of ripple echoes it further out.
_MASK_CELLS, _MASK_DB = (1.8, 2.6, 7.0, 12.0, 24.0), (-14.0, -27.0, -27.0, -42.0, -55.0)
NEAR_MISFIT = 10 ** (_MASK_DB[0] / 10)
_WITNESSES = 4  # The strongest returns bound the radio's response; weaker ones would only show the noise.
# This factor of energy allows for the map's grid, and for two echoes that partly cancel.
_WITNESS_MARGIN = 4.0


class Noise(NamedTuple):
    """At each of some peaks: the mean energy of the noise, and the independent samples that it is known from."""

    energies: Any
    samples: Any

    def thresholds(self, level: np.ndarray | float) -> np.ndarray:
        """The energies that are passed as rarely as ``level`` times a noise that is known exactly."""
        return self.energies * self.samples * np.expm1(level / self.samples)


def noise_floor(filtered: MatchedFilter, energy: np.ndarray) -> tuple[float, float]:
    """The noise of a whole map from its median, and the independent samples in that."""
    sampled = energy.ravel()[:: 1 + 2 * (energy.size // _SAMPLED // 2)]
    cells = (
        filtered.burst.weights.shape[0] * filtered.geometry.antennas / filtered.geometry.layout.cells[DELAY]
    )
    samples = min(len(sampled), cells / _CELLS_TO_A_SAMPLE[filtered.tapered] ** 2) * _MEDIAN_EFFICIENCY
    sampled = sampled[sampled > 0]
    middle = float(median(sampled)) if len(sampled) else 0.0
    return max(middle / math.log(2), _LEAST_NOISE), max(samples, 2.0)


def _training_cells(found: Map, cells: np.ndarray, axis: int, per_cell: float) -> np.ndarray:
    """Each peak's (peaks, n) along speed (axis 0) or delay (2). Both axes are taken as circular."""
    reach = min((_GUARD_CELLS + _TRAINING_CELLS) * per_cell, (found.energy.shape[axis] - 1) // 2)
    steps = np.arange(math.floor(_GUARD_CELLS * per_cell) + 1, math.floor(reach) + 1)
    index = [*cells.T[:, :, None]]
    index[axis] = (index[axis] + np.concatenate([-steps, steps])) % found.energy.shape[axis]
    return found.energy[*index]


def local_noise(
    filtered: MatchedFilter,
    found: Map,
    cells: np.ndarray,
    floor: tuple[float, float],
    along_delay: bool = True,
) -> Noise:
    """The noise at some cells of a map: the floor, unless their own delay or speed clearly has more.

    Phase noise and wind spread a strong return over all speeds, and distortion that repeats spreads it over all
    delays. On such a ridge an ordered-statistic CFAR takes over (Rohling, 1983). Elsewhere it would only cost.
    """
    sizes = filtered.geometry.layout.cells
    noise = Noise(np.full(len(cells), floor[0]), np.full(len(cells), floor[1]))
    per_speed, per_delay = (
        sizes[SPEED] / (found.speeds[1] - found.speeds[0]),
        sizes[DELAY] * found.energy.shape[2],
    )
    for axis, per_cell in ((0, per_speed), (2, per_delay))[: 1 + along_delay]:
        training = _training_cells(found, cells, axis, per_cell)
        samples = training.shape[1] / per_cell / _CELLS_TO_A_SAMPLE[filtered.tapered]
        if samples * _MEDIAN_EFFICIENCY < 2 or not len(cells):
            continue
        censored = np.minimum(training, _CENSORED * floor[0]).mean(1)
        local = np.maximum(median(training) / math.log(2), censored)
        is_ridge = censored > floor[0] * special.gammainccinv(samples, _CHANCE_RIDGE) / samples
        higher = is_ridge & (local > noise.energies)
        noise.energies[higher], noise.samples[higher] = local[higher], samples * _MEDIAN_EFFICIENCY
    return noise


def witnessed(
    filtered: MatchedFilter, left: Map, places: np.ndarray, known: JointFit, noise: float
) -> np.ndarray:
    """The largest share (places, returns) of each return that the radio's response can have put at each place.

    The response is the same for every return. So each other return is a witness: what its fit has ``left`` at the
    same offset in delay bounds the share. It cannot testify where a fitted return has taken up that echo.
    """
    sizes, points = filtered.geometry.layout.cells, left.energy.shape[2]
    offsets = wrapped(places[:, None, DELAY] - known.places[:, DELAY])
    shares = np.ones(offsets.shape)
    for witness in np.argsort(-known.energies)[:_WITNESSES]:
        (row, beam, _), own = left.nearest_cells(known.places[[witness]])[0], known.places[witness]
        delays = own[DELAY] + offsets
        highest = ndimage.maximum_filter1d(left.energy[row, beam], 3, mode="wrap")
        seen = np.sqrt(highest[np.rint(delays * points).astype(int) % points]) + math.sqrt(noise)
        alike = np.abs(known.places[:, SPEED] - own[SPEED]) < MAIN_LOBE_CELLS * sizes[SPEED]
        gaps = np.abs(wrapped(delays[..., None] - known.places[alike, DELAY])).min(-1)
        bound = ratio(_WITNESS_MARGIN * seen**2, known.energies[witness])
        shares = np.where(
            (gaps > _GUARD_CELLS * sizes[DELAY]) & (bound > 0), np.minimum(shares, bound), shares
        )
    return shares


def sidelobes(
    filtered: MatchedFilter,
    places: np.ndarray,
    returns: np.ndarray,
    energies: np.ndarray,
    ceilings: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The most energy that returns with these places and energies can leave at each place, at any angle.

    ``ceilings`` (places, returns) are the shares that the radio's response is known not to exceed. Within a return's
    own range cell they do not count, since its fit also leaves what the model of its motion lacks.
    """
    apart = places[:, None] - returns
    cells = np.abs(wrapped(apart[..., DELAY])) / filtered.geometry.layout.cells[DELAY]
    mask = 10 ** (np.interp(cells, _MASK_CELLS, _MASK_DB) / 10)
    if not filtered.tapered:  # A filter is furthest off at the band's edges, which make the sinc's sidelobes.
        mask = np.maximum(mask, (2 / (math.pi * np.maximum(cells, 1))) ** 2)
    mask = np.where(cells > UNRESOLVED_CELLS, np.minimum(mask, ceilings), mask)
    return (mask * np.interp(np.abs(apart[..., SPEED]), *filtered.doppler_sidelobes)) @ energies
