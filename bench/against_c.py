"""The sweeps' speed as a ratio to hand-written C, on one thread and in turns.

python bench/against_c.py                              needs gcc and FFTW, such as Debian's libfftw3-dev
NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma python bench/against_c.py         holds both sides to AVX2
"""

import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from ratios import link_rate, range_rate

from csc_im.speed.throughput import machine

ROUNDS = 7
JOBS = {"ber": lambda: link_rate(1, "greedy"), "range": lambda: range_rate(1, "mf", 1)}

with tempfile.TemporaryDirectory() as folder:
    peer, processor = Path(folder, "peer"), os.environ.get("NUMBA_CPU_NAME", "native")
    flags = f"-O3 -march={processor} -mprefer-vector-width=512 -ffast-math".split()
    libraries = "-lfftw3f", "-lmvec", "-lm"
    subprocess.run(["gcc", *flags, Path(__file__).with_name("peer.c"), "-o", peer, *libraries], check=True)
    print(machine())
    for job, our_rate in JOBS.items():
        ratios = []
        for _ in range(ROUNDS):
            theirs = json.loads(subprocess.check_output([peer, job, "0.5"]))
            ratios.append(our_rate() / theirs["per_second"])
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"{job}: {statistics.median(ratios):.2f} times the C ({spread}), which last gave {theirs}")
