"""Every compilation runs in the context ``compiling``, which tells the user and pauses the garbage collector."""

import contextlib
import functools
import gc
import logging
from collections.abc import Iterator

from ...support.interrupts import ending_process_on_interrupt
from . import cache

log = logging.getLogger("csc_im.compile")


@functools.cache
def _on_first_compilation() -> None:
    """Tell the user why there is a wait, and prune the cache."""
    root = cache.cache_root()
    kept = "This happens once" if root else "Set NUMBA_CACHE_DIR to a folder with room, to keep the result"
    log.info("Compiling kernels for this processor takes some seconds. %s.", kept)
    if root:
        cache.prune(root)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Let Ctrl-C stop a compilation, and pause the garbage collector, which would slow it and find little."""
    _on_first_compilation()
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with ending_process_on_interrupt():  # The compiler often swallows a KeyboardInterrupt.
            yield
    finally:
        if was_collecting:
            gc.enable()
