"""Where batches run: on this process's threads, or on an executor."""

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

Batch = concurrent.futures.Future[tuple[Columns, float]]  # or Dask's like future
_BATCHES_PER_SLOT = 3  # under way at once, so that no worker waits for the driver


class Executor(Protocol):
    """A ``concurrent.futures.Executor`` or a ``dask.distributed.Client``."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


@functools.cache
def release() -> str:
    """The version with a hash of the source, since only equal code is sure to give equal counts."""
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
    """This process: one batch at a time, spread over its threads by the kernel."""

    batch_seconds = 0.25

    def __init__(self, threads: int | None) -> None:
        self.threads = threads

    def depth(self) -> int:
        """How many batches to keep under way."""
        return 1

    def warm_up(self, job: Job) -> None:
        """Compile or load the kernels before the clock starts."""
        job.run(0, 1, self.threads)

    def submit(self, job: Job, first: int, count: int) -> Batch:
        future: Batch = concurrent.futures.Future()
        future.set_result(run_batch(job, first, count, self.threads, None))
        return future

    def collect(self, future: Batch) -> tuple[Columns, float]:
        """A batch's sums, and the seconds that it took."""
        return future.result()


class ExecutorWorkers(Workers):
    """An executor, whose tasks take one thread each."""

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
