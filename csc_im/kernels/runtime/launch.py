"""Runs a parallel kernel safely from any thread or process.

A parallel kernel has the form ``kernel(queue, *arguments)``: a ``prange`` that starts a compiled worker on each
thread, which takes items from the queue. Each item has its own output, so who does it changes nothing.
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

SLICE_SECONDS = 0.1
MAX_GROWTH = 16.0  # from one slice to the next, since a short one's time says little
_pool = threading.Lock()

# Each slice allocates its working arrays anew. The GNU C library would return them to the system in between,
# and fault them in again page by page, unless it has seen a larger array freed. This one is never touched.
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
    """The threads a launch will use: those asked for, up to the size of Numba's pool."""
    if _pool_inherited:
        return 1
    if threads is None:
        return numba.get_num_threads() if _pool_started() else numba.config.NUMBA_NUM_THREADS
    return min(threads, numba.config.NUMBA_NUM_THREADS)


@functools.cache
def _serial(kernel: Any) -> Any:
    """The kernel with its ``prange`` as a plain loop, which needs no thread pool."""
    return cached(numba.njit(nogil=True)(kernel.py_func))


def compile_both_forms(kernel: Any) -> None:
    """Compile a parallel kernel and its serial form for all the argument types that either has met."""
    for arguments in {*kernel.signatures, *_serial(kernel).signatures}:
        kernel.compile(arguments)
        _serial(kernel).compile(arguments)


def _run_slice(kernel: Any, queue: np.ndarray, pooled: bool, arguments: tuple[Any, ...]) -> None:
    """The ``workqueue`` layer aborts if two callers enter it at once, so the second works on its own thread."""
    if not (pooled and _pool.acquire(blocking=False)):
        _serial(kernel)(queue, *arguments)
        return
    users_choice = numba.get_num_threads()
    try:
        numba.set_num_threads(int(queue[THREADS]))  # the kernel waits for every thread that it wakes
        kernel(queue, *arguments)
    finally:
        numba.set_num_threads(users_choice)
        _pool.release()


def launch(kernel: Any, count: int, *arguments: Any, threads: int | None = None, grain: int = 1) -> None:
    """Run ``kernel`` on items 0 to ``count``, with a thread for no fewer than ``grain`` of them.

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
