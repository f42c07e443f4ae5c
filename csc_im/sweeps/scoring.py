"""Score estimates for the range and motion sweeps: pair them with the true targets, and count and draw the errors."""

import math
from typing import NamedTuple

import numpy as np

from ..montecarlo import cells, charts
from ..montecarlo.cells import Cell
from ..montecarlo.charts import NamedCurves, Panel
from ..montecarlo.intervals import mean_interval, share_interval
from ..montecarlo.jobs import Columns
from ..montecarlo.kinds import Values
from ..montecarlo.points import Point

# An estimator that counts the targets in a sweep may report at least this many, so that false alarms can show.
MOST_COUNTED = 16
COUNTS = dict.fromkeys(["trials", "pairs", "outliers", "false_targets", "false_trials"], int)


class Quantity(NamedTuple):
    """A quantity is range, velocity or angle. Its columns begin with ``prefix``, and its figures end in ``suffix``."""

    name: str
    unit: str
    suffix: str
    prefix: str

    @property
    def maximum(self) -> str:
        return f"max_{self.prefix}error"

    @property
    def sums(self) -> list[str]:
        prefix = self.prefix
        return [f"{prefix}error_sum", f"{prefix}error_squares", self.maximum, f"{prefix}bound_sum"]

    @property
    def figures(self) -> list[str]:
        return [f"{self.prefix}{each}_{self.suffix}" for each in ("rmse", "rmse_low", "rmse_high", "crlb")]

    def columns(self, errors: np.ndarray, variances: np.ndarray) -> Columns:
        """Return each trial's terms of the sums, from its errors and the bounds on their variances.

        Both arrays have shape (trials, targets), and the error of a missed target is NaN.
        """
        squared = np.nansum(errors**2, 1)
        return dict(zip(self.sums, (squared, squared**2, squared, variances.sum(1)), strict=True))

    def report(self, row: Values) -> Values:
        trials, pairs, present = row["trials"], row["pairs"], row["trials"] * row["scene_targets"]
        total, squares, largest, bound = (row[name] for name in self.sums)
        values: list[float | None] = [None] * 3
        if pairs:
            ends = mean_interval(trials, total, squares, largest)
            values = [math.sqrt(total / pairs), *(math.sqrt(end * trials / pairs) for end in ends)]
        values.append(math.sqrt(bound / present) if present and math.isfinite(bound) else None)
        return dict(zip(self.figures, values, strict=True))

    def panel(self, curves: NamedCurves) -> Panel:
        rmse, low, high, crlb = self.figures
        lines, bounds = (
            charts.estimates(curves, "snr_db", rmse, low, high),
            charts.theory(curves, "snr_db", crlb, "Cramér–Rao bound"),
        )
        return Panel("SNR (dB)", f"{self.name.capitalize()} RMSE ({self.unit})", lines, "log", bounds)


def number_is_known(settings: Values) -> bool:
    """Return whether the estimator is told the number of targets, so that every target has an estimate."""
    return settings["targets"] == str(settings["scene_targets"])


def pair_up(gaps: np.ndarray, limit: float) -> np.ndarray:
    """Pair true targets with estimates by their distances (trials, targets, estimates), closest first, up to a limit.

    The result is the index of each target's estimate, or -1 for a miss. NaN among the distances is padding.
    """
    gaps = np.where(gaps <= limit, gaps, np.inf)
    partners, trials = np.full(gaps.shape[:2], -1), np.arange(len(gaps))
    for _ in range(min(gaps.shape[1:])):
        truth, estimate = np.divmod(gaps.reshape(len(gaps), -1).argmin(1), gaps.shape[2])
        near = np.isfinite(gaps[trials, truth, estimate])
        partners[trials[near], truth[near]] = estimate[near]
        gaps[trials, truth, :] = gaps[trials, :, estimate] = np.inf
    return partners


def counts(gaps: np.ndarray, estimates: np.ndarray) -> Columns:
    """Return each trial's counts of pairs, outliers and false targets.

    ``gaps`` (trials, targets) holds each target's distance to its estimate in resolution cells, or NaN for a miss.
    ``estimates`` holds the number of estimates in each trial.
    """
    pairs = np.isfinite(gaps).sum(1)
    values = (
        np.ones(len(gaps), np.int64),
        pairs,
        (gaps > 1).sum(1),
        estimates - pairs,
        np.minimum(estimates - pairs, 1),
    )
    return dict(zip(COUNTS, values, strict=True))


def paired(values: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Select from values (trials, targets, estimates, ...) that of each target's own estimate, or NaN for a miss."""
    chosen = values[np.arange(len(values))[:, None], np.arange(values.shape[1]), partners]
    chosen[partners < 0] = np.nan
    return chosen


def _event_rate(event: str, count: int, out_of: int) -> Values:
    """Return a rate and its confidence interval, or None for all three if the event had no chance to occur."""
    if not out_of:
        return dict.fromkeys([f"{event}_rate", f"{event}_low", f"{event}_high"])
    low, high = share_interval(out_of, count, count)
    return {f"{event}_rate": count / out_of or None, f"{event}_low": low, f"{event}_high": high}


def event_rates(row: Values) -> Values:
    """Return the outlier rate if the number of targets is known, and otherwise the detection and false-alarm rates."""
    known, present = number_is_known(row), row["trials"] * row["scene_targets"]
    return {
        **_event_rate("outlier", row["outliers"], present if known else 0),
        **_event_rate("detection", row["pairs"], 0 if known else present),
        **_event_rate("false_alarm", row["false_trials"], 0 if known else row["trials"]),
        "misses": present - row["pairs"],
    }


def event_cells(point: Point) -> list[Cell]:
    if number_is_known(point.settings):
        return [Cell("outliers", 9, str(point.outliers))]
    return [
        Cell("detected", 8, f"{point.detection_rate or 0:.2%}" if point.scene_targets else "-"),
        Cell("false alarm", 11, cells.rate(point.false_alarm_rate, point.false_alarm_high)),
    ]


def event_panel(curves: NamedCurves, event: str) -> Panel:
    """Return the panel for the rate of an ``outlier``, a ``detection`` or a ``false_alarm``."""
    lines = charts.estimates(curves, "snr_db", f"{event}_rate", f"{event}_low", f"{event}_high")
    label = f"{event.replace('_', '-').capitalize()} rate"
    return Panel("SNR (dB)", label, lines, "share" if event == "detection" else "log")
