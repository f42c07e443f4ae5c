"""How the cost of a frame grows with its size, and what a run costs in memory and start-up time.

python bench/scaling.py
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

from ratios import link_rate, range_rate

from csc_im import Waveform


def cost_ratio(name: str, rate: Callable[[], float], base: Callable[[], float]) -> None:
    ratios = [base() / rate() for _ in range(3)]
    print(
        f"{name:44}{statistics.median(ratios):6.2f}x the cost  ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def command(line: str) -> tuple[float, float, float]:
    """A command's seconds to its third line of output, its seconds in all, and its peak memory in MB."""
    began = time.perf_counter()
    arguments = [sys.executable, "-m", "csc_im_cli", *line.split()]
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE)
    times = [time.perf_counter() - began for _ in process.stdout]
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"csc-im {line} failed")
    return times[min(2, len(times) - 1)], time.perf_counter() - began, usage.ru_maxrss / 1024


def main() -> None:
    for line in (
        "--help",
        "sweep ber --channel fading",
        "sweep ber --channel fading --ebn0 4 --errors 0 --frames 2e6",
        "sweep range --scenario 2",
    ):
        print("{:62} first row {:.1f} s, all {:.1f} s, {:.0f} MB".format(line, *command(line)), flush=True)
    large = Waveform(shifts=14480, deviation=13000, fft_size=20480, cp_size=5120)
    for detector in ("greedy", "ml"):
        base = partial(link_rate, 1, detector)
        cost_ratio(f"link, {detector}, L = 4", partial(base, Waveform(active=4)), base)
        cost_ratio(f"link, {detector}, ten times M and N", partial(base, large), base)
    base = partial(range_rate, 1, "mf", 1)
    cost_ratio("range, mf, ten times M and N", partial(base, large), base)
    cost_ratio(
        "range, scenario 2, joint against mf",
        partial(range_rate, 1, "joint", 2),
        partial(range_rate, 1, "mf", 2),
    )


if __name__ == "__main__":
    main()
