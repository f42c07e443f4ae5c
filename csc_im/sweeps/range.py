"""Sweep the error of range estimates against SNR."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..channels.chain import chain_setup
from ..channels.hardware.setup import IDEAL, AmplifierLike, Hardware, PhaseNoiseLike
from ..channels.targets import Target, as_scene, scene_name, tell_of_unresolved
from ..kernels.radar.estimators import Search
from ..kernels.radar.sweep_trials import TrialOutcomes, TrialScene, simulate_trials
from ..kernels.runtime.launch import launch
from ..montecarlo import cells, swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.kinds import WAVEFORM, Kind, Values
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..montecarlo.wording import named_curves
from ..montecarlo.workers import Executor
from ..radar.echoes import check_ranges, delay_window, period_range, scan_plan
from ..radar.estimation import ESTIMATORS, EstimatorName, search_options
from ..radar.sample_level import Estimator, Radar
from ..support import checks
from ..support.notices import notify
from ..support.units import engineering
from ..support.user_code import UserCode
from ..support.writing import FilePath
from ..waveform.counting import index_bits
from ..waveform.full_rate import FULL_RATE
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, noise_variance, settings_of
from ..waveform.symbols import shaping_row
from . import hardware_columns
from .scoring import (
    COUNTS,
    MOST_COUNTED,
    Quantity,
    counts,
    event_cells,
    event_panel,
    event_rates,
    number_is_known,
    pair_up,
    paired,
)

MAX_SYMBOLS = 4096
RANGE = Quantity("range", "m", "m", "")
# If the carrier is more than this many times the bandwidth, the matched filter's neighbouring carrier lobes are nearly
# as high as the true one, and coherent ranging gets a notice.
NARROW_BAND = 50


def _range_limits(targets: tuple[Target, ...]) -> np.ndarray:
    """Return each target's nearest and farthest range, with shape (2, targets)."""
    return np.array([np.resize(target.range, 2) for target in targets]).reshape(-1, 2).T.copy()


@dataclass(frozen=True)
class RangeJob(Job):
    sweep = "range"
    receiver = ("estimator", "targets", "false_alarm", "noise", "coarse_grid", *hardware_columns.COLUMNS)
    max_batch = 1 << 15

    wf: Waveform
    targets: tuple[Target, ...]
    search: Search
    hardware: Hardware
    function: UserCode | None = None  # If this is None, the built-in estimator that ``search`` names runs.

    def ranges(
        self, first: int, count: int, threads: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each trial's true ranges, the bounds on their variances, and the estimates."""
        wf = self.wf
        period = period_range(self.wf)
        variance = noise_variance(self.wf, snr_db=self.settings["snr_db"])
        nearest, farthest = _range_limits(self.targets) / period
        gains = np.array([target.gain for target in self.targets], float)
        is_plain = wf.has_chirps and self.hardware == IDEAL and not self.function
        shaping = shaping_row(wf) if is_plain else np.empty(0)
        scene = TrialScene(
            self.key, variance, self.settings["noise"] == "known", shaping, nearest, farthest, gains
        )
        truths = np.empty((count, len(gains)))
        bounds = np.empty((count, len(gains)))
        found = np.full((count, self.search.most), np.nan)
        outcomes = TrialOutcomes(first, truths, bounds, found)
        if is_plain:
            arguments = codebook(wf), delay_window(wf), scan_plan(wf), self.search, scene, outcomes
            launch(simulate_trials, count, *arguments, threads=threads)
        else:
            Radar(wf, self.hardware, self.search, scene, self.function).run(outcomes, threads)
        return truths * period, bounds * variance * period**2, found * period

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        truths, bounds, found = self.ranges(first, count, threads)
        cell = self.wf.range_resolution
        if number_is_known(self.settings):
            errors = np.abs(found - np.sort(truths))
        else:
            gaps = np.abs(truths[:, :, None] - found[:, None])
            errors = paired(gaps, pair_up(gaps, cell))
        return counts(errors / cell, np.isfinite(found).sum(1)) | RANGE.columns(errors, bounds)


def range_jobs(
    wf: Waveform,
    scene: tuple[Target, ...],
    levels: list[float],
    seed: int,
    *,
    estimator: str | UserCode,
    targets: int | None,
    coherent: bool = True,
    false_alarm: float = 0.01,
    noise_known: bool = False,
    symbols: int = 1,
    coarse_grid: int | None = None,
    hardware: Hardware = IDEAL,
) -> list[RangeJob]:
    """Return a job for each SNR, after checking the scene and the search."""
    function, name = (estimator, estimator.name) if isinstance(estimator, UserCode) else (None, estimator)
    search = search_options(
        wf,
        targets=targets,
        estimator="joint" if function else name,
        coherent=coherent,
        false_alarm=false_alarm,
        max_targets=max(MOST_COUNTED, min(2 * len(scene), 2 * MOST_COUNTED)),
        coarse_grid=None if function else coarse_grid,
        symbols=checks.integer("symbols", symbols, 1, MAX_SYMBOLS),
    )
    check_ranges(wf, _range_limits(scene))
    if hardware != IDEAL:
        # This call raises any errors and gives any notices before the simulation starts.
        chain_setup(wf, hardware, monostatic=True)
    is_unresolved = tell_of_unresolved(scene, (wf.range_resolution, np.inf, np.inf))
    if coherent and not is_unresolved and wf.carrier > NARROW_BAND * wf.bandwidth:
        notify(
            "narrow_band",
            f"The carrier is {wf.carrier / wf.bandwidth:.0f} times the bandwidth, so real gains reach their "
            "bound only at a high SNR. Noncoherent ranging shows what the envelope gives.",
        )
    settings = settings_of(wf) | {
        "scene": scene_name(scene),
        "gains": "real" if coherent else "complex",
        "symbols": int(symbols),
        "estimator": name,
        "targets": "auto" if targets is None else str(targets),
        "false_alarm": search.false_alarm,
        "noise": "known" if noise_known or function or name == "lmmse" else "estimated",
        "coarse_grid": search.coarse_points,
        **hardware.settings,
    }
    notes = {"scene_targets": len(scene), "bits_per_symbol": wf.bits_per_symbol}
    return [
        RangeJob(settings | {"snr_db": level} | notes, seed, wf, scene, search, hardware, function)
        for level in levels
    ]


def sweep_range(
    wf: Waveform | Iterable[Waveform],
    *,
    snr_db: ArrayLike,
    scene: int | Target | Iterable[Target] = 1,
    estimator: EstimatorName | Estimator | Iterable[EstimatorName | Estimator] = "joint",
    coherent: bool = True,
    targets: int | Literal["known"] | None = "known",
    false_alarm: float = 0.01,
    noise_known: bool = False,
    symbols: int = 1,
    coarse_grid: int | None = None,
    amplifier: AmplifierLike = None,
    backoff_db: ArrayLike | None = None,
    phase_noise: PhaseNoiseLike = None,
    doppler: ArrayLike = 0.0,
    trials: int = 2000,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Executor | None = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Simulate the range RMSE and its bound, with a curve for each waveform and estimator and a point for each SNR.

    With the number of targets known, estimates and truths are paired in order of range, and the RMSE includes
    outliers. Otherwise an estimate within a resolution cell of a target detects it, any other is a false
    alarm, and the RMSE covers the detections alone.

    Args:
        scene: Give the paper's scenario 1 or 2, 0 for noise alone, or your own targets.
        estimator: This is ``"mf"``, ``"lmmse"``, ``"joint"``, or your own function from ``Echoes`` to ranges in
            metres, of shape (n, targets). All get the same echoes.
        coherent: ``False`` gives each target a random phase, and estimates from the envelope.
        targets: The estimator looks for this many targets. With ``None`` it estimates their number.
        noise_known: Tell the estimator the noise level. ``lmmse`` and your own function are always told.
        symbols: This many symbols, each with its own bits and noise, make one estimate.
        phase_noise: One oscillator with this phase noise both sends and receives, so the noise partly cancels.
        doppler: Every echo is shifted by this many Hz, which the estimator is not told.
        trials: Each point has this many trials.

    See ``estimate_range`` and ``sweep_ber`` for the other arguments.

    >>> (point,) = sweep_range(Waveform(), scene=2, snr_db=40)
    >>> round(point.rmse_m / point.crlb_m, 1)
    1.0
    """
    present, levels = as_scene(scene), swept_values.decibel_grid("snr_db", snr_db)
    setups = hardware_columns.each_hardware(amplifier, backoff_db, phase_noise, doppler)
    estimators = swept_values.methods("estimator", estimator, ESTIMATORS)
    jobs = [
        job
        for each in swept_values.waveforms(wf)
        for hardware in setups
        for method in estimators
        for job in range_jobs(
            each,
            present,
            levels,
            checks.seed_value(seed),
            estimator=method,
            targets=(len(present) or None) if targets == "known" else targets,
            coherent=coherent,
            false_alarm=false_alarm,
            noise_known=noise_known,
            symbols=symbols,
            coarse_grid=coarse_grid,
            hardware=hardware,
        )
    ]
    trials = checks.count("trials", trials, 1, MAX_FRAMES)
    return run_jobs(jobs, trials, label=label, threads=threads, executor=executor, out=out, progress=progress)


def _table(point: Point) -> list[Cell]:
    return [
        Cell("SNR", 5, f"{point.snr_db:.4g}"),
        Cell("trials", 8, str(point.trials)),
        Cell("RMSE", 9, engineering(point.rmse_m, "m")),
        Cell("RMSE, 95%", 12, cells.margins(point.rmse_m, point.rmse_low_m, point.rmse_high_m)),
        Cell("bound", 9, engineering(point.crlb_m, "m")),
        *event_cells(point),
        Cell("trials/s", 9, cells.speed(point.trials, point.seconds)),
    ]


def _chart(points: list[Point]) -> Chart:
    curves, title = named_curves(points)
    panels = [RANGE.panel(curves)] if any(point.scene_targets for point in points) else []
    for event in ("detection", "false_alarm"):
        if any(getattr(point, f"{event}_high") for point in points):
            panels.append(event_panel(curves, event))
    return Chart(panels, title)


def _search_in_words(settings: Values) -> str:
    return f"{settings['coarse_grid']}-point grid" if settings["coarse_grid"] else "exact search"


def _bits_per_symbol(settings: Values) -> int:
    word = (settings[name] for name in ("shifts", "active", "separation"))
    in_indices = 0 if settings["chirp"] in FULL_RATE else index_bits(*word)
    return in_indices + settings["active"] * (settings["psk"].bit_length() - 1)


KIND = Kind(
    settings=WAVEFORM
    | {"scene": str, "gains": str, "symbols": int, "estimator": str, "targets": str}
    | {"false_alarm": float, "noise": str, "coarse_grid": int, "snr_db": float}
    | hardware_columns.COLUMNS,
    added=hardware_columns.ABSENT,
    notes={"scene_targets": int, "bits_per_symbol": int},
    derived={"bits_per_symbol": _bits_per_symbol},
    sums=COUNTS | dict.fromkeys(RANGE.sums, float),
    maxima=[RANGE.maximum],
    counted_by={"error_squares": "pairs"},
    report=lambda row: RANGE.report(row) | event_rates(row),
    axis="snr_db",
    table=_table,
    chart=_chart,
    essentials=("chirp", "active", "separation", "scene", "estimator"),
    usual=lambda settings: {
        "gains": "real",
        "symbols": 1,
        "coarse_grid": 0,
        "targets": str(settings["scene_targets"]),
        **hardware_columns.usual(settings),
    },
    followers={"estimator": ["noise"], "targets": ["false_alarm"]},
    wording={
        "gains": "{gains} gains".format_map,
        "noise": "{noise} noise".format_map,
        "targets": "targets = {targets}".format_map,
        "coarse_grid": _search_in_words,
        **hardware_columns.WORDING,
    },
)
