"""The sweeps' speed as a ratio to NumPy, measured in turns so that a noisy machine affects both alike.

    python bench/ratios.py [--yardstick SCRIPT] [--sionna PYTHON]

The yardstick is a script that takes ``ber`` or ``range`` and prints ``{"per_second": …}``. Without one, the NumPy
chain of ``csc-im bench`` stands in. ``--sionna`` is the Python of an environment with ``sionna-no-rt``.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import csc_im
from csc_im.speed.numpy_chain import PlainChain
from csc_im.speed.throughput import frames_per_second, machine

WF = csc_im.Waveform()


def script_rate(*command: object) -> float:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(list(map(str, command)), env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)["per_second"]


def numpy_rate(job: str, yardstick: Path | None) -> float:
    if yardstick:
        return script_rate(sys.executable, yardstick, job)
    chain = PlainChain(WF)
    run = (lambda: chain.index_errors(4)) if job == "ber" else (lambda: chain.range_errors(10))
    with threadpool_limits(1, "blas"):
        return frames_per_second(chain.batch, run, 3)


def link_rate(threads: int, detector: str, wf: csc_im.Waveform = WF) -> float:
    frames = threads * 200_000_000 // wf.shifts
    (point,) = csc_im.sweep_ber(
        wf, ebn0_db=4, channel="fading", detector=detector, errors=0, frames=frames, threads=threads
    )
    return frames / point.seconds


def range_rate(threads: int, estimator: str, scene: int, wf: csc_im.Waveform = WF) -> float:
    trials = threads * 80_000_000 // wf.shifts // scene
    return (
        trials
        / csc_im.sweep_range(wf, snr_db=10, scene=scene, estimator=estimator, trials=trials, threads=threads)[
            0
        ].seconds
    )


def mapper_rates() -> tuple[float, float]:
    bits = np.random.default_rng(0).integers(2, size=(100_000, WF.bits_per_symbol), dtype=np.uint8)
    mapped, threads = csc_im.map_bits(WF, bits), numba.get_num_threads()
    csc_im.demap_bits(WF, *mapped)
    numba.set_num_threads(1)
    forth = frames_per_second(len(bits), lambda: csc_im.map_bits(WF, bits), 0.3)
    back = frames_per_second(len(bits), lambda: csc_im.demap_bits(WF, *mapped), 0.3)
    numba.set_num_threads(threads)
    return forth, back


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--yardstick", type=Path)
    parser.add_argument("--sionna", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--jobs", nargs="+", choices=["ber", "range"], default=["ber", "range"])
    options = parser.parse_args()
    seen: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for _ in range(options.rounds):
        for job in options.jobs:
            before, rates = numpy_rate(job, options.yardstick), {}
            for threads in (1, 2):
                if job == "range":
                    rates[f"range, mf, {threads} threads"] = range_rate(threads, "mf", 1)
                    continue
                rates |= {
                    f"link, {name}, {threads} threads": link_rate(threads, name) for name in ("greedy", "ml")
                }
                if options.sionna:
                    script = Path(__file__).with_name("sionna_link.py")
                    rates[f"link, Sionna, {threads} threads"] = script_rate(options.sionna, script, threads)
            if job == "ber":
                rates["map_bits, 1 thread"], rates["demap_bits, 1 thread"] = mapper_rates()
            base = (before + numpy_rate(job, options.yardstick)) / 2
            for name, rate in ({f"NumPy, {job}": base} | rates).items():
                seen[name].append((rate, rate / base))
    print(machine())
    for name, pairs in seen.items():
        rates_seen, ratios = zip(*pairs, strict=True)
        spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
        print(
            f"{name:28}{statistics.median(rates_seen):12.0f}/s {statistics.median(ratios):8.1f}x  ({spread})"
        )


if __name__ == "__main__":
    main()
