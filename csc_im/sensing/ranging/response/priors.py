"""What is known of radios and scenes before any echo is seen, as costs: minus the logarithms of odds.

The evidence alone treats a filter as a Gaussian process. Real ones have habits that it does not know, and each
habit that can pass for a target has a cost here. `bench/ranging.py` measures how well they do.
"""

import math

import numpy as np

from ....radar.sums import cell, wrapped
from .model import Model, Problem

CLOSE_CELLS = 1.5  # nearer than this, a pair and a filter look much alike
MOST_RIPPLE = 0.1  # in nepers, each way: 1.7 dB from crest to trough
RINGING_COST = 35.0  # the most evidence that a filter's own echo was seen to show
_RINGING_CELLS = 7.0  # how late that echo comes, up to order 10
_RINGING_BEND = 3.0  # times the rms bend of its phase, at most: a filter with an even delay does not ring
_MOST_ECHO = 0.075  # a filter with 1 dB of ripple has an echo of 0.06, and none has a larger one
_MAIN_LOBE_CELLS = 2.3
_FILTER_CELLS = 5.0  # any filter but a long FIR puts its first false peak within this of the true one
_PLAIN_TARGET = 8.0  # in favour of a peak that is beyond both of those
_TARGET_MARGIN = 4.0  # against any other that is found through a filter
_CLOSE_COST = 25.0  # of a close pair that needs a filter as well, or other close pairs to patch it
_DROOP_CELLS, _DROOP_COST = (
    0.4,
    10.0,
)  # so close a pair looks like a dB or two of droop, which is far commoner
_KNOWN_FLAT = (
    20.0  # of a filter where none is expected: the most that a close pair just above the noise costs
)
_MIRROR_COST = 100.0  # two targets are next to never each other's image in range, level and phase


class Priors:
    """The costs of a model's targets.

    Where their number is given, or the radio is ``known_flat``, nothing speaks against a close pair, and a
    filter has to earn its place.
    """

    def __init__(self, problem: Problem, false_alarm: float, counting: bool, known_flat: bool) -> None:
        self.problem, self.counting, self.known_flat = problem, counting, known_flat
        self.target_cost = -math.log(false_alarm)
        self.cell = cell(problem.wf)

    def cost(self, model: Model) -> float:
        sizes = np.abs(model.gains)
        shaded = (sizes[:, None] > sizes) & (np.abs(self._relations(model)[0]) < _MAIN_LOBE_CELLS)
        plain = int(np.sum(~shaded.any(0) & (sizes > _MOST_ECHO * sizes.max()))) - 1
        cost = self.target_cost * len(sizes) - _PLAIN_TARGET * plain + self.filter_like_cost(model)
        gaps = np.diff(np.sort(model.delays)) / self.cell if self.counting else np.zeros(0)
        close = int(np.sum(gaps < CLOSE_CELLS))
        if len(model.terms):
            cost += _TARGET_MARGIN * (len(sizes) - 1) + RINGING_COST * self.ringing(model)
            return cost + _CLOSE_COST * close + _KNOWN_FLAT * (self.known_flat or not self.counting)
        return cost if self.known_flat else cost + _CLOSE_COST * max(0, close - 1)

    def filter_like_cost(self, model: Model) -> float:
        """Of targets that imitate a filter. It settles which to report, but is no evidence against them."""
        if self.known_flat:
            return 0.0
        imitate_droop = self.counting and not len(model.terms)
        drooping = np.sum(np.diff(np.sort(model.delays)) < _DROOP_CELLS * self.cell) if imitate_droop else 0
        return _MIRROR_COST * _mirrored_pairs(*self._relations(model)) + _DROOP_COST * drooping

    def suspect(self, model: Model) -> bool:
        """Whether any of a flat radio's targets could be a filter's work, which shows close by or in pairs."""
        offsets, gains = self._relations(model)
        crowded = np.sum(np.abs(offsets) < _FILTER_CELLS) > len(offsets)
        return bool(crowded or _mirrored_pairs(offsets, gains))

    def ringing(self, model: Model) -> int:
        """How many targets could be the echo that a steep filter with ripple sends after another."""
        bend = math.sqrt(self.problem.shares @ self.problem.bend(model) ** 2)
        offsets, gains = self._relations(model)
        faint = np.abs(gains) < min(_MOST_ECHO, _RINGING_BEND * bend)
        return int(np.any((offsets > 0) & (offsets < _RINGING_CELLS) & faint, axis=0).sum())

    def _relations(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Target j's delay in cells and its gain, both against target i's, at [i, j]."""
        offsets = wrapped(model.delays - model.delays[:, None]) / self.cell
        return offsets, model.gains / np.where(model.gains == 0, np.inf, model.gains)[:, None]


def _mirrored_pairs(offsets: np.ndarray, gains: np.ndarray) -> int:
    """How many pairs of weak targets are what a ripple would put on both sides of another."""
    opposite = np.abs(offsets[:, :, None] + offsets[:, None]) < 0.5
    sizes = np.abs(gains[:, :, None])
    alike = np.abs(gains[:, :, None] - gains[:, None].conj()) < sizes / 2
    return int(np.sum(opposite & alike & (sizes < MOST_RIPPLE / 2) & (offsets[:, :, None] > 0)))
