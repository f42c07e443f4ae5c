"""The pace of ``tx`` and ``channel`` with the SDR preset, as a ratio to that of ``rx`` in another installation.

    python bench/sending.py [--against PYTHON]

Each job runs in a process of its own, in turns, and the best of the rounds counts. The time to start is left
out. The jobs that write to a pipe write to the null device, and use one thread.
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

import csc_im

WF = csc_im.preset("sdr")
PAYLOAD = np.random.default_rng(0).bytes(100_000)
FLAWS = {"snr_db": 10, "frequency_offset": 1e4, "clock_offset_ppm": 20, "delay": 1.234e-6}
JOBS: dict[str, Callable[[], object]] = {
    "rx": lambda: csc_im.receive("heard"),
    "tx to a pipe": lambda: csc_im.transmit(WF, PAYLOAD, os.devnull),
    "tx to a pipe, ci8": lambda: csc_im.transmit(WF, PAYLOAD, os.devnull, datatype="ci8"),
    "tx to SigMF": lambda: csc_im.transmit(WF, PAYLOAD, "out"),
    "channel, pipe to pipe": lambda: from_a_pipe(),
    "the same with fading": lambda: from_a_pipe(channel="fading"),
    "channel, SigMF to SigMF": lambda: csc_im.impair("sent", "out", **FLAWS),
}


def from_a_pipe(**more: object) -> None:
    with subprocess.Popen(["cat", "sent.sigmf-data"], stdout=subprocess.PIPE) as source:
        csc_im.impair(f"/dev/fd/{source.stdout.fileno()}", os.devnull, WF, **FLAWS, **more)


def run_here(job: str) -> None:
    logging.disable(logging.WARNING)
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        JOBS[job]()
        seconds.append(time.perf_counter() - start)
    print(json.dumps([min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def run_apart(python: str, job: str, folder: str) -> list[float]:
    environment = os.environ | {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [python, os.path.abspath(__file__), "--job", job]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=sys.executable, help="the Python whose rx is the yardstick")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job == "prepare":
        csc_im.impair(csc_im.transmit(WF, PAYLOAD, "sent"), "heard", **FLAWS)
        return
    if arguments.job:
        run_here(arguments.job)
        return
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            os.path.abspath(__file__),
            "--job",
            "prepare",
        ]  # apart, or its memory would count
        subprocess.run(command, cwd=folder, check=True)
        samples = os.path.getsize(f"{folder}/sent.sigmf-data") // 8
        pythons = dict.fromkeys(JOBS, sys.executable) | {"rx": arguments.against}
        rounds = [{job: run_apart(pythons[job], job, folder) for job in JOBS} for _ in range(2)]
    best = {job: min(each[job] for each in rounds) for job in JOBS}
    for job, (seconds, megabytes) in best.items():
        ratio = best["rx"][0] / seconds
        print(f"{job:24} {samples / seconds / 1e6:6.1f} MS/s {ratio:5.1f} × rx {megabytes:5.0f} MB")


if __name__ == "__main__":
    main()
