"""One point of a sweep, and how points combine."""

import dataclasses
import hashlib
import itertools
import logging
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .kinds import KINDS, Values

log = logging.getLogger("csc_im")


def settings_hash(sweep: str, settings: Values, without: Iterable[str] = ()) -> str:
    """A hash of what defines a point. Nine digits of each number count, which a spreadsheet keeps."""
    skipped = set(without)
    values = [
        (name, kind, settings[name]) for name, kind in KINDS[sweep].settings.items() if name not in skipped
    ]
    text = " ".join(
        f"{name}={value + 0.0:.9g}" if kind is float else f"{name}={value}" for name, kind, value in values
    )
    return hashlib.sha256(f"{sweep} {text}".encode()).hexdigest()


@dataclass(frozen=True, repr=False)
class Point:
    """One point of a sweep. Every entry of ``as_dict()`` is also an attribute, as in ``point.bler``.

    A rate for which no event was seen is ``None``, and the upper end of its interval is the bound.

    Attributes:
        sweep: ``"ber"``, ``"range"``, ``"pmepr"`` or ``"separation"``.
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
        return (
            head | self.sums | KINDS[self.sweep].report(known) | {"seconds": self.seconds, "stop": self.stop}
        )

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


def identity(point: Point) -> tuple[str, tuple[int, ...]]:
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
    runs: dict[Any, Point] = {}
    for point in points:
        key = identity(point)
        if key not in runs or frames_of(point) > frames_of(runs[key]):
            runs[key] = point
    return list(runs.values())


def pool(points: Iterable[Point]) -> list[Point]:
    """One point for each setting, with the frames of all its seeds, each counted once."""
    pooled: dict[str, Point] = {}
    for point in sorted(longest_runs(points), key=lambda point: -len(point.seeds)):
        key = identity(point)[0]
        if (known := pooled.get(key)) is None:
            pooled[key] = point
        elif not set(known.seeds) & set(point.seeds):
            if len({known.label, point.label} - {""}) > 1:
                log.warning(
                    "%r and %r have the same settings, and are pooled as the first.", known.label, point.label
                )
            pooled[key] = dataclasses.replace(
                known,
                sums=add_sums(known.sums, point.sums),
                seeds=tuple(sorted(known.seeds + point.seeds)),
                seconds=known.seconds + point.seconds,
                label=known.label or point.label,
            )
    return list(pooled.values())


def curves(points: Iterable[Point]) -> list[list[Point]]:
    """Points grouped by all their settings but the axis, each group in order along it."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(settings_hash(point.sweep, point.settings, [KINDS[point.sweep].axis]), []).append(
            point
        )
    return [
        sorted(group, key=lambda point: point.settings.get(KINDS[point.sweep].axis, 0))
        for group in groups.values()
    ]


ESSENTIALS = {
    "ber": ["chirp", "active", "separation", "channel_id", "detector"],
    "range": ["chirp", "active", "separation", "scene", "estimator"],
    "pmepr": ["chirp", "active", "separation"],
}
_USUAL = {"shifts": 1448, "psk": 2, "method": "plain", "gains": "real", "symbols": 1, "coarse_grid": 0}
_SYMBOLS = {"shifts": "M", "deviation": "D", "fft_size": "N", "active": "L", "psk": "H", "separation": "S"}


def describe(settings: Values, names: Iterable[str]) -> str:
    """Some settings in a few words, for a legend or a heading."""
    words = []
    for name in names:
        value = settings[name]
        if name == "channel_id":
            words.append("AWGN" if settings["channel"] == "awgn" else settings["channel"])
        elif name in ("chirp", "detector", "method", "estimator", "scene"):
            words.append(value)
        elif name in ("gains", "noise"):
            words.append(f"{value} {name}")
        elif name == "coarse_grid":
            words.append(f"{value}-point grid" if value else "exact search")
        else:
            words.append(
                f"{_SYMBOLS.get(name, name)} = {value:g}"
                if isinstance(value, float)
                else f"{_SYMBOLS.get(name, name)} = {value}"
            )
    return ", ".join(words)


def headline(point: Point) -> str:
    """The main settings of a point's curve, and the others where they are not the usual ones."""
    unusual = [name for name, usual in _USUAL.items() if point.settings.get(name, usual) != usual]
    counted = ["targets"] if point.sweep == "range" and point.targets != str(point.scene_targets) else []
    return describe(point.settings, ESSENTIALS[point.sweep] + unusual + counted)


def varying(sweep: str, settings: list[Values]) -> list[str]:
    """The settings that tell some curves apart, less those that only follow another."""

    def distinct(names: list[str]) -> int:
        return len({tuple(each[name] for name in names) for each in settings})

    names = [name for name in KINDS[sweep].settings if name != KINDS[sweep].axis and distinct([name]) > 1]
    leading = [name for name in names if name not in ("noise", "false_alarm")]
    return leading if distinct(leading) == distinct(names) else names
