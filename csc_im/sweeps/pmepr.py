"""Measure the distribution of the peak-to-mean envelope power ratio (PMEPR) over random symbols."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..kernels.runtime.random import frame_bits
from ..montecarlo import swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart, Curve, Panel
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.kinds import WAVEFORM, Kind, Values
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..montecarlo.wording import named_curves
from ..montecarlo.workers import Executor
from ..support import checks
from ..support.user_code import HASHED
from ..support.writing import FilePath
from ..waveform.envelope import OVERSAMPLING, peak_powers
from ..waveform.parameters import Waveform, settings_of

# The histogram has bins of this width from 0 dB, and this many of them that it reaches 75 dB.
HISTOGRAM_STEP_DB, HISTOGRAM_BINS = 0.05, 1500
MAX_OVERSAMPLING = 64
# A drawn curve starts at this level, to the left of any PMEPR, so that a drop at 0 dB is visible.
_CURVE_START_DB = -0.25


@dataclass(frozen=True)
class PmeprJob(Job):
    sweep = "pmepr"
    receiver = ("oversampling",)
    max_batch = 1 << 12

    wf: Waveform

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        bits = frame_bits(self.key, first, count, 0, self.wf.bits_per_symbol)
        levels = 10 * np.log10(
            np.maximum(peak_powers(self.wf, bits, self.settings["oversampling"], threads), 1e-30)
        )
        bins = np.clip(levels // HISTOGRAM_STEP_DB, 0, HISTOGRAM_BINS - 1)
        histogram = bins[:, None] == np.arange(HISTOGRAM_BINS)
        return {
            "frames": np.ones(count, np.int64),
            "max_pmepr_db": levels,
            "pmepr_db_sum": levels,
            "histogram": histogram,
        }


def sweep_pmepr(
    wf: Waveform | Iterable[Waveform],
    *,
    frames: int = 5000,
    oversampling: int = OVERSAMPLING,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Executor | None = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Measure the largest PMEPR of random symbols and its distribution, with one point for each waveform.

    A point's ``histogram`` counts the symbols in bins of 0.05 dB from 0 dB. See ``pmepr_db`` and ``sweep_ber``
    for the arguments.

    >>> round(sweep_pmepr(Waveform(active=1), frames=100)[0].max_pmepr_db, 1)
    2.7
    """
    extra = {"oversampling": checks.integer("oversampling", oversampling, 1, MAX_OVERSAMPLING)}
    jobs = [
        PmeprJob(settings_of(each) | extra, checks.seed_value(seed), each)
        for each in swept_values.waveforms(wf)
    ]
    frames = checks.count("frames", frames, 1, MAX_FRAMES)
    return run_jobs(jobs, frames, label=label, threads=threads, executor=executor, out=out, progress=progress)


def _exceeding(histogram: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the PMEPR levels in dB at the bins' lower edges, and how many symbols reach each."""
    return HISTOGRAM_STEP_DB * np.arange(len(histogram)), np.cumsum(histogram[::-1])[::-1]


def _level_reached_by(share: float, row: Values) -> float:
    levels, counts = _exceeding(row["histogram"])
    middle = levels[counts >= share * row["frames"]].max(initial=0) + HISTOGRAM_STEP_DB / 2
    return min(round(float(middle), 3), row["max_pmepr_db"])


def _report(row: Values) -> Values:
    return {
        "mean_pmepr_db": row["pmepr_db_sum"] / row["frames"],
        # A user's Modulation need not send L chirps, so nothing is known of its peaks.
        "bound_db": None if HASHED.fullmatch(row["chirp"]) else 10 * math.log10(row["active"]),
        "median_pmepr_db": _level_reached_by(0.5, row),
        "p99_pmepr_db": _level_reached_by(0.01, row),
    }


def _table(point: Point) -> list[Cell]:
    levels = {
        "mean": point.mean_pmepr_db,
        "median": point.median_pmepr_db,
        "99%": point.p99_pmepr_db,
        "max": point.max_pmepr_db,
        "10 log L": point.bound_db,
    }
    return [
        Cell("frames", 9, str(point.frames)),
        *(Cell(name, 10, "-" if db is None else f"{db:.2f} dB") for name, db in levels.items()),
    ]


def distribution(name: str, point: Point) -> Curve:
    """Return the complementary cumulative distribution of the PMEPR, down to the symbol with the largest."""
    levels, counts = _exceeding(point.histogram)
    levels = np.r_[_CURVE_START_DB, levels, max(levels[-1], point.max_pmepr_db)]
    shares = np.r_[point.frames, counts, 1] / point.frames
    return Curve(f"{name} (max {point.max_pmepr_db:.2f} dB)", levels, shares, mark_every="last")


def _chart(points: list[Point]) -> Chart:
    curves, title = named_curves(points)
    lines = [distribution(name, point) for name, (point,) in curves.items()]
    bounds = [(r"$10\,\log_{10} L$", bound) for bound in {point.bound_db for point in points} - {None}]
    return Chart([Panel("PMEPR (dB)", "Share of symbols at or above", lines, "log", limits=bounds)], title)


KIND = Kind(
    settings=WAVEFORM | {"oversampling": int},
    sums={"frames": int, "max_pmepr_db": float, "pmepr_db_sum": float, "histogram": list},
    maxima=["max_pmepr_db"],
    report=_report,
    table=_table,
    chart=_chart,
)
