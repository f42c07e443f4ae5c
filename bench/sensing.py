"""``csc-im sense`` on a traced point target against its truth, and its time and memory on a pipe.

python bench/sensing.py scene qdOutput.json qdTargetOutput.json     # NIST's PointTarget example
python bench/sensing.py pipe
"""

import json
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import csc_im

INTERVAL = 7.8125e-3  # seconds between PointTarget's steps
SEEDS = 10
BURSTS = "--window 4096 --max-velocity 30 --clutter"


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


def _cost(words: list[object], piped: bytes, loops: int) -> str:
    began = time.perf_counter()
    command = [sys.executable, "-m", "csc_im_cli", "sense", *map(str, words), *BURSTS.split()]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        for _ in range(loops):
            process.stdin.write(piped)
        process.stdin.flush()
        peak = next(
            line for line in Path(f"/proc/{process.pid}/status").read_text().splitlines() if "VmHWM" in line
        )
    if process.returncode:
        return "failed"
    return f"{time.perf_counter() - began:5.1f} s, {int(peak.split()[1]) / 1024:4.0f} MB"


def pipe() -> None:
    """Linux only, and once the kernels are compiled. Half a second of ci16 is looped, as fast as it is taken."""
    wf, targets = csc_im.preset("sdr"), [csc_im.Target(0, 1), csc_im.Target(90, 0.05, velocity=8)]
    with tempfile.TemporaryDirectory() as folder:
        sent, heard = Path(folder, "sent"), Path(folder, "heard")
        csc_im.transmit(wf, np.random.default_rng(0).bytes(69_000), sent)
        seconds = (
            len(csc_im.impair(sent, heard, targets=targets, snr_db=20, datatype="ci16")) / wf.sample_rate
        )
        for loops in (4, 40):
            cost = _cost(
                ["-", "--preset", "sdr", "--input-type", "ci16"],
                heard.with_suffix(".sigmf-data").read_bytes(),
                loops,
            )
            print(f"{loops * seconds:4.1f} s of signal: {cost}", flush=True)


if __name__ == "__main__":
    logging.getLogger("csc_im").setLevel(logging.ERROR)
    {"scene": scene, "pipe": pipe}[sys.argv[1]](*sys.argv[2:])
