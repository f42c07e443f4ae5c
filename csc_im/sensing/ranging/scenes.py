"""This module sums and explains an aligned echo, with zero range at the recordings' start or at the first return."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...kernels.radar.estimators import Search
from ...radar.flat_fit import FlatReturns
from ...radar.sums import EchoSums, cell, ramps
from ...support.progress import report
from ...waveform.parameters import Waveform
from ..alignment.alignment import AlignedSymbols, Alignment
from ..estimate import delay_limits
from ..source import Suspects
from ..sources import aliases
from ..sources.calibration import Calibration
from ..sources.direct_path import WEAKEST_DIRECT, first_path
from ..sources.far_returns import FILTER_ECHO, GUARD_CELLS, FarReturns, Paths
from ..summing import sum_symbols
from .motion import Change, find_changes
from .response.model_choice import Explanation, explain, inside

# The fit looks down to this share of the dynamic range's limit, so that a peak 20 dB under that can be named.
_LOOK_DEEPER = 0.03
# It always looks down to this share of the echo, so that a narrower dynamic range hides peaks but moves none.
_SHALLOWEST = 1e-4
# An echo is cluttered if its floor over all delays passes this many times the thermal noise.
_CLUTTERED = 10.0
# Within a window, the peaks of clutter reach about this many times its mean power.
_PEAK_POWER = 10.0


@dataclass(frozen=True)
class RangingRequest:
    """This is what the user asked for, checked."""

    search: Search
    false_alarm: float
    depth: float  # This is the dynamic range, as a ratio of amplitudes.
    symbols: float
    delay: float  # It is in seconds.
    flat: bool  # It is true if the radio is taken to have no filter.
    metres: float  # The echo from this range is one symbol late.
    speed_error: float  # This is the relative standard deviation of the wave's speed.

    @property
    def targets(self) -> int | None:
        return None if self.search.false_alarm else self.search.most

    @property
    def deepest(self) -> float:
        return min(_SHALLOWEST, self.depth * _LOOK_DEEPER)


@dataclass(frozen=True)
class ExplainedEcho:
    """This is an echo and its explanation, with delays counted from ``zero`` samples into it."""

    alignment: Alignment
    zero: float
    sums: EchoSums
    symbols: int
    explanation: Explanation
    true_delays: np.ndarray  # They differ from the explanation's delays by whole symbols for an alias.
    far: FarReturns  # They were cancelled before the rest was explained.
    changes: list[Change]
    calibrated: bool
    zero_error: float  # All delays share an error with this standard deviation in symbols.
    relative: bool = False  # It is true if zero is the first return.

    @property
    def strongest(self) -> float:
        """This is the size of the strongest return, near or far, or 1 if there is none."""
        return float(np.r_[np.abs(self.explanation.returns.gains), self.far.sizes].max(initial=0)) or 1.0

    @property
    def clutter(self) -> float:
        """This is the height of the peaks that lie at all delays, relative to the echo, or 0 if they are noise."""
        explanation = self.explanation
        if explanation.noise <= _CLUTTERED * explanation.thermal or not self.sums.explained:
            return 0.0
        return math.sqrt(_PEAK_POWER * explanation.noise / self.sums.explained)

    @property
    def keeps_phase(self) -> bool:
        """This is true if the carrier's phase can still tell a range."""
        steady = not self.alignment.pair.turns and not self.alignment.slope
        return steady and not self.relative and self.explanation.response is None


class SceneReader:
    """This reads an aligned echo from one zero or another."""

    def __init__(self, alignment: Alignment, radio: Calibration | None, request: RangingRequest) -> None:
        self.alignment, self.radio, self.request = alignment, radio, request
        self.wf = alignment.pair.wf
        self.window = delay_limits(self.wf)
        self.paths = Paths(alignment, request.symbols, min(request.depth, WEAKEST_DIRECT))
        self.first_path = first_path(self.paths.delays, self.paths.sizes)

    def from_start(self, zero: float) -> ExplainedEcho | None:
        """Return the scene if the recordings began together, or None if the echo's delay shows that they did not.

        The strongest return may be clutter somewhat beyond the window, so long as there are others within it.
        """
        if self.alignment.lag is None:
            return self._read(zero, self.request.targets)
        strongest = (self.alignment.lag - zero) / self.wf.fft_size
        if not self.window[0] <= strongest <= max(0.5, self.window[1]):
            return None
        if strongest > self.window[1]:
            counted = self._read(zero, None)
            returns = counted.explanation.returns
            if not np.any(
                inside(returns, self.window) & (np.abs(returns.gains) > FILTER_ECHO * counted.strongest)
            ):
                return None
        scene = self._read(zero, self.request.targets)
        if self._is_before_window(strongest + self.first_path):
            return None
        return None if len(scene.true_delays) and self._first(scene) < self.window[0] else scene

    def from_first_return(self, expected: float) -> ExplainedEcho:
        """Return the scene with its first return at zero. Only that return's own error is shared by the others."""
        zero = expected if self.alignment.lag is None else self.alignment.lag
        if self._is_before_window(self.first_path):
            zero += self.first_path * self.wf.fft_size
        scene = self._read(zero, self.request.targets)
        if not len(scene.explanation.returns.delays):
            return dataclasses.replace(scene, relative=True)
        first = self._first(scene)
        if first < self.window[0]:
            scene = self._read(scene.zero + first * self.wf.fft_size, self.request.targets)
            first = self._first(scene)
        return _counted_from(self.wf, scene, first)

    def _is_before_window(self, delay: float) -> bool:
        return delay < self.window[0] - GUARD_CELLS * cell(self.wf)

    def _first(self, scene: ExplainedEcho) -> float:
        """Return the earliest strong return's delay. One long before may be an alias, unless the paths are known."""
        delays, gains, _ = scene.explanation.returns
        is_true, reach = (
            scene.true_delays == delays,
            self.window[1] if self.paths.response is None else math.inf,
        )
        is_true[np.abs(gains).argmax()] = True
        return first_path(delays[is_true], np.abs(gains[is_true]), reach, scene.strongest)

    def _blocks(self, zero: float) -> Iterator[AlignedSymbols]:
        for block in self.alignment.blocks(zero, most=self.request.symbols):
            yield block
            report("summing", block.times[-1])

    def _read(self, zero: float, wanted: int | None) -> ExplainedEcho:
        wf, request = self.wf, self.request
        far = self.paths.outside(zero, self.window)
        sums, symbols, segments = sum_symbols(wf, far.removed(self._blocks(zero)))
        if not sums.weights.any():
            pair = self.alignment.pair
            raise ValueError(f"{pair.echo.name} is silent or damaged wherever {pair.sent.name} has a symbol")
        response = sums.response
        # The far returns are so many times louder than the rest, and the dynamic range counts from them.
        louder = max(1.0, far.sizes.max(initial=0) / (_level(sums) or 1))
        turn = np.exp(2j * np.pi * (wf.carrier * request.delay % 1))
        sums = dataclasses.replace(sums, matched=sums.matched * turn)
        lag_error = self.alignment.lag_error
        if self.radio:
            sums, lag_error = self.radio.applied(sums), math.hypot(lag_error, self.radio.lag_error)
            far = dataclasses.replace(far, sizes=far.sizes / _level(self.radio.sums))
        explanation = explain(
            wf,
            sums,
            self.window,
            false_alarm=request.false_alarm,
            depth=request.deepest * louder,
            wanted=wanted,
            known_flat=request.flat or self.radio is not None,
            dc=-self.alignment.pair.turns * wf.fft_size,
        )
        return ExplainedEcho(
            self.alignment,
            zero,
            sums,
            symbols,
            explanation,
            self._true_delays(zero, far, explanation, response),
            far,
            find_changes(segments, request.depth * louder),
            calibrated=self.radio is not None,
            zero_error=math.hypot(lag_error / wf.fft_size, explanation.uneven),
        )

    def _true_delays(
        self, zero: float, far: FarReturns, explanation: Explanation, response: np.ndarray
    ) -> np.ndarray:
        radio = self.radio.sums.response if self.radio else np.ones(self.wf.shifts)
        if explanation.response is not None:
            radio = radio * explanation.response
        blocks = self.alignment.blocks(zero, most=min(self.request.symbols, aliases.SYMBOLS))
        delays, gains, _ = explanation.returns
        returns = Suspects(delays, np.abs(gains), np.zeros(len(delays)))
        return aliases.true_delays(self.wf, far.removed(blocks), returns, response, radio)


def _level(sums: EchoSums) -> float:
    """Return the rms of the response."""
    return math.sqrt(sums.explained / sums.weights.sum())


def _counted_from(wf: Waveform, scene: ExplainedEcho, first: float) -> ExplainedEcho:
    """Return the same scene with the return at delay ``first`` as its zero."""

    def moved(returns: FlatReturns) -> FlatReturns:
        return returns._replace(delays=returns.delays - first)

    explanation = scene.explanation
    return dataclasses.replace(
        scene,
        zero=scene.zero + first * wf.fft_size,
        sums=dataclasses.replace(scene.sums, matched=scene.sums.matched * ramps(wf, -first)),
        explanation=dataclasses.replace(
            explanation,
            returns=moved(explanation.returns),
            rival=explanation.rival and moved(explanation.rival),
        ),
        true_delays=scene.true_delays - first,
        far=dataclasses.replace(scene.far, delays=scene.far.delays - first),
        changes=[change._replace(delay=change.delay - first) for change in scene.changes],
        zero_error=float(explanation.returns.deviations[explanation.returns.delays == first][0]),
        relative=True,
    )
