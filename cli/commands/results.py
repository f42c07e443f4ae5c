"""``csc-im plot`` and ``csc-im merge``, which work on saved results."""

from pathlib import Path
from typing import Annotated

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
        option("The figure; the first file's name as .png by default.", "FILE", "--out", "--plot"),
    ] = None,
    title: Annotated[str | None, option("In place of the shared settings.", "TEXT")] = None,
    json: Json = False,
) -> None:
    """Redraw and overlay saved results. Seeds of the same point are pooled."""
    points = csc_im.load_results(results)
    out = out or results[0].with_suffix(".png")
    check_outputs(None, out)
    csc_im.plot_results(points, out, title=title)
    show(points, None, json)
    say(f"Drew {out}.")


@command
def merge(
    results: Results,
    out: Annotated[Path, option("The merged file; rows it has are kept.", "FILE")],
    json: Json = False,
) -> None:
    """Merge saved results, counting no frame twice."""
    points = csc_im.merge_results(results, out)
    simulated = [point for point in points if point.sums]
    with LiveTable(json) as table:
        for number, point in enumerate(simulated):
            table(point, number, 1.0)
    show(points, None, json)
    say(f"Wrote {out}.")
