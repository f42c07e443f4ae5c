"""The fallback compiler uses only Numba's public interface, so each kernel holds a copy of all its steps."""

import contextlib
import shutil
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event  # Despite its path, this is Numba's documented Event API.
from numba.extending import register_jitable

from . import cache
from .compiling import compiling

# Numba's cache raises on a full disk, so it is used only if this many bytes are free. All kernels together take
# about a third of that.
_LEAST_ROOM = 50 << 20
_kernels: set[Any] = set()


class _Announcer(event.Listener):
    """This listener puts Numba's compilation of any of our kernels in the context ``compiling``."""

    def __init__(self) -> None:
        self.under_way = contextlib.ExitStack()

    def on_start(self, happened: Any) -> None:
        if happened.data["dispatcher"] in _kernels:
            self.under_way.enter_context(compiling())

    def on_end(self, happened: Any) -> None:
        if happened.data["dispatcher"] in _kernels:
            self.under_way.close()


def add_step(
    function: Callable[..., Any], *, allocates: bool = False, optional: bool = False, inlined: bool = False
) -> None:
    register_jitable(_nrt=allocates, error_model="numpy", forceinline=inlined)(function)


def add_kernel(kernel: Any) -> None:
    """Enable Numba's own cache, in a folder that is named after the source of the kernel and of its steps."""
    if not _kernels:
        event.register("numba:compile", _Announcer())
    _kernels.add(kernel)
    root = cache.cache_root()
    if root is None or shutil.disk_usage(root).free < _LEAST_ROOM:
        return
    # A function's serial and parallel forms get separate folders, because Numba's cache would confuse them.
    form = "parallel" if kernel.targetoptions.get("parallel") else "serial"
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / cache.entry_name(kernel.py_func.__module__, form))
    try:
        kernel.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder


def compile_remaining() -> None:
    """Do nothing, because this compiler compiles optional steps with their kernels."""


def raise_failure(since: float) -> None:
    """Do nothing, because this compiler compiles no step while a kernel runs."""
