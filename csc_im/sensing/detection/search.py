"""Finding a burst's returns by CLEAN (Högbom, 1974): fit the peaks of a map, take them out, and look again.

The tapered map decides what is there, since no error of the model reaches far in it. The untapered one then adds
what is too faint for that, and gives the estimates that reach the bound. Every delay and speed that the burst can
tell is searched, so that a return beyond the limits is fitted, and does not leave its sidelobes within them.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.motion.batches import unfold_peak
from ...kernels.motion.bursts import AXES, DELAY, SPEED
from ...kernels.motion.search import SCALLOPING
from ...radar.echoes import power, scan_plan
from ...radar.motion.geometry import Geometry
from ...radar.motion.scenes import MEASURED
from ...radar.motion.searching import (
    SURE,
    SearchRequest,
    is_too_fast,
    noise_level,
    range_walks,
    scanned_velocity,
    speed_axis,
    stop_rule,
    unproven_unfoldings,
)
from ...radar.sums import wrapped
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, delay_limits
from . import cfar
from .maps import JointFit, Map, MatchedFilter, Peaks

# The tapered map gets this share of the false alarms. The untapered one sets the sensitivity, so it has the rest.
_TAPERED_SHARE = 0.1
# A peak below this share of the highest waits for the next map. The keystone transform's own error is 15 dB lower.
_TRUSTED_DEPTH = 10**-2.5
# The fit of a pair within one peak starts so many cells to each side of it.
_SPLIT_CELLS = 0.15
# So many returns at one delay may be fitted below their CFAR threshold. More could fit a ridge of noise, and pass.
_MOST_TENTATIVE = 4
# So many returns are fitted beyond a given count, since some may lie outside the limits.
_SPARE = 8
# The Doppler aliases of so many returns are tried, the strongest first, which bounds the work.
_MOST_UNFOLDED = 6


class Rejected(NamedTuple):
    """A peak above the noise floor that was not fitted."""

    place: np.ndarray
    energy: float
    noise: float
    reason: str


class Verdict(NamedTuple):
    """The peaks of one map that are to be fitted, those that are not, and whether any passed only tentatively."""

    places: np.ndarray
    energies: np.ndarray
    rejected: list[Rejected]
    is_tentative: bool = False


def _differences(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    apart = places[:, None] - others
    apart[..., DELAY] = wrapped(apart[..., DELAY])
    return apart


def is_outside(geometry: Geometry, delays: np.ndarray) -> np.ndarray:
    """Tell which delays lie outside the window in which targets are reported."""
    low, high = delay_limits(geometry.wf)
    return (delays - low) % 1 > high - low


class Clean:
    """The search for one burst's returns.

    Attributes:
        robust: Their places by the tapered fit, or where they were first seen if that did not find them.
        efficient: Their untapered fit.
        left, floor: The map of the tapered fit's residual, and its noise.
        rejected: The peaks that are left in that map.
        tried: The places of the peaks that have been fitted, which are not fitted again.
        unresolved: The places at which a fit has drawn two returns too close to be told apart.
    """

    def __init__(
        self,
        geometry: Geometry,
        estimate: ChannelEstimate,
        request: SearchRequest,
        is_flat: bool,
        unfolds: bool,
    ) -> None:
        """``is_flat`` is as in ``Source``. ``unfolds`` says whether to try the Doppler aliases of strong peaks."""
        self.geometry, self.request, self.is_flat, limit = geometry, request, is_flat, request.limit(geometry)
        speeds = speed_axis(geometry, scanned_velocity(geometry, limit))
        self.tapered, self.plain = (MatchedFilter(geometry, estimate, speeds, each) for each in (True, False))
        self.most = max(request.max_targets, request.targets + _SPARE if request.targets else 0)
        self.most_unfolded = _MOST_UNFOLDED * unfolds
        self.level = noise_level(geometry, limit, _TAPERED_SHARE * request.false_alarm)
        self.plain_level = noise_level(geometry, limit, (1 - _TAPERED_SHARE) * request.false_alarm)
        self.tried = self.unresolved = np.zeros((0, AXES))
        fit = self._clean(self._mapped(self.tapered.fit(self.tried)), may_try=True)
        self.robust, self.efficient = fit.places, self.plain.fit(fit.places)
        left = self.plain.map(self.efficient.residual)
        verdict = self._judge(self.plain, left, cfar.noise_floor(self.plain, left.energy), fit)
        unfolded = self._unfolded(fit.places, verdict)
        verdict.places[: len(unfolded)] = unfolded  # There is no next map for the others to wait for.
        if len(faint := self._resolved(self.efficient.places, verdict.places)):
            self.robust = np.concatenate([self.robust, faint])
            self.efficient = self.plain.fit(np.concatenate([self.efficient.places, faint]))

    def noise_at(self, places: np.ndarray) -> cfar.Noise:
        """Estimate the tapered filter's noise at these places."""
        return cfar.local_noise(self.tapered, self.left, self.left.nearest_cells(places), self.floor)

    def add_likeliest(self) -> bool:
        """Add the highest peak within the limits, clear or not. Return False if there is none, or no room for it."""
        left, points = self.plain.map(self.efficient.residual), self.plain.shape[2]
        left.energy[is_too_fast(self.geometry, self.request, left.speeds)] = 0
        left.energy[..., is_outside(self.geometry, np.arange(points) / points)] = 0
        likeliest = left.peaks(0.0).places[:1]
        if not len(likeliest) or len(self.robust) >= self.most:
            return False
        self.efficient = self._fit_split(self.efficient.places, likeliest)
        self.robust = self.efficient.places  # The taper cannot check a pair that only the count has split.
        return True

    def _mapped(self, fit: JointFit) -> JointFit:
        """Make ``left`` and ``floor`` those of this tapered fit, and return it."""
        self.left = self.tapered.map(fit.residual)
        self.floor = cfar.noise_floor(self.tapered, self.left.energy)
        return fit

    def _clean(self, fit: JointFit, may_try: bool) -> JointFit:
        """Add peaks to a tapered fit until none is left. ``may_try`` admits peaks that may have masked themselves."""
        is_tentative = False
        while True:
            verdict = self._judge(self.tapered, self.left, self.floor, fit, may_try)
            self.rejected, is_tentative = verdict.rejected, is_tentative or verdict.is_tentative
            if not len(verdict.places):
                return self._confirmed(fit) if is_tentative else fit
            added = self._unfolded(fit.places, verdict)
            if self._is_beside(added[:1], fit.places):
                # One return that is fitted to a pair leaves several peaks, but only one is missing.
                added = added[:1]
            self.tried = np.concatenate([self.tried, added])
            if len(added := self._resolved(fit.places, added)):
                fit = self._mapped(self._fit_needed(np.concatenate([fit.places, added])))

    def _confirmed(self, fit: JointFit) -> JointFit:
        """Drop the returns that do not stand clear of the local noise, now that their own sidelobes are gone."""
        while len(fit.places):
            noise = self.noise_at(fit.places)
            is_clear = (fit.energies > noise.thresholds(self.level)) | (noise.energies == self.floor.energies)
            if is_clear.all():
                break
            fit = self._mapped(self.tapered.fit(fit.places[is_clear], enough=self.floor.energies))
        # A peak that failed here may yet pass untapered.
        self.tried, self.unresolved = fit.places, fit.places[:0]
        return self._clean(fit, may_try=False)

    def _unfolded(self, known: np.ndarray, new: Verdict) -> np.ndarray:
        """Return the new places, up to the first whose range walk proves it faster than the map reaches.

        That one is moved to its true speed. The peaks after it may be parts of its smear, and wait for the next map.
        """
        geometry, request = self.geometry, self.request
        for index in range(min(len(new.places), self.most_unfolded - len(known))):
            before, place = np.concatenate([known, new.places[:index]]), new.places[index].copy()
            # The kernel's delays do not wrap around.
            place[DELAY] -= place[DELAY] > delay_limits(geometry.wf)[1]
            rest, rule = (
                self.plain.fit(before, self.floor.energies).residual,
                stop_rule(geometry, request, True),
            )
            unfold_peak(geometry.layout, scan_plan(geometry.wf), rule, rest, place, new.energies[index])
            if range_walks(geometry, request, place[SPEED]) and self._is_proven(before, place):
                return np.r_[new.places[:index], [place]]
        return new.places

    def _is_proven(self, known: np.ndarray, alias: np.ndarray) -> bool:
        """Tell whether an alias's range walk is more than the parts of a slow body could have mimicked.

        The proof is untapered, since the taper would merge those parts. The alias has taken up some of their energy,
        so the proof must also hold once the peaks that it leaves are fitted together with it.
        """
        places, noise = np.r_[known, [alias]], self.floor.energies
        for _ in range(2):
            fit = self.plain.fit(places, noise)
            parts = self.plain.map(fit.residual).peaks(self.plain_level * noise)
            places, energies = np.r_[fit.places, parts.places], np.r_[fit.energies, parts.energies]
            if unproven_unfoldings(self.geometry, self.request, places, energies)[len(known)]:
                return False
            places = places[: len(fit.places) + _MOST_UNFOLDED]
        return True

    def _fit_split(self, known: np.ndarray, new: np.ndarray) -> JointFit:
        """Fit the known returns and some new peaks without the taper.

        A peak beside a known return may be the residual of a close pair, which lies further in. So the fit also starts
        from that return split in two, and the start that explains more is kept.
        """
        starts = [np.concatenate([known, new])]
        split, apart = starts[0].copy(), self._cells_apart(new, known)
        for index in np.flatnonzero(apart.min(1, initial=np.inf) < MAIN_LOBE_CELLS):
            nearest = apart[index].argmin()
            towards = _differences(new[[index]], known[[nearest]])[0, 0]
            towards *= _SPLIT_CELLS / max(apart[index, nearest], _SPLIT_CELLS)
            split[len(known) + index], split[nearest] = known[nearest] + towards, known[nearest] - towards
            starts[1:] = [split]
        fits = map(self.plain.fit, starts)
        return max(fits, key=lambda fit: (fit.gains.conj() @ fit.overlaps @ fit.gains).real)

    def _is_beside(self, new: np.ndarray, known: np.ndarray) -> bool:
        """Tell whether a new peak lies in a known return's main lobe on a flat response, where no mask hides it."""
        return self.is_flat and bool((self._cells_apart(new, known) < MAIN_LOBE_CELLS).any())

    def _resolved(self, known: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return the new peaks, without those that are the residual of an unresolved pair."""
        if not (len(new) and self._is_beside(new, known)):
            return new
        return new[~self._note_unresolved(self._fit_split(known, new).places)[len(known) :]]

    def _fit_needed(self, places: np.ndarray) -> JointFit:
        """Fit returns with the taper, and drop those that the others can stand in for."""
        while True:
            fit = self.tapered.fit(places, enough=self.floor.energies)
            if len(places) < 2:
                return fit
            ridge = np.finfo(float).eps ** 0.75 * self.tapered.unit * np.eye(len(places))
            own = power(fit.gains) / np.linalg.inv(fit.overlaps + ridge).diagonal().real
            is_close = self._note_unresolved(fit.places)
            needless = is_close | (own < SCALLOPING**2 * self.floor.energies * self.level)
            if not needless.any():
                return fit
            weakest = np.flatnonzero(needless)[own[needless].argmin()]
            places = np.delete(np.where(is_close[:, None], places, fit.places), weakest, axis=0)

    def _note_unresolved(self, places: np.ndarray) -> np.ndarray:
        """Tell which places are too near another to be told from it, and add those to ``unresolved``."""
        is_close = (self._cells_apart(places, places) < cfar.UNRESOLVED_CELLS).sum(1) > 1
        self.unresolved = np.concatenate([self.unresolved, places[is_close]])
        return is_close

    def _cells_apart(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the resolution cells between each pair, along the axis that best tells them apart."""
        return (np.abs(_differences(places, others)) / self.geometry.layout.cells)[..., MEASURED].max(-1)

    def _is_at(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Tell which places cannot be told from one of the others."""
        if not len(others):
            return np.zeros(len(places), bool)
        return self._cells_apart(places, others).min(1) <= cfar.UNRESOLVED_CELLS

    def _is_self_masked(self, peaks: Peaks, noise: cfar.Noise, known: JointFit) -> np.ndarray:
        """Tell which peaks may have raised their own CFAR threshold.

        Uneven times give a return high sidelobes at all speeds, and many returns at one speed fill the training
        cells along delay. Only fitting them can tell, after which ``_confirmed`` applies the CFAR to the residual.
        """
        at_its_delay = cfar.local_noise(self.tapered, self.left, peaks.cells, self.floor, (SPEED,))
        is_crowded = peaks.energies > at_its_delay.thresholds(self.level)
        is_own = _MOST_TENTATIVE * peaks.energies * self.tapered.doppler_sidelobes[2] > noise.energies
        apart = np.abs(wrapped(peaks.places[:, None, DELAY] - known.places[:, DELAY]))
        has_room = (apart < self.geometry.layout.cells[DELAY]).sum(1) < _MOST_TENTATIVE
        return (is_crowded | (is_own & has_room)) & (noise.energies > self.floor.energies)

    def _sidelobes(
        self, filtered: MatchedFilter, left: Map, floor: cfar.Noise, places: np.ndarray, known: JointFit
    ) -> np.ndarray:
        """Return the most energy that the known returns' misfit can leave at each place."""
        if not len(known.places):
            return np.zeros(len(places))
        # On a flat response, a point target fits any return exactly but an unresolved pair.
        ceilings = self._is_at(known.places, self.unresolved) | (not self.is_flat)
        if ceilings.any():
            ceilings = ceilings * cfar.response_ceilings(filtered, left, places, known, floor.energies)
        return cfar.sidelobes(filtered, places, known.places, ceilings) @ known.energies

    @staticmethod
    def _stands_alone(filtered: MatchedFilter, peaks: Peaks, index: int, added: list[int]) -> bool:
        """Tell whether a peak is more than stronger ones of its map could account for, before they are fitted."""
        if peaks.energies[index] <= _TRUSTED_DEPTH * peaks.energies[0]:
            return False
        shares = cfar.sidelobes(filtered, peaks.places[[index]], peaks.places[added])[0]
        return bool(peaks.energies[index] > shares @ peaks.energies[added] / 10 ** (cfar.MASK_DB[0] / 10))

    def _judge(
        self, filtered: MatchedFilter, left: Map, floor: cfar.Noise, known: JointFit, may_try: bool = False
    ) -> Verdict:
        """Decide which peaks of a map to add to the ``known`` returns, and why the others are not added."""
        geometry, request, level = (
            self.geometry,
            self.request,
            self.level if filtered.tapered else self.plain_level,
        )
        _, places, energies = peaks = left.peaks(SCALLOPING**2 * level * floor.energies)
        if not len(energies) or energies[0] <= level * floor.energies:
            return Verdict(places[:0], energies[:0], [])
        is_unwanted = is_outside(geometry, places[:, DELAY]) | is_too_fast(
            geometry, request, places[:, SPEED]
        )
        levels = np.where(is_unwanted, noise_level(geometry, request.limit(geometry), SURE), level)
        noise = cfar.local_noise(filtered, left, peaks.cells, floor)
        thresholds, lowest = noise.thresholds(levels), floor.thresholds(levels)
        tentative = may_try & (energies < thresholds) & (noise.energies > floor.energies)
        if tentative.any():
            tentative &= self._is_self_masked(peaks, noise, known)
            thresholds[tentative] = lowest[tentative]
        masks = (np.sqrt(thresholds) + np.sqrt(self._sidelobes(filtered, left, floor, places, known))) ** 2
        is_masked = (energies < masks) | self._is_at(places, self.tried)
        faintest = known.energies.max(initial=energies[0]) * 10 ** (-request.dynamic_range_db / 10)
        added: list[int] = []
        rejected = []
        for index in (energies > lowest).nonzero()[0].tolist():
            if energies[index] < thresholds[index]:
                reason = "local_noise"
            elif is_masked[index]:
                reason = "sidelobe"
            elif energies[index] < faintest:
                reason = "dynamic_range"
            elif len(known.places) + len(added) >= self.most:
                reason = "max_targets"
            else:  # A peak that is not added now waits for the next map.
                if not added or self._stands_alone(filtered, peaks, index, added):
                    added.append(index)
                continue
            if not is_unwanted[index]:
                untapered = noise.energies[index] / filtered.loss
                rejected.append(Rejected(places[index], energies[index], untapered, reason))
        return Verdict(places[added], energies[added], rejected, bool(tentative.any()))
