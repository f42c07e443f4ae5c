"""``launch`` runs a parallel kernel safely from any thread or process.

A parallel kernel has the form ``kernel(queue, *arguments)``. Its ``prange`` starts a compiled worker on each
thread, and the workers take items from the queue. Each item has its own output, so the result does not depend on
which thread computes it.
"""

import functools
import math
import multiprocessing
import os
import threading
import time
from typing import Any

import numba
import numpy as np

from .jit import backend, cached
from .queue import THREADS, new_queue

# One call of a kernel should take about this long, which bounds the wait after Ctrl-C.
SLICE_SECONDS = 0.1
# A slice has at most this many times the items of the last, because a short slice's time is a poor estimate.
MAX_GROWTH = 16.0
_pool = threading.Lock()

# Each slice allocates its working arrays anew. The GNU C library would return them to the system in between, and
# fault them in again page by page. Freeing one large array raises its threshold for that, up to a limit of 32 MB.
# This array is never touched, so it takes no memory.
np.empty(31 << 20, np.uint8)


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
    """Return how many threads a launch will use: those asked for, up to the size of Numba's pool."""
    if _pool_inherited:
        return 1
    if threads is None:
        return numba.get_num_threads() if _pool_started() else numba.config.NUMBA_NUM_THREADS
    return min(threads, numba.config.NUMBA_NUM_THREADS)


@functools.cache
def _serial(kernel: Any) -> Any:
    """Return the kernel with its ``prange`` as a plain loop, which needs no thread pool."""
    return cached(numba.njit(nogil=True)(kernel.py_func))


def compile_both_forms(kernel: Any) -> None:
    """Compile a parallel kernel and its serial form for all the argument types that either has met."""
    for arguments in {*kernel.signatures, *_serial(kernel).signatures}:
        kernel.compile(arguments)
        _serial(kernel).compile(arguments)


def _run_slice(kernel: Any, queue: np.ndarray, pooled: bool, arguments: tuple[Any, ...]) -> None:
    """Run the kernel once, on Numba's thread pool if that is wanted and free, and otherwise on this thread.

    Numba's ``workqueue`` threading layer aborts the process if two callers use the pool at once.
    """
    if not (pooled and _pool.acquire(blocking=False)):
        _serial(kernel)(queue, *arguments)
        return
    users_choice = numba.get_num_threads()
    try:
        numba.set_num_threads(int(queue[THREADS]))  # A kernel waits even for its idle threads.
        kernel(queue, *arguments)
    finally:
        numba.set_num_threads(users_choice)
        _pool.release()


def launch(kernel: Any, count: int, *arguments: Any, threads: int | None = None, grain: int = 1) -> None:
    """Run ``kernel`` on items 0 to ``count`` - 1, and give each thread at least ``grain`` of them.

    Python sees Ctrl-C only between calls, so the items go in slices of about a tenth of a second.
    """
    threads = thread_count(threads)
    start, share = 0, grain
    while start < count:
        stop = min(count, start + share * threads)
        queue = new_queue(start, stop, min(threads, math.ceil((stop - start) / grain)))
        began = time.perf_counter()
        try:
            _run_slice(kernel, queue, threads > 1, arguments)
        finally:
            backend.raise_failure(since=began)
        growth = min(MAX_GROWTH, SLICE_SECONDS / max(time.perf_counter() - began, 1e-9))
        start, share = stop, grain * max(1, int(share * growth / grain))
