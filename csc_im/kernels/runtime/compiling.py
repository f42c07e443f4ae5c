"""What surrounds every compilation: its announcement, and a rest for the garbage collector."""

import contextlib
import functools
import gc
import logging
from collections.abc import Iterator

from . import cache

log = logging.getLogger("csc_im.compile")
_under_way: list[bool] = []  # for each nested compilation, whether the garbage collector ran before it


@functools.cache
def _on_first_compilation() -> None:
    root = cache.cache_root()
    kept = "This happens once" if root else "Set NUMBA_CACHE_DIR to a folder with room, to keep the result"
    log.info("Compiling kernels for this processor takes some seconds. %s.", kept)
    if root:
        cache.prune(root)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """The garbage collector would slow a compilation, and find little."""
    _on_first_compilation()
    log.debug("Compiling.", extra={"busy": True})
    _under_way.append(gc.isenabled())
    gc.disable()
    try:
        yield
    finally:
        if _under_way.pop():
            gc.enable()
        log.debug("Compiled.", extra={"busy": bool(_under_way)})
