"""Draw the paper's figures, each with a caption."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..montecarlo.charts import Chart
from ..montecarlo.points import Point
from ..montecarlo.wording import named_curves
from ..plots.results import draw_chart, draw_panel, plot_results
from ..plots.signals import plot_symbol, spectrogram
from ..plots.style import THEORY, add_legend, new_figure
from ..support.writing import replacing
from ..sweeps import separation
from ..sweeps.ber import rate_panel
from ..sweeps.range import RANGE
from ..sweeps.scoring import event_panel
from ..waveform.example_bits import example_bits
from ..waveform.parameters import Waveform
from .gains import BLER_LEVEL, OUTLIER_LEVEL, select
from .measurements import CHANNELS, COARSE_GRIDS, RMSE_PANELS, Results


def _symbol(folder: Path, seed: int) -> Figure:
    wf = Waveform(active=4)
    bits = example_bits(wf, 1, seed)[0]
    times, frequencies, power_db = spectrogram(wf, bits)
    rows = np.column_stack(
        [np.tile(times, len(frequencies)), np.repeat(frequencies, len(times)), power_db.ravel()]
    )
    with replacing(folder / "symbol.csv") as draft:
        np.savetxt(draft, rows, "%.5g", ",", header="time_s,frequency_hz,power_db", comments="")
    return plot_symbol(wf, bits)


def _max_separation(points: list[Point]) -> Figure:
    figure, (axes,) = new_figure()
    curves = {f"L = {active}": select(points, active=active) for active in (2, 3, 4)}
    draw_panel(axes, separation.panel(curves, "shifts", "separation"))
    axes.axline((0, 0), slope=0.25, label="M/4", **THEORY)
    axes.set_ylabel("$S_{max}$")
    add_legend(figure)
    return figure


def _rmse(points: list[Point]) -> Figure:
    curves, title = named_curves(points)
    figure = draw_chart(Chart([RANGE.panel(curves), event_panel(curves, "outlier")], title))
    for axes in figure.axes:
        axes.minorticks_off()  # Over so many decades, minor ticks are clutter and take most of the drawing time.
    return figure


def _thresholds(points: list[Point]) -> Figure:
    figure, panels = new_figure(3, 2, height=2.6)
    for axes, grid in zip(panels, COARSE_GRIDS, strict=True):
        curves, _ = named_curves(select(points, coarse_grid=grid or 0))
        draw_panel(axes, event_panel(curves, "outlier"))
        axes.minorticks_off()
        axes.axhline(OUTLIER_LEVEL, label="where the gain is read", **THEORY)
        axes.set_title(f"{grid}-point grid" if grid else "exact search", fontsize=10)
    add_legend(figure)
    return figure


def _gains(points: list[Point]) -> Figure:
    figure, panels = new_figure(2, 2, height=3)
    for axes, (channel, detector) in zip(panels, itertools.product(CHANNELS, ["greedy", "ml"]), strict=True):
        curves, title = named_curves(select(points, channel=channel, detector=detector))
        draw_panel(axes, rate_panel(curves, "bler"))
        axes.axhline(BLER_LEVEL, label="where the gain is read", **THEORY)
        axes.set_title(title, fontsize=10)
    add_legend(figure)
    return figure


def figures(results: Results, folder: Path, seed: int) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure's file name, caption and picture."""
    yield "symbol", "One symbol of four linear chirps in time and frequency.", _symbol(folder, seed)
    yield (
        "max-separation",
        "The largest separation that costs no bits. The paper gives L = 2.",
        _max_separation(results["max-separation"]),
    )
    for name, (chirp, active, scene) in RMSE_PANELS.items():
        caption = f"Range RMSE and outliers: {chirp} chirps, L = {active}, scenario {scene}. S = 1 is no separation."
        yield name, caption, _rmse(results[name])
    yield (
        "ranging-threshold",
        "Outliers of the matched filter in scenario 1, by how it searches.",
        _thresholds(results["ranging-threshold"]),
    )
    yield "lmmse-loss", "What lmmse costs with four chirps and one target.", _rmse(results["lmmse-loss"])
    for channel, words in zip(CHANNELS, ("AWGN", "fading"), strict=True):
        name = f"error-rates-{channel}"
        yield name, f"Error rates in {words} with the paper's detector.", plot_results(results[name])
        yield (
            f"{name}-ml",
            "The same with the ml detector, and the baseline without chirps.",
            plot_results(results[f"{name}-ml"]),
        )
    yield (
        "error-rate-gain",
        "The longer runs from which the error-rate gains are read.",
        _gains(results["error-rate-gain"]),
    )
    yield (
        "pmepr",
        "The distribution of the PMEPR, without separation. Markers show the maxima.",
        plot_results(results["pmepr"]),
    )
