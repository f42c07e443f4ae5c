"""The one Monte Carlo runner.

Batches are sized by the clock, and may run anywhere and in any order. Their blocks are added in the order of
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
from .jobs import BLOCK, Columns, Job, reducer
from .kinds import Values
from .points import Point, frames_of, joined_versions
from .results_files import ResultFile
from .workers import Batch, Executor, ExecutorWorkers, Workers

MAX_FRAMES = 10**15
MAX_THREADS = 1 << 16
_FIRST_BATCH = 4 * BLOCK  # frames; small, since nothing is yet known of their cost
_GROWTH = 8  # the most from one batch to the next, since a short batch is timed badly
_SPARE = 1.1  # frames past a point's end are wasted, so little more is asked for than it seems to need
Progress = Callable[[Point, int, float], None]
Steps = Generator[tuple[Point, float], None, None]


def _running_sums(sums: Values, blocks: Columns) -> Columns:
    """The sums after each block."""
    running = {}
    for name, values in blocks.items():
        values = values.copy()
        if sums:
            known = sums[name]
            if values.ndim > 1:  # a histogram, which is kept without its empty end
                known = np.pad(known, (0, values.shape[1] - len(known)))
            values[0] = reducer(name)(values[0], known)
        running[name] = reducer(name).accumulate(values)
    return running


def _plain(value: np.ndarray) -> Any:
    return np.trim_zeros(value, "b").tolist() if value.ndim else value.item()


def _completion(job: Job, sums: Values) -> float:
    if not sums:
        return 0.0
    return float(job.completion({name: np.array([value]) for name, value in sums.items()})[0])


def _add_batch(job: Job, sums: Values, blocks: Columns) -> Values:
    """The sums after a batch, or after the first of its blocks that ends the point."""
    running = _running_sums(sums, blocks)
    complete = np.flatnonzero(job.completion(running) >= 1)
    last = complete[0] if len(complete) else -1
    return {name: _plain(values[last]) for name, values in running.items()}


def _advance(job: Job, point: Point, limit: int, workers: Workers) -> Steps:
    """Take a point to its end, yielding it and the share that is done after each batch."""
    done, share = frames_of(point), _completion(job, point.sums)
    asked, size = done, _FIRST_BATCH
    pending: collections.deque[Batch] = collections.deque()
    if done < limit and share < 1:
        workers.warm_up(job)
        point = dataclasses.replace(point, csc_im_version=joined_versions(point.csc_im_version, __version__))
    began = time.perf_counter() - point.seconds
    try:
        while done < limit and share < 1:
            wanted = min(limit, int(_SPARE * done / share) + BLOCK if share else limit)
            while len(pending) < workers.depth() and (asked < wanted or not pending):
                stop = min(limit, (asked + max(BLOCK, min(size, wanted - asked))) // BLOCK * BLOCK)
                pending.append(workers.submit(job, asked, stop - asked))
                asked = stop
            blocks, busy = workers.collect(pending.popleft())
            sums = _add_batch(job, point.sums, blocks)
            point = dataclasses.replace(point, sums=sums, seconds=time.perf_counter() - began, stop="")
            rate = (frames_of(point) - done) / max(busy, 1e-6)
            size = int(min(job.max_batch, _GROWTH * size, max(BLOCK, rate * workers.batch_seconds)))
            done, share = frames_of(point), _completion(job, sums)
            if done < limit and share < 1:
                yield point, max(share, done / limit)
    finally:
        for future in pending:
            future.cancel()
    yield dataclasses.replace(point, stop="errors" if share >= 1 else "frames"), 1.0


def _hire(executor: Executor | None, threads: int | None) -> Workers:
    if executor is None:
        return Workers(threads)
    client = getattr(executor, "_client", executor)  # Dask's `get_executor()` wraps one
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
    """Run each job to its target or to ``limit`` frames, going on from what ``out`` already holds."""
    threads = None if threads is None else checks.integer("threads", threads, 1, MAX_THREADS)
    if not isinstance(label, str) or not label.isprintable():
        raise ValueError("label must be one line of text")
    points = []
    with contextlib.ExitStack() as stack:
        file = None if out is None else stack.enter_context(ResultFile(out, jobs[0].sweep))
        workers = _hire(executor, threads)
        stack.enter_context(threadpool_limits(1, "blas"))  # The frames have the threads.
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
