"""The range sweep."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.radar.estimators import Search
from ..kernels.radar.sweep_trials import Scene, simulate_trials
from ..kernels.runtime.launch import launch
from ..montecarlo import swept_values
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..radar.echoes import check_ranges, delay_window, period_range
from ..radar.estimation import search_options
from ..radar.scenes import Target, as_scene, match, scene_name
from ..support import checks
from ..support.writing import FilePath
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, noise_variance, settings_of
from ..waveform.symbols import shaping_row

MAX_SYMBOLS = 4096
MOST_COUNTED = 16
log = logging.getLogger("csc_im")


def _ends(targets: tuple[Target, ...]) -> np.ndarray:
    """(2, targets): each one's nearest and farthest range."""
    return np.array([np.resize(target.range, 2) for target in targets]).reshape(-1, 2).T.copy()


@dataclass(frozen=True)
class RangeJob(Job):
    sweep = "range"
    receiver = ("estimator", "targets", "false_alarm", "noise", "coarse_grid")
    max_batch = 1 << 15

    targets: tuple[Target, ...]
    search: Search

    def ranges(
        self, first: int, count: int, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each trial's true ranges, the bounds on their variances, and the estimates."""
        wf = self.wf
        period = period_range(self.wf)
        variance = noise_variance(self.wf, snr_db=self.settings["snr_db"])
        nearest, farthest = _ends(self.targets) / period
        gains = np.array([target.gain for target in self.targets], float)
        scene = Scene(
            self.key, variance, self.settings["noise"] == "known", shaping_row(wf), nearest, farthest, gains
        )
        truths = np.empty((count, len(gains)))
        bounds = np.empty((count, len(gains)))
        found = np.full((count, self.search.most), np.nan)
        arguments = first, codebook(wf), delay_window(wf), self.search, scene, truths, bounds, found
        launch(simulate_trials, count, *arguments, threads=threads)
        return truths * period, bounds * variance * period**2, found * period

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        truths, bounds, found = self.ranges(first, count, threads)
        cell = self.wf.range_resolution
        if self.settings["targets"] == str(len(self.targets)):
            errors = np.abs(found - np.sort(truths))
        else:
            errors = match(truths, found, cell)
        pairs, squared = np.isfinite(errors).sum(1), np.nansum(errors**2, 1)
        false_targets = np.isfinite(found).sum(1) - pairs
        return {
            "trials": np.ones(count, np.int64),
            "pairs": pairs,
            "outliers": (errors > cell).sum(1),
            "false_targets": false_targets,
            "false_trials": np.minimum(false_targets, 1),
            "error_sum": squared,
            "error_squares": squared**2,
            "max_error": squared,
            "bound_sum": bounds.sum(1),
        }


def range_jobs(
    wf: Waveform,
    scene: tuple[Target, ...],
    levels: list[float],
    seed: int,
    *,
    estimator: str,
    targets: int | None,
    coherent: bool = True,
    false_alarm: float = 0.01,
    noise_known: bool = False,
    symbols: int = 1,
    coarse_grid: int | None = None,
) -> list[RangeJob]:
    search = search_options(
        wf,
        targets=targets,
        estimator=estimator,
        coherent=coherent,
        false_alarm=false_alarm,
        max_targets=max(MOST_COUNTED, min(2 * len(scene), 2 * MOST_COUNTED)),
        coarse_grid=coarse_grid,
        symbols=checks.integer("symbols", symbols, 1, MAX_SYMBOLS),
    )
    check_ranges(wf, _ends(scene))
    if coherent and wf.carrier > 50 * wf.bandwidth:
        log.warning(
            "The carrier is %.0f times the bandwidth, so real gains reach their bound only at a high SNR. "
            "Noncoherent ranging shows what the envelope gives.", wf.carrier / wf.bandwidth,
        )  # fmt: skip
    settings = settings_of(wf) | {
        "scene": scene_name(scene),
        "gains": "real" if coherent else "complex",
        "symbols": int(symbols),
        "estimator": estimator,
        "targets": "auto" if targets is None else str(targets),
        "false_alarm": search.false_alarm,
        "noise": "known" if noise_known or estimator == "lmmse" else "estimated",
        "coarse_grid": search.coarse_points,
    }
    return [
        RangeJob(wf, settings | {"snr_db": level, "scene_targets": len(scene)}, seed, scene, search)
        for level in levels
    ]


def sweep_range(
    wf: Waveform | Iterable[Waveform],
    *,
    snr_db: ArrayLike,
    scene: int | Target | Iterable[Target] = 1,
    estimator: str | Iterable[str] = "joint",
    coherent: bool = True,
    targets: int | Literal["known"] | None = "known",
    false_alarm: float = 0.01,
    noise_known: bool = False,
    symbols: int = 1,
    coarse_grid: int | None = None,
    trials: int = 2000,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Any = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Range RMSE and its bound: one curve for each waveform and estimator, one point for each SNR.

    With the number of targets known, estimates and truths are paired in order of range, and the RMSE includes
    outliers. Otherwise an estimate within a resolution cell of a target detects it, any other is a false
    alarm, and the RMSE covers the detections alone.

    Args:
        scene: The paper's scenario 1 or 2, 0 for noise alone, or your own targets.
        coherent: ``False`` gives each target a random phase, and estimates from the envelope.
        targets: How many the estimator looks for. ``None`` has it count them.
        noise_known: Whether the estimator is told the noise level. ``lmmse`` always is.
        symbols: How many symbols, each with its own bits and noise, make one estimate.
        trials: For each point.

    See ``estimate_range`` and ``sweep_ber`` for the other arguments.

    >>> (point,) = sweep_range(Waveform(), scene=2, snr_db=40)
    >>> round(point.rmse_m / point.crlb_m, 1)
    1.0
    """
    present, levels = as_scene(scene), swept_values.decibel_grid("snr_db", snr_db)
    jobs = [
        job
        for each in swept_values.waveforms(wf)
        for name in swept_values.one_or_more("estimator", estimator, str)
        for job in range_jobs(
            each,
            present,
            levels,
            checks.seed_value(seed),
            estimator=name,
            targets=(len(present) or None) if targets == "known" else targets,
            coherent=coherent,
            false_alarm=false_alarm,
            noise_known=noise_known,
            symbols=symbols,
            coarse_grid=coarse_grid,
        )
    ]
    trials = checks.count("trials", trials, 1, MAX_FRAMES)
    return run_jobs(jobs, trials, label=label, threads=threads, executor=executor, out=out, progress=progress)
