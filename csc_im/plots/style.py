"""Define what all figures share: their sizes, colours and markers that survive greyscale, and how they are saved."""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..montecarlo.charts import PANEL_HEIGHT
from ..support.writing import FilePath, check_plot_path, replacing

# The first six colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A")
# This is the colour of legend entries that explain a mark.
GREY = "0.4"
_MARKERS = "os^DPX<>h"
_DASHES = ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)))
# Theoretical curves and explanatory marks have this drawing order, and come last in a legend.
ON_TOP = 3
THEORY: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.1, "zorder": ON_TOP}
DPI = 200
# These are the widths in inches of a figure with one column of panels, and of each column if it has several.
_LONE_WIDTH, _PANEL_WIDTH = 5.8, 4.4
# A legend's size is estimated from the height of a row, the width of a line sample and that of a letter, in inches.
_LEGEND_ROW, _LEGEND_SAMPLE, _LEGEND_LETTER = 0.2, 0.75, 0.062
_MOST_LEGEND_COLUMNS = 4


def curve_style(number: int) -> dict[str, Any]:
    """Return the style of the curve with this number. Markers and dashes alone tell 36 curves apart."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markersize": 4.5,
        "markerfacecolor": "none",
        "linewidth": 1.2,
    }


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Return a picture for a notebook, which cannot show Matplotlib's figures until pyplot has drawn one."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(rows: int = 1, columns: int = 1, height: float = PANEL_HEIGHT) -> tuple[Figure, list[Axes]]:
    width = _LONE_WIDTH if columns == 1 else _PANEL_WIDTH * columns
    figure = _Figure(figsize=(width, height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.grid(True, color="0.88", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def legend_entries(panels: Iterable[Axes]) -> tuple[list[Any], list[str]]:
    """Return the lines and their names, each name once, with theory and the explanations of marks last."""
    entries: dict[str, Any] = {
        name: line for axes in panels for line, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    names = sorted(entries, key=lambda name: entries[name].get_zorder() == ON_TOP)
    return [entries[name] for name in names], names


def add_legend(figure: Figure) -> None:
    """Add one legend under the panels, where it hides nothing. The figure grows to make room."""
    lines, names = legend_entries(figure.axes)
    if names:
        width, height = figure.get_size_inches()
        entry_width = _LEGEND_SAMPLE + _LEGEND_LETTER * max(map(len, names))
        columns = max(1, min(_MOST_LEGEND_COLUMNS, len(names), int(width / entry_width)))
        figure.set_size_inches(width, height + _LEGEND_ROW * math.ceil(len(names) / columns))
        figure.legend(
            lines,
            names,
            loc="outside lower center",
            ncols=columns,
            fontsize=8.5,
            frameon=False,
            handlelength=3,
        )


def save(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        suffix = Path(path).suffix.lower()
        check_plot_path(path)
        # Matplotlib's PDF writer hides a failed write behind an error of its own, so it draws into memory.
        picture = io.BytesIO()
        # Fonts are embedded as TrueType (Type 42), because publishers refuse Type 3 fonts.
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            figure.savefig(picture, format=suffix[1:], dpi=DPI)
        with replacing(path) as draft:
            draft.write_bytes(picture.getvalue())
    return figure
