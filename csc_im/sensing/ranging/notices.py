"""This module words the notices about an echo's returns. Every piece of advice here has a test that follows it."""

import itertools
import math

import numpy as np

from ...channels.targets import MAX_TARGETS
from ...radar.echoes import power
from ...radar.flat_fit import FlatReturns
from ...radar.sums import cell, wrapped
from ...support.notices import notify
from ...support.units import engineering, listed
from ...waveform.parameters import Waveform
from ..estimate import delay_limits
from ..sources.calibration import Calibration
from ..sources.far_returns import FarReturns
from .motion import Change
from .response.model_choice import explain, inside
from .scenes import ExplainedEcho, RangingRequest

# A return is wide if this share of its energy lies outside one target's peak. Two half a cell apart have twice that.
_WIDE = 0.005
# A moving target whose phase turns by this many cycles during the sum keeps 98% of its gain.
_STILL_TURNS = 0.1
# An intermodulation product of two returns stays below this share of the weaker, even with hard clipping.
_MOST_MIXED = 0.2
# An amplifier may turn such a product by this many radians.
_MIXED_ANGLE = 0.8
# A return must come this many cells before zero to show that zero is wrong.
_EARLY_CELLS = 0.05
# A peak below this share of the strongest is not named as a direct path, since distortion leaves such peaks anywhere.
_FAINTEST_DIRECT = 0.01
_SETTLE = "`calibration` would settle it"


def _decibels(ratio: float) -> float:
    return 20 * math.log10(ratio)


def _plain(value: float, step: float) -> str:
    """Format a number to be typed, with no exponent, and with no more digits than reach ``step``."""
    return np.format_float_positional(value, math.ceil(-math.log10(step)), trim="-")


class Reporter:
    """The reporter gives each notice only if it applies."""

    def __init__(self, wf: Waveform, request: RangingRequest) -> None:
        self.wf, self.request = wf, request
        self.window = delay_limits(wf)

    def calibration(self, radio: Calibration) -> None:
        request = self.request
        found = explain(self.wf, radio.sums, self.window, false_alarm=1e-4, depth=request.deepest).returns
        sizes = np.sort(np.abs(found.gains))
        if len(sizes) > 1 and sizes[-2] > request.depth * sizes[-1]:
            second = found.delays[np.abs(found.gains) == sizes[-2]][0]
            notify(
                "calibration",
                f"{radio.name} has a second return, {self._metres(abs(second))} from its strongest and "
                f"{-_decibels(sizes[-2] / sizes[-1]):.0f} dB below it. Unless that is part of the radio, calibrating "
                "with it gives every target a ghost that far away.",
            )

    def reference(self, name: str, found: FlatReturns, pairs: list[tuple[int, int]]) -> None:
        """Name the ghosts of a second path in the reference, given pairs of a target and its ghost."""
        if pairs:
            target, ghost = max(pairs, key=lambda pair: abs(found.gains[pair[1]]))
            ghosts = found.delays[np.unique([pair[1] for pair in pairs])]
            notify(
                "reference",
                f"{name} has a second path, {self._metres(found.delays[ghost] - found.delays[target])} after its "
                f"first and {-_decibels(abs(found.gains[ghost] / found.gains[target])):.0f} dB below it. That makes "
                f"a ghost of every target, here at {self._listed(ghosts)}. A reference with one path has none.",
            )

    def unknown_zero(self, scene: ExplainedEcho, radio: Calibration | None) -> None:
        late = round(scene.zero - (radio.zero if radio else 0), 1) / self.wf.sample_rate
        if radio:
            cause = "against the calibration's, outside the window: the two did not start alike"
        else:
            cause = "outside the window: the recordings did not start together, or the radio delays them"
        notify(
            "unknown_zero",
            f"The first return is {engineering(abs(late), 's', 4)} {'late' if late >= 0 else 'early'}, {cause}. "
            "So only distances beyond that return are known. If it is at zero range, as leakage is, give "
            f"`zero=direct` or `delay={_plain(late, 0.01 / self.wf.sample_rate)}`.",
        )

    def early(self, found: FlatReturns) -> None:
        """No target is at a negative range, so one there shows that zero is wrong."""
        if len(found.delays) and found.delays[0] < -max(
            _EARLY_CELLS * cell(self.wf), 4 * found.deviations[0]
        ):
            notify(
                "early",
                f"The first return is at {self._metres(found.delays[0])}, so every range is too short by at least "
                "that. If it is at zero range, as leakage is, give `zero=direct`.",
            )

    def before_zero(self, delays: np.ndarray, sizes: np.ndarray, clutter: float) -> None:
        """A return too weak to be taken for the direct path may still be it."""
        earlier = (delays < -cell(self.wf)) & (sizes > max(_FAINTEST_DIRECT, clutter))
        if earlier.any():
            first = np.flatnonzero(earlier)[delays[earlier].argmin()]
            distance = self._metres(-delays[first])
            notify(
                "early",
                f"A return {-_decibels(sizes[first]):.0f} dB below the strongest comes {distance} before the one "
                f"taken as zero. If it is the direct path, add {distance} to every range.",
            )

    def hidden(self, delays: np.ndarray, sizes: np.ndarray) -> None:
        if len(delays):
            depth = -_decibels(sizes.max())
            notify(
                "hidden",
                f"A peak at {self._metres(delays[sizes.argmax()])}, {depth:.0f} dB below the strongest, is put "
                f"down to the hardware. `dynamic_range_db={math.ceil(depth) + 3}` counts it.",
            )

    def outside(self, delays: np.ndarray, sizes: np.ndarray) -> None:
        if len(delays):
            places = listed([self._metres(each) for each in delays[np.argsort(-sizes)]])
            end = self._metres(self.wf.cp_size / self.wf.fft_size)
            notify("outside", f"Returns outside the window of 0 to {end}: at {places}.")

    def aliases(self, delays: np.ndarray, true_delays: np.ndarray) -> None:
        for delay, true_delay in zip(delays, true_delays, strict=True):
            notify(
                "alias",
                f"The peak at {self._metres(delay)} is no target, but the alias of a return from about "
                f"{self._metres(true_delay)}.",
            )

    def beside_far(self, found: FlatReturns, far: FarReturns) -> None:
        """A far return that drifts cannot be cancelled in full, and leaves a peak at its delay modulo a symbol."""
        is_there = np.abs(wrapped(found.delays[:, None] - far.delays)) < cell(self.wf) / 4
        for near, late in np.argwhere(is_there & (2 * np.abs(found.gains[:, None]) < far.sizes)):
            notify(
                "ambiguous",
                f"The target at {self._metres(found.delays[near])} lies where the return from "
                f"{self._metres(far.delays[late])} would leave a ghost if it drifts.",
            )

    def not_a_point(self, delay: float) -> None:
        notify(
            "wide",
            f"The return at {self._metres(delay)} is wider than one target should be; it may be several.",
        )

    def mixing(self, found: FlatReturns) -> None:
        """An overdriven receiver mixes returns a and b into one at 2a - b, whose gain goes as -a² b*."""
        for a, b in itertools.permutations(range(len(found.delays)), 2):
            product = -(found.gains[a] ** 2) * found.gains[b].conjugate()
            there = np.abs(found.delays - 2 * found.delays[a] + found.delays[b]) < cell(self.wf) / 8
            faint = np.abs(found.gains) < _MOST_MIXED * np.abs(found.gains[[a, b]]).min()
            in_phase = np.abs(np.angle(found.gains * product.conjugate())) < _MIXED_ANGLE
            for delay in found.delays[there & faint & in_phase]:
                notify(
                    "mixing",
                    f"The target at {self._metres(delay)} is just what an overdriven receiver would make of those "
                    f"at {self._listed(np.sort(found.delays[[a, b]]))}. If it is, less gain will remove it.",
                )

    def lost_phase(self) -> None:
        notify(
            "phase",
            "The carrier's phase tells no range through an unknown filter, start or oscillator, so the "
            "envelope is used.",
        )

    def clutter(self, scene: ExplainedEcho) -> None:
        if len(scene.explanation.returns.delays) >= MAX_TARGETS:
            notify("crowded", f"The count stopped at {MAX_TARGETS} returns; there may be more.")
        if scene.clutter > self.request.depth:
            notify(
                "clutter",
                "The echo has peaks at all delays, from reverberation, far clutter or distortion. Targets more "
                f"than about {-_decibels(scene.clutter):.0f} dB below the echo are lost in them.",
            )

    def doubts(self, scene: ExplainedEcho, shown: FlatReturns) -> None:
        """Say where a close pair and a filter could stand for each other."""
        explanation = scene.explanation
        rival = explanation.rival and explanation.rival.only(inside(explanation.rival, self.window))
        trusted = self.request.flat or scene.calibrated
        close = np.flatnonzero(np.diff(shown.delays) < cell(self.wf))
        if rival and len(rival.delays) > len(shown.delays):
            notify(
                "ambiguous",
                f"The echo fits {len(rival.delays)} targets, at {self._listed(rival.delays)}, about as well as "
                f"fewer through a filter. `targets={len(rival.delays)}` takes them as targets; {_SETTLE}.",
            )
        elif len(close) and not trusted and self.request.targets is None:
            notify(
                "ambiguous",
                f"The targets at {self._listed(shown.delays[close[0] : close[0] + 2])} are less than a cell "
                f"apart, and could be one target through a filter; {_SETTLE}.",
            )
        elif rival and len(rival.delays) and not trusted:
            notify(
                "ambiguous",
                f"The echo fits a filter and targets at only {self._listed(rival.delays)} about as well; {_SETTLE}.",
            )
        if explanation.response is not None:
            self._width(scene, explanation.response)

    def _width(self, scene: ExplainedEcho, response: np.ndarray) -> None:
        weights = scene.sums.weights * (response != 0)
        spilt = 1 - abs(weights @ response) ** 2 / (weights.sum() * (weights @ power(response)))
        if scene.calibrated:
            notify(
                "wide",
                "Returns differ in shape from the calibration's: the radio has changed since, or they are not "
                "points. The difference is fitted as a filter.",
            )
        elif spilt > _WIDE:
            notify(
                "wide",
                f"Returns are wider than one target should be, with {spilt:.1%} of their energy outside its peak. "
                "That is put down to the hardware's response, but targets within a cell or two of each other "
                f"look the same; {_SETTLE}.",
            )

    def change(self, change: Change) -> None:
        wf = self.wf
        message = f"A return at {self._metres(change.delay)} does not hold still"
        if math.isfinite(change.doppler) and wf.carrier:
            speed = change.doppler / wf.carrier * self.request.metres / wf.duration
            message += (
                f": it moves {'nearer' if speed > 0 else 'away'} at about {engineering(abs(speed), 'm/s', 2)}"
            )
        message += ". Summing weakens it, or loses it."
        still_for = _STILL_TURNS / abs(change.doppler)
        symbols = still_for * wf.sample_rate / wf.samples_per_symbol
        if still_for > change.clear_after and symbols >= 1 and self.window[0] < change.delay < self.window[1]:
            message += f" `symbols={math.floor(symbols)}` is short enough to range it."
        notify("motion", message)

    def _metres(self, delay: float) -> str:
        """Format a delay in symbols as a range, to about a thirtieth of a cell."""
        digits = max(0, math.ceil(-math.log10(cell(self.wf) * self.request.metres / 30)))
        return f"{round(delay * self.request.metres, digits) + 0.0:.{digits}f} m"

    def _listed(self, delays: np.ndarray) -> str:
        return listed([self._metres(each) for each in delays], len(delays))
