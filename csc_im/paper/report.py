"""``reproduce``: measure, draw, and write the report."""

import csv
import html
import logging
from pathlib import Path

from .. import __version__
from ..montecarlo.workers import Executor
from ..plots.style import save
from ..support import checks
from ..support.writing import FilePath, check_writable, replacing
from .claims import Claim, claims
from .figures import figures
from .gains import BLER_LEVEL, OUTLIER_LEVEL
from .measurements import DEPTHS, Results, measure

CLAIMS_FORMAT = "csc-im-claims-1"
_PIXELS_PER_INCH = 100
log = logging.getLogger("csc_im")
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>csc-im: the paper, measured</title>
<style>
body {{ font: 15px/1.5 sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }}
table {{ border-collapse: collapse; width: 100% }}
th, td {{ text-align: left; padding: .2em .6em; border-bottom: 1px solid #ddd }}
.agrees {{ color: #006b4e }} .disagrees {{ color: #b34700; font-weight: bold }} .inconclusive {{ color: #666 }}
figure {{ margin: 2.5em 0 }} img {{ max-width: 100% }}
</style>
<h1>The paper, measured</h1>
<p>Hoque and Şahin, “Index-Modulated Circularly-Shifted Chirps for Dual-Function Radar &amp; Communication
Systems”, against csc-im {version} at {depth} depth with seed {seed}.</p>
<h2>Claims</h2>
<p>A claim <i>agrees</i> if the measured 95% interval lies inside the accepted range, <i>disagrees</i> if it lies
outside, and is otherwise <i>inconclusive</i>. Separation's BLER gains are read at a rate of {bler:.0%}, its
ranging gains at {outliers:.0%} outliers, and RMSE gains over the plain matched filter at 40 dB. A largest PMEPR's
interval runs from the largest seen to a limit that no symbol can pass. The paper has no ml
detector: those rows ask how much of its gain remains.</p>
<table><tr><th>Claim<th>Paper<th>Accepted<th>Measured<th>Verdict
{rows}
</table>
<p><a href="claims.csv">The claims as CSV</a>; <a href="accuracy.csv">the runs behind the RMSE gains</a></p>
<h2>Figures</h2>
{figures}
</html>
"""


def _row(claim: Claim) -> str:
    low, high = claim["accepted_low"], claim["accepted_high"]
    accepted = f"{low:g}" if low == high else f"{low:g} to {high:g}".replace("inf", "∞")
    cells = "".join(
        f"<td>{html.escape(text)}"
        for text in (claim["claim"], claim["paper_text"], accepted, claim["measured_text"])
    )
    return f'<tr>{cells}<td class="{claim["verdict"]}">{claim["verdict"]}'


def _save_figures(results: Results, folder: Path, seed: int) -> list[str]:
    """Returns the HTML that shows each."""
    log.info("Drawing the figures.")
    pictures = []
    for name, caption, figure in figures(results, folder, seed):
        for ending in ("png", "pdf"):
            save(figure, folder / f"{name}.{ending}")
            figure.set_layout_engine("none")  # the first save has laid it out
        links = f'<a href="{name}.pdf">PDF</a>, <a href="{name}.csv">CSV</a>'
        picture = (
            f'<img src="{name}.png" alt="{name}" width="{_PIXELS_PER_INCH * figure.get_figwidth():.0f}">'
        )
        pictures.append(f"<figure>{picture}<figcaption>{html.escape(caption)} {links}</figcaption></figure>")
    return pictures


def _save_claims(rows: list[Claim], path: Path) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], "format"])
        writer.writeheader()
        writer.writerows(row | {"format": CLAIMS_FORMAT} for row in rows)


def reproduce(
    out: FilePath,
    *,
    depth: str = "normal",
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
) -> list[Claim]:
    """Write every figure of the paper to a folder as PNG, PDF and CSV, with ``report.html`` to show them.

    Returns a row for each claim: the paper's value, the measured one with its interval, and a verdict. A second
    call on the same folder goes on from the first.

    Args:
        depth: ``"quick"``, ``"normal"`` or ``"publication"``.

    See ``sweep_ber`` for the other arguments.
    """
    checks.choice("depth", depth, list(DEPTHS))
    folder, seed = Path(out), checks.seed_value(seed)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {out}: {error.strerror}; choose another") from None
    check_writable(folder / "report.html")
    results = measure(folder, DEPTHS[depth], seed=seed, threads=threads, executor=executor)
    pictures = _save_figures(results, folder, seed)
    rows = claims(results, seed)
    _save_claims(rows, folder / "claims.csv")
    page = _PAGE.format(
        version=__version__, depth=depth, seed=seed, bler=BLER_LEVEL, outliers=OUTLIER_LEVEL,
        rows="\n".join(map(_row, rows)), figures="\n".join(pictures),
    )  # fmt: skip
    with replacing(folder / "report.html") as draft:
        draft.write_text(page, "utf-8")
    return rows
