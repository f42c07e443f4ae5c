"""Run batches of frames, either on this process's threads or on an executor."""

import concurrent.futures
import functools
import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from .. import __version__
from .jobs import Columns, Job

Batch = concurrent.futures.Future[tuple[Columns, float]]  # Dask's futures have the same methods.
# This many batches are queued for each worker thread, so that no worker waits for the driver.
_BATCHES_PER_SLOT = 3


class Executor(Protocol):
    """An executor is a ``concurrent.futures.Executor`` or a ``dask.distributed.Client``."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


@functools.cache
def release() -> str:
    """Return the version with a hash of the source, since only equal code is sure to give equal counts."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    source = b"".join(file.read_bytes().replace(b"\r", b"") for file in files)
    return f"{__version__}+{hashlib.sha256(source).hexdigest()[:8]}"


def check_release(worker: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise ValueError(
            f"{worker} has csc-im {theirs}, and the driver has {ours}; install the same on every worker"
        )


def run_batch(
    job: Job, first: int, count: int, threads: int | None, expected: str | None
) -> tuple[Columns, float]:
    if expected is not None:
        check_release("a worker", release(), expected)
    began = time.perf_counter()
    return job.run(first, count, threads), time.perf_counter() - began


class Workers:
    """These workers run one batch at a time in this process, where the kernel spreads it over the threads."""

    # A batch should take about this many seconds, so that progress and saves stay prompt.
    batch_seconds = 0.25

    def __init__(self, threads: int | None) -> None:
        self.threads = threads

    def depth(self) -> int:
        """Return how many batches to keep queued at once."""
        return 1

    def warm_up(self, job: Job) -> None:
        """Compile or load the kernels before the clock starts."""
        job.run(0, 1, self.threads)

    def submit(self, job: Job, first: int, count: int) -> Batch:
        future: Batch = concurrent.futures.Future()
        future.set_result(run_batch(job, first, count, self.threads, None))
        return future

    def collect(self, future: Batch) -> tuple[Columns, float]:
        """Wait for a batch, and return its sums and the seconds that it took."""
        return future.result()


class ExecutorWorkers(Workers):
    """These workers run batches as the tasks of an executor, on one thread each."""

    # Batches are longer here, so that sending one to a worker costs little beside its work.
    batch_seconds = 0.5

    def __init__(self, executor: Executor, threads: int | None) -> None:
        super().__init__(threads)
        self.executor, self.warm = executor, False

    def slots(self) -> int:
        return self.threads or getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1

    def depth(self) -> int:
        return _BATCHES_PER_SLOT * self.slots()

    def warm_up(self, job: Job) -> None:
        if not self.warm:
            for future in [self.submit(job, 0, 1) for _ in range(self.slots())]:
                self.collect(future)
        self.warm = True

    def submit(self, job: Job, first: int, count: int) -> Batch:
        return self.executor.submit(run_batch, job, first, count, 1, release())
