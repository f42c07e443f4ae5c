"""Figures of sweeps."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..montecarlo.kinds import exceeding
from ..montecarlo.points import ESSENTIALS, Point, curves, describe, pool, varying
from ..support.writing import FilePath
from .style import THEORY, add_legend, curve_style, literal, new_figure, save


def _column(curve: Sequence[Point], name: str) -> np.ndarray:
    return np.array([getattr(point, name) for point in curve], float)


def named_curves(points: Sequence[Point]) -> tuple[dict[str, list[Point]], str]:
    """The curves by their legend entries, and a title with the main settings that they share."""
    groups, sweep = curves(points), points[0].sweep
    differing = varying(sweep, [group[0].settings for group in groups])
    labels = [next((point.label for point in group if point.label), "") for group in groups]
    named: dict[str, list[Point]] = {}
    for group, label in zip(groups, labels, strict=True):
        words = describe(group[0].settings, differing or ESSENTIALS[sweep][-1:])
        name = literal(
            label if label and labels.count(label) == 1 else f"{label}: {words}" if label else words
        )
        name = f" {name}" if name.startswith("_") else name  # which matplotlib would leave out
        named[f"{name} ({len(named) + 1})" if name in named else name] = group
    shared = [
        name
        for name in ESSENTIALS[sweep]
        if name not in differing and len(str(points[0].settings[name])) < 40
    ]
    return named, literal(describe(points[0].settings, shared))


def _draw_estimates(
    axes: Axes, x: np.ndarray, columns: Sequence[np.ndarray], name: str, style: dict[str, Any]
) -> None:
    """A curve with its intervals. A point with no events is an arrow down from its upper bound."""
    value, low, high = columns
    value = np.where(value > 0, value, np.nan)
    axes.plot(x, value, label=name, **style)
    axes.errorbar(
        x,
        value,
        np.maximum([value - low, high - value], 0),
        fmt="none",
        ecolor=style["color"],
        elinewidth=0.7,
        capsize=1.5,
    )
    unseen = np.isnan(value) & (high > 0)
    if unseen.any():
        arrows: dict[str, Any] = {"marker": "$↧$", "markersize": 9, "linestyle": "none", "markeredgewidth": 0}
        axes.plot(x[unseen], high[unseen], color=style["color"], **arrows)
        axes.plot([], [], color="0.4", label="none seen: 95% upper bound", **arrows)
    axes.set_yscale("log")


def _draw_theory(axes: Axes, lines: list[tuple[np.ndarray, np.ndarray]], name: str) -> None:
    """Each distinct theory curve once. It may lower the axis by a decade at most."""
    drawn: list[tuple[np.ndarray, np.ndarray]] = []
    bottom = axes.get_ylim()[0] if np.isfinite(axes.dataLim.y0) else 0
    for x, y in lines:
        if np.isfinite(y).any() and not any(
            np.array_equal(x, a) and np.allclose(y, b, 0.03, 0) for a, b in drawn
        ):
            axes.plot(
                x,
                np.where(y > 0, y, np.nan),
                label=name,
                marker="_" if len(x) == 1 else None,
                markersize=14,
                **THEORY,
            )
            drawn.append((x, y))
    if name == "union bound (ML)":
        axes.set_ylim(bottom=max(bottom / 10, axes.get_ylim()[0]))


def draw_rates(axes: Axes, named: dict[str, list[Point]], rate: str, theory: bool = True) -> None:
    for number, (name, curve) in enumerate(named.items()):
        columns = [_column(curve, rate + end) for end in ("", "_low", "_high")]
        _draw_estimates(axes, _column(curve, "ebn0_db"), columns, name, curve_style(number))
    if rate == "bler" and theory:
        _draw_theory(
            axes,
            [(_column(curve, "ebn0_db"), _column(curve, "union_bound")) for curve in named.values()],
            "union bound (ML)",
        )
    axes.set(xlabel="$E_b/N_0$ (dB)", ylabel={"ber": "Bit error rate", "bler": "Block error rate"}[rate])


def draw_rmse(axes: Axes, named: dict[str, list[Point]]) -> None:
    for number, (name, curve) in enumerate(named.items()):
        columns = [_column(curve, column) for column in ("rmse_m", "rmse_low_m", "rmse_high_m")]
        _draw_estimates(axes, _column(curve, "snr_db"), columns, name, curve_style(number))
    _draw_theory(
        axes,
        [(_column(curve, "snr_db"), _column(curve, "crlb_m")) for curve in named.values()],
        "Cramér–Rao bound",
    )
    axes.set(xlabel="SNR (dB)", ylabel="Range RMSE (m)")


def draw_events(axes: Axes, named: dict[str, list[Point]], event: str) -> None:
    """The rate of outliers, detections or false alarms."""
    for number, (name, curve) in enumerate(named.items()):
        columns = [_column(curve, f"{event}_{end}") for end in ("rate", "low", "high")]
        _draw_estimates(axes, _column(curve, "snr_db"), columns, name, curve_style(number))
    axes.set(xlabel="SNR (dB)", ylabel=f"{event.replace('_', '-').capitalize()} rate")
    if event == "detection":
        axes.set(yscale="linear", ylim=(-0.03, 1.03))


def _range_figure(named: dict[str, list[Point]]) -> Figure:
    points = [point for curve in named.values() for point in curve]
    events = [
        event for event in ("detection", "false_alarm") if any(getattr(p, f"{event}_high") for p in points)
    ]
    with_rmse = any(point.scene_targets for point in points)
    figure, panels = new_figure(1, with_rmse + len(events))
    if with_rmse:
        draw_rmse(panels.pop(0), named)
    for axes, event in zip(panels, events, strict=True):
        draw_events(axes, named, event)
    return figure


def _pmepr_figure(named: dict[str, list[Point]]) -> Figure:
    figure, (axes,) = new_figure()
    for number, (name, (point,)) in enumerate(named.items()):
        levels, counts = exceeding(point.histogram)
        levels = np.r_[-0.25, levels, max(levels[-1], point.max_pmepr_db)]
        shares = np.r_[point.frames, counts, 1] / point.frames
        style: dict[str, Any] = curve_style(number) | {"markevery": [-1], "markersize": 6}
        axes.plot(levels, shares, label=f"{name} (max {point.max_pmepr_db:.2f} dB)", **style)
    for bound in {point.bound_db for (point,) in named.values()}:
        axes.axvline(bound, label=r"$10\,\log_{10} L$", **THEORY)
    axes.set(xlabel="PMEPR (dB)", ylabel="Share of symbols at or above", yscale="log")
    return figure


def _separation_figure(points: Sequence[Point]) -> Figure:
    along_shifts = len({point.shifts for point in points}) > 1
    groups: dict[str, list[Point]] = {}
    all_max = all(point.separation == point.max_separation for point in points)
    for point in sorted(points, key=lambda point: (point.active, point.shifts, point.separation)):
        names = [f"L = {point.active}"]
        if along_shifts:  # a point can lie both on a curve of fixed S and on that of S_max
            fixed = [] if all_max else [f"S = {point.separation}"]
            names = [
                f"{names[0]}, {gap}"
                for gap in fixed + ["S = $S_{max}$"] * (point.separation == point.max_separation)
            ]
        for name in names:
            groups.setdefault(name, []).append(point)
    if along_shifts:
        longest = max(map(len, groups.values()))
        groups = {name: curve for name, curve in groups.items() if 2 * len(curve) >= longest}
    columns = {
        "bits_per_symbol": "Bits a symbol",
        "spectral_efficiency": "Bits a subcarrier",
        "clear_range_m": "Clear range (m)",
    }
    if along_shifts:
        columns = {"separation": "Separation S"} | columns
    figure, panels = new_figure(*((2, 2) if along_shifts else (1, 3)), height=3.2)
    for axes, (column, title) in zip(panels, columns.items(), strict=True):
        draw_separation(axes, groups, "shifts" if along_shifts else "separation", column)
        axes.set_ylabel(title)
    return figure


def draw_separation(axes: Axes, groups: dict[str, list[Point]], along: str, column: str) -> None:
    for number, (name, curve) in enumerate(groups.items()):
        axes.plot(
            _column(curve, along),
            _column(curve, column),
            label=name,
            markevery=max(1, len(curve) // 12),
            **curve_style(number),
        )
    axes.set_xlabel({"shifts": "Shifts M", "separation": "Separation S"}[along])
    if along == "shifts" and column == "spectral_efficiency":
        axes.set_yscale("log")


def plot_results(
    points: Iterable[Point], path: FilePath | None = None, *, title: str | None = None
) -> Figure:
    """Draw the points of one kind of sweep, with 95% intervals and theory, and save to ``path`` if given.

    Points of the same settings and different seeds are pooled. The path ends in .png, .svg or .pdf.
    """
    points = list(points) if isinstance(points, Iterable) else [points]
    if not all(isinstance(point, Point) for point in points):
        raise ValueError("points must come from a sweep or from load_results")
    points = pool(points)
    sweeps = sorted({point.sweep for point in points})
    if len(sweeps) != 1:
        raise ValueError(f"a plot takes results of one kind of sweep, not {' and '.join(sweeps) or 'none'}")
    if sweeps == ["separation"]:
        figure, shared = _separation_figure(points), ""
    else:
        named, shared = named_curves(points)
        if sweeps == ["ber"]:
            figure, panels = new_figure(1, 2)
            for axes, rate in zip(panels, ("ber", "bler"), strict=True):
                draw_rates(axes, named, rate)
        else:
            figure = _range_figure(named) if sweeps == ["range"] else _pmepr_figure(named)
    figure.suptitle(shared if title is None else literal(title), fontsize=10)
    add_legend(figure)
    return save(figure, path)
