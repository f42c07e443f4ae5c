"""This module holds what is known of radios and scenes beforehand, as costs, which are minus the logarithms of odds.

The evidence alone treats a filter as a Gaussian process. Real ones have habits that it does not know, and each
habit that can pass for a target has a cost here. The costs are chosen values, and `bench/ranging.py` measures what
each is worth.
"""

import math

import numpy as np

from ....radar.sums import cell, wrapped
from .model import Model, Problem

# A pair of targets nearer than this many cells looks much like one target through a filter.
CLOSE_CELLS = 1.5
# A filter's ripple is at most this many nepers each way, which is 1.7 dB from crest to trough.
MOST_RIPPLE = 0.1
# A target that could be a filter's ringing costs this much, the most evidence that such ringing was seen to show.
RINGING_COST = 35.0
# The ringing of a filter of up to order 10 comes within this many cells after its main peak.
_RINGING_CELLS = 7.0
# Ringing is at most this multiple of the rms departure from linear phase, since a linear phase does not ring.
_RINGING_BEND = 3.0
# Ringing has at most this share of the main peak's amplitude. A filter with 1 dB of ripple gives 0.06.
_MOST_ECHO = 0.075
# A filter may widen a target's main lobe to this many cells on each side.
_MAIN_LOBE_CELLS = 2.3
# Any filter but a long FIR puts its first false peak within this many cells of the true one.
_FILTER_CELLS = 5.0
# A target earns this bonus if it is too strong for ringing, and outside the main lobe of any stronger one.
_PLAIN_TARGET = 8.0
# Each target after the first costs this much more if the model has a filter.
_TARGET_MARGIN = 4.0
# A close pair costs this much if the model needs a filter, or another close pair, as well.
_CLOSE_COST = 25.0
# A pair within the first number of cells costs the second, since it looks like a droop of 1 or 2 dB, which is commoner.
_DROOP_CELLS, _DROOP_COST = 0.4, 10.0
# A filter costs this much where none is expected, which is the most that a close pair just above the noise costs.
_KNOWN_FLAT = 20.0
# Two targets that mirror each other about a third in range, level and phase cost this much, since real ones hardly do.
_MIRROR_COST = 100.0


class Priors:
    """The priors give the cost of a model's targets.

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
        """Return the cost of targets that imitate a filter. It settles what to report, but is no evidence."""
        if self.known_flat:
            return 0.0
        imitate_droop = self.counting and not len(model.terms)
        drooping = np.sum(np.diff(np.sort(model.delays)) < _DROOP_CELLS * self.cell) if imitate_droop else 0
        return _MIRROR_COST * _mirrored_pairs(*self._relations(model)) + _DROOP_COST * drooping

    def suspect(self, model: Model) -> bool:
        """Say whether a filter could have made any target of a flat model, as it does close by or in mirrored pairs."""
        offsets, gains = self._relations(model)
        crowded = np.sum(np.abs(offsets) < _FILTER_CELLS) > len(offsets)
        return bool(crowded or _mirrored_pairs(offsets, gains))

    def ringing(self, model: Model) -> int:
        """Count the targets that could be the ringing that a steep filter with ripple sends after another."""
        bend = math.sqrt(self.problem.shares @ self.problem.smooth_phase(model) ** 2)
        offsets, gains = self._relations(model)
        faint = np.abs(gains) < min(_MOST_ECHO, _RINGING_BEND * bend)
        return int(np.any((offsets > 0) & (offsets < _RINGING_CELLS) & faint, axis=0).sum())

    def _relations(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return target j's delay in cells and its gain, both relative to target i's, at [i, j]."""
        offsets = wrapped(model.delays - model.delays[:, None]) / self.cell
        return offsets, model.gains / np.where(model.gains == 0, np.inf, model.gains)[:, None]


def _mirrored_pairs(offsets: np.ndarray, gains: np.ndarray) -> int:
    """Count the pairs of weak targets that are what a ripple would put on both sides of another."""
    opposite = np.abs(offsets[:, :, None] + offsets[:, None]) < 0.5
    sizes = np.abs(gains[:, :, None])
    alike = np.abs(gains[:, :, None] - gains[:, None].conj()) < sizes / 2
    return int(np.sum(opposite & alike & (sizes < MOST_RIPPLE / 2) & (offsets[:, :, None] > 0)))
