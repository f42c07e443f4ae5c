"""The PMEPR sweep."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.runtime.random import frame_bits
from ..montecarlo import swept_values
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.kinds import HISTOGRAM_BINS, HISTOGRAM_STEP_DB
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..support import checks
from ..support.writing import FilePath
from ..waveform.envelope import OVERSAMPLING, peak_powers
from ..waveform.parameters import Waveform, settings_of


@dataclass(frozen=True)
class PmeprJob(Job):
    sweep = "pmepr"
    receiver = ("oversampling",)
    max_batch = 1 << 12

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        bits = frame_bits(self.key, first, count, 0, self.wf.bits_per_symbol)
        levels = 10 * np.log10(
            np.maximum(peak_powers(self.wf, bits, self.settings["oversampling"], threads), 1e-30)
        )
        bins = np.clip(levels // HISTOGRAM_STEP_DB, 0, HISTOGRAM_BINS - 1)
        histogram = bins[:, None] == np.arange(HISTOGRAM_BINS)
        return {
            "frames": np.ones(count, np.int64),
            "max_pmepr_db": levels,
            "pmepr_db_sum": levels,
            "histogram": histogram,
        }


def sweep_pmepr(
    wf: Waveform | Iterable[Waveform],
    *,
    frames: int = 5000,
    oversampling: int = OVERSAMPLING,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Any = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """The largest PMEPR of random symbols and its distribution, one point for each waveform.

    A point's ``histogram`` counts the symbols in bins of 0.05 dB from 0 dB. See ``pmepr_db`` and ``sweep_ber``
    for the arguments.

    >>> round(sweep_pmepr(Waveform(active=1), frames=100)[0].max_pmepr_db, 1)
    2.7
    """
    extra = {"oversampling": checks.integer("oversampling", oversampling, 1, 64)}
    jobs = [
        PmeprJob(each, settings_of(each) | extra, checks.seed_value(seed))
        for each in swept_values.waveforms(wf)
    ]
    frames = checks.count("frames", frames, 1, MAX_FRAMES)
    return run_jobs(jobs, frames, label=label, threads=threads, executor=executor, out=out, progress=progress)
