"""Which of an echo's returns to report as targets, and what the user must be told about them."""

import math

import numpy as np

from ..kernels.radar.estimators import JOINT
from ..radar.echoes import MAX_TARGETS, power
from ..radar.explanations import explain, inside
from ..radar.flat_fit import Returns, fit_flat
from ..radar.sums import cell
from ..waveform.parameters import Waveform
from .echoes.calibration import Calibration
from .echoes.motion import Change
from .echoes.notices import Notices
from .range_scenes import Request, Scene, range_window

_WIDE = (
    0.005  # of a return's energy outside one target's peak; two equal ones half a cell apart have twice that
)
_CLUTTERED = 10.0  # times the noise
_STILL_TURNS = 0.1  # a moving target whose phase turns this far keeps 98% of its gain
_SETTLE = "--calibration would settle it"


def _decibels(ratio: float) -> float:
    return 20 * math.log10(ratio)


class Verdicts:
    """Turns explanations into targets and notices."""

    def __init__(self, wf: Waveform, request: Request, notices: Notices) -> None:
        self.wf, self.request, self.notices = wf, request, notices
        self.window = range_window(wf)

    def targets(self, scene: Scene) -> Returns:
        """The targets in the window, placed by the estimator that was asked for."""
        returns = scene.explanation.returns
        sizes = np.abs(returns.gains) / (np.abs(returns.gains).max(initial=0) or 1)
        within, strong = inside(returns, self.window), sizes >= self.request.depth
        shown = within & (strong | (self.request.targets is not None))
        moving = np.array([change.delay for change in scene.changes])
        hidden = within & ~shown & np.all(np.abs(returns.delays[:, None] - moving) > cell(self.wf), axis=1)
        self._report_hidden(returns.delays[hidden], sizes[hidden])
        self._report_outside(returns.delays[~within & strong], sizes[~within & strong])
        self._report_clutter(scene)
        self._report_doubts(scene, returns.only(shown))
        for change in scene.changes:
            self._report_change(change)
        found = self._placed(scene, shown)
        rival = scene.explanation.rival
        if rival and len(rival.delays) > len(returns.delays):  # a target may then be two
            nearest = np.abs(found.delays[:, None] - rival.delays).min(1)
            found = found._replace(deviations=np.maximum(found.deviations, nearest))
        if scene.relative and len(found.delays):
            first = np.abs(found.delays).argmin()
            deviations = np.hypot(found.deviations, scene.zero_error) * (found.delays != found.delays[first])
            return Returns(found.delays - found.delays[first], found.gains, deviations)
        return found._replace(deviations=np.hypot(found.deviations, scene.zero_error))

    def _placed(self, scene: Scene, shown: np.ndarray) -> Returns:
        explanation, search = scene.explanation, self.request.search
        returns, response = explanation.returns.only(shown), explanation.response
        if search.coherent and not scene.keeps_phase:
            self.notices.add(
                "phase",
                "The carrier's phase tells no range through an unknown filter, start or oscillator, so the "
                "envelope is used.",
            )
            search = search._replace(coherent=False)
        if not shown.any() or (response is not None and search.estimator == JOINT):
            return returns
        sums = scene.sums if response is None else scene.sums.divided(response)
        sums = sums.without(explanation.returns.only(~shown).response(self.wf))
        search = search._replace(most=len(returns.delays), false_alarm=0.0)
        found = fit_flat(self.wf, search, sums, self.window, explanation.noise)
        if response is None:
            return found
        return found._replace(deviations=np.maximum(found.deviations, returns.deviations))

    def check_calibration(self, radio: Calibration, name: str) -> None:
        request = self.request
        found = explain(self.wf, radio.sums, self.window, false_alarm=1e-4, depth=request.deepest).returns
        sizes = np.sort(np.abs(found.gains))
        if len(sizes) > 1 and sizes[-2] > request.depth * sizes[-1]:
            second = found.delays[np.abs(found.gains) == sizes[-2]][0]
            self.notices.add(
                "calibration",
                f"The calibration {name} has a second return, {self._metres(abs(second))} from its strongest and "
                f"{-_decibels(sizes[-2] / sizes[-1]):.0f} dB below it. Unless that is part of the radio, every "
                "target gets a ghost that far from it.",
            )

    def report_unknown_zero(self, scene: Scene, radio: Calibration | None) -> None:
        late = round(scene.zero - (radio.zero if radio else 0), 1) / self.wf.sample_rate
        if radio:
            cause = "against the calibration's, outside the window: the two did not start alike"
        else:
            cause = "outside the window: the recordings did not start together, or the radio delays them"
        self.notices.add(
            "unknown_zero",
            f"The first return is {abs(late):.12g} s {'late' if late >= 0 else 'early'}, {cause}. So only "
            "distances beyond that return are known. If it is at zero range, as leakage is, give --zero direct "
            f"or --delay {late:.12g}.",
        )

    def _metres(self, delay: float) -> str:
        """A range to a hundredth of a cell or so."""
        digits = max(0, math.ceil(-math.log10(cell(self.wf) * self.request.metres / 30)))
        return f"{round(delay * self.request.metres, digits) + 0.0:.{digits}f} m"

    def _listed(self, delays: np.ndarray) -> str:
        *most, last = map(self._metres, delays)
        return f"{', '.join(most)} and {last}" if most else last

    def _report_hidden(self, delays: np.ndarray, sizes: np.ndarray) -> None:
        if len(delays):
            depth = -_decibels(sizes.max())
            self.notices.add(
                "hidden",
                f"A peak at {self._metres(delays[sizes.argmax()])}, {depth:.0f} dB below the strongest, is put "
                f"down to the hardware. --dynamic-range {math.ceil(depth) + 3} counts it.",
            )

    def _report_outside(self, delays: np.ndarray, sizes: np.ndarray) -> None:
        if len(delays):
            which = "One return lies" if len(delays) == 1 else f"{len(delays)} returns lie"
            self.notices.add(
                "outside",
                f"{which} outside the window of 0 to {self._metres(self.wf.cp_size / self.wf.fft_size)}, the "
                f"strongest at {self._metres(delays[sizes.argmax()])} and {_decibels(sizes.max()):.0f} dB.",
            )

    def _report_clutter(self, scene: Scene) -> None:
        explanation = scene.explanation
        if len(explanation.returns.delays) >= MAX_TARGETS:
            self.notices.add("crowded", f"The count stopped at {MAX_TARGETS} returns; there may be more.")
        if explanation.noise > _CLUTTERED * explanation.thermal and len(explanation.returns.delays):
            floor = math.sqrt(_CLUTTERED * explanation.noise / scene.sums.explained)
            if floor > self.request.depth:
                self.notices.add(
                    "clutter",
                    "The echo has peaks at all delays, from reverberation, far clutter or distortion. Targets "
                    f"more than about {-_decibels(floor):.0f} dB below the echo are lost in them.",
                )

    def _report_doubts(self, scene: Scene, shown: Returns) -> None:
        """Say where a close pair and a filter could stand for each other."""
        explanation = scene.explanation
        rival = explanation.rival and explanation.rival.only(inside(explanation.rival, self.window))
        trusted = self.request.simulated or scene.calibrated
        close = np.flatnonzero(np.diff(shown.delays) < cell(self.wf))
        if rival and len(rival.delays) > len(shown.delays):
            self.notices.add(
                "ambiguous",
                f"The echo fits {len(rival.delays)} targets, at {self._listed(rival.delays)}, about as well as "
                f"fewer through a filter. --targets {len(rival.delays)} takes them as targets; {_SETTLE}.",
            )
        elif len(close) and not trusted and self.request.targets is None:
            self.notices.add(
                "ambiguous",
                f"The targets at {self._listed(shown.delays[close[0] : close[0] + 2])} are less than a cell "
                f"apart, and could be one target through a filter; {_SETTLE}.",
            )
        elif rival and len(rival.delays) and not trusted:
            self.notices.add(
                "ambiguous",
                f"The echo fits a filter and targets at only {self._listed(rival.delays)} about as well; {_SETTLE}.",
            )
        if explanation.response is not None:
            self._report_width(scene, explanation.response)

    def _report_width(self, scene: Scene, response: np.ndarray) -> None:
        weights = scene.sums.weights * (response != 0)
        spilt = 1 - abs(weights @ response) ** 2 / (weights.sum() * (weights @ power(response)))
        if scene.calibrated:
            self.notices.add(
                "wide",
                "Returns differ in shape from the calibration's: the radio has changed since, or they are not "
                "points. The difference is fitted as a filter.",
            )
        elif spilt > _WIDE:
            self.notices.add(
                "wide",
                f"Returns are wider than one target should be, with {spilt:.1%} of their energy outside its peak. "
                "That is put down to the radio's filter, whose delay is in the ranges. Targets within a cell or "
                f"two of each other look the same; {_SETTLE}.",
            )

    def _report_change(self, change: Change) -> None:
        wf = self.wf
        message = f"A return at {self._metres(change.delay)} does not hold still"
        if math.isfinite(change.doppler) and wf.carrier:
            speed = change.doppler / wf.carrier * self.request.metres / wf.duration
            message += f": it moves {'nearer' if speed > 0 else 'away'} at about {abs(speed):.2g} m/s"
        message += ". Summing weakens it, or loses it."
        still_for = _STILL_TURNS / abs(change.doppler)
        symbols = still_for * wf.sample_rate / wf.samples_per_symbol
        if still_for > change.clear_after and symbols >= 1 and self.window[0] < change.delay < self.window[1]:
            message += f" --symbols {math.floor(symbols)} is short enough to range it."
        self.notices.add("motion", message)
