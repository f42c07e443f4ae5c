"""The default compiler compiles each step once, by itself, into machine code that all kernels share."""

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
    """Return the Numba type for an annotation of None, a number or a tuple of numbers, and None for any other."""
    if typing.get_origin(annotation) is tuple:
        parts = [_declared_type(part) for part in typing.get_args(annotation)]
        return None if None in parts else types.Tuple(parts)
    return _SCALARS.get(annotation)


def _linked(function: Function, *, allocates: bool, inlined: bool) -> None:
    """Let compiled code call a function by linking a copy of its IR into each caller."""

    @functools.cache
    def translated(arguments: compiler.Types) -> Any:
        return compiler.translate(function, arguments, None, allocates=allocates, inlined=inlined)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return compiler.call_linked(context, builder, signature, values, translated(signature.args))

    compiler.define_call(function, lambda arguments: translated(arguments).signature, emit)


def add_step(
    function: Function, *, allocates: bool = False, optional: bool = False, inlined: bool = False
) -> None:
    """Let compiled code call a function.

    It becomes an object file of its own if its annotation tells callers what it returns, and the cache can name it.
    Otherwise it is linked into each caller.
    """
    result = _declared_type(function.__annotations__.get("return", Any))
    has_name = cache.can_cache(function.__module__) and "<locals>" not in function.__qualname__
    if inlined or result is None or not has_name:
        _linked(function, allocates=allocates, inlined=inlined)
        return
    # The source is hashed now, while the files are still the ones that were imported.
    cache.fingerprint(function.__module__)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = steps.Step(function, signature.args, result, allocates, optional)
        if not optional:
            helper.share([callee])
        return compiler.call_slot(context, builder, signature, values, steps.slot_name(callee), steps.FILLER)

    def signature_for(arguments: compiler.Types) -> Any:
        signature = result(*map(as_passed, arguments))
        # An allocating step is a kernel's outermost, so the helper starts on it while the kernel compiles.
        if allocates:
            helper.share([steps.Step(function, signature.args, result, allocates, optional)])
        return signature

    compiler.define_call(function, signature_for, emit)


class _KernelCache(compiler.NoCache):
    """Numba asks this cache for a kernel before compiling it, and hands it the result afterwards."""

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
        # Code is valid in another process only if slots are the only addresses in it.
        if sum(name.startswith(compiler.ADDRESS) for name in variables) == len(callees):
            cache.write(
                steps.entry_for(self.function, arguments, self.parallel), (packed, callees), compiler.dumps
            )
        self._link(callees)

    @staticmethod
    def _link(callees: list[steps.Step]) -> None:
        """Create the slots of a kernel's steps, and fill all but the optional ones."""
        for callee in callees:
            steps.slot_name(callee)
        steps.make_callable(callee for callee in callees if not callee.optional)


def add_kernel(kernel: Any) -> None:
    """Make an ``@njit`` kernel use this package's cache, and load its steps with it."""
    compiler.adopt(kernel, _KernelCache(kernel), _compiling_kernel)


def _compiling_kernel() -> Any:
    """Start the helper process early, and return the context in which a kernel compiles."""
    helper.share([])
    return compiling()
