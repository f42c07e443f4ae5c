"""Run the Monte Carlo simulation of every sweep.

Batches are sized by their running time, and may run anywhere and in any order. Their blocks are added in the order of
the frames, and a point ends at the first block that meets its target. So the sums depend on the seed alone.
"""

import collections
import contextlib
import dataclasses
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .. import __version__
from ..support import checks
from ..support.notices import notify
from ..support.writing import FilePath
from .cluster import DaskWorkers
from .jobs import BLOCK, Columns, Job
from .kinds import Values
from .points import Point, frames_of, joined_versions
from .results_files import ResultFile
from .workers import Batch, Executor, ExecutorWorkers, Workers

# Counts up to this limit have at most 15 digits, which double precision and spreadsheets hold exactly.
MAX_FRAMES = 10**15
MAX_THREADS = 1 << 16
# The first batch has only this many frames, because their cost is not yet known.
_FIRST_BATCH = 4 * BLOCK
# A batch is at most this many times as long as the one before, because the timing of a short batch is unreliable.
_MAX_GROWTH = 8
# Frames beyond a point's end are wasted, so the runner asks for only this multiple of what it seems to need.
_OVERSHOOT = 1.1
Progress = Callable[[Point, int, float], None]
Steps = Generator[tuple[Point, float], None, None]


def _running_sums(job: Job, sums: Values, blocks: Columns) -> Columns:
    """Return the cumulative sums after each block, starting from ``sums``."""
    running = {}
    for name, values in blocks.items():
        values = values.copy()
        if sums:
            known = sums[name]
            if values.ndim > 1:  # A histogram is stored without its trailing zeros.
                known = np.pad(known, (0, values.shape[1] - len(known)))
            values[0] = job.reducer(name)(values[0], known)
        running[name] = job.reducer(name).accumulate(values)
    return running


def _plain(value: np.ndarray) -> Any:
    return np.trim_zeros(value, "b").tolist() if value.ndim else value.item()


def _completion(job: Job, sums: Values) -> float:
    if not sums:
        return 0.0
    return float(job.completion({name: np.array([value]) for name, value in sums.items()})[0])


def _add_batch(job: Job, sums: Values, blocks: Columns) -> Values:
    """Return the sums after a batch, or after the first of its blocks that meets the stopping rule."""
    running = _running_sums(job, sums, blocks)
    complete = np.flatnonzero(job.completion(running) >= 1)
    last = complete[0] if len(complete) else -1
    return {name: _plain(values[last]) for name, values in running.items()}


def _advance(job: Job, point: Point, limit: int, workers: Workers) -> Steps:
    """Run a point to its end. After each batch, yield the point and the fraction of it that is done."""
    done, share = frames_of(point), _completion(job, point.sums)
    asked, size = done, _FIRST_BATCH
    pending: collections.deque[Batch] = collections.deque()
    if done < limit and share < 1:
        workers.warm_up(job)
        point = dataclasses.replace(point, csc_im_version=joined_versions(point.csc_im_version, __version__))
    began = time.perf_counter() - point.seconds
    try:
        while done < limit and share < 1:
            wanted = min(limit, int(_OVERSHOOT * done / share) + BLOCK if share else limit)
            while len(pending) < workers.depth() and (asked < wanted or not pending):
                stop = min(limit, (asked + max(BLOCK, min(size, wanted - asked))) // BLOCK * BLOCK)
                pending.append(workers.submit(job, asked, stop - asked))
                asked = stop
            blocks, busy = workers.collect(pending.popleft())
            sums = _add_batch(job, point.sums, blocks)
            point = dataclasses.replace(point, sums=sums, seconds=time.perf_counter() - began, stop="")
            rate = (frames_of(point) - done) / max(busy, 1e-6)
            size = int(min(job.max_batch, _MAX_GROWTH * size, max(BLOCK, rate * workers.batch_seconds)))
            done, share = frames_of(point), _completion(job, sums)
            if done < limit and share < 1:
                yield point, max(share, done / limit)
    finally:
        for future in pending:
            future.cancel()
    yield dataclasses.replace(point, stop="errors" if share >= 1 else "frames"), 1.0


def _workers_for(executor: Executor | None, threads: int | None) -> Workers:
    if executor is None:
        return Workers(threads)
    client = getattr(executor, "_client", executor)  # Dask's `get_executor()` wraps a client.
    if hasattr(client, "nthreads"):
        return DaskWorkers(client, threads)
    if not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures.Executor or a dask.distributed.Client")
    return ExecutorWorkers(executor, threads)


def run_jobs(
    jobs: Sequence[Job],
    limit: int,
    *,
    label: str,
    threads: int | None,
    executor: Executor | None,
    out: FilePath | None,
    progress: Progress | None,
) -> list[Point]:
    """Run each job to its stopping rule or to ``limit`` frames, continuing from what ``out`` already holds."""
    threads = None if threads is None else checks.integer("threads", threads, 1, MAX_THREADS)
    if not isinstance(label, str) or not label.isprintable():
        raise ValueError("label must be one line of text")
    points = []
    with contextlib.ExitStack() as stack:
        file = None if out is None else stack.enter_context(ResultFile(out, jobs[0].sweep))
        workers = _workers_for(executor, threads)
        # The threads already share out the frames, so BLAS must not start more of its own.
        stack.enter_context(threadpool_limits(1, "blas"))
        for number, job in enumerate(jobs):
            point = Point(job.sweep, job.settings, {}, (job.seed,), label=label)
            point = file.resume(point) if file else point
            with contextlib.closing(_advance(job, point, limit, workers)) as steps:
                for point, share in steps:
                    if file:
                        file.record(point)
                    if progress:
                        progress(point, number, share)
            if warning := job.warning(point):
                notify("few_errors", warning)
            points.append(point)
    return points
