"""A second process, the helper, compiles steps into the cache while the main process does the same.

Nothing depends on it. The main process compiles any step that the helper fails to compile, or is too slow for.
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

# After this long without work the helper ends, which frees its memory.
IDLE_SECONDS = 5.0
# The main process checks this often whether the helper has ended.
_POLL_SECONDS = 0.2
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__package__}.steps import help_build; help_build()"
_requests: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
_sender: threading.Thread | None = None


def _wanted() -> bool:
    """Return whether a helper is of use. It is not on one core, nor in a pool's workers, which help each other."""
    alone = multiprocessing.parent_process() is None and not getattr(sys, "frozen", False)
    return alone and numba.config.NUMBA_NUM_THREADS > 1 and bool(sys.executable and cache.cache_root())


def share(steps: Iterable[Any]) -> None:
    """Ask the helper to compile these steps, and start it if need be. With no steps it only starts."""
    global _sender
    if _wanted():
        _requests.put(list(steps))
        if _sender is None or not _sender.is_alive():
            _sender = threading.Thread(target=_run_helper, name="csc-im compiler", daemon=True)
            _sender.start()


def _run_helper() -> None:
    """Start the helper and send it the requests. This runs in a thread, because the pipe can fill and block."""
    settings = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "CSC_IM_COMPILER": "stepwise"}
    settings["NUMBA_CACHE_DIR"] = os.path.dirname(str(cache.cache_root()))
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(os.path.abspath, sys.path)],
            # Windows would not let the user remove a folder while it is the helper's working directory.
            cwd=os.path.dirname(sys.executable),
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
    """Receive requests in the helper, and exit when the pipe closes, as it does however the main process ends."""
    try:
        while True:
            _requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def serve(build: Callable[[Iterable[Any]], object]) -> None:
    """Run the helper's main loop until it has been idle for a while. Only the helper can tell idle from slow.

    It takes each request's steps from the end, because the main process takes them from the start.
    """
    threading.Thread(target=_listen, daemon=True).start()
    with contextlib.suppress(queue.Empty):
        while True:
            build(reversed(_requests.get(timeout=IDLE_SECONDS)))
    os._exit(0)
