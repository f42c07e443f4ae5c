"""Sweep the errors in range, velocity and angle that are estimated from bursts of symbols."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..channels.targets import MAX_TARGETS, Target, scene_name, tell_of_unresolved
from ..kernels.motion.bursts import AXES, DELAY, SINE, SPEED
from ..kernels.motion.sweep_trials import Trials, simulate_bursts
from ..kernels.runtime.launch import launch
from ..montecarlo import cells, charts, swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart, Panel
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.kinds import WAVEFORM, Kind, Values
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..montecarlo.wording import named_curves
from ..montecarlo.workers import Executor
from ..radar.motion.geometry import Geometry, even_burst
from ..radar.motion.random_scenes import checked_scene, draw_scenes, usual_scene
from ..radar.motion.scenes import MEASURED, deviations
from ..radar.motion.searching import SearchRequest, is_unwanted, plan_search
from ..support import checks
from ..support.units import engineering
from ..support.writing import FilePath
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, noise_variance, settings_of
from ..waveform.symbols import shaping_row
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

QUANTITIES = (
    Quantity("range", "m", "m", "range_"),
    Quantity("velocity", "m/s", "m_s", "velocity_"),
    Quantity("angle", "rad", "rad", "angle_"),
)


def _with_angles(places: np.ndarray) -> np.ndarray:
    """Convert the last coordinate of (range, velocity, sine of the angle) to the angle itself."""
    return np.stack([places[..., DELAY], places[..., SPEED], np.arcsin(places[..., SINE])], -1)


def _measured(antennas: int) -> tuple[Quantity, ...]:
    return QUANTITIES if antennas > 1 else QUANTITIES[:2]


def _sought(targets: tuple[Target, ...], clutter: bool) -> np.ndarray:
    """Return which targets should be found. If clutter is removed, stationary targets are not among them."""
    return np.array([bool(target.velocity) or not clutter for target in targets], bool)


@dataclass(frozen=True)
class MotionJob(Job):
    sweep = "motion"
    receiver = ("targets", "false_alarm", "max_velocity", "clutter")
    max_batch = 1 << 12

    wf: Waveform
    targets: tuple[Target, ...]
    request: SearchRequest

    @property
    def geometry(self) -> Geometry:
        burst = (self.settings[name] for name in ("symbols", "interval", "antennas", "beams"))
        return even_burst(self.wf, *burst, clutter=self.settings["clutter"] == "removed")

    def places(
        self, geometry: Geometry, first: int, count: int, threads: int | None
    ) -> tuple[np.ndarray, ...]:
        """Return the true coordinates of the targets to be found, the bounds on their variances, and the estimates."""
        variance, sought = (
            noise_variance(self.wf, snr_db=self.settings["snr_db"]),
            _sought(self.targets, geometry.clutter),
        )
        truths, gains = draw_scenes(
            self.targets, self.settings["gains"] == "fluctuating", self.key, first, count
        )
        order = np.argsort(~sought, kind="stable")
        field, search = plan_search(geometry, self.request)
        trials = Trials(
            key=self.key,
            variance=variance,
            shaping=shaping_row(self.wf),
            first_frame=first,
            places=np.ascontiguousarray(truths[:, order] / geometry.units),
            gains=np.ascontiguousarray(gains[:, order]),
            bounds=np.empty((count, sought.sum(), AXES)),
            found=np.full((count, search.most, AXES), np.nan),
        )
        launch(
            simulate_bursts, count, codebook(self.wf), geometry.layout, field, search, trials, threads=threads
        )
        found = trials.found * geometry.units
        found[is_unwanted(geometry, self.request, trials.found[..., SPEED], math.inf)] = np.nan
        return truths[:, sought], trials.bounds * variance * geometry.units**2, found

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        geometry = self.geometry
        truths, variances, found = self.places(geometry, first, count, threads)
        gaps = (np.abs(truths[:, :, None] - found[:, None]) / geometry.resolution)[..., MEASURED].max(-1)
        partners = pair_up(gaps, math.inf if number_is_known(self.settings) else 1.0)
        errors = paired(_with_angles(found)[:, None] - _with_angles(truths)[:, :, None], partners)
        bounds = deviations(truths, variances) ** 2
        bounds[..., len(_measured(geometry.antennas)) :] = 0
        columns = counts(paired(gaps, partners), np.isfinite(found[..., DELAY]).sum(1))
        for axis, quantity in enumerate(QUANTITIES):
            columns |= quantity.columns(errors[..., axis], bounds[..., axis])
        return columns


def sweep_motion(
    wf: Waveform | Iterable[Waveform],
    *,
    snr_db: ArrayLike,
    scene: int | Target | Iterable[Target] | None = None,
    symbols: int = 64,
    interval: float = 2e-4,
    antennas: int = 1,
    beams: int = 0,
    clutter: bool = False,
    fluctuating: bool = False,
    targets: int | Literal["known"] | None = "known",
    false_alarm: float = 0.01,
    max_velocity: float | None = None,
    trials: int = 1000,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Executor | None = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Simulate the RMSE of ``sense`` in range, velocity and angle, beside its bounds, with a curve for each waveform.

    Estimates and truths are paired, closest first. With the number of targets known all are paired, and the RMSE
    includes outliers. Otherwise an estimate within a resolution cell of a target on every axis detects it, any
    other is a false alarm, and the RMSE covers the detections alone. Every gain has a random phase.

    Args:
        snr_db: This is the SNR of one symbol at one antenna, for a target of gain 1.
        scene: Give your own targets, or 0 for noise alone. The default is one target, anywhere up to 85% of the
            largest velocity and, with an array, to ±50°.
        symbols, interval: A burst has this many symbols, which start this many seconds apart.
        beams: The antennas form this many beams in turn, evenly spaced in the sine of the angle. With 0, each
            antenna has a receiver of its own.
        clutter: Remove what stands still. Targets without a velocity are then clutter, and are not scored.
        fluctuating: Draw each gain's magnitude anew for every burst, from a Rayleigh distribution.
        targets: The estimator looks for this many targets. With ``None`` it estimates their number.

    See ``sense`` and ``sweep_ber`` for the other arguments.

    >>> (point,) = sweep_motion(Waveform(), snr_db=0, trials=256)
    >>> 0.85 < point.velocity_rmse_m_s / point.velocity_crlb_m_s < 1.15
    True
    """
    levels, jobs = swept_values.decibel_grid("snr_db", snr_db), []
    given = list(scene) if isinstance(scene, Iterable) else scene
    for each in swept_values.waveforms(wf):
        geometry = even_burst(each, symbols, interval, antennas, beams, clutter=clutter)
        limit = SearchRequest(max_velocity=max_velocity).limit(geometry)
        present = usual_scene(geometry, limit) if given is None else checked_scene(geometry, given)
        tell_of_unresolved(present, geometry.resolution[MEASURED])
        sought = int(_sought(present, clutter).sum())
        wanted = (sought or None) if targets == "known" else targets
        request = SearchRequest(
            wanted, false_alarm, min(max(MOST_COUNTED, 2 * sought), MAX_TARGETS), max_velocity
        )
        plan_search(geometry, request)  # This call refuses an impossible search before the simulation starts.
        settings = settings_of(each) | {
            "scene": scene_name(present),
            "gains": "fluctuating" if fluctuating else "steady",
            "symbols": int(symbols),
            "interval": float(interval),
            "antennas": int(antennas),
            "beams": int(beams),
            "clutter": "removed" if clutter else "kept",
            "targets": "auto" if wanted is None else str(wanted),
            "false_alarm": float(false_alarm),
            "max_velocity": float(max_velocity or 0),
            "scene_targets": sought,
        }
        jobs += [
            MotionJob(settings | {"snr_db": level}, checks.seed_value(seed), each, present, request)
            for level in levels
        ]
    trials = checks.count("trials", trials, 1, MAX_FRAMES)
    return run_jobs(jobs, trials, label=label, threads=threads, executor=executor, out=out, progress=progress)


def _report(row: Values) -> Values:
    report: Values = dict.fromkeys(figure for quantity in QUANTITIES for figure in quantity.figures)
    for quantity in _measured(row["antennas"]):
        report |= quantity.report(row)
    return report | event_rates(row)


def _ratio_to_bound(rmse: float | None, bound: float | None) -> str:
    if not (rmse and bound):
        return "-"
    return f"{rmse / bound:.2f}" if rmse < 100 * bound else engineering(rmse / bound).replace(" ", "")


def _table(point: Point) -> list[Cell]:
    row = [Cell("SNR", 5, f"{point.snr_db:.4g}"), Cell("trials", 7, str(point.trials))]
    for quantity in _measured(point.antennas) if point.scene_targets else ():
        rmse, _, _, bound = (getattr(point, figure) for figure in quantity.figures)
        row.append(Cell(quantity.name, 7 + len(quantity.unit), engineering(rmse, quantity.unit)))
        row.append(Cell("/bound", 6, _ratio_to_bound(rmse, bound)))
    return [*row, *event_cells(point), Cell("trials/s", 8, cells.speed(point.trials, point.seconds))]


def _chart(points: list[Point]) -> Chart:
    curves, title = named_curves(points)
    measured = _measured(max(point.antennas for point in points))
    panels = [each.panel(curves) for each in measured if any(point.scene_targets for point in points)]
    if any(point.detection_high for point in points):
        panels.append(event_panel(curves, "detection"))
    elif any(point.outlier_high for point in points):
        panels.append(_within_a_cell(curves))
    if any(point.false_alarm_high for point in points) and len(panels) < 4:
        panels.append(event_panel(curves, "false_alarm"))
    return Chart(panels, title, rows=2 if len(panels) == 4 else 1)


def _within_a_cell(curves: charts.NamedCurves) -> Panel:
    """Return the panel of detection rates for a known number of targets, where any estimate but an outlier counts."""
    outliers = charts.estimates(curves, "snr_db", "outlier_rate", "outlier_low", "outlier_high")
    lines = [
        charts.Curve(
            line.name, line.x, 1 - np.nan_to_num(line.y), (1 - line.interval[1], 1 - line.interval[0])
        )
        for line in outliers
        if line.interval
    ]
    return Panel("SNR (dB)", "Detection rate, within a cell", lines, "share")


def _array_in_words(settings: Values) -> str:
    return "1 antenna" if settings["antennas"] == 1 else f"{settings['antennas']} antennas"


KIND = Kind(
    settings=WAVEFORM
    | {"scene": str, "gains": str, "symbols": int, "interval": float, "antennas": int, "beams": int}
    | {"clutter": str, "targets": str, "false_alarm": float, "max_velocity": float, "snr_db": float},
    notes={"scene_targets": int},
    sums=COUNTS | {name: float for quantity in QUANTITIES for name in quantity.sums},
    maxima=[quantity.maximum for quantity in QUANTITIES],
    counted_by={"range_error_squares": "pairs", "velocity_error_squares": "pairs"},
    report=_report,
    axis="snr_db",
    table=_table,
    chart=_chart,
    essentials=("chirp", "active", "scene", "symbols", "interval", "antennas"),
    usual=lambda settings: {
        "gains": "steady",
        "beams": 0,
        "clutter": "kept",
        "max_velocity": 0.0,
        "targets": str(settings["scene_targets"]),
    },
    followers={"targets": ["false_alarm"]},
    wording={
        "gains": "{gains} gains".format_map,
        "symbols": "{symbols} symbols".format_map,
        "interval": lambda settings: f"{engineering(settings['interval'], 's')} apart",
        "antennas": _array_in_words,
        "beams": lambda settings: f"{settings['beams'] or 'no'} beams",
        "clutter": "clutter {clutter}".format_map,
        "targets": "targets = {targets}".format_map,
    },
)
