"""Describe a sweep's figure as plain data, which ``plots`` draws. Text between dollar signs is TeX."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

# This maps each legend entry to its points, or to any objects that have the plotted values as attributes.
NamedCurves = dict[str, list[Any]]
# This is the default height of a panel, in inches.
PANEL_HEIGHT = 3.7
# Theoretical curves that agree within this relative tolerance would overlap in print, so only one is drawn.
_SAME_THEORY = 0.03


@dataclass(frozen=True)
class Curve:
    """A curve is one line of a panel, with its name in the legend.

    Attributes:
        interval: These are the points' lower and upper confidence limits. A point without a value is drawn at
            its upper limit.
        mark_every: Every n-th point gets a marker. With ``"last"``, only the last point does.
        figure: This names the points' attribute that ``y`` holds, or is empty if ``y`` is computed from several.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    interval: tuple[np.ndarray, np.ndarray] | None = None
    mark_every: int | Literal["last"] = 1
    figure: str = ""


@dataclass(frozen=True)
class Panel:
    """A panel is one pair of axes with its curves.

    Attributes:
        scale: This is the scale of the y axis. A ``"share"`` is linear from 0 to 1.
        theory: These bounds and other theoretical curves are drawn beside the measured ones.
        theory_decades: The theoretical curves may extend the y axis by this many decades below the measured ones.
        limits: Each of these pairs of a name and an x value is drawn as a vertical line.
        ticks: These words label the positions 0, 1, 2, … of the x and the y axis. A numeric axis has none.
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
    """A chart is a grid of panels, which fill its rows from left to right above one legend."""

    panels: list[Panel]
    title: str = ""
    rows: int = 1
    row_height: float = PANEL_HEIGHT


def literal(text: str) -> str:
    """Escape the dollar signs in a user's text, so that it is not read as TeX."""
    return text.replace("$", r"\$")


def column(curve: Sequence[Any], name: str) -> np.ndarray:
    """Return one attribute of every point as an array, with NaN in place of None."""
    return np.array([getattr(point, name) for point in curve], float)


def estimates(curves: NamedCurves, x: str, y: str, low: str, high: str) -> list[Curve]:
    """Return a line with confidence intervals for each curve, from the points' attributes of the given names."""
    return [
        Curve(name, column(curve, x), column(curve, y), (column(curve, low), column(curve, high)), figure=y)
        for name, curve in curves.items()
    ]


def theory(curves: NamedCurves, x: str, y: str, name: str) -> list[Curve]:
    """Return the distinct theoretical lines that the curves hold in their attribute ``y``."""
    return distinct_lines(
        Curve(name, column(curve, x), column(curve, y), figure=y) for curve in curves.values()
    )


def distinct_lines(lines: Iterable[Curve]) -> list[Curve]:
    """Return the lines without those that are empty, or that would be drawn on top of an earlier one."""
    distinct: list[Curve] = []
    for line in lines:
        if np.isfinite(line.y).any() and not any(_coincide(line, other) for other in distinct):
            distinct.append(line)
    return distinct


def _coincide(line: Curve, other: Curve) -> bool:
    return np.array_equal(line.x, other.x) and np.allclose(line.y, other.y, rtol=_SAME_THEORY, atol=0)
