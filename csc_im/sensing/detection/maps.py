"""A burst's matched filter over speed, angle and delay, with or without a taper, and the fit of returns to it.

A *place* is a return's delay, speed, sine and curve in the units of ``kernels/motion/bursts.py``. Energies are those
that the untapered filter would gather, whichever filter measured them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...kernels.motion.batches import fit_burst
from ...kernels.motion.bursts import AXES, CURVE, DELAY, LEAST_SHARE, SINE, SPEED, BurstArrays
from ...kernels.motion.keystone import Axis, make_axis
from ...kernels.motion.maps import fill_burst, fill_map, interpolate_peaks, local_maxima
from ...kernels.motion.scan import ScanGrid
from ...kernels.runtime.dft import Plan
from ...kernels.runtime.dft_plans import make_plan, next_smooth
from ...radar.echoes import power
from ...radar.motion.geometry import Geometry
from ...radar.motion.scenes import blank_bursts
from ...radar.motion.searching import BLIND, blank_findings, mean_tones
from ...waveform.parameters import Waveform
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, band_taper, for_kernels, time_taper

# The residual of an error in a return's model peaks about so many cells from the return.
_MISFIT_CELLS = 1.5
# The fit can follow an acceleration that sweeps a return over about so many cells of speed.
_SWEEP_CELLS = 6
# So many peaks of one map are judged. Weaker ones come up once stronger ones have been taken out.
_MOST_PEAKS = 128


class JointFit(NamedTuple):
    """Returns that were fitted together, as one burst of ``Findings`` has them; their energies; and their residual."""

    places: np.ndarray
    gains: np.ndarray
    variances: np.ndarray
    overlaps: np.ndarray
    energies: np.ndarray
    residual: BurstArrays


class Peaks(NamedTuple):
    """Peaks of a map, strongest first. ``cells`` (peaks, 3) are their indices in it."""

    cells: np.ndarray
    places: np.ndarray
    energies: np.ndarray


class Map(NamedTuple):
    """Energy (speeds, sines, delays). The delays divide a whole symbol evenly, from 0."""

    energy: np.ndarray
    speeds: np.ndarray
    sines: np.ndarray

    def nearest_cells(self, places: np.ndarray) -> np.ndarray:
        cells, points = np.empty((len(places), 3), int), self.energy.shape[2]
        cells[:, 0] = np.abs(self.speeds - places[:, SPEED, None]).argmin(1)
        cells[:, 1] = np.abs(self.sines - places[:, SINE, None]).argmin(1)
        cells[:, 2] = np.rint(places[:, DELAY] * points) % points
        return cells

    def peaks(self, least: float) -> Peaks:
        """Return the highest local maxima over speed and delay, each at its best angle and interpolated."""
        best = self.energy.max(1) if len(self.sines) > 1 else self.energy[:, 0]
        tops = np.empty(best.size, np.int64)
        tops = tops[: local_maxima(best, float(least), tops)]
        rows, columns = np.divmod(tops[(-best.take(tops)).argsort()[:_MOST_PEAKS]], best.shape[1])
        cells = np.array([rows, self.energy[rows, :, columns].argmax(1), columns]).T.copy()
        between, energies, places = np.empty(cells.shape), np.empty(len(cells)), np.zeros((len(cells), AXES))
        interpolate_peaks(self.energy, cells, between, energies)
        places[:, SPEED] = np.interp(between[:, 0], np.arange(len(self.speeds)), self.speeds)
        places[:, SINE] = np.interp(between[:, 1], np.arange(len(self.sines)), self.sines)
        places[:, DELAY] = between[:, 2] / best.shape[1]
        order = (-energies).argsort()
        return Peaks(cells[order], places[order], energies[order])


@functools.lru_cache(maxsize=4)
def _delay_plan(wf: Waveform, points: int) -> Plan:
    return make_plan(points, wf.subcarriers, np.arange(points))


@functools.lru_cache(maxsize=8)
def _sine_axis(geometry: Geometry, step: float) -> Axis:
    return make_axis(geometry.layout.antennas, geometry.unambiguous_sine, step * geometry.layout.cells[SINE])


class MatchedFilter:
    """One burst's matched filter. Hann's taper over time and frequency lowers its sidelobes, and costs 3.5 dB.

    Attributes:
        burst: The tapered data, without any clutter that is to be removed.
        loss: The filter's noise over that of the untapered one.
        unit: The energy of a return of gain 1.
    """

    def __init__(
        self,
        geometry: Geometry,
        estimate: ChannelEstimate,
        speeds: Axis,
        tapered: bool,
        oversampling: int = 2,
    ) -> None:
        self.geometry, self.tapered, wf = geometry, tapered, geometry.wf
        weights = estimate.weights.astype(float, order="C")
        weights[weights <= LEAST_SHARE / weights.size * weights.sum()] = 0
        over_time = time_taper(geometry.times) if tapered else np.ones(len(estimate))
        over_band = band_taper(wf) if tapered else np.ones(wf.shifts)
        row_weights = weights.sum(1)
        total = float(row_weights.sum())
        over_band = over_band * (total / (over_time @ weights @ over_band))
        self.loss, self.unit = float(over_time**2 @ weights @ over_band**2) / total, geometry.antennas * total
        self.burst, self._window = blank_bursts(weights, geometry.antennas), row_weights * over_time
        matched = for_kernels(estimate.matched, complex)
        fill_burst(geometry.layout, matched, weights, over_time, over_band, self.burst)
        sines = _sine_axis(geometry, 0.5 / oversampling)
        shares = np.full((len(speeds.values), len(sines.values)), float(geometry.antennas))
        if geometry.clutter:
            # Dividing by the share of the noise that clutter removal leaves keeps the noise even over all speeds.
            once = self._spectrum(self._window, speeds.values)
            twice = self._spectrum(self._window * over_time, speeds.values) if tapered else once
            left = 1 - 2 * (twice * once.conj()).real + power(once)
            shares *= np.where(left > BLIND, left, np.inf)[:, None]
        points = next_smooth(max(wf.shifts + 1, math.ceil(oversampling / geometry.layout.cells[DELAY])))
        self.grid = ScanGrid(speeds, sines, _delay_plan(wf, points), shares)
        self.shape = (*shares.shape, points)

    def fit(self, places: np.ndarray, enough: float = 0.0) -> JointFit:
        """Fit returns by least squares from these places. A step that gains less energy than ``enough`` is the last.

        Only a return that lies alone may accelerate, since a sweep would string together the parts of a body.
        """
        burst, found = self.burst, blank_findings(1, len(places))
        if len(places):
            apart = np.abs(places[:, None] - places) / self.geometry.layout.cells
            alone = ((apart[..., DELAY] < MAIN_LOBE_CELLS) & (apart[..., SPEED] < _SWEEP_CELLS)).sum(1) == 1
            burst, places = (
                BurstArrays(burst.matched.copy(), burst.weights, burst.totals.copy()),
                places.copy(),
            )
            places[:, CURVE] *= alone
            fit_burst(self.geometry.layout, burst, places, alone, enough, found)
        gains, overlaps = found.gains[0], found.overlaps[0]
        energies = power(gains) * overlaps.diagonal().real
        return JointFit(found.places[0], gains, found.variances[0], overlaps, energies, burst)

    def map(self, burst: BurstArrays) -> Map:
        """Return the map of this filter's burst, or of a residual."""
        energy = np.empty(self.shape)
        fill_map(self.geometry.layout, self.grid, burst, energy)
        return Map(energy, self.grid.speeds.values, self.grid.sines.values)

    def _spectrum(self, window: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        return mean_tones(self.geometry.layout.times, self.geometry.layout.window.carrier * speeds, window)

    @functools.cached_property
    def doppler_sidelobes(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Differences of speed, the envelope of the power that a return's misfit puts there, and the mean sidelobe.

        They come from the burst's own times, so they include the grating lobes that gaps cause. The powers are shares
        of the return's, and the mean sidelobe is next to 0 if the times are even.
        """
        apart, cell = self.grid.speeds.values - self.grid.speeds.values[0], self.geometry.layout.cells[SPEED]
        powers = power(self._spectrum(self._window, apart))
        beyond = powers[(apart > MAIN_LOBE_CELLS * cell) & (apart < apart[-1] / 2)]
        envelope = ndimage.maximum_filter1d(powers, 2 * round(_MISFIT_CELLS * cell / apart[1]) + 1)
        return apart, envelope, float(beyond.sum()) / max(len(beyond), 1)
