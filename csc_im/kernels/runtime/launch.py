"""Runs a parallel kernel safely from any thread or process.

A parallel kernel has the form ``kernel(queue, *arguments)``: a ``prange`` that starts a compiled worker on each
thread, which takes items from the queue. Each item has its own output, so who does it changes nothing.
"""

import functools
import multiprocessing
import os
import threading
import time
from typing import Any

import numba
import numpy as np

from . import steps
from .jit import cached

SLICE_SECONDS = 0.1
_pool = threading.Lock()


def _pool_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _note_fork() -> None:
    global _pool_inherited
    _pool_inherited = _pool_started()


# GNU OpenMP kills a forked child that uses its parent's thread pool.
_pool_inherited = multiprocessing.parent_process() is not None and _pool_started()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def thread_count(threads: int | None = None) -> int:
    """The threads a launch will use: those asked for, up to the size of Numba's pool."""
    if _pool_inherited:
        return 1
    if threads is None:
        return numba.get_num_threads() if _pool_started() else numba.config.NUMBA_NUM_THREADS
    return min(threads, numba.config.NUMBA_NUM_THREADS)


@functools.cache
def _serial(kernel: Any) -> Any:
    return cached(numba.njit(nogil=True)(kernel.py_func))


def launch(kernel: Any, count: int, *arguments: Any, threads: int | None = None, grain: int = 1) -> None:
    """Run ``kernel`` on items 0 to ``count``, with a thread for no fewer than ``grain`` of them.

    Python sees Ctrl-C only between calls, so the items go in slices of about a tenth of a second. The
    ``workqueue`` layer aborts when two callers enter it at once, so whoever finds the pool busy runs the
    same compiled worker on its own thread.
    """
    threads = thread_count(threads)
    start, share = 0, grain
    while start < count:
        stop = min(count, start + share * threads)
        began = time.perf_counter()
        if threads > 1 and _pool.acquire(blocking=False):
            try:
                kernel(
                    np.array([start, stop, min(threads, -(-(stop - start) // grain))], np.int64), *arguments
                )
            finally:
                _pool.release()
        else:
            _serial(kernel)(np.array([start, stop, 1], np.int64), *arguments)
        steps.raise_failure()
        growth = min(16.0, SLICE_SECONDS / max(time.perf_counter() - began, 1e-9))
        start, share = stop, grain * max(1, int(share * growth / grain))
