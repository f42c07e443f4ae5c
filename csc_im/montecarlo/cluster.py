"""Connect to a Dask cluster, and run batches on it."""

import asyncio
import concurrent.futures
import contextlib
import logging
import re
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..support.notices import notify
from . import workers
from .jobs import Columns, Job
from .workers import Batch, ExecutorWorkers, run_batch

if TYPE_CHECKING:
    from distributed import Client

# A scheduler has this many seconds to answer, and then its first worker has this many to join.
CONNECT_SECONDS = 5
WORKER_SECONDS = 30
# The scheduler is asked for its number of worker threads at most once in this many seconds.
_RECOUNT_SECONDS = 2
# After waiting this many seconds for a batch, the driver checks whether any worker is left.
_PATIENCE_SECONDS = 5


class DaskWorkers(ExecutorWorkers):
    """These workers belong to a Dask client. They may come and go, since the scheduler reruns a lost worker's tasks."""

    def __init__(self, client: "Client", threads: int | None) -> None:
        super().__init__(client, threads)
        self.client = client
        self.counted_at, self.counted = -float("inf"), 0

        # This function is local, so that it is pickled by value and also runs on workers that lack csc-im.
        def their_release() -> str:
            try:
                from csc_im.montecarlo.workers import release
            except ImportError:
                return "missing or too old"
            return release()

        for address, theirs in client.run(their_release).items():
            workers.check_release(f"the worker at {address}", theirs, workers.release())

    def _worker_threads(self) -> int:
        if time.monotonic() > self.counted_at + _RECOUNT_SECONDS:
            with self._connected():
                self.counted = sum(self.client.nthreads().values())
                self.counted_at = time.monotonic()
        return self.counted

    def slots(self) -> int:
        return self.threads or max(self._worker_threads(), 1)

    def submit(self, job: Job, first: int, count: int) -> Batch:
        with self._connected():
            return self.client.submit(
                run_batch, job, first, count, 1, workers.release(), pure=False, priority=-first
            )

    def collect(self, future: Batch) -> tuple[Columns, float]:
        told = False
        with self._connected():
            while True:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=_PATIENCE_SECONDS)
                if not self._worker_threads() and not told:
                    notify(
                        "no_workers",
                        "The scheduler has no workers left. Waiting for one; Ctrl-C stops the run.",
                    )
                    told = True

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn Dask's errors for a lost scheduler or for killed workers into a ``ConnectionError`` with advice."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise ConnectionError("one batch was on several workers when they died; see their logs") from None
        except Exception as error:
            is_lost = isinstance(error, OSError | concurrent.futures.CancelledError)
            if self.client.status == "running" and not is_lost:
                raise
            raise ConnectionError("the scheduler is gone; start it, and run the same command again") from None


@contextlib.contextmanager
def _without_connection_tracebacks() -> Iterator[None]:
    """Hide the traceback that Dask logs for a lost scheduler, which ``DaskWorkers`` reports in one sentence."""

    def is_kept(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))

    dask_log = logging.getLogger("distributed.client")
    dask_log.addFilter(is_kept)
    try:
        yield
    finally:
        dask_log.removeFilter(is_kept)


@contextlib.contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Yield a client of the Dask scheduler at ``address``, as soon as that has a worker."""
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
            notify("no_workers", f"Waiting up to {WORKER_SECONDS} s for a worker to join {address}.")
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise ValueError(
                    f"the scheduler has no workers; start some with `dask worker {address}`"
                ) from None
        yield client
