"""``csc-im sense`` on a traced point target against its truth, and its time and memory on long recordings.

python bench/sensing.py scene qdOutput.json qdTargetOutput.json     # NIST's PointTarget example
python bench/sensing.py recordings
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import csc_im

INTERVAL = 7.8125e-3  # seconds between PointTarget's steps
SEEDS = 10


def _delays(path: str) -> np.ndarray:
    """The first link's earliest delay at each step."""
    with open(path, encoding="utf-8") as file:
        return np.array([np.min(step) for step in json.loads(file.readline())["delay"]])


def scene(whole: str, targets: str) -> None:
    paths = 3e8 * (_delays(targets) - _delays(whole))
    times = np.arange(len(paths)) * INTERVAL
    truth = np.polynomial.Polynomial.fit(times, paths, 8)
    for wf in (csc_im.Waveform(sample_rate=2.64e9, carrier=60e9), csc_im.Waveform()):
        errors, bursts, others = [], 0, 0
        for seed in range(SEEDS):
            found = csc_im.sense_scene(whole, wf, interval=INTERVAL, seed=seed)
            strongest = {each.time: each for each in sorted(found.detections, key=lambda each: each.snr_db)}
            errors += [
                (each.distance - truth(t), each.rate - truth.deriv()(t)) for t, each in strongest.items()
            ]
            bursts, others = bursts + found.bursts, others + len(found.detections) - len(strongest)
        path, rate = 1e3 * np.sqrt(np.mean(np.square(errors), axis=0))
        print(
            f"{wf.sample_rate / 1e9:g} GS/s: found in {len(errors)} of {bursts} bursts, with {others} other "
            f"detections; RMSE {path:.2f} mm and {rate:.3f} mm/s"
        )


def _cost(*words: object) -> str:
    began = time.perf_counter()
    command = [sys.executable, "-m", "csc_im_cli", "sense", *map(str, words)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    return (
        f"{time.perf_counter() - began:5.1f} s, {usage.ru_maxrss / 1024:4.0f} MB" if not status else "failed"
    )


def recordings() -> None:
    wf, targets = csc_im.preset("sdr"), [csc_im.Target(0, 1), csc_im.Target(90, 0.05, velocity=8)]
    with tempfile.TemporaryDirectory() as folder:
        sent, echo, out = (Path(folder, name) for name in ("sent.sigmf-meta", "echo.sigmf-meta", "found.csv"))
        for size in (30_000, 300_000):
            csc_im.transmit(wf, np.random.default_rng(0).bytes(size), sent)
            seconds = len(csc_im.impair(sent, echo, targets=targets, snr_db=20)) / wf.sample_rate
            burst = "--window", 4096, "--clutter", "--out", out
            print(f"{seconds:.2f} s of signal")
            print("  monostatic:               ", _cost(sent, echo, *burst))
            print("  monostatic, up to 30 m/s: ", _cost(sent, echo, *burst, "--max-velocity", 30))
            print("  bistatic, up to 60 m/s:   ", _cost(echo, *burst, "--max-velocity", 60), flush=True)


if __name__ == "__main__":
    logging.getLogger("csc_im").setLevel(logging.ERROR)
    {"scene": scene, "recordings": recordings}[sys.argv[1]](*sys.argv[2:])
