"""The runs behind the paper's figures and claims."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..montecarlo.points import Point
from ..sweeps.ber import sweep_ber
from ..sweeps.pmepr import sweep_pmepr
from ..sweeps.range import sweep_range
from ..sweeps.separation import sweep_separation
from ..waveform.parameters import Waveform

CHIRPS = ("linear", "sinusoidal")
CHANNELS = ("awgn", "fading")
COARSE_GRIDS = (None, 4096, 8192, 12288, 16384, 32768)
# name: chirp, L, scenario
RMSE_PANELS = {
    "rmse-linear-scenario-1": ("linear", 2, 1),
    "rmse-linear-scenario-2": ("linear", 2, 2),
    "rmse-sinusoidal-scenario-2": ("sinusoidal", 2, 2),
    "rmse-linear-four-chirps": ("linear", 4, 2),
}
GAIN_LEVELS = {"awgn": (2.0, 2.5, 3.0), "fading": (3.0, 4.0, 5.0, 6.0)}  # Eb/N0 around a BLER of 1e-2
log = logging.getLogger("csc_im")


@dataclass(frozen=True)
class Depth:
    snr_step: float
    ebn0_step: float
    trials: int  # a point of an RMSE curve
    threshold_trials: int
    accuracy_trials: int  # at 40 dB, where rare slips of a carrier lobe set the RMSE
    errors: int  # a point of an error-rate curve
    frames: int
    gain_errors: int
    pmepr_frames: int


DEPTHS = {
    "quick": Depth(5, 2, 300, 600, 8000, 100, 15_000, 200, 2000),
    "normal": Depth(2.5, 1, 2000, 6000, 40_000, 200, 60_000, 1500, 10_000),
    "publication": Depth(1, 0.5, 60_000, 160_000, 1_000_000, 4000, 2_000_000, 40_000, 200_000),
}
Results = dict[str, list[Point]]


def pair(chirp: str, active: int = 2) -> list[Waveform]:
    """Without separation and with it."""
    return [Waveform(chirp, active=active, separation=1), Waveform(chirp, active=active)]


def _grid(start: float, stop: float, step: float) -> np.ndarray:
    return np.arange(start, stop + step / 2, step)


def measure(folder: Path, depth: Depth, **run: Any) -> Results:
    """Run everything, keeping each figure's points in a results file of its name, which a second run resumes."""
    results: Results = {}

    def sweep(name: str, function: Any, *waveforms: Any, **arguments: Any) -> None:
        if name not in results:
            log.info("Measuring %s.", name)
        shared = {} if function is sweep_separation else run
        results.setdefault(name, []).extend(
            function(*waveforms, out=folder / f"{name}.csv", **shared, **arguments)
        )

    sweep("max-separation", sweep_separation, Waveform(), shifts=range(4, 2101), active=[2, 3, 4])
    singles = [Waveform(chirp, active=active, separation=1) for chirp in CHIRPS for active in (1, 2, 4)]
    sweep("pmepr", sweep_pmepr, singles, frames=depth.pmepr_frames)
    for name, (chirp, active, scene) in RMSE_PANELS.items():
        levels = _grid(-25, 45, depth.snr_step)
        estimators = ["mf", "lmmse", "joint"]
        sweep(
            name,
            sweep_range,
            pair(chirp, active),
            scene=scene,
            snr_db=levels,
            estimator=estimators,
            trials=depth.trials,
        )
    chirps = [wf for chirp in CHIRPS for wf in pair(chirp)]
    sweep(
        "accuracy",
        sweep_range,
        chirps,
        scene=2,
        snr_db=40,
        estimator=["mf", "lmmse"],
        trials=depth.accuracy_trials,
    )
    for points in COARSE_GRIDS:
        levels = np.r_[_grid(-22, -15, 1), _grid(-14, -2, 2)]
        sweep(
            "ranging-threshold",
            sweep_range,
            pair("linear"),
            snr_db=levels,
            estimator="mf",
            coarse_grid=points,
            trials=depth.threshold_trials,
        )
    four = Waveform(active=4, separation=1)
    levels = np.r_[_grid(-23, -15, 1), 0, 10]
    sweep(
        "lmmse-loss",
        sweep_range,
        four,
        snr_db=levels,
        estimator=["mf", "lmmse"],
        trials=depth.threshold_trials,
    )
    for channel in CHANNELS:
        curve = {"channel": channel, "errors": depth.errors, "frames": depth.frames}
        curve["ebn0_db"] = (
            _grid(-2, 4, depth.ebn0_step / 2) if channel == "awgn" else _grid(-2, 10, depth.ebn0_step)
        )
        sweep(f"error-rates-{channel}", sweep_ber, chirps, detector="greedy", **curve)
        sweep(f"error-rates-{channel}-ml", sweep_ber, [*chirps, Waveform("flat")], detector="ml", **curve)
        gain = {"ebn0_db": GAIN_LEVELS[channel], "errors": depth.gain_errors, "frames": 10**9}
        sweep("error-rate-gain", sweep_ber, chirps, channel=channel, detector=["greedy", "ml"], **gain)
    return results
