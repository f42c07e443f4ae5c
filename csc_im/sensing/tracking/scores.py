"""Whether a track is real: its score, a log-likelihood ratio against false alarms (Sittler, 1964)."""

import math
from dataclasses import dataclass

import numpy as np

_DETECTED = 0.9  # the probability that a target is seen in a burst
_STAYING = (
    0.3  # the share of the odds on a track that is left after each miss, since its target may have gone
)
_CONFIRMING = math.log(1000)  # so that about one false alarm in a thousand makes a track
# In metres, m/s and radians. False alarms that crowd closer than this are parts of a body, and say nothing of noise.
_LEAST_SPANS = 10.0, 2.0, 1.0
_LEAST_DENSITY = 1e-12


@dataclass(eq=False)
class TrackScore:
    """What is known of one track besides its state. A burst that overlaps the last counts as its fresh share."""

    number: int | None = None  # once it is confirmed
    hits: float = 1.0
    misses: float = 0.0  # in a row
    score: float = 0.0

    def highest_cost(self, log_density: float) -> float:
        """The negative log-likelihood at which an object is as likely a false alarm as this track's."""
        return math.log(_DETECTED / (1 - _DETECTED)) + self.misses * math.log(_STAYING) - log_density

    def count(self, log_ratio: float | None, fresh: float) -> None:
        """Take a hit, with its likelihood over the density of false alarms; or a miss."""
        if log_ratio is None:
            self.misses += fresh
            self.score += fresh * math.log(1 - _DETECTED)
        else:
            self.hits, self.misses = self.hits + fresh, 0.0
            self.score += fresh * (log_ratio + math.log(_DETECTED))

    def is_real(self, hits: int) -> bool:
        return round(self.hits) >= hits and (hits == 1 or self.score > _CONFIRMING)


class FalseAlarms:
    """Their density in a burst: the tracks that came to nothing, over the span in which objects have been seen."""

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
