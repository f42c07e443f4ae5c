"""Compiling each step once, by itself, into machine code that all kernels share."""

import functools
import typing
from collections.abc import Callable
from typing import Any

from numba import types

from . import cache, compiler, helper, steps
from .compiling import compiling
from .references import as_passed
from .steps import compile_remaining as compile_remaining, raise_failure as raise_failure

Function = Callable[..., Any]
_SCALARS = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    complex: types.complex128,
}


def _declared_type(annotation: Any) -> Any:
    """The Numba type of a number, of nothing, or of a tuple of numbers. None for any other annotation."""
    if typing.get_origin(annotation) is tuple:
        parts = [_declared_type(part) for part in typing.get_args(annotation)]
        return None if None in parts else types.Tuple(parts)
    return _SCALARS.get(annotation)


def _linked(function: Function, *, allocates: bool, inlined: bool) -> None:
    """Make a function part of each caller."""

    @functools.cache
    def translated(arguments: compiler.Types) -> Any:
        return compiler.translate(function, arguments, None, allocates=allocates, inlined=inlined)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return compiler.call_linked(context, builder, signature, values, translated(signature.args))

    compiler.define_call(function, lambda arguments: translated(arguments).signature, emit)


def add_step(
    function: Function, *, allocates: bool = False, optional: bool = False, inlined: bool = False
) -> None:
    """Make a function a piece of machine code of its own, if its annotation tells callers what it returns."""
    result = _declared_type(function.__annotations__.get("return", Any))
    has_name = cache.can_cache(function.__module__) and "<locals>" not in function.__qualname__
    if inlined or result is None or not has_name:
        _linked(function, allocates=allocates, inlined=inlined)
        return
    cache.fingerprint(function.__module__)  # now, while the files are the ones that were imported

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = steps.Step(function, signature.args, result, allocates, optional)
        if not optional:
            helper.share([callee])
        return compiler.call_slot(context, builder, signature, values, steps.slot_name(callee), steps.FILLER)

    def signature_for(arguments: compiler.Types) -> Any:
        signature = result(*map(as_passed, arguments))
        if allocates:  # a kernel's outermost step, which the helper can work on while the kernel compiles
            helper.share([steps.Step(function, signature.args, result, allocates, optional)])
        return signature

    compiler.define_call(function, signature_for, emit)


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
        if sum(name.startswith(compiler.ADDRESS) for name in variables) == len(callees):  # slots alone
            cache.write(
                steps.entry_for(self.function, arguments, self.parallel), (packed, callees), compiler.dumps
            )
        self._link(callees)

    @staticmethod
    def _link(callees: list[steps.Step]) -> None:
        for callee in callees:
            steps.slot_name(callee)
        steps.make_callable(callee for callee in callees if not callee.optional)


def add_kernel(kernel: Any) -> None:
    compiler.adopt(kernel, _KernelCache(kernel), _compiling_kernel)


def _compiling_kernel() -> Any:
    helper.share([])
    return compiling()
