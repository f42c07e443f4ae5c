"""The ways in which a tracked object may move, and a bank of Kalman filters with one for each way and track."""

import math

import numpy as np
from scipy import special

from ...kernels.motion.track_filters import ANGLE, Bank, Modes, correct, predict, score
from .objects import Measurements

# Four modes go from steady to turning hard, a factor of five apart. The last is a body, which shows now one part and
# now another. Each mode's rms change of velocity in a second is this share of ``acceleration``.
_AGILITIES = np.array([0.008, 0.04, 0.2, 1, 0.2])
# In each mode a new track has this rms speed across the line of sight, in m/s, from a walker's to a car's.
_FIRST_ACROSS = np.array([1.0, 3, 10, 30, 1])
# In each mode a measurement wanders by this share, rms, of an object's size and of its spread of rates.
_GLINTS = np.array([0, 0, 0, 0, 0.25])
# A mode is taken to last so many seconds on average, which is about as long as a manoeuvre.
_MODE_SECONDS = 3.0
# A track draws its mode anew with at most this probability, so that it remembers its mode when bursts are far apart.
_MOST_SWITCHING = 0.3
# A track's own object falls outside the gate of its true mode with this probability.
_OUTSIDE_GATE = 1e-3


class Filters:
    """The filters of all tracks. They take measurements of distance and rate, and of angle too if ``axes`` is 3."""

    def __init__(
        self, axes: int, bistatic: bool, acceleration: float, size: float, rate_spread: float
    ) -> None:
        self.axes, self.gate = axes, float(special.chdtri(axes, _OUTSIDE_GATE))
        self.modes = Modes(
            densities=(acceleration * _AGILITIES) ** 2,
            first_across=_FIRST_ACROSS**2,
            glints=np.outer(_GLINTS, [size, rate_spread, size][:axes]) ** 2,
            in_plane=axes > ANGLE and not bistatic,
        )
        self.bank = self._blank(0)

    def _blank(self, tracks: int, modes: int = len(_AGILITIES)) -> Bank:
        states = 2 * (self.axes - 1)
        return Bank(*(np.zeros((tracks, modes, *[states] * axes)) for axes in range(3)))

    def is_point(self, track: int) -> bool:
        return bool(self.bank.probabilities[track] @ (_GLINTS == 0) > 0.5)

    def keep(self, tracks: list[int]) -> None:
        self.bank = Bank(*(each.take(tracks, axis=0) for each in self.bank))

    def predict(self, seconds: float) -> None:
        switching, count = min(-math.expm1(-seconds / _MODE_SECONDS), _MOST_SWITCHING), len(_AGILITIES)
        transitions = (1 - switching) * np.eye(count) + switching / count
        before, self.bank = self.bank, self._blank(len(self.bank.means))
        predict(self.modes, before, transitions, float(seconds), self.bank)

    def costs(self, objects: Measurements) -> np.ndarray:
        """Return negative log-likelihoods (tracks, objects), which are infinite outside a track's gate."""
        costs = np.empty((len(self.bank.means), len(objects)))
        score(self.modes, self.bank, objects.values, objects.variances, self.gate, costs)
        return costs

    def correct(self, objects: Measurements, matches: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Update each track with its object, or none for -1. Further matches begin tracks.

        Return each track's state, and the standard deviations.
        """
        if new := len(matches) - len(self.bank.means):
            self.bank = Bank(*map(np.concatenate, zip(self.bank, self._blank(new), strict=True)))
        overall = self._blank(len(matches), modes=1)
        correct(
            self.modes, self.bank, objects.values, objects.variances, np.array(matches, np.int64), overall
        )
        return overall.means[:, 0], np.sqrt(overall.covariances[:, 0].diagonal(axis1=1, axis2=2))
