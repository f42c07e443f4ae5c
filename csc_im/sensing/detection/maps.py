"""A burst's matched filter over speed, angle and delay, with or without a taper; and the fit of returns to it.

A *place* is in the kernels' units: see ``kernels/motion/bursts.py``. Energies are those that the untapered filter
would gather, whichever filter measured them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...kernels.motion.batches import doppler_spectra, fit_burst
from ...kernels.motion.bursts import AXES, CURVE, DELAY, SINE, SPEED, TOTALS, BurstArrays
from ...kernels.motion.keystone import Axis
from ...kernels.motion.maps import delay_energies, fill_burst, local_maxima
from ...kernels.runtime.batches import slices
from ...kernels.runtime.dft import Plan
from ...kernels.runtime.dft_plans import make_plan, next_smooth
from ...kernels.runtime.rows import padded
from ...radar.echoes import power
from ...radar.motion.geometry import Geometry
from ...radar.motion.searching import BLIND, blank_findings, mean_tones
from ...radar.sums import vertex_offset
from ...waveform.parameters import Waveform
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, band_taper, for_kernels, time_taper

_EMPTY = 1e-12  # of the mean weight: an entry with less holds only rounding
_MISFIT_CELLS = 1.5  # from a return, where the residual of a flaw in its model peaks
_BODY_CELLS = 2, 6  # of delay and of speed: a main lobe, and about the widest sweep that a fit can follow
_NEIGHBOURS = np.array([-np.eye(3), np.eye(3)], int)  # the steps to them along a map's axes
# A parabola through this root of the energy finds a sinc's height from points half a cell apart to 0.5%. One through
# the logarithm overshoots by up to 6% on each axis, which doubles the false alarms.
_ROOT = 0.25
# So many steering weights are held at once, since they grow with the square of the antennas.
_MOST_BEAMS = 1 << 21
_MOST_PEAKS = 128  # of one map; weaker ones come up once stronger ones have been taken out


class JointFit(NamedTuple):
    """Returns that were fitted together, and what they leave."""

    places: np.ndarray  # (returns, AXES)
    gains: np.ndarray
    variances: np.ndarray  # of the places, for σ² = 1
    overlaps: np.ndarray  # the products of the returns' responses, for gains of 1
    residual: np.ndarray  # planar, as a ``BurstArrays`` has it

    @property
    def energies(self) -> np.ndarray:
        return power(self.gains) * self.overlaps.diagonal().real


class Peaks(NamedTuple):
    cells: np.ndarray  # (peaks, 3): their indices in the map
    places: np.ndarray
    energies: np.ndarray


class Map(NamedTuple):
    """Energy (speeds, sines, delays). The delays divide a whole symbol evenly, from 0."""

    energy: np.ndarray
    speeds: np.ndarray
    sines: np.ndarray

    def nearest_cells(self, places: np.ndarray) -> np.ndarray:
        rows, beams = (
            np.abs(values - places[:, axis, None]).argmin(1)
            for values, axis in ((self.speeds, SPEED), (self.sines, SINE))
        )
        points = self.energy.shape[2]
        return np.stack([rows, beams, np.rint(places[:, DELAY] * points).astype(int) % points], 1)

    def peaks(self, least: float) -> Peaks:
        """The highest local maxima over speed and delay, strongest first, interpolated on all axes."""
        best = self.energy.max(1) if len(self.sines) > 1 else self.energy[:, 0]
        tops = np.empty(best.size, np.int64)
        tops = tops[: local_maxima(best, float(least), tops)]
        rows, columns = np.divmod(tops[np.argsort(-best.take(tops))[:_MOST_PEAKS]], best.shape[1])
        cells = np.stack([rows, self.energy[rows, :, columns].argmax(1), columns], 1)
        heights, sizes = best[rows, columns], np.array(self.energy.shape)
        beside = (cells[:, None] + _NEIGHBOURS[:, None]) % sizes  # (before and after, peaks, axes, indices)
        shares = self.energy[*np.moveaxis(beside, -1, 0)] / heights[:, None]
        before, after = shares**_ROOT - 1
        offsets = np.clip(vertex_offset(before, np.zeros_like(before), after), -0.5, 0.5)
        offsets *= shares.all(0)  # A bin that clutter removal has emptied says nothing of the peak's shape.
        offsets[:, :2] *= (cells[:, :2] > 0) & (cells[:, :2] < sizes[:2] - 1)  # only the delays go round
        between, places = cells + offsets, np.zeros((len(cells), AXES))
        for axis, values, at in ((SPEED, self.speeds, between[:, 0]), (SINE, self.sines, between[:, 1])):
            places[:, axis] = np.interp(at, np.arange(len(values)), values)
        places[:, DELAY] = between[:, 2] / sizes[2]
        energies = heights * np.prod(1 + offsets * (after - before) / 4, axis=1) ** (1 / _ROOT)
        order = np.argsort(-energies)
        return Peaks(cells[order], places[order], energies[order])


class MatchedFilter:
    """For one burst. Hann's taper over time and frequency costs 3.5 dB, and keeps returns out of each other's cells."""

    def __init__(
        self,
        geometry: Geometry,
        estimate: ChannelEstimate,
        speeds: Axis,
        *,
        tapered: bool,
        oversampling: int = 2,
    ) -> None:
        self.geometry, self.speeds, self.tapered, self.oversampling = geometry, speeds, tapered, oversampling
        weights = np.where(estimate.weights > _EMPTY * estimate.weights.mean(), estimate.weights, 0.0)
        self.over_time = time_taper(estimate.times) if tapered else np.ones(len(estimate))
        over_band = band_taper(estimate.wf) if tapered else np.ones(estimate.wf.shifts)
        self.row_weights = weights.sum(1)
        total = float(self.row_weights.sum())
        over_band = over_band * total / (self.over_time @ weights @ over_band)
        self.loss = (
            float(self.over_time**2 @ weights @ over_band**2) / total
        )  # its noise over the untapered filter's
        self.burst = packed(estimate.matched, weights, self.over_time, over_band)
        self.unit = geometry.antennas * total  # the energy of a return of gain 1

    def fit(self, places: np.ndarray, enough: float = 0.0) -> JointFit:
        """The least-squares fit from these places. A step that gains less energy than ``enough`` is the last."""
        burst = BurstArrays(self.burst.matched.copy(), self.burst.weights, self.burst.totals.copy())
        found, places, alone = blank_findings(1, len(places)), places.copy(), self._accelerating(places)
        places[~alone, CURVE] = 0
        fit_burst(self.geometry.layout, burst, places, alone, enough, found)
        return JointFit(found.places[0], found.gains[0], found.variances[0], found.overlaps[0], burst.matched)

    def _accelerating(self, places: np.ndarray) -> np.ndarray:
        """Only a return that lies alone may accelerate, since a sweep would string together parts of a body."""
        apart = np.abs(places[:, None] - places) / self.geometry.layout.cells
        together = (apart[..., DELAY] < _BODY_CELLS[0]) & (apart[..., SPEED] < _BODY_CELLS[1])
        return together.sum(1) == 1

    def map(self, residual: np.ndarray) -> Map:
        """By a keystone transform over time, beams without squint, and an inverse DFT over frequency."""
        geometry, wf, layout = self.geometry, self.geometry.wf, self.geometry.layout
        largest = max(residual.max(), -residual.min()) or 1.0  # which brings it into single precision's range
        planar = np.empty((len(self.speeds.values), geometry.antennas, *residual.shape[2:]), np.float32)
        factors = np.full(len(layout.times), 1 / largest, complex)
        doppler_spectra(self.speeds, layout.window.carrier + layout.window.first, residual, factors, planar)
        if geometry.antennas > 1:
            planar = self._steered(planar)
        points = next_smooth(max(wf.shifts + 1, math.ceil(self.oversampling / layout.cells[DELAY])))
        energy = np.empty((*planar.shape[:2], points))
        scales = np.repeat(float(largest) ** 2 / self.unit / self._noise_shares, planar.shape[1])
        rows = planar.reshape(-1, *planar.shape[2:])
        delay_energies(_delay_plan(wf, points), rows, scales, energy.reshape(-1, points))
        return Map(energy, self.speeds.values, self.sines)

    def _steered(self, planar: np.ndarray) -> np.ndarray:
        """(speeds, antennas, 2, width) to (speeds, sines, 2, width)."""
        shifts = self.geometry.wf.shifts
        spectra = np.empty((*planar.shape[:2], shifts), np.complex64)
        spectra.real, spectra.imag = planar[..., 0, :shifts], planar[..., 1, :shifts]
        steered = np.zeros((len(spectra), len(self.sines), *planar.shape[2:]), np.float32)
        for part in slices(shifts, len(self.sines) * self.geometry.antennas, _MOST_BEAMS):
            beams = self._all_beams if part == slice(0, shifts) else self._beams(part)
            summed = np.matmul(beams, spectra[..., part].transpose(2, 1, 0)).transpose(2, 1, 0)
            steered[..., 0, part], steered[..., 1, part] = summed.real, summed.imag
        return steered

    @functools.cached_property
    def sines(self) -> np.ndarray:
        widest = self.geometry.unambiguous_sine
        half = math.ceil(2 * self.oversampling * widest / self.geometry.layout.cells[SINE])
        return np.linspace(-widest, widest, 2 * half + 1)

    def _beams(self, part: slice) -> np.ndarray:
        """(subcarriers, sines, antennas) for a part of the band."""
        layout = self.geometry.layout
        cycles = layout.window.carrier + self.geometry.wf.subcarriers[part]
        turns = cycles[:, None, None] * np.outer(self.sines, layout.antennas)
        return np.exp(2j * np.pi * (turns % 1).astype(np.float32))

    @functools.cached_property
    def _all_beams(self) -> np.ndarray:
        return self._beams(slice(None))

    def _window_spectrum(self, speeds: np.ndarray, exponent: int = 1) -> np.ndarray:
        layout = self.geometry.layout
        return mean_tones(
            layout.times, layout.window.carrier * speeds, self.row_weights * self.over_time**exponent
        )

    @functools.cached_property
    def _noise_shares(self) -> np.ndarray:
        """What removing the clutter leaves of the noise at each speed. Dividing by it keeps the noise even."""
        if not self.geometry.clutter:
            return np.ones(len(self.speeds.values))
        once = self._window_spectrum(self.speeds.values)
        twice = self._window_spectrum(self.speeds.values, 2) if self.tapered else once
        shares = 1 - 2 * (twice * once.conj()).real + power(once)
        return np.where(shares > BLIND, shares, np.inf)

    @functools.cached_property
    def _doppler_response(self) -> tuple[np.ndarray, np.ndarray]:
        """Differences of speed from 0 up, and the power that a return of power 1 has there."""
        apart = self.speeds.values - self.speeds.values[0]
        return apart, power(self._window_spectrum(apart))

    @functools.cached_property
    def mean_sidelobe(self) -> float:
        """A return's power at the other speeds, as a share of its peak's. It is next to 0 if the times are even."""
        apart, powers = self._doppler_response
        beyond = (apart > MAIN_LOBE_CELLS * self.geometry.layout.cells[SPEED]) & (apart < apart[-1] / 2)
        return float(powers[beyond].mean()) if beyond.any() else 0.0

    @functools.cached_property
    def doppler_sidelobes(self) -> tuple[np.ndarray, np.ndarray]:
        """Differences of speed, and the envelope of the power that a return's misfit puts there.

        It comes from the burst's own times, so it holds the grating lobes that gaps cause.
        """
        apart, powers = self._doppler_response
        reach = round(_MISFIT_CELLS * self.geometry.layout.cells[SPEED] / apart[1])
        return apart, ndimage.maximum_filter1d(powers, 2 * reach + 1)


@functools.lru_cache(maxsize=4)
def _delay_plan(wf: Waveform, points: int) -> Plan:
    return make_plan(points, wf.subcarriers, np.arange(points))


def packed(
    matched: np.ndarray,
    weights: np.ndarray,
    over_time: np.ndarray | None = None,
    over_band: np.ndarray | None = None,
) -> BurstArrays:
    """The kernels' arrays, under any tapers."""
    antennas, rows, shifts = matched.shape
    burst = BurstArrays(
        np.zeros((antennas, rows, 2, padded(shifts))), np.zeros((rows, padded(shifts))), np.zeros(TOTALS)
    )
    over_time = np.ones(rows) if over_time is None else over_time
    over_band = np.ones(shifts) if over_band is None else over_band
    fill_burst(for_kernels(matched, complex), for_kernels(weights, float), over_time, over_band, burst)
    return burst
