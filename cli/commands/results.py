"""``csc-im plot`` and ``csc-im merge``, which work on saved results."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

import csc_im

from ..options.common import Json, check_outputs, command, option
from ..output.console import say
from ..output.live import LiveTable
from ..output.points import show

Results = Annotated[
    list[Path], typer.Argument(help="CSV files written by a sweep's --out.", metavar="RESULTS...")
]


@command
def plot(
    results: Results,
    out: Annotated[
        Path | None,
        option(
            "The figure: .png, .svg, .pdf or .eps; the first file's name as .png by default.",
            "FILE",
            "--out",
            "--plot",
        ),
    ] = None,
    title: Annotated[
        str | None, option("The title; by default the settings that all curves share.", "TEXT")
    ] = None,
    x: Annotated[
        str | None, option("The x axis: any key that --json prints, such as active.", "NAME", "--x")
    ] = None,
    y: Annotated[
        str | None,
        option("Draw one panel, of this key, such as bler (block error rate) or rmse_m.", "NAME", "--y"),
    ] = None,
    style: Annotated[
        str | None, option("ieee: one panel, one column wide, in 8 pt type and black and white.", "NAME")
    ] = None,
    json: Json = False,
) -> None:
    """Redraw and overlay saved results. Runs that differ only in their seed are pooled.

    Example:
        csc-im sweep ber --active 1,2 --ebn0 0:3:1 --out ber.csv
        csc-im plot ber.csv --y bler --style ieee --out figure.pdf
    """
    from csc_im.montecarlo.points import pool_each_label
    from csc_im.montecarlo.results_files import read_points

    points = pool_each_label(read_points(results))
    out = out or results[0].with_suffix(".png")
    check_outputs(None, out)
    csc_im.plot_results(points, out, title=title, x=x, y=y, style=cast(Any, style))
    show(points, None, json)
    say(f"Drew {out}.")


@command
def merge(
    results: Results,
    out: Annotated[Path, option("The merged file. Any rows that it already has are kept.", "FILE")],
    json: Json = False,
) -> None:
    """Merge saved results into one file, counting no simulated symbol twice.

    Example:
        csc-im sweep ber --ebn0 2 --seed 1 --out a.csv
        csc-im sweep ber --ebn0 2 --seed 2 --out b.csv
        csc-im merge a.csv b.csv --out both.csv
    """
    points = csc_im.merge_results(results, out)
    simulated = [point for point in points if point.sums]
    with LiveTable(json) as table:
        for number, point in enumerate(simulated):
            table(point, number, 1.0)
    show(points, None, json)
    say(f"Wrote {out}.")
