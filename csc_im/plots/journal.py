"""Style a figure for an IEEE paper: one column wide, in 8 pt Times, and in black and white."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from .style import curve_style, legend_entries

# A column of an IEEE paper is 3.5 inches wide. The panel's height is also in inches.
WIDTH, PANEL_HEIGHT = 3.5, 2.4
# STIX is a font in the style of Times that comes with Matplotlib.
_TYPE: dict[str, Any] = {"fontsize": 8, "fontfamily": "STIXGeneral"}
# This many characters of that font fit into the column beside a legend's line sample.
_LONGEST_LINE = 56
_MOST_COLUMNS = 3


def black_style(number: int) -> dict[str, Any]:
    """Return a curve's style in black. White markers cover the error bars, so that a short bar does not fill one."""
    markers = {"markersize": 4, "markeredgewidth": 0.7, "markerfacecolor": "white", "zorder": 2.5}
    return curve_style(number) | markers | {"color": "black", "linewidth": 0.8}


def set_type(text: Text) -> None:
    text.set(**_TYPE, math_fontfamily="stix")


def wrapped(text: str) -> str:
    return "\n".join(textwrap.fill(line, _LONGEST_LINE) for line in text.splitlines())


def finish_axes(axes: Axes) -> None:
    axes.tick_params(
        which="both", labelsize=_TYPE["fontsize"], labelfontfamily=_TYPE["fontfamily"], direction="in"
    )
    for text in (
        axes.xaxis.label,
        axes.yaxis.label,
        axes.xaxis.offsetText,
        axes.yaxis.offsetText,
        axes.title,
    ):
        set_type(text)
    if legend := axes.get_legend():
        for text in legend.get_texts():
            set_type(text)


def add_fitting_legend(figure: Figure) -> None:
    """Add a legend under the panels, in as many columns as fit. The figure grows to make room."""
    lines, names = legend_entries(figure.axes)
    if not lines:
        return
    for columns in range(min(_MOST_COLUMNS, len(names)), 0, -1):
        legend = figure.legend(
            lines,
            map(wrapped, names),
            loc="outside lower center",
            ncols=columns,
            fontsize=_TYPE["fontsize"],
            frameon=False,
            handlelength=3,
            columnspacing=1,
            labelspacing=0.3,
            borderpad=0,
        )
        for text in legend.get_texts():
            set_type(text)
        width, height = (pixels / figure.dpi for pixels in legend.get_window_extent().size)
        if width < WIDTH or columns == 1:
            figure.set_figheight(figure.get_figheight() + height)
            return
        legend.remove()
