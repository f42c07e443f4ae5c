"""A sweep's figure as plain data, which ``plots`` draws. In its texts, TeX stands between dollar signs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

NamedCurves = dict[str, list[Any]]  # of points, or of anything that has its figures as attributes
PANEL_HEIGHT = 3.7  # inches
_SAME_THEORY = 0.03  # curves that agree within this share would be drawn on top of each other


@dataclass(frozen=True)
class Curve:
    """One curve.

    Attributes:
        interval: Each point's lower and upper end. A point that has no value is drawn as its upper end.
        mark_every: Every so many points get a marker; with ``"last"``, only that one does.
        figure: The points' attribute that ``y`` is, if it is one.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    interval: tuple[np.ndarray, np.ndarray] | None = None
    mark_every: int | Literal["last"] = 1
    figure: str = ""


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    Attributes:
        scale: Of the y axis. A ``"share"`` is linear from 0 to 1.
        theory: Curves to compare with.
        theory_decades: How far they may lower the axis below the measured curves.
        limits: Vertical lines, as their names and places.
        ticks: For the x and the y axis, the words that stand at 0, 1, 2 and so on; or none for numbers.
    """

    x_label: str
    y_label: str
    lines: list[Curve]
    scale: Literal["linear", "log", "share"] = "linear"
    theory: list[Curve] = field(default_factory=list)
    theory_decades: int | None = None
    limits: list[tuple[str, float]] = field(default_factory=list)
    ticks: tuple[Sequence[str], Sequence[str]] = ((), ())


@dataclass(frozen=True)
class Chart:
    """Panels that fill some rows, from left to right, above one legend."""

    panels: list[Panel]
    title: str = ""
    rows: int = 1
    row_height: float = PANEL_HEIGHT


def literal(text: str) -> str:
    """Users' text, safe from being read as TeX."""
    return text.replace("$", r"\$")


def column(curve: Sequence[Any], name: str) -> np.ndarray:
    """One figure of each point, with NaN for None."""
    return np.array([getattr(point, name) for point in curve], float)


def estimates(curves: NamedCurves, x: str, y: str, low: str, high: str) -> list[Curve]:
    """A line with intervals for each curve, from the figures of those names."""
    return [
        Curve(name, column(curve, x), column(curve, y), (column(curve, low), column(curve, high)), figure=y)
        for name, curve in curves.items()
    ]


def theory(curves: NamedCurves, x: str, y: str, name: str) -> list[Curve]:
    """Each distinct line that the curves have in their figure ``y``."""
    return distinct_lines(
        Curve(name, column(curve, x), column(curve, y), figure=y) for curve in curves.values()
    )


def distinct_lines(lines: Iterable[Curve]) -> list[Curve]:
    """Without those that are empty, or that would be drawn on top of an earlier one."""
    distinct: list[Curve] = []
    for line in lines:
        if np.isfinite(line.y).any() and not any(_coincide(line, other) for other in distinct):
            distinct.append(line)
    return distinct


def _coincide(line: Curve, other: Curve) -> bool:
    return np.array_equal(line.x, other.x) and np.allclose(line.y, other.y, rtol=_SAME_THEORY, atol=0)
