"""Where batches run: on this process's threads, or on an executor such as a Dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import functools
import hashlib
import logging
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import __version__
from .jobs import Columns, Job

Batch = concurrent.futures.Future[tuple[Columns, float]]  # or Dask's like future
CONNECT_SECONDS = 5
WORKER_SECONDS = 30
log = logging.getLogger("csc_im")


@functools.cache
def release() -> str:
    """The version with a hash of the source, since only equal code is sure to give equal counts."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    source = b"".join(file.read_bytes().replace(b"\r", b"") for file in files)
    return f"{__version__}+{hashlib.sha256(source).hexdigest()[:8]}"


def _mismatch(worker: str, theirs: str, ours: str) -> ValueError:
    return ValueError(
        f"{worker} has csc-im {theirs}, and the driver has {ours}; install the same on every worker"
    )


def _task(
    job: Job, first: int, count: int, threads: int | None, expected: str | None
) -> tuple[Columns, float]:
    if expected not in (None, release()):
        raise _mismatch("a worker", release(), str(expected))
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
        future.set_result(_task(job, first, count, self.threads, None))
        return future

    def collect(self, future: Batch) -> tuple[Columns, float]:
        """A batch's sums, and the seconds that it took."""
        return future.result()


class _Executor(Workers):
    """An executor, whose tasks take one thread each."""

    batch_seconds = 0.5

    def __init__(self, executor: Any, threads: int | None) -> None:
        super().__init__(threads)
        self.executor, self.warm = executor, False

    def slots(self) -> int:
        return self.threads or getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1

    def depth(self) -> int:
        return 3 * self.slots()

    def warm_up(self, job: Job) -> None:
        for future in [self.submit(job, 0, 1) for _ in range(0 if self.warm else self.slots())]:
            self.collect(future)
        self.warm = True

    def submit(self, job: Job, first: int, count: int) -> Batch:
        return self.executor.submit(_task, job, first, count, 1, release())


class _Dask(_Executor):
    """A Dask client. Its scheduler runs a lost worker's tasks again, and workers may come and go."""

    def __init__(self, client: Any, threads: int | None) -> None:
        super().__init__(client, threads)
        self.counted_at, self.counted = -float("inf"), 0

        def their_release() -> str:  # local, so that it travels by value to workers that lack csc-im
            try:
                from csc_im.montecarlo.workers import release
            except ImportError:
                return "missing or too old"
            return release()

        for address, theirs in client.run(their_release).items():
            if theirs != release():
                raise _mismatch(f"the worker at {address}", theirs, release())

    def slots(self) -> int:
        if time.monotonic() > self.counted_at + 2:
            with self._connected():
                self.counted = sum(self.executor.nthreads().values())
                self.counted_at = time.monotonic()
        return self.threads or max(self.counted, 1)

    def submit(self, job: Job, first: int, count: int) -> Batch:
        with self._connected():
            return self.executor.submit(_task, job, first, count, 1, release(), pure=False, priority=-first)

    def collect(self, future: Batch) -> tuple[Columns, float]:
        told = False
        with self._connected():
            while True:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=5)
                if self.slots() and not self.counted and not told:
                    log.warning("The scheduler has no workers left. Waiting for one; Ctrl-C stops the run.")
                    told = True

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise ConnectionError("one batch was on several workers when they died; see their logs") from None
        except Exception as error:
            if self.executor.status == "running" and not isinstance(
                error, OSError | concurrent.futures.CancelledError
            ):
                raise
            raise ConnectionError("the scheduler is gone; start it, and run the same command again") from None


def hire(executor: Any, threads: int | None) -> Workers:
    if executor is None:
        return Workers(threads)
    client = getattr(executor, "_client", executor)  # Dask's `get_executor()` wraps one
    if hasattr(client, "nthreads"):
        return _Dask(client, threads)
    if not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures.Executor or a dask.distributed.Client")
    return _Executor(executor, threads)


@contextlib.contextmanager
def _without_connection_tracebacks() -> Iterator[None]:
    """Dask logs a traceback as it gives up on a lost scheduler, which ``_Dask`` reports in a sentence."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))

    dask_log = logging.getLogger("distributed.client")
    dask_log.addFilter(is_news)
    try:
        yield
    finally:
        dask_log.removeFilter(is_news)


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at ``address``, once it has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install csc-im with its extra, as csc-im[cluster]"
        ) from None
    if not re.fullmatch(r"((tcp|tls)://)?(\[[\da-fA-F:]+\]|[\w.-]+):\d{1,5}", address):
        raise ValueError(f"a scheduler's address looks like tcp://HOST:PORT, unlike {address!r}")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ValueError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler` and give its tcp://HOST:PORT"
        ) from None
    with _without_connection_tracebacks(), client:
        if not client.nthreads():
            log.warning("Waiting up to %d s for a worker to join %s.", WORKER_SECONDS, address)
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise ValueError(
                    f"the scheduler has no workers; start some with `dask worker {address}`"
                ) from None
        yield client
