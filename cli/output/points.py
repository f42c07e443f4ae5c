"""Finished points as a table, as JSON and as a figure."""

from pathlib import Path
from typing import TYPE_CHECKING

import csc_im

from .console import print_json, print_table, say

if TYPE_CHECKING:
    from csc_im import Point


def print_rows(points: list["Point"]) -> None:
    """Print points as one table. That suits a sweep whose rows show all their settings."""
    from csc_im.montecarlo.kinds import kind_of

    rows = [kind_of(point.sweep).table(point) for point in points]
    print_table([cell.heading for cell in rows[0]], ([cell.text for cell in row] for row in rows))


def show(points: list["Point"], plot: Path | None, json: bool) -> None:
    if json:
        print_json([point.as_dict() for point in points])
    if plot:
        csc_im.plot_results(points, plot)
        say(f"Drew {plot}.")
