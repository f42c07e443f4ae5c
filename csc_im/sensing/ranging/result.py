"""This module holds the result of ranging on recordings."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...radar.estimation import RangeEstimate
from ...radar.flat_fit import NOTHING, FlatReturns
from ...support.notices import Notice
from ...waveform.parameters import Waveform
from .scenes import ExplainedEcho, RangingRequest

Origin = Literal["start", "calibration", "direct", "unknown"]


@dataclass(frozen=True)
class Ranging(RangeEstimate):
    """These are the targets in a recorded echo, and the caveats on them.

    Attributes:
        zero: What the ranges count from: the recordings' common ``"start"``, the ``"calibration"``, or the
            ``"direct"`` path. If it is ``"unknown"``, there are no ranges, and ``relative`` has the targets.
        relative: The targets by their distance beyond the first return, where zero is unknown.
        delay: The seconds by which zero range is late in the echo, or the first return if zero is unknown.
        response: The radio's is ``"flat"`` as far as the echo shows, was ``"fitted"``, or was ``"calibrated"``.
        frequency_offset: In Hz, as corrected.
        clock_offset_ppm: As corrected; positive for an echo whose sample clock is fast.
        symbols: How many were combined.
        notices: Pairs of a kind and a message, which are also logged.
    """

    zero: Origin
    relative: RangeEstimate | None
    delay: float
    response: str
    frequency_offset: float
    clock_offset_ppm: float
    symbols: int
    notices: tuple[Notice, ...]


def gather_ranging(
    wf: Waveform, scene: ExplainedEcho, returns: FlatReturns, origin: Origin, request: RangingRequest
) -> Ranging:
    """Make the result for these returns, whose delays count from ``origin``."""

    def estimate(returns: FlatReturns) -> RangeEstimate:
        gains = returns.gains * np.exp(2j * np.pi * wf.carrier * wf.duration * returns.delays)
        with np.errstate(divide="ignore"):
            snr_db = np.array(-10 * np.log10(scene.explanation.thermal * wf.shifts))
        return RangeEstimate(
            returns.delays * request.metres,
            gains.real if request.search.coherent and scene.keeps_phase else gains,
            np.hypot(returns.deviations, request.speed_error * returns.delays) * request.metres,
            np.array(len(gains)),
            snr_db,
        )

    known = origin != "unknown"
    response = (
        "calibrated" if scene.calibrated else "flat" if scene.explanation.response is None else "fitted"
    )
    return Ranging(
        **dataclasses.asdict(estimate(returns if known else NOTHING)),
        zero=origin,
        relative=None if known else estimate(returns),
        delay=scene.zero / wf.sample_rate,
        response=response,
        frequency_offset=scene.alignment.pair.turns * wf.sample_rate,
        clock_offset_ppm=scene.alignment.slope * 1e6,
        symbols=scene.symbols,
        notices=(),
    )
