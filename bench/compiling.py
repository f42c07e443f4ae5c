"""Measure the time to a first result from an empty cache, beside another version's in the same run.

    python bench/compiling.py [--other PYTHON]

``--other`` is the Python of an environment with that version. Memory is that of the job and its helper process
together, and is read from Linux's /proc.
"""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BATCH_FUNCTIONS = """
import numpy as np, csc_im
wf, bits = csc_im.Waveform(), np.zeros((1000, 21), int)
csc_im.demodulate(wf, csc_im.modulate(wf, bits))
csc_im.estimate_range(wf, csc_im.radar_echo(wf, bits, 3.0), bits)
"""
JOBS = {
    "sweep ber --channel fading": ["-m", "csc_im_cli", "sweep", "ber", "--channel", "fading"],
    "then sweep range": ["-m", "csc_im_cli", "sweep", "range"],
    "then demodulate, estimate_range": ["-c", BATCH_FUNCTIONS],
}


def megabytes(process: int | str) -> float:
    """Return the memory of a process and its children, with the pages that they share counted once."""
    with contextlib.suppress(OSError):
        folder = Path(f"/proc/{process}")
        children = " ".join(path.read_text() for path in folder.glob("task/*/children")).split()
        kilobytes = re.findall(r"^Pss: +(\d+)", (folder / "smaps_rollup").read_text(), re.MULTILINE)
        return sum(map(int, kilobytes)) / 1024 + sum(map(megabytes, children))
    return 0.0


def run(python: str, arguments: list[str], folder: str) -> tuple[float, float]:
    """Run a job with its cache in the folder, and return its seconds and peak megabytes."""
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    began, memory = time.perf_counter(), 0.0
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([python, *arguments], cwd=folder, env=environment, stdout=quiet, stderr=quiet)
    while process.poll() is None:
        memory = max(memory, megabytes(process.pid))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{python} {arguments} failed")
    return time.perf_counter() - began, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--other")
    options = parser.parse_args()
    pythons = [sys.executable, *filter(None, [options.other])]
    totals = dict.fromkeys(pythons, 0.0)
    with contextlib.ExitStack() as stack:
        caches = {python: stack.enter_context(tempfile.TemporaryDirectory()) for python in pythons}
        for name, arguments in JOBS.items():
            print(name)
            for python, label in zip(pythons, ("this", "other"), strict=False):
                seconds, memory = run(python, arguments, caches[python])
                again, _ = run(python, arguments, caches[python])
                totals[python] += seconds
                times = f"{seconds:6.1f} s, {totals[python]:5.1f} s so far"
                print(f"  {label:6}{times}, {memory:4.0f} MB; again {again:4.1f} s", flush=True)
            if options.other:
                print(f"  ratio so far {totals[sys.executable] / totals[options.other]:.2f}")


if __name__ == "__main__":
    main()
