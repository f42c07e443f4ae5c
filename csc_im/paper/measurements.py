"""Run the sweeps behind the paper's figures and claims."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ..sweeps.ber import sweep_ber
from ..sweeps.pmepr import sweep_pmepr
from ..sweeps.range import sweep_range
from ..sweeps.separation import sweep_separation
from ..waveform.chirps import ChirpShape
from ..waveform.parameters import Waveform
from .saved_sweeps import Results, SavedSweeps

ReportDepthName = Literal["quick", "normal", "publication"]
CHIRPS: tuple[ChirpShape, ...] = ("linear", "sinusoidal")
CHANNELS = ("awgn", "fading")
COARSE_GRIDS = (None, 4096, 8192, 12288, 16384, 32768)
# This maps the name of each RMSE figure to its chirp, its L and its scenario.
RMSE_PANELS: dict[str, tuple[ChirpShape, int, int]] = {
    "rmse-linear-scenario-1": ("linear", 2, 1),
    "rmse-linear-scenario-2": ("linear", 2, 2),
    "rmse-sinusoidal-scenario-2": ("sinusoidal", 2, 2),
    "rmse-linear-four-chirps": ("linear", 4, 2),
}
# These values of Eb/N0, in dB, lie around a block error rate of 1%.
GAIN_LEVELS = {"awgn": (2.0, 2.5, 3.0), "fading": (3.0, 4.0, 5.0, 6.0)}


@dataclass(frozen=True)
class ReportDepth:
    """A depth sets the steps of the grids in dB, and how long each point runs.

    The values in ``DEPTHS`` trade the width of the intervals against the running times that docs/paper.md gives.
    """

    snr_step: float
    ebn0_step: float
    trials: int  # Each point of an RMSE curve has this many trials.
    threshold_trials: int
    accuracy_trials: int  # Many are needed at 40 dB, where rare jumps to another carrier lobe set the RMSE.
    errors: int  # A point of an error-rate curve ends at this many errors, or else at ``frames``.
    frames: int
    gain_errors: int
    pmepr_frames: int


DEPTHS: dict[ReportDepthName, ReportDepth] = {
    "quick": ReportDepth(
        snr_step=5, trials=300, threshold_trials=600, accuracy_trials=8000,
        ebn0_step=2, errors=100, frames=15_000, gain_errors=200, pmepr_frames=2000,
    ),
    "normal": ReportDepth(
        snr_step=2.5, trials=2000, threshold_trials=6000, accuracy_trials=40_000,
        ebn0_step=1, errors=200, frames=60_000, gain_errors=1500, pmepr_frames=10_000,
    ),
    "publication": ReportDepth(
        snr_step=1, trials=60_000, threshold_trials=160_000, accuracy_trials=1_000_000,
        ebn0_step=0.5, errors=4000, frames=2_000_000, gain_errors=40_000, pmepr_frames=200_000,
    ),
}  # fmt: skip


def pair(chirp: ChirpShape, active: int = 2) -> list[Waveform]:
    """Return a waveform without separation, and the same with the largest separation."""
    return [Waveform(chirp, active=active, separation=1), Waveform(chirp, active=active)]


def _grid(start: float, stop: float, step: float) -> np.ndarray:
    return np.arange(start, stop + step / 2, step)


def _all_pairs() -> list[Waveform]:
    return [wf for chirp in CHIRPS for wf in pair(chirp)]


def _measure_waveforms(bench: SavedSweeps, depth: ReportDepth) -> None:
    bench.sweep("max-separation", sweep_separation, Waveform(), shifts=range(4, 2101), active=[2, 3, 4])
    singles = [Waveform(chirp, active=active, separation=1) for chirp in CHIRPS for active in (1, 2, 4)]
    bench.sweep("pmepr", sweep_pmepr, singles, frames=depth.pmepr_frames)


def _measure_accuracy(bench: SavedSweeps, depth: ReportDepth) -> None:
    curve = {
        "snr_db": _grid(-25, 45, depth.snr_step),
        "estimator": ["mf", "lmmse", "joint"],
        "trials": depth.trials,
    }
    for name, (chirp, active, scene) in RMSE_PANELS.items():
        bench.sweep(name, sweep_range, pair(chirp, active), scene=scene, **curve)
    level = {"snr_db": 40, "estimator": ["mf", "lmmse"], "trials": depth.accuracy_trials}
    bench.sweep("accuracy", sweep_range, _all_pairs(), scene=2, **level)


def _measure_thresholds(bench: SavedSweeps, depth: ReportDepth) -> None:
    curve = {"snr_db": np.r_[_grid(-22, -15, 1), _grid(-14, -2, 2)], "trials": depth.threshold_trials}
    for points in COARSE_GRIDS:
        bench.sweep(
            "ranging-threshold", sweep_range, pair("linear"), estimator="mf", coarse_grid=points, **curve
        )
    curve["snr_db"] = np.r_[_grid(-23, -15, 1), 0, 10]
    bench.sweep(
        "lmmse-loss", sweep_range, Waveform(active=4, separation=1), estimator=["mf", "lmmse"], **curve
    )


def _measure_error_rates(bench: SavedSweeps, depth: ReportDepth) -> None:
    chirps = _all_pairs()
    for channel in CHANNELS:
        levels = _grid(-2, 4, depth.ebn0_step / 2) if channel == "awgn" else _grid(-2, 10, depth.ebn0_step)
        curve = {"channel": channel, "ebn0_db": levels, "errors": depth.errors, "frames": depth.frames}
        bench.sweep(f"error-rates-{channel}", sweep_ber, chirps, detector="greedy", **curve)
        bench.sweep(
            f"error-rates-{channel}-ml", sweep_ber, [*chirps, Waveform("flat")], detector="ml", **curve
        )
        gain = {"ebn0_db": GAIN_LEVELS[channel], "errors": depth.gain_errors, "frames": 10**9}
        bench.sweep("error-rate-gain", sweep_ber, chirps, channel=channel, detector=["greedy", "ml"], **gain)


def measure(folder: Path, depth: ReportDepth, **run: object) -> Results:
    """Run all the sweeps. ``run`` holds the arguments that the simulated ones share."""
    bench = SavedSweeps(folder, run)
    for part in (_measure_waveforms, _measure_accuracy, _measure_thresholds, _measure_error_rates):
        part(bench, depth)
    return bench.results
