"""Kernels are written with these decorators.

A *kernel* is an ``@njit`` function that Python calls, and a *step* is a function that kernels and other steps call.
Called from Python, a step is still a plain function. Nothing is compiled with ``fastmath``: every operation is the
one written, so a result does not depend on where the compiler inlined it.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from . import cache
from .backends import choose_backend

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS: list[Any] = []  # ``cached`` lists every kernel here.
backend = choose_backend()


def step(function: Function) -> Function:
    """Mark a function that kernels call. It may not allocate, which spares it all reference counting."""
    backend.add_step(function)
    return function


def optional(function: Function) -> Function:
    """Mark a step that many jobs never reach. It is compiled at its first call, and not with its callers."""
    backend.add_step(function, optional=True)
    return function


def allocating(function: Function) -> Function:
    """Mark a step that makes arrays."""
    backend.add_step(function, allocates=True)
    return function


def inline(function: Function) -> Function:
    """Mark a step that is always inlined: a tiny one, or one whose vectors must stay in registers."""
    backend.add_step(function, inlined=True)
    return function


def cached(kernel: Any) -> Any:
    """Cache an ``@njit`` kernel on disk, and give it its steps.

    Numba's own ``cache=True`` watches only the kernel's file, so it would run a stale callee after an edit.
    """
    if numba.config.DISABLE_JIT:
        return _refusing(kernel)
    if cache.can_cache(kernel.py_func.__module__):
        # The source is hashed now, while the files are still the ones that were imported.
        cache.fingerprint(kernel.py_func.__module__)
        backend.add_kernel(kernel)
    KERNELS.append(kernel)
    return kernel


def _refusing(function: Callable[..., Any]) -> Any:
    """Return a stand-in for a kernel that raises a clear error, because lanes cannot run uncompiled."""

    @functools.wraps(function)
    def refuse(*arguments: Any) -> None:
        raise ValueError("csc-im's kernels exist only as compiled code; unset NUMBA_DISABLE_JIT")

    refuse.py_func = function  # type: ignore[attr-defined]
    return refuse
