"""Finding a burst's returns by CLEAN (Högbom, 1974): fit the peaks of a map, take them out, and look again.

The tapered map decides what is there, since no flaw of the model reaches far in it. The untapered one then adds
what is too faint for that, and gives the estimates that reach the bound. Every delay and speed that the burst can
tell is searched, so that a return beyond the limits is fitted, and does not leave its sidelobes within them.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.motion.bursts import AXES, DELAY, SPEED
from ...radar.echoes import power
from ...radar.motion.geometry import Geometry
from ...radar.motion.scenes import MEASURED
from ...radar.motion.searching import SURE, SearchRequest, noise_level, scanned_velocity, speed_axis
from ...radar.sums import wrapped
from ..estimate import MARGIN_CELLS, ChannelEstimate, delay_limits
from . import cfar
from .maps import JointFit, Map, MatchedFilter, Peaks

_TAPERED_SHARE = 0.1  # of the false alarms. The untapered test sets the sensitivity, so it has the rest
_GRID_LOSS = 0.6  # the least share of a peak's energy that a map's grid shows
_TRUSTED_DEPTH = 10**-2.5  # of a map's highest peak: the keystone transform's own error is 15 dB lower
_SPLIT_CELLS = 0.15  # each way, from which the fit of a pair within one peak starts
_ON_TRIAL = 4  # returns at one delay. More could fit a ridge of noise so well that they would pass
_SPARE = 8  # returns beyond a given count, for those outside the limits


class Rejected(NamedTuple):
    """A peak above the noise floor that was not fitted."""

    place: np.ndarray
    energy: float
    noise: float
    reason: str


class Verdict(NamedTuple):
    """On the peaks of one map."""

    added: np.ndarray  # the places of those to fit
    rejected: list[Rejected]
    has_trial: bool = False  # whether some passed only on trial


def within_limits(
    geometry: Geometry, request: SearchRequest, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each place's delay is in the window, and whether its speed is within the limit."""
    low, high = delay_limits(geometry.wf)
    fastest = request.limit(geometry) / geometry.units[SPEED] + geometry.layout.cells[SPEED] / 2
    return (places[:, DELAY] - low) % 1 <= high - low, np.abs(places[:, SPEED]) <= fastest


class Clean:
    """The search for one burst's returns.

    Attributes:
        robust: Their places by the tapered fit, or where they were first seen if that did not find them.
        efficient: Their untapered fit.
        rejected: The peaks that are left in the tapered map.
        wide: The places at which a fit has drawn two returns too close to be told apart.
    """

    def __init__(
        self,
        geometry: Geometry,
        estimate: ChannelEstimate,
        request: SearchRequest,
        seeds: np.ndarray,
        is_flat: bool,
    ) -> None:
        """``seeds`` are the places of returns that are known already, and ``is_flat`` is as in ``Source``."""
        self.is_flat = is_flat
        self.geometry, self.request, limit = geometry, request, request.limit(geometry)
        speeds = speed_axis(geometry, scanned_velocity(geometry, limit))
        self.tapered = MatchedFilter(geometry, estimate, speeds, tapered=True)
        self.plain = MatchedFilter(geometry, estimate, speeds, tapered=False)
        self.most = max(request.max_targets, request.targets + _SPARE if request.targets else 0)
        self.sure_level = noise_level(geometry, limit, SURE)
        shares = {True: _TAPERED_SHARE, False: 1 - _TAPERED_SHARE}
        self.levels = {
            key: noise_level(geometry, limit, share * request.false_alarm) for key, share in shares.items()
        }
        self.tried, self.wide = seeds, seeds[:0]
        fit = self._clean(self.tapered.fit(seeds))
        self.robust, self.efficient = fit.places, self.plain.fit(fit.places)
        self._add_faint(fit)

    def noise_at(self, places: np.ndarray) -> np.ndarray:
        """The energy of the untapered filter's noise there."""
        cells = self.left.nearest_cells(places)
        return cfar.local_noise(self.tapered, self.left, cells, self.floor).energies / self.tapered.loss

    def add_likeliest(self) -> bool:
        """Add the highest peak within the limits, clear or not. False if there is no room for it, or none."""
        left = self.plain.map(self.efficient.residual)
        grid = np.zeros((max(left.energy.shape), AXES))
        grid[: len(left.speeds), SPEED], grid[:, DELAY] = (
            left.speeds,
            np.arange(len(grid)) / left.energy.shape[2],
        )
        in_window, slow_enough = within_limits(self.geometry, self.request, grid)
        left.energy[~slow_enough[: len(left.speeds)]] = left.energy[
            ..., ~in_window[: left.energy.shape[2]]
        ] = 0
        likeliest = left.peaks(0.0).places[:1]
        if not len(likeliest) or len(self.robust) >= self.most:
            return False
        self.efficient = self._fit_split(self.efficient.places, likeliest)
        self.robust = self.efficient.places  # the taper cannot check a pair that only the count has split
        return True

    def _fit_split(self, known: np.ndarray, new: np.ndarray) -> JointFit:
        """The untapered fit with some new peaks. One beside a known return may be what a close pair leaves, further in.

        So the fit also starts from that return split in two, and the start that explains more is kept.
        """
        starts = [np.concatenate([known, new])]
        split, apart = starts[0].copy(), self._cells_apart(new, known)
        for index in np.flatnonzero(apart.min(1, initial=np.inf) < MARGIN_CELLS):
            nearest = apart[index].argmin()
            towards = self._differences(new[[index]], known[[nearest]])[0, 0]
            towards *= _SPLIT_CELLS / max(apart[index, nearest], _SPLIT_CELLS)
            split[len(known) + index], split[nearest] = known[nearest] + towards, known[nearest] - towards
            starts[1:] = [split]
        return max(
            map(self.plain.fit, starts), key=lambda fit: (fit.gains.conj() @ fit.overlaps @ fit.gains).real
        )

    def _look_at(self, fit: JointFit) -> None:
        self.left = self.tapered.map(fit.residual)
        self.floor = cfar.noise_floor(self.tapered, self.left.energy)

    def _on_trial(self, peaks: Peaks, noise: cfar.Noise, known: JointFit) -> np.ndarray:
        """Which peaks may themselves have raised their CFAR threshold.

        Uneven times give a return high sidelobes at all speeds, and many returns at one speed fill the training
        cells along delay. Only fitting them can tell, after which ``_confirmed`` applies the CFAR to what is left.
        """
        at_its_delay = cfar.local_noise(self.tapered, self.left, peaks.cells, self.floor, along_delay=False)
        is_crowded = peaks.energies > at_its_delay.thresholds(self.levels[True])
        is_own = _ON_TRIAL * peaks.energies * self.tapered.mean_sidelobe > noise.energies
        apart = np.abs(self._differences(peaks.places, known.places)[..., DELAY])
        has_room = (apart < self.geometry.layout.cells[DELAY]).sum(1) < _ON_TRIAL
        return (is_crowded | (is_own & has_room)) & (noise.energies > self.floor[0])

    def _confirmed(self, fit: JointFit) -> JointFit:
        """Without the returns that do not stand clear of the local noise, now that their own sidelobes are gone."""
        while len(fit.places):
            noise = cfar.local_noise(self.tapered, self.left, self.left.nearest_cells(fit.places), self.floor)
            is_clear = (fit.energies > noise.thresholds(self.levels[True])) | (
                noise.energies == self.floor[0]
            )
            if is_clear.all():
                break
            fit = self.tapered.fit(fit.places[is_clear], enough=self.floor[0])
            self._look_at(fit)
        self.tried, self.wide = fit.places, self.wide[:0]  # A peak that failed here may yet pass untapered.
        return self._clean(fit, may_try=False)

    def _clean(self, fit: JointFit, may_try: bool = True) -> JointFit:
        has_trial = may_try and bool(len(fit.places))  # The seeds have passed no CFAR yet.
        while True:
            self._look_at(fit)
            verdict = self._judge(self.tapered, self.left, self.floor, fit, may_try)
            self.rejected, has_trial = verdict.rejected, has_trial or verdict.has_trial
            if not len(verdict.added):
                return self._confirmed(fit) if has_trial else fit
            added = verdict.added
            if self.is_flat and np.any(self._cells_apart(added[:1], fit.places) < MARGIN_CELLS):
                # One return that is fitted to a pair leaves several peaks, but only one is missing.
                added = added[:1]
            self.tried = np.concatenate([self.tried, added])
            if len(added := self._resolved(fit.places, added)):
                fit = self._fit_needed(np.concatenate([fit.places, added]))

    def _resolved(self, known: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The new peaks, without those that an unresolved pair leaves. Where there is a mask, it has hidden them."""
        if not (self.is_flat and np.any(self._cells_apart(new, known) < MARGIN_CELLS)):
            return new
        places = self._fit_split(known, new).places
        is_close = self._is_close(places)
        self.wide = np.concatenate([self.wide, places[is_close]])
        return new[~is_close[len(known) :]]

    def _add_faint(self, known: JointFit) -> None:
        left = self.plain.map(self.efficient.residual)
        faint = self._judge(self.plain, left, cfar.noise_floor(self.plain, left.energy), known).added
        faint = self._resolved(self.efficient.places, faint)
        if len(faint):
            self.robust = np.concatenate([self.robust, faint])
            self.efficient = self.plain.fit(np.concatenate([self.efficient.places, faint]))

    def _fit_needed(self, places: np.ndarray) -> JointFit:
        """The tapered fit, without returns that the others can stand in for."""
        noise = self.floor[0]
        while True:
            fit = self.tapered.fit(places, enough=noise)
            if len(places) < 2:
                return fit
            ridge = np.finfo(float).eps ** 0.75 * self.tapered.unit * np.eye(len(places))
            own = power(fit.gains) / np.linalg.inv(fit.overlaps + ridge).diagonal().real
            is_close = self._is_close(fit.places)
            self.wide = np.concatenate([self.wide, fit.places[is_close]])
            needless = is_close | (own < _GRID_LOSS * noise * self.levels[True])
            if not needless.any():
                return fit
            weakest = np.flatnonzero(needless)[own[needless].argmin()]
            places = np.delete(np.where(is_close[:, None], places, fit.places), weakest, axis=0)

    def _is_close(self, places: np.ndarray) -> np.ndarray:
        """Which places are too near another to be told from it."""
        return (self._cells_apart(places, places) < cfar.UNRESOLVED_CELLS).sum(1) > 1

    def _is_exact(self, fit: JointFit) -> np.ndarray:
        """Which returns a point target fits exactly: on a flat response, those that are no unresolved pair."""
        from_wide = self._cells_apart(fit.places, self.wide).min(1, initial=np.inf)
        return self.is_flat & (from_wide > cfar.UNRESOLVED_CELLS)

    @staticmethod
    def _differences(places: np.ndarray, others: np.ndarray) -> np.ndarray:
        apart = places[:, None] - others
        apart[..., DELAY] = wrapped(apart[..., DELAY])
        return apart

    def _cells_apart(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Along the axis that best tells each pair apart."""
        return (np.abs(self._differences(places, others)) / self.geometry.layout.cells)[..., MEASURED].max(-1)

    @staticmethod
    def _stands_alone(filtered: MatchedFilter, peaks: Peaks, index: int, added: list[int]) -> bool:
        """Whether a peak is more than stronger ones of its map could account for, before they are fitted."""
        energy = peaks.energies[index]
        if energy <= _TRUSTED_DEPTH * peaks.energies[0]:
            return False
        unfitted = cfar.sidelobes(filtered, peaks.places[[index]], peaks.places[added], peaks.energies[added])
        return bool(energy > unfitted[0] / cfar.NEAR_MISFIT)

    def _judge(
        self,
        filtered: MatchedFilter,
        left: Map,
        floor: tuple[float, float],
        known: JointFit,
        may_try: bool = False,
    ) -> Verdict:
        """Which peaks of a map to add to the ``known`` returns, and why the others are not."""
        level = self.levels[filtered.tapered]
        peaks = left.peaks(_GRID_LOSS * level * floor[0])
        if not np.any(peaks.energies > level * floor[0]):
            return Verdict(peaks.places[:0], [])
        is_wanted = np.all(within_limits(self.geometry, self.request, peaks.places), axis=0)
        levels = np.where(is_wanted, level, self.sure_level)
        noise = cfar.local_noise(filtered, left, peaks.cells, floor)
        thresholds = noise.thresholds(levels)
        on_trial = (peaks.energies < thresholds) & (may_try and self._on_trial(peaks, noise, known))
        thresholds[on_trial] = cfar.Noise(*floor).thresholds(levels[on_trial])
        ceilings = cfar.witnessed(filtered, left, peaks.places, known, floor[0]) * ~self._is_exact(known)
        sidelobes = cfar.sidelobes(filtered, peaks.places, known.places, known.energies, ceilings)
        is_new = self._cells_apart(peaks.places, self.tried).min(1, initial=np.inf) > cfar.UNRESOLVED_CELLS
        strongest = max(known.energies.max(initial=0), peaks.energies.max(initial=0))
        faintest = strongest * 10 ** (-self.request.dynamic_range_db / 10)
        added: list[int] = []
        rejected = []
        for index in np.flatnonzero(peaks.energies > cfar.Noise(*floor).thresholds(levels)).tolist():
            place, energy = peaks.places[index], peaks.energies[index]
            if energy < thresholds[index]:
                reason = "local_noise"
            elif energy < (thresholds[index] ** 0.5 + sidelobes[index] ** 0.5) ** 2 or not is_new[index]:
                reason = "sidelobe"
            elif energy < faintest:
                reason = "dynamic_range"
            elif len(known.places) + len(added) >= self.most:
                reason = "max_targets"
            else:  # if it is not added, it waits for the next map
                if not added or self._stands_alone(filtered, peaks, index, added):
                    added.append(index)
                continue
            if is_wanted[index]:
                rejected.append(Rejected(place, energy, noise.energies[index] / filtered.loss, reason))
        return Verdict(peaks.places[added], rejected, bool(on_trial.any()))
