"""The tracks of a whole result."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...support.notices import notify
from ..detections import Detection, TrackedObject
from ..pipeline import Sensing
from .scores import TrackScore
from .tracker import Tracker, fresh_share


@dataclass(frozen=True, eq=False)
class Track:
    """One object through the n bursts from its first sighting to its last, as a Kalman filter followed it.

    Attributes:
        number: Tracks are numbered from 1 in the order of confirmation. It is ``None`` for an unconfirmed one.
        times: The bursts' times (n,), in seconds.
        distances, rates, angles: The filter's estimates (n,) in metres, m/s and radians, as a ``Detection`` has them.
        uncertainties: The standard deviations (n, 3) of those three.
        positions: The metres (n, 2) along the array, toward its higher antennas, and along broadside. It is ``None``
            without angles, and for a bistatic link.
        extents: The metres (n,) from the object's nearest return to its farthest.
        gains_db: The gain (n,) of all its returns together, in dB.
        seen: It is false (n,) where the object was missed. The track then has its prediction, and no extent or gain.
        objects: A ``TrackedObject`` for each burst in which it was seen, as in the rows of ``sense --track``.
    """

    number: int | None
    times: np.ndarray
    distances: np.ndarray
    rates: np.ndarray
    angles: np.ndarray
    uncertainties: np.ndarray
    positions: np.ndarray | None
    extents: np.ndarray
    gains_db: np.ndarray
    seen: np.ndarray
    objects: list[TrackedObject]

    def __repr__(self) -> str:
        ends = (f"{self.distances[at]:.4g} m at {self.times[at]:.4g} s" for at in (0, -1))
        return f"<Track {self.number}: from {' to '.join(ends)}>"


def _as_track(number: int | None, states: list[TrackedObject], bistatic: bool) -> Track:
    while not states[-1].returns:
        states.pop()

    def column(name: str) -> np.ndarray:
        return np.array([getattr(each, name) for each in states])

    in_plane = not bistatic and not np.isnan(states[0].angle)
    return Track(
        number=number,
        times=column("time"),
        distances=column("distance"),
        rates=column("rate"),
        angles=column("angle"),
        uncertainties=np.stack([column(f"{name}_uncertainty") for name in ("distance", "rate", "angle")], 1),
        positions=column("position") if in_plane else None,
        extents=column("extent"),
        gains_db=column("gain_db"),
        seen=column("returns") > 0,
        objects=[
            each if each.track == number else dataclasses.replace(each, track=number)
            for each in states
            if each.returns
        ],
    )


def _burst_times(detections: Sequence[Detection], coast: int) -> list[float]:
    """Return the detections' times. Where they leave a gap, put in as many empty bursts as could end a track."""
    times = np.unique([each.time for each in detections])
    if len(times) < 3:
        return times.tolist()
    usual, filled = float(np.median(np.diff(times))), [float(times[0])]
    for earlier, later in itertools.pairwise(times.tolist()):
        steps = int(np.clip(round((later - earlier) / usual), 1, coast + 2))
        filled += [*(earlier + usual * np.arange(1, steps)).tolist(), later]
    return filled


def track(
    found: Sensing | Iterable[Detection],
    *,
    bistatic: bool | None = None,
    object_size: float = 0.5,
    rate_spread: float = 0.5,
    acceleration: float = 3.0,
    confirm: int = 3,
    coast: int = 3,
    unconfirmed: bool = False,
) -> list[Track]:
    """Group each burst's detections into objects, and follow those from burst to burst.

    Args:
        found: A ``Sensing``, or detections such as ``load_detections`` gives.
        bistatic: Whether distances are paths. Those cannot be placed in the plane, and the next three count twice
            for them. A ``Sensing`` knows.
        object_size, rate_spread: In metres and m/s. A return this near a stronger one is part of the same object.
            The defaults suit people. A size of 0 groups nothing.
        acceleration: The acceleration of a hard turn or stop, in m/s². Steadier motion is recognised.
        confirm: The bursts in which an object must be seen to make a track, at the least.
        coast: The bursts in a row in which a track may go unseen.
        unconfirmed: Also give the objects that made no track, last. With too few bursts to confirm any, as with a
            single frame, they are given anyway.

    >>> seen = [Detection(t, 5 + t, 1.0, np.nan, -20, 30, 0.01, 0.01, np.nan) for t in (0, 0.1, 0.2, 0.4)]
    >>> (walker,) = track(seen)
    >>> walker.distances.round(2), walker.seen
    (array([5. , 5.1, 5.2, 5.3, 5.4]), array([ True,  True,  True, False,  True]))
    """
    detections = found.detections if isinstance(found, Sensing) else list(found)
    if not all(isinstance(each, Detection) for each in detections):
        raise ValueError("found must be what a sense function returns, or a list of detections")
    if bistatic is None:
        bistatic = isinstance(found, Sensing) and found.bistatic
    tracker = Tracker(
        bistatic=bistatic,
        object_size=object_size,
        rate_spread=rate_spread,
        acceleration=acceleration,
        confirm=confirm,
        coast=coast,
    )
    if isinstance(found, Sensing):
        times, duration = found.times.tolist(), found._shown.geometry.span
    else:
        times, duration = _burst_times(detections, coast), 0.0
    independent = 1 + sum(
        fresh_share(later - earlier, duration) for earlier, later in itertools.pairwise(times)
    )
    if detections and round(independent) < confirm:
        notify(
            "few_bursts",
            f"A track takes {confirm} bursts, so these objects are unconfirmed. "
            "Give a `window` of a tenth of the input, or less.",
        )
        unconfirmed = True
    by_time, histories = defaultdict(list), defaultdict[TrackScore, list[TrackedObject]](list)
    for each in detections:
        by_time[each.time].append(each)
    for time in times:
        for record, state in tracker._step(time, by_time[time], duration):
            histories[record].append(state)
    wanted = sorted(
        (record for record in histories if record.number or unconfirmed),
        key=lambda record: record.number or np.inf,
    )
    return [_as_track(record.number, histories[record], bistatic) for record in wanted]
