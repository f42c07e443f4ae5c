"""The fit of targets to ``EchoSums`` by the estimators of ``estimate_range``, for a radio with a flat response."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..channels.targets import MAX_TARGETS
from ..kernels.radar.estimators import Search
from ..waveform.parameters import Waveform
from .echoes import period_range
from .estimation import estimate_from_sums, search_options
from .sums import EchoSums, ramps


class FlatReturns(NamedTuple):
    """Returns whose response is Σ β exp(-j2πku). Each array has one entry for each return.

    Attributes:
        delays: The delays u = τ/T are in symbols.
        gains: The baseband gains β = α exp(-j2πf_cτ) include the carrier's phase.
        deviations: The delays' standard deviations are in symbols.
    """

    delays: np.ndarray
    gains: np.ndarray
    deviations: np.ndarray

    def only(self, which: np.ndarray) -> "FlatReturns":
        return FlatReturns(self.delays[which], self.gains[which], self.deviations[which])

    def response(self, wf: Waveform) -> np.ndarray:
        return self.gains @ ramps(wf, self.delays)


NOTHING = FlatReturns(np.zeros(0), np.zeros(0, complex), np.zeros(0))


def joint_search(wf: Waveform, targets: int | None, false_alarm: float = 0.01) -> Search:
    """Return the options of a joint fit with complex gains. With ``targets=None`` it counts the targets."""
    return search_options(
        wf,
        targets=targets,
        estimator="joint",
        coherent=False,
        false_alarm=false_alarm,
        max_targets=MAX_TARGETS,
        coarse_grid=None,
        symbols=1,
    )


def fit_flat(
    wf: Waveform, search: Search, sums: EchoSums, window: tuple[float, float], variance: float = math.nan
) -> FlatReturns:
    """Fit the returns that lie between the two delays of ``window``, in symbols. An unknown ``variance`` is NaN.

    The estimators search from a delay of 0 to the prefix's end. So the echo is advanced to the window's start, and the
    prefix is made as long as the window.
    """
    low, high = window
    wide = dataclasses.replace(wf, cp_size=min(wf.fft_size, math.ceil((high - low) * wf.fft_size)))
    cycles = wf.carrier * wf.duration
    moved = sums.matched * np.exp(2j * np.pi * (wf.subcarriers + cycles) * low)
    search = search._replace(observations=round(sums.freedom) + int(np.count_nonzero(sums.weights)))
    energy = np.array([sums.explained + sums.scatter])
    found = estimate_from_sums(wide, search, moved[None], sums.weights[None], energy, variance)
    ranges, gains, deviations = (part[0] for part in found[:3])
    delays = ranges / period_range(wf) + low
    returns = FlatReturns(
        delays, gains * np.exp(-2j * np.pi * cycles * delays), deviations / period_range(wf)
    )
    return returns.only(np.isfinite(delays))
