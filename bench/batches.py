"""The batch functions on a large batch: two threads over one, and one thread over another version's.

    python bench/batches.py [--other PYTHON]

``--other`` is the Python of an environment with that version. The two take turns.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import numba
import numpy as np

import csc_im

SYMBOLS = 8000  # 330 MB of samples, far beyond any cache


def rate(call: Callable[[], object], threads: int) -> float:
    numba.set_num_threads(threads)
    call()  # so that the system has the result's pages at hand, whichever call comes first
    began = time.perf_counter()
    call()
    return SYMBOLS / (time.perf_counter() - began)


def serve() -> None:
    """For each line of input, print each function's symbols a second on one thread and on two."""
    wf = csc_im.Waveform()
    bits = np.random.default_rng(0).integers(2, size=(SYMBOLS, wf.bits_per_symbol), dtype=np.uint8)
    samples = csc_im.add_noise(wf, csc_im.modulate(wf, bits), ebn0_db=4, seed=0)
    echo = csc_im.add_noise(wf, csc_im.radar_echo(wf, bits, 3.0), snr_db=10, seed=0)
    calls = {
        "modulate": lambda: csc_im.modulate(wf, bits),
        "demodulate": lambda: csc_im.demodulate(wf, samples),
        "estimate_range": lambda: csc_im.estimate_range(wf, echo, bits),
    }
    for _ in sys.stdin:
        print(json.dumps({name: (rate(call, 1), rate(call, 2)) for name, call in calls.items()}), flush=True)


def ask(server: subprocess.Popen) -> dict[str, list[float]]:
    print(file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def summary(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--other")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen([python, __file__, "--serve"], **pipes)
        for python in filter(None, [sys.executable, options.other])
    ]
    rounds = [[ask(server) for server in servers] for _ in range(options.rounds + 1)][
        1:
    ]  # the first compiles
    for server in servers:
        server.communicate()
    for name in rounds[0][0]:
        ones, twos = np.transpose([each[0][name] for each in rounds])
        line = f"{name:16}{np.median(ones):8.0f}/s   two threads {summary(twos / ones)}"
        if options.other:
            line += f"   over the other {summary(ones / [each[1][name][0] for each in rounds])}"
        print(line)


if __name__ == "__main__":
    main()
