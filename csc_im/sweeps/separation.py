"""Tabulate what separation costs in bits and gains in clear range. These are exact, so nothing is simulated."""

import itertools
from collections.abc import Iterable
from typing import Literal

from ..montecarlo import charts, swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart, Curve, NamedCurves, Panel
from ..montecarlo.kinds import Kind, Values
from ..montecarlo.points import Point, longest_runs
from ..montecarlo.results_files import ResultFile
from ..support import checks
from ..support.units import engineering
from ..support.writing import FilePath
from ..waveform.counting import MAX_ACTIVE, MAX_SHIFTS, count_combinations, index_bits, max_separation
from ..waveform.parameters import Waveform, clear_range

MAX_ROWS = 100_000
# A curve has about this many markers, however many points it has.
_MARKERS = 12
_LABELS = {
    "shifts": "Shifts M",
    "separation": "Separation S",
    "bits_per_symbol": "Bits a symbol",
    "spectral_efficiency": "Bits a subcarrier",
    "clear_range_m": "Clear range (m)",
}
# Each row of panels is this many inches high.
_ROW_HEIGHT = 3.2


def _whole_numbers(name: str, values: int | Iterable[int], high: int) -> list[int]:
    return [checks.integer(name, value, 1, high) for value in swept_values.one_or_more(name, values, object)]


def sweep_separation(
    wf: Waveform,
    *,
    shifts: int | Iterable[int] | None = None,
    active: int | Iterable[int] | None = None,
    separation: int | Literal["max"] | Iterable[int | Literal["max"]] = "max",
    out: FilePath | None = None,
) -> list[Point]:
    """Compute the bits, spectral efficiency and clear range for each M, L and S that fit together.

    The waveform gives the PSK size, the symbol's duration, and M and L where they are left out.

    >>> [point.bits_per_symbol for point in sweep_separation(Waveform(), separation=[1, "max", 363])]
    [21, 21, 20]
    """
    sizes = _whole_numbers("shifts", wf.shifts if shifts is None else shifts, MAX_SHIFTS)
    chirps = _whole_numbers("active", wf.active if active is None else active, MAX_ACTIVE)
    gaps = swept_values.one_or_more("separation", separation, object)
    if len(sizes) * len(chirps) * len(gaps) > MAX_ROWS:
        raise ValueError(
            f"that is more than {MAX_ROWS} combinations of shifts, active and separation; ask for fewer"
        )
    points = []
    for count, size, gap in itertools.product(chirps, sizes, gaps):
        if gap == "max":
            least = max_separation(max(size, count), count)
        else:
            least = checks.integer("separation", gap, 1, MAX_SHIFTS)
        if count * least <= size:
            settings = {"shifts": size, "active": count, "psk": wf.psk, "separation": least}
            points.append(
                Point("separation", settings | {"fft_size": wf.fft_size, "sample_rate": wf.sample_rate}, {})
            )
    if not points:
        raise ValueError("no combination fits: active · separation must not exceed shifts")
    if out is not None:
        with ResultFile(out, "separation") as file:
            for point in points:
                file.include(point, {})
    return longest_runs(points)


def _report(row: Values) -> Values:
    shifts, active, separation = row["shifts"], row["active"], row["separation"]
    selectors = index_bits(shifts, active, separation)
    bits = selectors + active * (row["psk"].bit_length() - 1)
    return {
        "max_separation": max_separation(shifts, active),
        "combinations": count_combinations(shifts, active, separation),
        "index_bits": selectors,
        "bits_per_symbol": bits,
        "spectral_efficiency": bits / shifts,
        "clear_range_m": clear_range(row["fft_size"] / row["sample_rate"], shifts, active, separation),
    }


def _table(point: Point) -> list[Cell]:
    return [
        Cell("M", 6, str(point.shifts)),
        Cell("L", 3, str(point.active)),
        Cell("S", 6, str(point.separation)),
        Cell("S_max", 6, str(point.max_separation)),
        Cell("bits", 5, str(point.bits_per_symbol)),
        Cell("bits/subcarrier", 16, f"{point.spectral_efficiency:.4g}"),
        Cell("clear range", 12, engineering(point.clear_range_m, "m")),
    ]


def panel(curves: NamedCurves, along: str, figure: str) -> Panel:
    lines = [
        Curve(
            name,
            charts.column(curve, along),
            charts.column(curve, figure),
            mark_every=max(1, len(curve) // _MARKERS),
        )
        for name, curve in curves.items()
    ]
    falls_far = along == "shifts" and figure == "spectral_efficiency"
    return Panel(_LABELS[along], _LABELS[figure], lines, "log" if falls_far else "linear")


def _curves_along_separation(points: list[Point]) -> NamedCurves:
    curves: NamedCurves = {}
    for point in points:
        curves.setdefault(f"L = {point.active}", []).append(point)
    return curves


def _curves_along_shifts(points: list[Point]) -> NamedCurves:
    """Group the points into curves along M, for each fixed S and for S_max.

    A point can lie on both kinds of curve. That makes short curves that nobody asked for, so any curve with less than
    half the points of the longest is dropped.
    """
    curves: NamedCurves = {}
    all_max = all(point.separation == point.max_separation for point in points)
    for point in points:
        if not all_max:
            curves.setdefault(f"L = {point.active}, S = {point.separation}", []).append(point)
        if point.separation == point.max_separation:
            curves.setdefault(f"L = {point.active}, S = $S_{{max}}$", []).append(point)
    longest = max(map(len, curves.values()))
    return {name: curve for name, curve in curves.items() if 2 * len(curve) >= longest}


def _chart(points: list[Point]) -> Chart:
    points = sorted(points, key=lambda point: (point.active, point.shifts, point.separation))
    figures = ["bits_per_symbol", "spectral_efficiency", "clear_range_m"]
    if len({point.shifts for point in points}) == 1:
        curves = _curves_along_separation(points)
        return Chart([panel(curves, "separation", figure) for figure in figures], row_height=_ROW_HEIGHT)
    curves = _curves_along_shifts(points)
    panels = [panel(curves, "shifts", figure) for figure in ["separation", *figures]]
    return Chart(panels, rows=2, row_height=_ROW_HEIGHT)


KIND = Kind(
    settings={
        "shifts": int,
        "active": int,
        "psk": int,
        "separation": int,
        "fft_size": int,
        "sample_rate": float,
    },
    report=_report,
    table=_table,
    chart=_chart,
)
