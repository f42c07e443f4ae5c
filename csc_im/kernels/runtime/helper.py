"""A second process that compiles steps into the cache while this one does the same.

It is only ever a help: whatever it fails to do, or is too slow for, the process that needs it does itself.
"""

import atexit
import contextlib
import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numba

from . import cache

IDLE_SECONDS = 5.0  # without a request or a step to work on, after which the helper ends and frees its memory
_POLL_SECONDS = 0.2  # between looks at whether it has
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__package__}.steps import help_build; help_build()"
_requests: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
_sender: threading.Thread | None = None


def _wanted() -> bool:
    """Not on one core, and not in the workers of a pool, which help each other."""
    alone = multiprocessing.parent_process() is None and not getattr(sys, "frozen", False)
    return alone and numba.config.NUMBA_NUM_THREADS > 1 and bool(sys.executable and cache.cache_root())


def share(steps: Iterable[Any]) -> None:
    """Have the helper work on these steps too. With none, it only gets ready."""
    global _sender
    if _wanted():
        _requests.put(list(steps))
        if _sender is None or not _sender.is_alive():
            _sender = threading.Thread(target=_run_helper, name="csc-im compiler", daemon=True)
            _sender.start()


def _run_helper() -> None:
    """Start the helper and feed it, from a thread, because its pipe can fill while it starts."""
    settings = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "CSC_IM_COMPILER": "stepwise"}
    settings["NUMBA_CACHE_DIR"] = os.path.dirname(str(cache.cache_root()))
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(os.path.abspath, sys.path)],
            cwd=os.path.dirname(sys.executable),  # or Windows would keep the user's folder from being removed
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ) as process,
    ):
        atexit.register(process.kill)
        assert process.stdin
        while process.poll() is None:
            with contextlib.suppress(queue.Empty):
                process.stdin.write(pickle.dumps(_requests.get(timeout=_POLL_SECONDS)))
                process.stdin.flush()


def _listen() -> None:
    """Take requests until the pipe closes, as it does however the other process ends, and then stop at once."""
    try:
        while True:
            _requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def serve(build: Callable[[Iterable[Any]], object]) -> None:
    """The helper's own loop. It alone can tell that it is idle, and not just slow."""
    threading.Thread(target=_listen, daemon=True).start()
    with contextlib.suppress(queue.Empty):
        while True:
            build(reversed(_requests.get(timeout=IDLE_SECONDS)))
    os._exit(0)
