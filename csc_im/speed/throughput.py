"""Measure the throughput of each stage and of whole sweeps, beside that of NumPy."""

import contextlib
import functools
import platform
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from .. import __version__
from ..channels.multipath.channel import CHANNELS
from ..channels.noise import add_noise
from ..channels.targets import Target
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import thread_count
from ..link.detection import DETECTORS, demodulate
from ..montecarlo.jobs import Job
from ..radar.echoes import check_radar, radar_echo
from ..radar.estimation import estimate_range
from ..support import checks
from ..sweeps.ber import link_jobs
from ..sweeps.range import range_jobs
from ..waveform.mapping import demap_bits, map_bits
from ..waveform.parameters import Waveform, settings_of
from ..waveform.symbols import modulate
from .numpy_chain import PlainChain
from .real_time import real_time_factors

# The link is timed at this Eb/N0, and the radar at this SNR.
EBN0_DB, SNR_DB = 4.0, 10.0
# One call processes this many samples, or maps this many words, which is enough to keep every thread busy.
_SAMPLES, _WORDS = 1 << 22, 1 << 16
Call = Callable[[], object]


class Comparison(NamedTuple):
    name: str
    frames: int  # One call processes this many frames.
    call: Call
    plain: Call | None = None  # This runs one batch of the same work in NumPy.


def machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = {"csc-im": __version__, "python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (numba, np, scipy)}
    return {"cpu": cpu, "threads": thread_count(), "versions": versions}


def frames_per_second(frames: int, call: Call, seconds: float) -> float:
    calls, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < seconds or not calls:
        call()
        calls += 1
    return calls * frames / elapsed


def _link_stages(wf: Waveform, count: int, chain: PlainChain) -> Iterator[Comparison]:
    words = np.random.default_rng(0).integers(2, size=(_WORDS, wf.bits_per_symbol), dtype=np.uint8)
    bits, mapped, plain_words = words[:count], map_bits(wf, words), chain.random_words()
    samples = add_noise(wf, modulate(wf, bits), ebn0_db=EBN0_DB, seed=0).astype(np.complex64)
    plain_samples = np.resize(samples, (chain.batch, wf.samples_per_symbol))
    yield Comparison("map_bits", len(words), lambda: map_bits(wf, words))
    yield Comparison("demap_bits", len(words), lambda: demap_bits(wf, *mapped))
    yield Comparison("modulate", len(bits), lambda: modulate(wf, bits), lambda: chain.modulate(*plain_words))
    yield Comparison(
        "demodulate", len(bits), lambda: demodulate(wf, samples), lambda: chain.demodulate(plain_samples)
    )
    for job in link_jobs(wf, CHANNELS["fading"], list(DETECTORS), "plain", [EBN0_DB], errors=0, seed=0):
        detector = job.settings["detector"]
        plain = functools.partial(chain.index_errors, EBN0_DB) if detector == "greedy" else None
        yield _sweep_stage(f"link sweep, {detector}", job, count, plain)


def _radar_stages(wf: Waveform, count: int, chain: PlainChain) -> Iterator[Comparison]:
    words = chain.random_words()
    plain_bits = demap_bits(wf, *words)
    plain_echo = add_noise(wf, radar_echo(wf, plain_bits, wf.max_range / 2), snr_db=SNR_DB, seed=0)
    bits, echo = (np.resize(rows, (count, rows.shape[1])) for rows in (plain_bits, plain_echo))
    yield Comparison(
        "estimate_range",
        count,
        lambda: estimate_range(wf, echo, bits),
        lambda: chain.estimate_range(plain_echo, *words),
    )
    near = Target((0.1 * wf.max_range, 0.45 * wf.max_range))
    far = Target((0.5 * wf.max_range, 0.9 * wf.max_range), -0.5)
    for name, estimator, scene, plain in (
        ("1 target", "mf", (near,), functools.partial(chain.range_errors, SNR_DB)),
        ("2 targets", "mf", (near, far), None),
        ("2 targets", "joint", (near, far), None),
    ):
        (job,) = range_jobs(wf, scene, [SNR_DB], seed=0, estimator=estimator, targets=len(scene))
        yield _sweep_stage(f"range sweep, {estimator}, {name}", job, count, plain)


def _sweep_stage(name: str, job: Job, count: int, plain: Call | None) -> Comparison:
    frames = 4 * count  # A sweep keeps no samples, so its batches can be larger.
    return Comparison(name, frames, functools.partial(job.run, 0, frames, None), plain)


def _comparisons(wf: Waveform, chain: PlainChain) -> list[Comparison]:
    count = max(LANES, _SAMPLES // wf.samples_per_symbol)
    comparisons = list(_link_stages(wf, count, chain))
    with contextlib.suppress(ValueError):  # A waveform that cannot measure range has no radar stages.
        check_radar(wf, coherent=True)
        comparisons += _radar_stages(wf, count, chain)
    return comparisons


def benchmark(wf: Waveform | None = None, *, seconds: float = 0.5) -> dict[str, Any]:
    """Measure the frames a second of each stage, on one thread and on all, with NumPy's beside most of them.

    Each figure takes about ``seconds``. The link runs over the fading channel at Eb/N0 = 4 dB, and the radar
    at 10 dB SNR. ``compile_seconds`` is the time to compile the kernels, or to load them once they are cached.
    ``real_time`` has the receiver and sensing as multiples of real time, always on the SDR preset.

    >>> import csc_im
    >>> rows = csc_im.benchmark(csc_im.Waveform(), seconds=0.2)  # doctest: +SKIP
    """
    wf = wf or Waveform()
    seconds = checks.number("seconds", seconds, 0, 600)
    began = time.perf_counter()
    chain = PlainChain(wf)
    comparisons = _comparisons(wf, chain)
    for each in comparisons:
        each.call()
    report: dict[str, Any] = machine() | {
        "waveform": settings_of(wf),
        "compile_seconds": time.perf_counter() - began,
        "stages": [],
    }
    for each in comparisons:
        row = {
            "stage": each.name,
            "all_threads": frames_per_second(each.frames, each.call, seconds),
            "numpy": None,
        }
        try:
            numba.set_num_threads(1)
            row["one_thread"] = frames_per_second(each.frames, each.call, seconds)
        finally:
            numba.set_num_threads(report["threads"])
        if each.plain:
            with threadpool_limits(1, "blas"):
                row["numpy"] = frames_per_second(chain.batch, each.plain, seconds)
        report["stages"].append(row)
    return report | {"real_time": real_time_factors(4 * seconds)}
