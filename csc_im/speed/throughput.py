"""Throughput by stage and end to end, beside NumPy."""

import contextlib
import functools
import platform
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from .. import __version__
from ..channels.multipath import CHANNELS
from ..channels.noise import add_noise
from ..kernels.runtime.launch import thread_count
from ..link.detection import DETECTORS, demodulate
from ..radar.echoes import check_radar, radar_echo
from ..radar.estimation import estimate_range
from ..radar.scenes import Target
from ..support import checks
from ..sweeps.ber import link_jobs
from ..sweeps.range import range_jobs
from ..waveform.mapping import demap_bits, map_bits
from ..waveform.parameters import Waveform, settings_of
from ..waveform.symbols import modulate
from .numpy_chain import PlainChain

Stage = tuple[int, Callable[[], object]]  # frames, and a call that does them


def machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = {"csc-im": __version__, "python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (numba, np, scipy)}
    return {"cpu": cpu, "threads": thread_count(), "versions": versions}


def frames_per_second(stage: Stage, seconds: float) -> float:
    calls, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < seconds or not calls:
        stage[1]()
        calls += 1
    return calls * stage[0] / elapsed


def _stages(wf: Waveform) -> tuple[dict[str, Stage], dict[str, Stage]]:
    """The stages to time, and the NumPy versions of those that have one."""
    count, chain = max(16, (1 << 22) // wf.samples_per_symbol), PlainChain(wf)
    words = np.random.default_rng(0).integers(2, size=(1 << 16, wf.bits_per_symbol), dtype=np.uint8)
    bits, mapped = words[:count], map_bits(wf, words)
    samples = add_noise(wf, modulate(wf, bits), ebn0_db=4, seed=0).astype(np.complex64)
    stages: dict[str, Stage] = {
        "map_bits": (len(words), lambda: map_bits(wf, words)),
        "demap_bits": (len(words), lambda: demap_bits(wf, *mapped)),
        "modulate": (len(bits), lambda: modulate(wf, bits)),
        "demodulate": (len(bits), lambda: demodulate(wf, samples)),
    }
    plain: dict[str, Stage] = {"link sweep, greedy": (chain.batch, lambda: chain.index_errors(4))}
    jobs = {
        f"link sweep, {job.settings['detector']}": job
        for job in link_jobs(wf, CHANNELS["fading"], list(DETECTORS), "plain", [4.0], 0, 0)
    }
    with contextlib.suppress(ValueError):
        check_radar(wf, coherent=True)
        near = Target((0.1 * wf.max_range, 0.45 * wf.max_range))
        far = Target((0.5 * wf.max_range, 0.9 * wf.max_range), -0.5)
        echo = add_noise(wf, radar_echo(wf, bits, wf.max_range / 2), snr_db=10, seed=0)
        stages["estimate_range"] = len(bits), lambda: estimate_range(wf, echo, bits)
        plain["range sweep, mf, 1 target"] = chain.batch, lambda: chain.range_errors(10)
        for name, estimator, scene in (
            ("1 target", "mf", (near,)),
            ("2 targets", "mf", (near, far)),
            ("2 targets", "joint", (near, far)),
        ):
            (jobs[f"range sweep, {estimator}, {name}"],) = range_jobs(
                wf, scene, [10.0], 0, estimator=estimator, targets=len(scene)
            )
    for name, job in jobs.items():
        stages[name] = 4 * count, functools.partial(job.run, 0, 4 * count, None)
    return stages, plain


def benchmark(wf: Waveform | None = None, *, seconds: float = 0.5) -> dict[str, Any]:
    """Frames a second for each stage, on one thread and on all, with NumPy's beside the two main sweeps.

    Each figure takes about ``seconds``. The link runs over the fading channel at Eb/N0 = 4 dB, and the radar
    at 10 dB SNR. ``compile_seconds`` is the time to compile the kernels, or to load them once they are cached.
    """
    wf = wf or Waveform()
    seconds = checks.number("seconds", seconds, 0, 600)
    began = time.perf_counter()
    stages, plain = _stages(wf)
    for stage in stages.values():
        stage[1]()
    report: dict[str, Any] = machine() | {
        "waveform": settings_of(wf),
        "compile_seconds": time.perf_counter() - began,
        "stages": [],
    }
    for name, stage in stages.items():
        row: dict[str, Any] = {"stage": name, "all_threads": frames_per_second(stage, seconds), "numpy": None}
        try:
            numba.set_num_threads(1)
            row["one_thread"] = frames_per_second(stage, seconds)
        finally:
            numba.set_num_threads(report["threads"])
        if name in plain:
            with threadpool_limits(1, "blas"):
                row["numpy"] = frames_per_second(plain[name], seconds)
        report["stages"].append(row)
    return report
