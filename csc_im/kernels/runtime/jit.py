"""The decorators that kernels are written with.

Nothing is compiled with ``fastmath``: every operation is the one written, so a result does not depend on
where the compiler inlined it. A decorated function stays a plain one for Python.
"""

import functools
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types

from . import cache, compiler, helper, steps
from .references import as_passed

Function = TypeVar("Function", bound=Callable[..., Any])
_SCALARS = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    complex: types.complex128,
}
KERNELS: list[Any] = []  # all that are ``cached``


def _declared_type(annotation: Any) -> Any:
    """The Numba type of a number, of nothing, or of a tuple of numbers. None for any other annotation."""
    if typing.get_origin(annotation) is tuple:
        parts = [_declared_type(part) for part in typing.get_args(annotation)]
        return None if None in parts else types.Tuple(parts)
    return _SCALARS.get(annotation)


def _linked(function: Function, *, allocates: bool, inlined: bool) -> Function:
    """Make a function part of each caller."""

    @functools.cache
    def translated(arguments: compiler.Types) -> Any:
        return compiler.translate(function, arguments, None, allocates=allocates, inlined=inlined)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return compiler.call_linked(context, builder, signature, values, translated(signature.args))

    compiler.define_call(function, lambda arguments: translated(arguments).signature, emit)
    return function


def _separate(function: Function, *, allocates: bool = False, optional: bool = False) -> Function:
    """Make a function a piece of machine code of its own, if its annotation tells callers what it returns."""
    result = _declared_type(function.__annotations__.get("return", Any))
    if result is None or not cache.can_cache(function.__module__) or "<locals>" in function.__qualname__:
        return _linked(function, allocates=allocates, inlined=False)
    cache.fingerprint(function.__module__)  # now, while the files are the ones that were imported

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = steps.Step(function, signature.args, result, allocates, optional)
        if not optional:
            helper.share([callee])
        return compiler.call_slot(context, builder, signature, values, steps.slot_name(callee), steps.FILLER)

    compiler.define_call(function, lambda arguments: result(*map(as_passed, arguments)), emit)
    return function


def step(function: Function) -> Function:
    """Mark a function that kernels call. It may not allocate, which spares it all reference counting."""
    return _separate(function)


def optional(function: Function) -> Function:
    """Mark a step that many jobs never reach. It is compiled when one does."""
    return _separate(function, optional=True)


def allocating(function: Function) -> Function:
    """Mark a step that makes arrays."""
    return _separate(function, allocates=True)


def inline(function: Function) -> Function:
    """Mark a step that is always inlined: a tiny one, or one whose vectors must stay in registers."""
    return _linked(function, allocates=False, inlined=True)


class _KernelCache(compiler.NoCache):
    """Numba asks this before it compiles a kernel, and tells it afterwards."""

    def __init__(self, kernel: Any) -> None:
        self.function = kernel.py_func
        self.parallel = bool(kernel.targetoptions.get("parallel"))

    def load_overload(self, arguments: compiler.Types, context: Any) -> Any:
        stored = cache.read(steps.entry_for(self.function, arguments, self.parallel))
        if stored is None:
            return None
        packed, callees = stored
        self._link(callees)
        return compiler.unpack_kernel(packed)

    def save_overload(self, arguments: compiler.Types, compiled: Any) -> None:
        packed, variables = compiler.pack_kernel(compiled)
        callees = steps.steps_behind(variables)
        if not compiled.library.has_dynamic_globals:  # addresses in this process
            cache.write(steps.entry_for(self.function, arguments, self.parallel), (packed, callees))
        self._link(callees)

    @staticmethod
    def _link(callees: list[steps.Step]) -> None:
        for callee in callees:
            steps.slot_name(callee)
        steps.make_callable(callee for callee in callees if not callee.optional)


def cached(kernel: Any) -> Any:
    """Cache an ``@njit`` kernel on disk, and give it its steps.

    Numba's own ``cache=True`` watches only the kernel's file, so it would run a stale callee after an edit.
    """
    if cache.can_cache(kernel.py_func.__module__):
        cache.fingerprint(kernel.py_func.__module__)
        compiler.adopt(kernel, _KernelCache(kernel), _compiling_kernel)
    KERNELS.append(kernel)
    return kernel


def _compiling_kernel() -> Any:
    helper.share([])
    return steps.compiling()
