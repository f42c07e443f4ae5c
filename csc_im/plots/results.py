"""Figures of sweeps, drawn from the charts that they declare."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..montecarlo.charts import Chart, Line, Panel, literal
from ..montecarlo.kinds import kind_of
from ..montecarlo.points import Point, only_sweep, pool
from ..support.writing import FilePath
from .style import GREY, THEORY, add_legend, curve_style, new_figure, save

_ARROWS: dict[str, Any] = {"marker": "$↧$", "markersize": 9, "linestyle": "none", "markeredgewidth": 0}
_SHARE_LIMITS = (-0.03, 1.03)  # with room for markers at 0 and 1
_HEADROOM = 2.0  # above the highest value on a logarithmic axis


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _draw_interval(axes: Axes, line: Line, low: np.ndarray, high: np.ndarray, colour: str) -> None:
    """Error bars. A point with no events is an arrow down from its upper bound."""
    lengths = np.maximum([line.y - low, high - line.y], 0)
    axes.errorbar(line.x, line.y, lengths, fmt="none", ecolor=colour, elinewidth=0.7, capsize=1.5)
    unseen = np.isnan(line.y) & (high > 0)
    if unseen.any():
        axes.plot(line.x[unseen], high[unseen], color=colour, **_ARROWS)
        axes.plot([], [], color=GREY, label="none seen: 95% upper bound", **_ARROWS)


def _draw_line(axes: Axes, line: Line, style: dict[str, Any]) -> None:
    if line.mark_every == "last":
        style |= {"markevery": [-1], "markersize": 6}
    else:
        style |= {"markevery": line.mark_every}
    name = f" {line.name}" if line.name.startswith("_") else line.name  # which matplotlib would leave out
    axes.plot(line.x, line.y, label=name, **style)
    if line.interval is not None:
        _draw_interval(axes, line, *line.interval, style["color"])


def _draw_theory(axes: Axes, panel: Panel) -> None:
    bottom = axes.get_ylim()[0] if np.isfinite(axes.dataLim.y0) else 0
    for line in panel.theory:
        marker = "_" if len(line.x) == 1 else None
        values = _positive(line.y) if panel.scale == "log" else line.y
        axes.plot(line.x, values, label=line.name, marker=marker, markersize=14, **THEORY)
    if panel.theory_decades is not None:
        # The top too, since Matplotlib's margin grows with the decades that are cut off.
        low, high = axes.get_ylim()
        axes.set_ylim(max(bottom / 10**panel.theory_decades, low), min(_HEADROOM * axes.dataLim.y1, high))


def draw_panel(axes: Axes, panel: Panel) -> None:
    if panel.scale == "log":
        axes.set_yscale("log")
    for number, line in enumerate(panel.lines):
        shown = dataclasses.replace(line, y=_positive(line.y)) if panel.scale == "log" else line
        _draw_line(axes, shown, curve_style(number))
    _draw_theory(axes, panel)
    for name, place in panel.limits:
        axes.axvline(place, label=name, **THEORY)
    if panel.scale == "share":
        axes.set_ylim(_SHARE_LIMITS)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)


def draw_chart(chart: Chart) -> Figure:
    figure, all_axes = new_figure(chart.rows, len(chart.panels) // chart.rows, chart.row_height)
    for axes, panel in zip(all_axes, chart.panels, strict=True):
        draw_panel(axes, panel)
    figure.suptitle(chart.title, fontsize=10)
    add_legend(figure)
    return figure


def plot_results(
    points: Iterable[Point], path: FilePath | None = None, *, title: str | None = None
) -> Figure:
    """Draw the points of one kind of sweep, with 95% intervals and theory, and save to ``path`` if given.

    Points of the same settings and different seeds are pooled. The path ends in .png, .svg or .pdf.

    >>> import csc_im
    >>> figure = csc_im.plot_results(csc_im.sweep_ber(csc_im.Waveform(), ebn0_db=[0, 1, 2]), "ber.png")
    """
    points = list(points) if isinstance(points, Iterable) else [points]
    if not all(isinstance(point, Point) for point in points):
        raise ValueError("points must come from a sweep or from load_results")
    chart = kind_of(only_sweep(points, "a plot takes")).chart(pool(points))
    if title is not None:
        chart = dataclasses.replace(chart, title=literal(title))
    return save(draw_chart(chart), path)
