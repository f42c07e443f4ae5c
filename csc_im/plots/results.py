"""Draw the results of sweeps, from the charts that they declare."""

import dataclasses
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, Literal, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from ..montecarlo.charts import Chart, Curve, Panel, literal
from ..montecarlo.points import Point, only_sweep, pool_each_label
from ..montecarlo.views import chart_of
from ..support import checks
from ..support.writing import FilePath
from . import journal
from .style import GREY, ON_TOP, THEORY, add_legend, curve_style, legend_entries, new_figure, save

_ARROWS: dict[str, Any] = {"marker": "$↧$", "markersize": 9, "linestyle": "none", "markeredgewidth": 0}
# An axis for fractions leaves room for the markers at 0 and at 1.
_SHARE_LIMITS = (-0.03, 1.03)
# The entries of a legend inside the axes are wrapped at this many characters.
_LONGEST_INSIDE = 32
# A logarithmic axis ends at most this factor above the highest value.
_HEADROOM = 2.0


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _draw_interval(axes: Axes, line: Curve, low: np.ndarray, high: np.ndarray, style: dict[str, Any]) -> None:
    """Draw error bars. A point without events is drawn as an arrow that points down from its upper bound."""
    colour = style["color"]
    lengths = np.maximum([line.y - low, high - line.y], 0)
    axes.errorbar(line.x, line.y, lengths, fmt="none", ecolor=colour, elinewidth=0.7, capsize=1.5)
    unseen = np.isnan(line.y) & (high > 0)
    if unseen.any():
        axes.plot(line.x[unseen], high[unseen], color=colour, **_ARROWS)
        if colour == "black":  # Without colour, only the curve's marker can tell whose arrow it is.
            above = offset_copy(
                axes.transData, axes.figure.figure, y=_ARROWS["markersize"] * 0.7, units="points"
            )
            marks: dict[str, Any] = style | {"linestyle": "none", "transform": above}
            axes.plot(line.x[unseen], high[unseen], **marks)
        axes.plot([], [], color=GREY, zorder=ON_TOP, label="none seen: 95% upper bound", **_ARROWS)


def _draw_line(axes: Axes, line: Curve, style: dict[str, Any]) -> None:
    if line.mark_every == "last":
        style |= {"markevery": [-1], "markersize": 6}
    else:
        style |= {"markevery": line.mark_every}
    # Matplotlib leaves a name that starts with an underscore out of the legend.
    name = f" {line.name}" if line.name.startswith("_") else line.name
    axes.plot(line.x, line.y, label=name, **style)
    if line.interval is not None:
        _draw_interval(axes, line, *line.interval, style)


def _draw_theory(axes: Axes, panel: Panel) -> None:
    bottom = axes.get_ylim()[0] if np.isfinite(axes.dataLim.y0) else 0
    for line in panel.theory:
        marker = "_" if len(line.x) == 1 else None
        values = _positive(line.y) if panel.scale == "log" else line.y
        axes.plot(line.x, values, label=line.name, marker=marker, markersize=14, **THEORY)
    if panel.theory_decades is not None:
        # The top is limited too, because Matplotlib's margin grows with the decades that are cut off.
        low, high = axes.get_ylim()
        axes.set_ylim(max(bottom / 10**panel.theory_decades, low), min(_HEADROOM * axes.dataLim.y1, high))


def _set_ticks(axes: Axes, panel: Panel) -> None:
    """Label an axis with words if it has them, and keep the x ticks whole if all the x values are whole."""
    for axis, words in zip((axes.xaxis, axes.yaxis), panel.ticks, strict=True):
        if words:
            axis.set_ticks(range(len(words)), words)
    if (
        not panel.ticks[0]
        and axes.get_xscale() == "linear"
        and all(np.all(line.x % 1 == 0) for line in panel.lines)
    ):
        axes.locator_params(axis="x", integer=True)


def draw_panel(axes: Axes, panel: Panel, styles: Callable[[int], dict[str, Any]] = curve_style) -> None:
    """Draw a panel into axes. Its curves take the styles that follow those of any curves already there."""
    taken = sum(line.get_zorder() != ON_TOP for line in axes.get_legend_handles_labels()[0])
    if panel.scale == "log":
        axes.set_yscale("log")
    for number, line in enumerate(panel.lines, taken):
        shown = dataclasses.replace(line, y=_positive(line.y)) if panel.scale == "log" else line
        _draw_line(axes, shown, styles(number))
    _draw_theory(axes, panel)
    for name, place in panel.limits:
        axes.axvline(place, label=name, **THEORY)
    if panel.scale == "share":
        axes.set_ylim(_SHARE_LIMITS)
    _set_ticks(axes, panel)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)


def draw_chart(chart: Chart) -> Figure:
    figure, all_axes = new_figure(chart.rows, len(chart.panels) // chart.rows, chart.row_height)
    for axes, panel in zip(all_axes, chart.panels, strict=True):
        draw_panel(axes, panel)
    figure.suptitle(chart.title, fontsize=10)
    add_legend(figure)
    return figure


def _draw_column(chart: Chart) -> Figure:
    figure, (axes,) = new_figure(height=journal.PANEL_HEIGHT)
    figure.set_figwidth(journal.WIDTH)
    draw_panel(axes, chart.panels[0], journal.black_style)
    axes.set_title(journal.wrapped(chart.title))
    journal.finish_axes(axes)
    journal.add_fitting_legend(figure)
    return figure


def _draw_into(axes: Axes, chart: Chart, is_for_journal: bool) -> Figure:
    draw_panel(axes, chart.panels[0], journal.black_style if is_for_journal else curve_style)
    if chart.title:
        axes.set_title(chart.title)
    lines, names = legend_entries([axes])
    axes.legend(
        lines,
        [textwrap.fill(name, _LONGEST_INSIDE) for name in names],
        fontsize=8,
        handlelength=3,
        framealpha=1,
    )
    if is_for_journal:
        journal.finish_axes(axes)
    return cast(Figure, axes.figure.figure)  # This is the whole figure, even for axes in a subfigure.


def plot_results(
    points: Iterable[Point],
    path: FilePath | None = None,
    *,
    title: str | None = None,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    style: Literal["ieee"] | None = None,
) -> Figure:
    """Draw the points of one kind of sweep, with 95% intervals and theory, and save to ``path`` if given.

    Points of the same settings and different seeds are pooled. The path ends in .png, .svg, .pdf or .eps.

    Args:
        x: This names any setting or figure of the points, such as ``"active"``. By default it is the sweep's SNR or
            Eb/N0. If that has only one value, it is a setting with three or more.
        y: This names any setting or figure, such as ``"bler"``, to draw as a single panel.
        ax: One panel is drawn into these Matplotlib axes. It is the sweep's first panel, unless ``y`` is given.
        style: ``"ieee"`` draws that one panel for a paper: one column wide, in 8 pt type, and in black and white.
            With this or with ``ax``, there is a title only if one is given.

    >>> import csc_im
    >>> points = csc_im.sweep_ber(csc_im.Waveform(), ebn0_db=[0, 1, 2])
    >>> figure = csc_im.plot_results(points, "bler.pdf", y="bler", style="ieee")
    """
    points = list(points) if isinstance(points, Iterable) else [points]
    if not all(isinstance(point, Point) for point in points):
        raise ValueError("points must come from a sweep or from load_results")
    if style is not None:
        checks.choice("style", style, ["ieee"])
    if not isinstance(ax, Axes | None):
        raise ValueError(f"ax must be one of Matplotlib's axes, not {ax!r:.60}")
    only_sweep(points, "a plot takes")
    chart = chart_of(pool_each_label(points), x, y)
    if title is not None or style or ax:
        chart = dataclasses.replace(chart, title=literal(title or ""))
    if ax:
        return save(_draw_into(ax, chart, bool(style)), path)
    return save(_draw_column(chart) if style else draw_chart(chart), path)
