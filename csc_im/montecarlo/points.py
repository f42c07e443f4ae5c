"""Define one point of a sweep, and how points are identified, pooled and grouped into curves."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import __version__
from ..support.notices import notify
from .kinds import Scalar, Values, kind_of

Identity = tuple[str, tuple[int, ...]]  # A run is identified by the hash of its settings and by its seeds.


def _hashed_text(value: Any, column_type: object) -> str:
    if column_type is not Scalar:
        return f"{value + 0.0:.9g}" if column_type is float else str(value)
    if isinstance(value, float):  # A file does not tell 2.0 from 2.
        return str(int(value)) if value.is_integer() else f"{value:.9g}"
    return repr(value)


def settings_hash(sweep: str, settings: Values, without: Iterable[str] = ()) -> str:
    """Return a hash of the settings that define a point. Numbers count to nine digits, which spreadsheets keep."""
    kind = kind_of(sweep)
    skipped = {*without, *(name for name, usual in kind.added.items() if settings.get(name, usual) == usual)}
    text = " ".join(
        f"{name}={_hashed_text(settings[name], column_type)}"
        for name, column_type in kind.settings.items()
        if name not in skipped
    )
    return hashlib.sha256(f"{sweep} {text}".encode()).hexdigest()


@dataclass(frozen=True, repr=False)
class Point:
    """A point is one result of a sweep. Every entry of ``as_dict()`` is also an attribute, as in ``point.bler``.

    A rate for which no event was seen is ``None``, and the upper end of its interval is the bound.

    Attributes:
        sweep: This is the kind of sweep, as ``csc-im sweep`` names it.
        seeds: The point holds the frames of these seeds. There are several if results were pooled.
        seconds: This is the wall time of the simulation, without compilation.
        stop: The point ended on reaching its ``"errors"`` or its ``"frames"``. This is empty while it is unfinished.
        csc_im_version: This version made the point. If several resumed or pooled it, spaces separate them.
    """

    sweep: str
    settings: Values
    sums: Values
    seeds: tuple[int, ...] = (0,)
    seconds: float = 0.0
    stop: str = ""
    label: str = ""
    csc_im_version: str = __version__

    @cached_property
    def _values(self) -> Values:
        known = self.settings | self.sums
        seed = self.seeds[0] if len(self.seeds) == 1 else list(self.seeds)
        head = {"sweep": self.sweep, "label": self.label, **self.settings, "seed": seed}
        figures = kind_of(self.sweep).report(known)
        return (
            head
            | self.sums
            | figures
            | {"seconds": self.seconds, "stop": self.stop, "csc_im_version": self.csc_im_version}
        )

    def as_dict(self) -> dict[str, Any]:
        """Return the settings, counts, rates and 95% intervals as plain values."""
        return dict(self._values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise AttributeError(f"a {self.sweep} point has no {name}; it has {', '.join(self._values)}")
        return self._values[name]

    def __repr__(self) -> str:
        return f"Point({', '.join(f'{name}={value!r}' for name, value in self._values.items())})"


def frames_of(point: Point) -> int:
    return next(iter(point.sums.values()), 0)


def identity(point: Point) -> Identity:
    """Return what identifies a point's run. Points with one identity differ only in how many frames they have."""
    return settings_hash(point.sweep, point.settings), point.seeds


def joined_versions(*versions: str) -> str:
    return " ".join(sorted({word for each in versions for word in each.split()}))


def _pooled_sums(first: Point, second: Point) -> Values:
    def add(name: str, a: Any, b: Any) -> Any:
        if isinstance(a, list):
            return [x + y for x, y in itertools.zip_longest(a, b, fillvalue=0)]
        return max(a, b) if name in kind_of(first.sweep).maxima else a + b

    return {name: add(name, value, second.sums[name]) for name, value in first.sums.items()}


def longest_runs(points: Iterable[Point]) -> list[Point]:
    """Keep the longest run of each identity. Every run starts at frame 0, so the longest contains the others."""
    runs: dict[Identity, Point] = {}
    for point in points:
        key = identity(point)
        if key not in runs or frames_of(point) > frames_of(runs[key]):
            runs[key] = point
    return list(runs.values())


def conflicting_labels(points: Iterable[Point]) -> set[str]:
    """Return the labels of points that differ from another point in nothing but their label."""
    labels: dict[Identity, set[str]] = {}
    for point in points:
        labels.setdefault(identity(point), set()).add(point.label)
    return {label for each in labels.values() if len(each - {""}) > 1 for label in each - {""}}


def pool_each_label(points: Sequence[Point]) -> list[Point]:
    """Pool the points as ``pool`` does, but keep all those that differ only in their label."""
    conflicts = conflicting_labels(points)
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(point.label if point.label in conflicts else "", []).append(point)
    return [point for group in groups.values() for point in pool(group)]


def pool(points: Iterable[Point]) -> list[Point]:
    """Return one point for each combination of settings, with the frames of all its seeds, each counted once."""
    pooled: dict[str, Point] = {}
    for point in sorted(longest_runs(points), key=lambda point: -len(point.seeds)):
        key = settings_hash(point.sweep, point.settings)
        if (known := pooled.get(key)) is None:
            pooled[key] = point
        elif not set(known.seeds) & set(point.seeds):
            if len({known.label, point.label} - {""}) > 1:
                notify(
                    "pooled",
                    f"{known.label!r} and {point.label!r} have the same settings, and are pooled as the "
                    "first.",
                )
            pooled[key] = dataclasses.replace(
                known,
                sums=_pooled_sums(known, point),
                seeds=tuple(sorted(known.seeds + point.seeds)),
                seconds=known.seconds + point.seconds,
                label=known.label or point.label,
                csc_im_version=joined_versions(known.csc_im_version, point.csc_im_version),
            )
    return list(pooled.values())


def only_sweep(points: Iterable[Point], rule: str) -> str:
    """Return the kind of sweep that all the points share, or raise an error whose message starts with ``rule``."""
    sweeps = sorted({point.sweep for point in points})
    if len(sweeps) != 1:
        raise ValueError(f"{rule} results of one kind of sweep, not {' and '.join(sweeps) or 'none'}")
    return sweeps[0]


def by_label(points: list[Point], axis: str) -> list[list[Point]]:
    """Return points that differ only along ``axis`` as one curve, or as one for each label if a value repeats."""
    if len({point.settings.get(axis) for point in points}) == len(points):
        return [points]
    return [
        [point for point in points if point.label == label]
        for label in dict.fromkeys(p.label for p in points)
    ]


def curves(points: Sequence[Point]) -> list[list[Point]]:
    """Group the points of one sweep by all their settings but the axis, and sort each group along the axis."""
    axis = kind_of(points[0].sweep).axis
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(settings_hash(point.sweep, point.settings, [axis]), []).append(point)

    def place(point: Point) -> float:
        value = point.settings.get(axis, 0)
        return math.inf if isinstance(value, str) else value

    return [sorted(curve, key=place) for group in groups.values() for curve in by_label(group, axis)]
