"""Whether a track is real: its score, a log-likelihood ratio against false alarms (Sittler, 1964)."""

import math
from dataclasses import dataclass

import numpy as np

# A target is taken to be detected in a burst with this probability.
_DETECTED = 0.9
# Each miss leaves this share of the odds on a track, since its target may have gone.
_STAYING = 0.3
# A track is confirmed at this score, which about one false alarm in a thousand reaches.
_CONFIRMING = math.log(1000)
# False alarms are taken to spread over at least so many metres, m/s and radians. Closer ones are parts of a body.
_LEAST_SPANS = 10.0, 2.0, 1.0
# The density of false alarms is at least this, so that its logarithm is finite before the first one.
_LEAST_DENSITY = 1e-12


@dataclass(eq=False)
class TrackScore:
    """What is known of one track besides its state. A burst counts only as the share of it that is not in the last."""

    number: int | None = None  # A track gets its number when it is confirmed.
    hits: float = 1.0
    misses: float = 0.0  # These are the misses since the last hit.
    score: float = 0.0

    def highest_cost(self, log_density: float) -> float:
        """Return the negative log-likelihood at which an object is as likely a false alarm as this track's."""
        return math.log(_DETECTED / (1 - _DETECTED)) + self.misses * math.log(_STAYING) - log_density

    def count(self, log_ratio: float | None, fresh: float) -> None:
        """Count a hit, with the log of its likelihood over the density of false alarms, or a miss for None."""
        if log_ratio is None:
            self.misses += fresh
            self.score += fresh * math.log(1 - _DETECTED)
        else:
            self.hits, self.misses = self.hits + fresh, 0.0
            self.score += fresh * (log_ratio + math.log(_DETECTED))

    def is_real(self, hits: int) -> bool:
        return round(self.hits) >= hits and (hits == 1 or self.score > _CONFIRMING)


class FalseAlarms:
    """The density of false alarms in a burst: the unconfirmed tracks that ended, over the span of all objects seen."""

    def __init__(self, axes: int) -> None:
        self.lowest, self.highest = np.full(axes, np.inf), np.full(axes, -np.inf)
        self.count, self.bursts, self.log_density = 0, 0, math.log(_LEAST_DENSITY)

    def add_burst(self, values: np.ndarray) -> None:
        self.bursts += 1
        if len(values):
            self.lowest = np.minimum(self.lowest, values.min(0))
            self.highest = np.maximum(self.highest, values.max(0))
        volume = math.prod(map(max, (self.highest - self.lowest).tolist(), _LEAST_SPANS))
        self.log_density = math.log(max(self.count / self.bursts / volume, _LEAST_DENSITY))
