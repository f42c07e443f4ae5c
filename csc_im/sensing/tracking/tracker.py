"""Following objects from burst to burst: global nearest neighbours, and when tracks begin and end."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy  # This loads its large optimize module only at the first use.

from ...kernels.motion.track_filters import ANGLE, DISTANCE, RATE
from ...support import checks
from ..detections import Detection, TrackedObject
from .filters import Filters
from .objects import Measurements, as_measurements, group, merged
from .scores import FalseAlarms, TrackScore

# ``confirm`` and ``coast`` may be up to so many bursts.
_MOST_BURSTS = 10_000
# A burst that begins this share of its length after the last one counts as independent of it.
_ALL_FRESH = 0.75
# This cost stands for infinity in the assignment, since it is above any sum of costs within the gates.
_FORBIDDING = 1e9


def _assigned(costs: np.ndarray, tracks: list[int]) -> dict[int, int]:
    """Assign an object to as many of these tracks as can have one at a finite cost, with the least sum of costs."""
    if not tracks:
        return {}
    own = np.minimum(costs[tracks], _FORBIDDING)
    pairs = np.transpose(scipy.optimize.linear_sum_assignment(own)).tolist()
    return {tracks[row]: column for row, column in pairs if own[row, column] < _FORBIDDING}


def fresh_share(elapsed: float, duration: float) -> float:
    """Return the share of a burst that was not in the one before."""
    return 1.0 if elapsed > _ALL_FRESH * duration else elapsed / duration


class Tracker:
    """Groups each burst's detections into objects, and follows those, in a memory that does not grow.

    It is for a stream, as from ``on_burst``. ``track`` does a whole result, and explains the arguments.

    >>> tracker = Tracker()
    >>> for time in (0.0, 0.1, 0.2):
    ...     seen = Detection(time, 5 + time, 1.0, math.nan, -20, 30, 0.01, 0.01, math.nan)
    ...     print([each.track for each in tracker.update(time, [seen])])
    [None]
    [None]
    [1]
    """

    def __init__(
        self,
        *,
        bistatic: bool = False,
        object_size: float = 0.5,
        rate_spread: float = 0.5,
        acceleration: float = 3.0,
        confirm: int = 3,
        coast: int = 3,
    ) -> None:
        self._bistatic = bool(bistatic)
        ways = 2 if bistatic else 1  # A path changes up to twice as much as a range.
        self._size = ways * checks.number("object_size", object_size, 0, 1e6)
        self._spread = ways * checks.number("rate_spread", rate_spread, 1e-6, 1e6) if self._size else 0.0
        self._acceleration = ways * checks.number("acceleration", acceleration, 1e-3, 1e6)
        self._confirm = checks.integer("confirm", confirm, 1, _MOST_BURSTS)
        self._coast = checks.integer("coast", coast, 0, _MOST_BURSTS)
        self._numbers, self._time = itertools.count(1), -math.inf
        self._records: list[TrackScore] = []
        self._has_begun = False
        self._begin(axes=2)

    def _begin(self, axes: int) -> None:
        self._filters = Filters(axes, self._bistatic, self._acceleration, self._size, self._spread)
        self._false_alarms = FalseAlarms(axes)

    def update(
        self, time: float, detections: Sequence[Detection], duration: float = 0.0
    ) -> list[TrackedObject]:
        """Take the next burst, also if it is empty, and return its objects, nearest first.

        Args:
            time: The burst's mean time, in seconds.
            duration: Its length in seconds, if bursts overlap and so share their noise.
        """
        objects = [each for _, each in self._step(time, detections, duration) if each.returns]
        return sorted(objects, key=lambda each: each.distance)

    def _step(
        self, time: float, detections: Sequence[Detection], duration: float
    ) -> list[tuple[TrackScore, TrackedObject]]:
        """Return every track that goes on, with its object. An unseen one has its prediction, and no returns."""
        elapsed = checks.number("time", time) - self._time
        if elapsed <= 0:
            raise ValueError(
                f"bursts must come in order, but one at {time:g} s follows one at {self._time:g} s"
            )
        if detections and not self._has_begun:
            self._begin(axes=2 if math.isnan(detections[0].angle) else 3)
            self._has_begun = True
        fresh, returns = fresh_share(elapsed, duration), as_measurements(detections, self._filters.axes)
        returns.variances[:] /= fresh
        self._time = float(time)
        if self._records:
            self._filters.predict(elapsed)
        objects = merged(returns, self._leaders(returns))
        self._false_alarms.add_burst(objects.values)
        matches = self._associate(objects, fresh)
        means, deviations = (each.tolist() for each in self._filters.correct(objects, matches))
        return [
            (record, self._object(record, objects, matches[index], means[index], deviations[index]))
            for index, record in self._judge().items()
        ]

    def _leaders(self, returns: Measurements) -> list[int]:
        """Group the returns, but keep apart those of confirmed tracks that cross.

        That holds only for tracks that move like points. One that has strayed onto a limb loses its return, and ends.
        """
        leaders = group(returns, self._size, self._spread)
        if len(set(leaders)) == len(leaders):
            return leaders
        points = [
            at for at, record in enumerate(self._records) if record.number and self._filters.is_point(at)
        ]
        own = _assigned(self._filters.costs(returns), points).values()
        claims = Counter(leaders[index] for index in own)
        apart = {index for index in own if claims[leaders[index]] > 1}
        return group(returns, self._size, self._spread, apart) if apart else leaders

    def _associate(self, objects: Measurements, fresh: float) -> list[int]:
        """Return each track's object, or -1. Confirmed tracks choose first, and a spare object begins a track."""
        costs, records = self._filters.costs(objects), self._records
        log_density = self._false_alarms.log_density
        free = np.where([record.highest_cost(log_density) for record in records] > costs.T, costs.T, np.inf).T
        matches = _assigned(free, [index for index, record in enumerate(records) if record.number])
        free[:, list(matches.values())] = np.inf
        matches |= _assigned(free, [index for index, record in enumerate(records) if not record.number])
        for index, record in enumerate(records):
            record.count(-costs[index, matches[index]] - log_density if index in matches else None, fresh)
        new = sorted(set(range(len(objects))).difference(matches.values()))
        self._records = records + [TrackScore() for _ in new]
        return [matches.get(index, -1) for index in range(len(records))] + new

    def _judge(self) -> dict[int, TrackScore]:
        """Confirm and end tracks. Return those that go on, by the indices that they had."""
        kept = {}
        for index, record in enumerate(self._records):
            if not record.number and record.is_real(self._confirm):
                record.number = next(self._numbers)
            if round(record.misses) <= (self._coast if record.number else min(1, self._coast)):
                kept[index] = record
            elif not record.number:
                self._false_alarms.count += 1
        self._filters.keep(list(kept))
        self._records = list(kept.values())
        return kept

    def _object(
        self, record: TrackScore, objects: Measurements, match: int, mean: list[float], spread: list[float]
    ) -> TrackedObject:
        has_angle, is_seen = len(mean) > ANGLE, match >= 0
        return TrackedObject(
            time=self._time,
            distance=mean[DISTANCE],
            rate=mean[RATE],
            angle=mean[ANGLE] if has_angle else math.nan,
            gain_db=10 * math.log10(objects.powers[match]) if is_seen else math.nan,
            snr_db=10 * math.log10(objects.snrs[match]) if is_seen else math.nan,
            distance_uncertainty=spread[DISTANCE],
            rate_uncertainty=spread[RATE],
            angle_uncertainty=spread[ANGLE] if has_angle else math.nan,
            track=record.number,
            extent=float(objects.extents[match]) if is_seen else math.nan,
            returns=int(objects.counts[match]) if is_seen else 0,
        )
