"""What is found in a burst."""

import math
from dataclasses import dataclass
from typing import NamedTuple

REASONS = {
    "outside": "It lies beyond the window of ranges.",
    "alias": "A stronger mover from a whole symbol further away seems to be at its range, and may have made it.",
    "too_fast": "It is faster than the limit of velocity.",
    "sidelobe": "A receiver's filter, or uneven motion, could have made it of a stronger return.",
    "local_noise": "It is below the CFAR threshold at its own range or velocity.",
    "dynamic_range": "It is too far below the strongest return.",
    "clutter": "It moves too little to be told from the clutter that was removed.",
    "flutter": "A ripple of the radio's gain or phase would make it of what stands still.",
    "direct_path": "The phase reference may have made it of a mover, or of noise, beside the direct path.",
    "max_targets": "The count had stopped.",
    "count": "The number of targets was given, and others are stronger.",
}


@dataclass(frozen=True)
class Detection:
    """One target in one burst.

    Attributes:
        time: The burst's mean time in seconds, from the first symbol.
        distance: Its range in metres, or for a bistatic link its path's length beyond the direct path's.
        rate: The rate at which its distance grows, in m/s.
        angle: Its angle in radians from broadside, or NaN with one antenna.
        gain_db: Its gain in dB against what was sent, the calibration's return, or the direct path.
        snr_db: Its energy in the whole burst over that of the noise around it, in dB.
        distance_uncertainty, rate_uncertainty, angle_uncertainty: The standard deviations, in metres, m/s and radians.
    """

    time: float
    distance: float
    rate: float
    angle: float
    gain_db: float
    snr_db: float
    distance_uncertainty: float
    rate_uncertainty: float
    angle_uncertainty: float


@dataclass(frozen=True)
class TrackedObject(Detection):
    """The returns of one body in one burst, at the place that its track's filter gives.

    It has the fields of a ``Detection``. Its ``distance`` in metres, its ``rate`` in m/s, its ``angle`` in radians and
    their uncertainties are the Kalman filter's. Its ``gain_db`` and ``snr_db`` add up the powers of its returns.

    Attributes:
        track: Its track's number, from 1, or ``None`` while the track is unconfirmed.
        extent: The metres from its nearest return to its farthest.
        returns: The number of detections that it is made of.
    """

    track: int | None
    extent: float
    returns: int

    @property
    def position(self) -> tuple[float, float]:
        """Its metres along the array and along broadside. That needs an angle, and a distance that is a range."""
        return self.distance * math.sin(self.angle), self.distance * math.cos(self.angle)


class Doubtful(NamedTuple):
    """A peak that is left out of the detections, and one of the ``REASONS``."""

    detection: Detection
    reason: str
