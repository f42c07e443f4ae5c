"""Implement ``reproduce``, which measures the paper's figures and claims and writes a report."""

import html

from .. import __version__
from ..montecarlo.workers import Executor
from ..support import checks
from ..support.writing import FilePath
from . import pages
from .claims import Claim, claims
from .figures import figures
from .gains import BLER_LEVEL, OUTLIER_LEVEL
from .measurements import DEPTHS, ReportDepthName, measure

CLAIMS_FORMAT = "csc-im-claims-1"
_PAGE = """<p>Hoque and Şahin, “Index-Modulated Circularly-Shifted Chirps for Dual-Function Radar &amp; Communication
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
"""


def _row(claim: Claim) -> str:
    low, high = claim["accepted_low"], claim["accepted_high"]
    accepted = f"{low:g}" if low == high else f"{low:g} to {high:g}".replace("inf", "∞")
    cells = "".join(
        f"<td>{html.escape(text)}"
        for text in (claim["claim"], claim["paper_text"], accepted, claim["measured_text"])
    )
    return f'<tr>{cells}<td class="{claim["verdict"]}">{claim["verdict"]}'


def reproduce(
    out: FilePath,
    *,
    depth: ReportDepthName = "normal",
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
) -> list[Claim]:
    """Write every figure of the paper to a folder as PNG, PDF and CSV, with ``report.html`` to show them.

    It returns a row for each claim: the paper's value, the measured one with its interval, and a verdict. A second
    call on the same folder goes on from the first.

    Args:
        depth: Choose ``"quick"``, ``"normal"`` or ``"publication"``. A deeper run has finer grids and more frames.

    See ``sweep_ber`` for the other arguments.

    >>> import csc_im
    >>> claims = csc_im.reproduce("paper", depth="quick")  # doctest: +SKIP
    """
    checks.choice("depth", depth, list(DEPTHS))
    seed, folder = checks.seed_value(seed), pages.open_folder(out)
    results = measure(folder, DEPTHS[depth], seed=seed, threads=threads, executor=executor)
    pictures = pages.save_figures(figures(results, folder, seed), folder, threads)
    rows = claims(results, seed)
    pages.save_rows(rows, CLAIMS_FORMAT, folder / "claims.csv")
    page = _PAGE.format(
        version=__version__, depth=depth, seed=seed, bler=BLER_LEVEL, outliers=OUTLIER_LEVEL,
        rows="\n".join(map(_row, rows)), figures=pictures,
    )  # fmt: skip
    pages.save_page(folder, "The paper, measured", page)
    return rows
