"""Draw the comparison's figures, each with a caption and a file of its numbers."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...montecarlo.charts import Chart, Curve, NamedCurves, Panel, column, literal
from ...montecarlo.points import Point, frames_of, longest_runs
from ...paper import pages
from ...paper.gains import BLER_LEVEL, OUTLIER_LEVEL
from ...paper.saved_sweeps import Results
from ...plots.results import draw_chart, draw_panel
from ...plots.style import COLOURS, THEORY, add_legend, new_figure
from ...sweeps.ber import rate_panel
from ...sweeps.pmepr import distribution
from ...sweeps.scoring import event_panel
from .conditions import Conditions
from .margins import against_the_limit
from .measurements import STRONG_SNR_DB, Contender, Row, keyed
from .signals import LIMITS_DB

CURVES_FORMAT = "csc-im-curves-1"
# The panels of spectra and sidelobes reach down to this level.
_FLOOR_DB = -75
Curves = dict[str, tuple[np.ndarray, np.ndarray]]


def _save_curves(curves: Curves, x: str, y: str, path: Path) -> None:
    rows = [
        {"waveform": name, x: f"{a:.6g}", y: f"{b:.4g}"}
        for name, values in curves.items()
        for a, b in zip(*values, strict=True)
    ]
    pages.save_rows(rows, CURVES_FORMAT, path)


def _by_name(points: list[Point], names: list[str], axis: str) -> NamedCurves:
    """Return each waveform's curve, without the short points of the coarse search.

    A waveform that has no points gets an empty curve, so that the others keep their colours.
    """
    ordered = sorted(longest_runs(points), key=lambda point: point.settings[axis])
    curves = {}
    for name in names:
        own = [point for point in ordered if point.label == name]
        longest = max(map(frames_of, own), default=0)
        curves[name] = [point for point in own if frames_of(point) == longest]
    return curves


def _with_level(panel: Panel, level: float, words: str) -> Figure:
    figure, (axes,) = new_figure()
    draw_panel(axes, panel)
    for line in axes.lines:
        if not np.size(line.get_xdata()) and line.get_color() in COLOURS:
            line.set_label("_absent")
    axes.axhline(level, label=words, **THEORY)
    add_legend(figure)
    return figure


def _side_by_side(curves: Curves, x_label: str, y_label: str, x_scale: str = "linear") -> Figure:
    """Draw each curve in a panel of its own, because so many would hide each other in one."""
    figure, panels = new_figure(math.ceil(len(curves) / 3), 3, height=2.2)
    figure.set_figwidth(9)
    for axes in panels[len(curves) :]:
        axes.remove()
    for axes, (name, (x, y)) in zip(panels, curves.items(), strict=False):
        axes.plot(x, y, color=COLOURS[0], linewidth=0.8)
        axes.set(xscale=x_scale, ylim=(_FLOOR_DB, 3))
        axes.set_title(name, fontsize=10)
        axes.minorticks_off()
    figure.supxlabel(x_label, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    return figure


def _weak_targets(points: list[Point], names: list[str]) -> Panel:
    def gain_db(point: Point) -> float:
        return 20 * math.log10(float(point.scene.rpartition("@")[2]))

    lines = []
    for name, unordered in _by_name(points, names, "snr_db").items():
        curve = sorted(unordered, key=gain_db)
        interval = column(curve, "outlier_low"), column(curve, "outlier_high")
        lines.append(
            Curve(name, np.array(list(map(gain_db, curve))), column(curve, "outlier_rate"), interval)
        )
    return Panel("The weak target against the strong one (dB)", "Outlier rate", lines, "log")


def _of_signals(
    contenders: list[Contender], conditions: Conditions, folder: Path
) -> Iterator[tuple[str, str, Figure]]:
    spectra = {each.name: each.regrowth.spectrum for each in contenders if each.regrowth.spectrum}
    if spectra:
        densities = {name: (each.frequencies, each.density_db) for name, each in spectra.items()}
        _save_curves(densities, "frequency_hz", "density_db", folder / "spectra.csv")
        band = contenders[0].wf.shifts / contenders[0].wf.duration
        in_channels = {
            name: (frequencies / band, levels) for name, (frequencies, levels) in densities.items()
        }
        figure = _side_by_side(
            in_channels, "Offset from the carrier (channels)", "Power spectral density (dBr)"
        )
        yield (
            "spectra",
            f"Spectra of {conditions.depth.symbols} symbols at a back-off of {conditions.backoff_db:g} dB.",
            figure,
        )
    curves = {each.name: (each.regrowth.backoffs_db, each.regrowth.adjacent_db) for each in contenders}
    _save_curves(curves, "backoff_db", "adjacent_db", folder / "back-off.csv")
    panel = Panel(
        "Back-off (dB)", "Adjacent-channel power (dBc)", [Curve(name, *xy) for name, xy in curves.items()]
    )
    caption = "Adjacent-channel power against back-off. The floor is that of the symbols' edges."
    yield "back-off", caption, _with_level(panel, conditions.adjacent_db, "the limit")
    lobes: Curves = {each.name: each.sidelobes[:2] for each in contenders}
    _save_curves(lobes, "cells", "envelope_db", folder / "sidelobes.csv")
    caption = f"Range sidelobes: the highest of {conditions.depth.symbols} symbols, with each one's filter."
    labels = "Distance from the target (resolution cells)", "Highest output (dB)"
    yield (
        "sidelobes",
        caption,
        _side_by_side({name: (x[1:], y[1:]) for name, (x, y) in lobes.items()}, *labels, "log"),
    )


def _margins(contenders: list[Contender], rows: list[Row], own: str, folder: Path) -> Figure:
    """Draw the coded margins of the linear chirps and the full-rate rivals, with a panel for each amplifier."""
    reference = next(each for each in contenders if each.name == own)
    shown = [
        (each, row)
        for each, row in zip(contenders, rows, strict=True)
        if each is not reference and (each.wf.chirp == "linear" or not each.wf.has_indices)
    ]
    figure, panels = new_figure(1, len(reference.amplifiers), height=3.2)
    figure.set_figwidth(9)
    saved: Curves = {}
    for axes, (key, amplifier) in zip(panels, reference.amplifiers.items(), strict=True):
        lines = []
        for each, row in shown:
            margins = against_the_limit(each, reference, key, row[keyed(key, "coded_margin_db")])
            lines.append(Curve(each.name, LIMITS_DB, margins, mark_every=5))
            saved[f"{each.name} on {amplifier.name}"] = LIMITS_DB, margins
        draw_panel(axes, Panel("Adjacent-channel limit (dBc)", "", lines))
        axes.axhline(0, label=own, **THEORY)
        axes.set_title(literal(amplifier.name), fontsize=10)
    low, high = np.array([axes.get_ylim() for axes in panels]).T
    for axes in panels:
        axes.set_ylim(low.min(), high.max())
    panels[0].set_ylabel("Coded margin at equal rate (dB)")
    add_legend(figure)
    _save_curves(saved, "adjacent_db", "coded_margin_db", folder / "margins.csv")
    return figure


def figures(
    contenders: list[Contender],
    rows: list[Row],
    own: str,
    results: Results,
    conditions: Conditions,
    folder: Path,
) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure's file name, caption and picture."""
    names, read_at = [each.name for each in contenders], "where the table reads it"
    caption = (
        "The margin at equal rate, with the code, against the adjacent-channel limit. It is the table's, moved by "
        "what the back-offs change. A curve ends 3 dB above the leakage of a waveform's symbol edges."
    )
    yield "margins", caption, _margins(contenders, rows, own, folder)
    lines = [distribution(point.label, point) for point in results["pmepr"]]
    panel = Panel("PMEPR (dB)", "Share of symbols at or above", lines, "log")
    yield "pmepr", "The distribution of the PMEPR. Markers show the maxima.", draw_chart(Chart([panel]))
    yield from _of_signals(contenders, conditions, folder)
    for name, words in {
        "error-rates-awgn": "in AWGN",
        "error-rates-channel": f"on the channel {conditions.channel.name}",
        "error-rates-amplifier": "in AWGN, through the amplifier at each waveform's own back-off",
        "error-rates-phase-noise": "in AWGN, with phase noise",
        "error-rates-doppler": f"on the channel {conditions.channel.name}, with Doppler",
        "spread-awgn": f"in AWGN, of the full-rate rivals spread to {conditions.bits} bits a symbol",
        "spread-channel": f"of the same on the channel {conditions.channel.name}",
        "coded-awgn": "in AWGN, of the same with the tail-biting code",
        "coded-channel": f"with that code on the channel {conditions.channel.name}",
    }.items():
        if name in results:
            panel = rate_panel(_by_name(results[name], names, "ebn0_db"), "bler")
            yield name, f"Block errors {words}.", _with_level(panel, BLER_LEVEL, read_at)
    if points := results.get("ranging-threshold"):
        panel = event_panel(_by_name(points, names, "snr_db"), "outlier")
        caption = "Outliers of one target, through the amplifier."
        yield "ranging-threshold", caption, _with_level(panel, OUTLIER_LEVEL, read_at)
    if points := results.get("weak-target"):
        caption = (
            f"Outliers of two targets, the stronger at an SNR of {STRONG_SNR_DB} dB, through the amplifier."
        )
        yield "weak-target", caption, _with_level(_weak_targets(points, names), OUTLIER_LEVEL, read_at)
