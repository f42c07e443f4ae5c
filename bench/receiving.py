"""The speed and memory of ``csc-im rx``, start-up included, in turns with another installation.

python bench/receiving.py [--against PYTHON] [--preset NAME] [--gigabytes G] [--rounds N]
python bench/receiving.py --minutes M         the memory while M minutes of a radio's samples come down a pipe
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict

import numpy as np
import psutil

RNG = np.random.default_rng(0)
ONE_THREAD = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def start(line: str, python: str = sys.executable, **options: object) -> subprocess.Popen:
    return subprocess.Popen([python, "-m", "csc_im_cli", *line.split()], stderr=subprocess.DEVNULL, **options)


def timed(line: str, python: str = sys.executable, **environment: str) -> tuple[float, float]:
    """A command's seconds, and its peak memory in MB."""
    began = time.perf_counter()
    process = start(line, python, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"csc-im {line} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def speed(preset: str, gigabytes: float, against: str | None, rounds: int) -> None:
    bytes_for_each_sent = {"sdr": 1160, "paper": 8400}[preset]
    for size in (2000, gigabytes * 1e9 / bytes_for_each_sent):  # the short one fills the kernel caches
        with open("payload", "wb") as file:
            file.write(RNG.bytes(int(size)))
        timed(f"tx payload --preset {preset} --out sent")
        timed("channel sent --ebn0 12 --frequency-offset 1e5 --clock-offset 20 --out heard")
        for python in {sys.executable, against or sys.executable} if size == 2000 else ():
            timed("rx heard --out copy", python)
    os.sync()  # or writing the recording back would take the second core
    samples = os.path.getsize("heard.sigmf-data") // 8
    runs = {"one thread": (sys.executable, ONE_THREAD), "two threads": (sys.executable, {})}
    if against:
        runs = {"the other": (against, ONE_THREAD)} | runs
    seen = defaultdict(list)
    for _ in range(rounds):
        for name, (python, environment) in runs.items():
            seen[name].append(timed("rx heard --out copy", python, **environment))
    first = [seconds for seconds, _ in next(iter(seen.values()))]
    for name, results in seen.items():
        times, memories = zip(*results, strict=True)
        ratios = np.divide(first, times)
        print(
            f"{name:12} {samples / statistics.median(times) / 1e6:5.1f} MS/s  {np.median(ratios):.1f}× "
            f"({ratios.min():.1f} to {ratios.max():.1f})  {max(memories):.0f} MB"
        )


def memory(minutes: float) -> None:
    """Loop a few seconds of ci8 into ``rx --follow``: of noise, and of packets."""
    with open("payload", "wb") as file:
        file.write(RNG.bytes(100_000))
    timed("tx payload --preset sdr --out sent")
    for content, level in (("noise", "--snr -60"), ("packets", "--ebn0 12")):
        timed(f"channel sent {level} --datatype ci8 --out heard")
        with open("heard.sigmf-data", "rb") as file:
            data = file.read()
        loops, sizes = round(minutes * 60 * 20e6 / (len(data) / 2)), []
        line = "rx - --preset sdr --input-type ci8 --follow --out copy"
        began = time.perf_counter()
        with start(line, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
            for _ in range(loops):
                process.stdin.write(data)
                sizes.append(psutil.Process(process.pid).memory_info().rss / 2**20)
        pace = minutes * 60 / (time.perf_counter() - began)
        quarters = ", ".join(f"{max(part):.0f}" for part in np.array_split(sizes, 4))
        print(f"{content}: {pace:.1f} times real time; the peak of each quarter is {quarters} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=os.path.abspath)
    parser.add_argument("--preset", default="sdr", choices=["sdr", "paper"])
    parser.add_argument("--gigabytes", type=float, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--minutes", type=float)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        if options.minutes:
            memory(options.minutes)
        else:
            speed(options.preset, options.gigabytes, options.against, options.rounds)


if __name__ == "__main__":
    main()
