"""Build charts of any setting or figure against any other, in place of the chart that a sweep declares."""

import dataclasses
import numbers
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..support.notices import Refusal
from ..support.text import suggestion
from ..waveform.counting import max_separation
from .charts import Chart, Curve, NamedCurves, Panel, distinct_lines, literal
from .kinds import Values, kind_of
from .points import Point, by_label
from .wording import axis_label, name_groups, without_hashes

# A setting becomes the default x axis only with this many values, since a legend shows two values better.
_FEWEST_ALONG = 3
# Positive values get a logarithmic axis if the largest is more than this many times the smallest.
_LOG_SPAN = 30


def _is_numeric(points: Iterable[Point], name: str) -> bool:
    values = [getattr(point, name) for point in points]
    return all(
        each is None or (isinstance(each, numbers.Real) and not isinstance(each, bool)) for each in values
    )


def _varies(points: Iterable[Point], name: str) -> bool:
    return len({getattr(point, name) for point in points}) > 1


def _follows(points: Sequence[Point], name: str, leader: str) -> bool:
    """Return whether a setting varies, but only as a function of the setting ``leader``."""
    pairs = {(point.settings[leader], point.settings[name]) for point in points}
    return _varies(points, name) and len(pairs) == len(dict(pairs))


def _largest_separation(point: Point) -> int:
    return 1 if point.active == point.shifts else max_separation(point.shifts, point.active)


def _with_separations(points: Sequence[Point]) -> list[tuple[Point, object]]:
    """Pair each point with the separation of its curve along L or M: a number, or "max" for S_max.

    A point whose largest separation is also the number of another curve lies on both.
    """
    is_largest = [point.separation == _largest_separation(point) for point in points]
    fixed = {point.separation for point, is_max in zip(points, is_largest, strict=True) if not is_max}
    has_max = any(point.separation not in fixed for point in points)
    pairs: list[tuple[Point, object]] = [
        (point, point.separation) for point in points if point.separation in fixed
    ]
    return pairs + [
        (point, "max") for point, is_max in zip(points, is_largest, strict=True) if is_max and has_max
    ]


def _curves_along(points: Sequence[Point], along: str) -> list[tuple[Values, list[Point]]]:
    """Return the curves along a setting, each with the settings that its points share."""
    kind = kind_of(points[0].sweep)
    names = [name for name in kind.settings if name not in (along, *kind.followers.get(along, ()))]
    rows = [(point, point.settings) for point in points]
    if along in ("active", "shifts") and kind.settings.get("separation") is int:
        rows = [(point, point.settings | {"separation": gap}) for point, gap in _with_separations(points)]
    if along == "chirp":  # A rival waveform sets its own L, H, S and receiver.
        names = [name for name in names if not _follows(points, name, along)]
    groups: dict[tuple[object, ...], list[Point]] = {}
    for point, settings in rows:
        groups.setdefault(tuple(settings[name] for name in names), []).append(point)
    return [
        (dict(zip(names, values, strict=True)), curve)
        for values, group in groups.items()
        for curve in by_label(group, along)
    ]


def _along(points: Sequence[Point], x: str) -> str:
    """Return the setting that changes along a curve: ``x`` itself, or else the first setting that changes ``x``."""
    kind = kind_of(points[0].sweep)
    if x in kind.settings:
        return x
    for name in dict.fromkeys(filter(None, [kind.axis, *kind.settings])):
        if _is_numeric(points, name) and any(_varies(curve, x) for _, curve in _curves_along(points, name)):
            return name
    return kind.axis


def _usual_x(points: Sequence[Point]) -> str:
    """Return the sweep's axis if it varies, and otherwise any numeric setting that has enough values for a curve."""
    kind = kind_of(points[0].sweep)
    if kind.axis and _varies(points, kind.axis):
        return kind.axis
    for name in kind.settings:
        if _is_numeric(points, name) and any(
            len(curve) >= _FEWEST_ALONG for _, curve in _curves_along(points, name)
        ):
            return name
    return kind.axis


def _interval_names(point: Point, figure: str) -> tuple[str, str] | None:
    """Return the names of a figure's confidence limits, or None if it has none.

    The lower limits of ``bler``, ``rmse_m`` and ``outlier_rate`` are ``bler_low``, ``rmse_low_m`` and
    ``outlier_low``.
    """
    known = point.as_dict()
    for pattern in (f"{figure}_{{}}", figure.replace("rmse", "rmse_{}"), re.sub("_rate$", "_{}", figure)):
        if "{}" in pattern and pattern.format("low") in known and pattern.format("high") in known:
            return pattern.format("low"), pattern.format("high")
    return None


class _Scale:
    """A scale places values on one axis. Numbers stand for themselves, and other values count up as they appear."""

    def __init__(self, points: Sequence[Point], name: str) -> None:
        self.name = name
        self.words = (
            [] if _is_numeric(points, name) else [*dict.fromkeys(str(getattr(p, name)) for p in points)]
        )

    def places(self, curve: Sequence[Point]) -> np.ndarray:
        values = [getattr(point, self.name) for point in curve]
        return np.array([self.words.index(str(each)) for each in values] if self.words else values, float)

    @property
    def ticks(self) -> list[str]:
        return [literal(word) for word in without_hashes(self.words)]


def panel_of(curves: NamedCurves, x: str, y: str, declared: Panel | None = None) -> Panel:
    """Return a panel of ``y`` against ``x``, with confidence intervals.

    If the sweep has ``declared`` a panel for ``y``, its label, scale and theoretical curves are kept.
    """
    points = [point for curve in curves.values() for point in curve]
    across, upward, ends = _Scale(points, x), _Scale(points, y), _interval_names(points[0], y)
    ordered = {name: [curve[at] for at in np.argsort(across.places(curve))] for name, curve in curves.items()}
    lines = []
    for name, curve in ordered.items():
        interval = ends and (_Scale(curve, ends[0]).places(curve), _Scale(curve, ends[1]).places(curve))
        lines.append(Curve(name, across.places(curve), upward.places(curve), interval, figure=y))
    values = np.concatenate([each for line in lines for each in (line.y, *(line.interval or ())[1:])])
    values = values[np.isfinite(values)]
    is_wide = len(values) and values.min() > 0 and values.max() > _LOG_SPAN * values.min()
    panel = Panel(
        axis_label(x),
        axis_label(y),
        lines,
        "log" if is_wide else "linear",
        ticks=(across.ticks, upward.ticks),
    )
    if declared is None:
        return panel
    theory = [
        Curve(name, across.places(curve), _Scale(curve, figure).places(curve))
        for figure, name in dict.fromkeys((line.figure, line.name) for line in declared.theory)
        for curve in ordered.values()
    ]
    return dataclasses.replace(
        declared, x_label=panel.x_label, lines=lines, theory=distinct_lines(theory), ticks=panel.ticks
    )


def _checked_name(point: Point, argument: str, name: str) -> str:
    known = [key for key, value in point.as_dict().items() if not isinstance(value, list | dict)]
    if name not in known:
        raise Refusal(
            f"`{argument}` must be a setting or a figure of these points, not {name}; {suggestion(str(name), known)}"
        )
    return name


def chart_of(points: list[Point], x: str | None, y: str | None) -> Chart:
    """Return the sweep's own chart, redrawn along ``x`` and reduced to one panel of ``y`` if those are given."""
    kind = kind_of(points[0].sweep)
    chart = kind.chart(points)
    declared = {
        panel.lines[0].figure: panel for panel in chart.panels if panel.lines and panel.lines[0].figure
    }
    if x is None:
        x = _usual_x(points) if declared or y else kind.axis
    if x == kind.axis and (y is None or y in declared):
        return chart if y is None else Chart([declared[y]], chart.title)
    if not x or not (y or declared):
        raise Refusal(
            f"a {points[0].sweep} sweep needs both `x` and `y`, such as `x=active`, to be drawn that way"
        )
    figures = list(declared) if y is None else [_checked_name(points[0], "y", y)]
    curves, title = name_groups(_curves_along(points, _along(points, _checked_name(points[0], "x", x))))
    panels = [panel_of(curves, x, name, declared.get(name)) for name in figures]
    return (
        dataclasses.replace(chart, panels=panels, title=title)
        if len(panels) == len(chart.panels)
        else Chart(panels, title)
    )
