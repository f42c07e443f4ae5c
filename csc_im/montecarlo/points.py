"""One point of a sweep, and how points combine."""

import dataclasses
import hashlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..support.notices import notify
from .kinds import Values, kind_of

Identity = tuple[str, tuple[int, ...]]  # the hash of the settings, and the seeds


def settings_hash(sweep: str, settings: Values, without: Iterable[str] = ()) -> str:
    """A hash of what defines a point. Nine digits of each number count, which a spreadsheet keeps."""
    kind = kind_of(sweep)
    skipped = {*without, *(name for name, usual in kind.added.items() if settings.get(name, usual) == usual)}
    text = " ".join(
        f"{name}={settings[name] + 0.0:.9g}" if column_type is float else f"{name}={settings[name]}"
        for name, column_type in kind.settings.items()
        if name not in skipped
    )
    return hashlib.sha256(f"{sweep} {text}".encode()).hexdigest()


@dataclass(frozen=True, repr=False)
class Point:
    """One point of a sweep. Every entry of ``as_dict()`` is also an attribute, as in ``point.bler``.

    A rate for which no event was seen is ``None``, and the upper end of its interval is the bound.

    Attributes:
        sweep: The kind of sweep, as ``csc-im sweep`` names it.
        seeds: The seeds whose frames it holds, more than one if results were pooled.
        seconds: Wall time, without compilation.
        stop: Why it ended, ``"errors"`` or ``"frames"``; empty while it is unfinished.
    """

    sweep: str
    settings: Values
    sums: Values
    seeds: tuple[int, ...] = (0,)
    seconds: float = 0.0
    stop: str = ""
    label: str = ""

    @cached_property
    def _values(self) -> Values:
        known = self.settings | self.sums
        seed = self.seeds[0] if len(self.seeds) == 1 else list(self.seeds)
        head = {"sweep": self.sweep, "label": self.label, **self.settings, "seed": seed}
        figures = kind_of(self.sweep).report(known)
        return head | self.sums | figures | {"seconds": self.seconds, "stop": self.stop}

    def as_dict(self) -> dict[str, Any]:
        """The settings, counts, rates and 95% intervals, as plain values."""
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
    """Points of one identity are the same run, which one of them may have taken further."""
    return settings_hash(point.sweep, point.settings), point.seeds


def add_sums(first: Values, second: Values) -> Values:
    def add(name: str, a: Any, b: Any) -> Any:
        if isinstance(a, list):
            return [x + y for x, y in itertools.zip_longest(a, b, fillvalue=0)]
        return max(a, b) if name.startswith("max_") else a + b

    return {name: add(name, value, second[name]) for name, value in first.items()}


def longest_runs(points: Iterable[Point]) -> list[Point]:
    """One point for each identity. Every run starts at frame 0, so the longest contains the others."""
    runs: dict[Identity, Point] = {}
    for point in points:
        key = identity(point)
        if key not in runs or frames_of(point) > frames_of(runs[key]):
            runs[key] = point
    return list(runs.values())


def pool(points: Iterable[Point]) -> list[Point]:
    """One point for each setting, with the frames of all its seeds, each counted once."""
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
                sums=add_sums(known.sums, point.sums),
                seeds=tuple(sorted(known.seeds + point.seeds)),
                seconds=known.seconds + point.seconds,
                label=known.label or point.label,
            )
    return list(pooled.values())


def only_sweep(points: Iterable[Point], rule: str) -> str:
    """The kind of sweep that some points share. ``rule`` starts the refusal if there is none."""
    sweeps = sorted({point.sweep for point in points})
    if len(sweeps) != 1:
        raise ValueError(f"{rule} results of one kind of sweep, not {' and '.join(sweeps) or 'none'}")
    return sweeps[0]


def curves(points: Sequence[Point]) -> list[list[Point]]:
    """Points of one sweep, grouped by all their settings but the axis, each group in order along it."""
    axis = kind_of(points[0].sweep).axis
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(settings_hash(point.sweep, point.settings, [axis]), []).append(point)
    return [sorted(group, key=lambda point: point.settings.get(axis, 0)) for group in groups.values()]
