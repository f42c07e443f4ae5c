"""Write a report's folder, which holds its figures, its table and its HTML page."""

import csv
import html
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..kernels.runtime.launch import thread_count
from ..plots.saving import save_all
from ..support.overwriting import REPORT_TABLE
from ..support.writing import FilePath, check_writable, replacing

_PIXELS_PER_INCH = 100
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>csc-im: {lower_title}</title>
<style>
body {{ font: 15px/1.5 sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }}
table {{ border-collapse: collapse; width: 100% }}
th, td {{ text-align: left; padding: .2em .6em; border-bottom: 1px solid #ddd }}
.agrees {{ color: #006b4e }} .disagrees {{ color: #b34700; font-weight: bold }} .inconclusive {{ color: #666 }}
figure {{ margin: 2.5em 0 }} img {{ max-width: 100% }}
</style>
<h1>{title}</h1>
{body}</html>
"""
log = logging.getLogger("csc_im")


def open_folder(out: FilePath) -> Path:
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {out}: {error.strerror}; choose another") from None
    check_writable(folder / "report.html")
    return folder


def save_figures(figures: Iterable[tuple[str, str, Figure]], folder: Path, threads: int | None) -> str:
    """Save figures that are given as file name, caption and picture, and return the HTML that shows them."""
    log.info("Drawing the figures.")
    pictures, drawings = [], []
    for name, caption, figure in figures:
        drawings.append((figure, [folder / f"{name}.png", folder / f"{name}.pdf"]))
        links = f'<a href="{name}.pdf">PDF</a>, <a href="{name}.csv">CSV</a>'
        picture = (
            f'<img src="{name}.png" alt="{name}" width="{_PIXELS_PER_INCH * figure.get_figwidth():.0f}">'
        )
        pictures.append(f"<figure>{picture}<figcaption>{html.escape(caption)} {links}</figcaption></figure>")
    save_all(drawings, thread_count(threads))
    return "\n".join(pictures)


def save_rows(rows: Sequence[dict[str, Any]], mark: str, path: Path) -> None:
    """Save rows as CSV, with the name of their format in the last column."""
    check_writable(path, REPORT_TABLE)
    with replacing(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], "format"])
        writer.writeheader()
        writer.writerows(row | {"format": mark} for row in rows)


def save_page(folder: Path, title: str, body: str) -> None:
    with replacing(folder / "report.html") as draft:
        draft.write_text(_PAGE.format(title=title, lower_title=title.lower(), body=body), "utf-8")
