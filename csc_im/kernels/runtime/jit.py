"""How kernels are compiled and cached.

Nothing is compiled with ``fastmath``: every operation is the one written, so a result does not depend on
where the compiler inlined it.
"""

import functools
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
log = logging.getLogger("csc_im.compile")


def step(function: Function) -> Function:
    """Mark a function that kernels call. It may not allocate, which spares it all reference counting."""
    return register_jitable(_nrt=False, error_model="numpy")(function)


def inline(function: Function) -> Function:
    """Mark a step that is always inlined, so that its vectors stay in registers."""
    return register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


def allocating(function: Function) -> Function:
    """Mark a function that kernels call to make their working arrays."""
    return register_jitable(_nrt=True)(function)


def cached(kernel: Any) -> Any:
    """Cache an ``@njit`` kernel on disk, in a folder named after all the source it is built from.

    Numba's own ``cache=True`` watches only the kernel's file, so it would run a stale callee after an edit
    or upgrade. Where no folder is writable the kernel is compiled anew in each process.
    """
    root = cache_root()
    if root is not None:
        module = kernel.py_func.__module__
        users_choice = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / f"{module}-{fingerprint(module)}")
        try:
            kernel.enable_caching()
        except RuntimeError:
            log.info("The kernels cannot be cached in %s.", root)
        finally:
            numba.config.CACHE_DIR = users_choice
    return kernel


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of a kernel module's source, and of every kernel module that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imports = re.findall(rb"^from (\.[\w.]+) import", source, re.MULTILINE)
    package = module.rpartition(".")[0]
    settings = f"{numba.__version__} {numba.config.BOUNDSCHECK}"
    parts = [settings, *(fingerprint(resolve_name(name.decode(), package)) for name in imports)]
    return hashlib.sha256(source + " ".join(parts).encode()).hexdigest()[:16]


@functools.cache
def cache_root() -> Path | None:
    """The first writable one of ``NUMBA_CACHE_DIR``, the user's cache folder and the package's own."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for base in (numba.config.CACHE_DIR, os.path.expanduser(home), Path(__file__).parent / "__pycache__"):
        if base and not str(base).startswith("~"):
            folder = Path(base) / "csc-im"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None


class _Compilation(event.Listener):
    """Announces each kernel's compilation, which a hit in the cache skips, and sets the optimiser for it.

    The kernels spell out their vectors, so LLVM's own vectoriser would only slow the compilation.
    Numba compiles under a lock, so no other code is compiled with these settings.
    """

    def __init__(self) -> None:
        self.users_settings: list[tuple[Any, Any]] = []

    @staticmethod
    def _is_kernel(compilation: Any) -> bool:
        dispatcher = compilation.data["dispatcher"]
        ours = (dispatcher.py_func.__module__ or "").startswith("csc_im.kernels.")
        return ours and bool(dispatcher.targetoptions.get("nogil"))

    def on_start(self, compilation: Any) -> None:
        if self._is_kernel(compilation):
            kept = "This happens once" if cache_root() else "Set NUMBA_CACHE_DIR to keep the result"
            log.info(
                "Compiling the kernels for this processor, in up to a minute. %s.", kept, extra={"busy": True}
            )
            self.users_settings.append((numba.config.OPT, numba.config.LOOP_VECTORIZE))
            numba.config.OPT = type(numba.config.OPT)(2)
            numba.config.LOOP_VECTORIZE = 0

    def on_end(self, compilation: Any) -> None:
        if self._is_kernel(compilation):
            numba.config.OPT, numba.config.LOOP_VECTORIZE = self.users_settings.pop()
            log.debug("Compiled.", extra={"busy": bool(self.users_settings)})


event.register("numba:compile", _Compilation())
