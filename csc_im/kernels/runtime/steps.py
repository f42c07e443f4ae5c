"""Each step is compiled to machine code once for its argument types, cached, and shared by every kernel.

A step declares its result's type, so a caller compiles without it, and steps can be compiled in any order by any
process. Processes that need the same steps at the same time share the work, through a lock file for each step.
Compiled code calls a step through its *slot*, a variable that holds its address once it is loaded.
"""

import collections
import contextlib
import ctypes
import functools
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from ...support.locks import Taken, locked
from . import cache, compiler, helper
from .compiling import compiling
from .references import describe

# Compiled code calls ``_fill_slot`` by this symbol.
FILLER = "csc_im.fill_slot"
# After waiting this many seconds for another process's step, a process compiles it too. The other process may have
# been suspended.
PATIENCE = 5.0
# A process that can only wait looks at the cache this often, which is about a small step's time to compile.
POLL_SECONDS = 0.01


def entry_for(function: Callable[..., Any], arguments: compiler.Types, *options: object) -> str:
    """Return the name of the cache's entry for a function with these argument types."""
    version = cache.digest([describe(kind) for kind in arguments], compiler.processor(), options)
    return cache.entry_name(function.__module__, f"{function.__name__}-{version}")


@dataclass(frozen=True)
class Step:
    """A step is identified by its function and the Numba types of its arguments and result."""

    function: Callable[..., Any]
    arguments: compiler.Types
    result: Any
    allocates: bool
    optional: bool  # An optional step is compiled at its first call, and not with its callers.

    @functools.cached_property
    def entry(self) -> str:
        return entry_for(self.function, self.arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a step without its entry, which another process must work out from its own source."""
        return Step, (self.function, self.arguments, self.result, self.allocates, self.optional)


class ObjectCode(NamedTuple):
    object_file: bytes
    callees: list[Step]


_slots: dict[Step, ctypes.c_void_p] = {}
_by_slot_name: dict[str, Step] = {}
_codes: dict[Step, ObjectCode] = {}
# This holds the time and the error of the last failure of ``_fill_slot``.
_failures: list[tuple[float, BaseException]] = []


def slot_name(step: Step) -> str:
    """Return the symbol of the slot through which compiled code calls a step, and create the slot if it is new."""
    name = f"{compiler.ADDRESS}{step.entry}"
    if step not in _slots:
        _slots[step], _by_slot_name[name] = ctypes.c_void_p(), step
        llvm.add_symbol(name, ctypes.addressof(_slots[step]))
    return name


def steps_behind(variables: Iterable[str]) -> list[Step]:
    """Return the steps whose slots are among some global variables."""
    return [_by_slot_name[name] for name in variables if name in _by_slot_name]


def compile_remaining() -> None:
    """Put every step that the code loaded so far could call into the cache, the optional ones too."""
    with compiler.lock:
        build(list(_slots), optional=True)


def _compile(step: Step) -> ObjectCode:
    with compiling():
        translated = compiler.translate(
            step.function, step.arguments, step.result, allocates=step.allocates, inlined=False
        )
        object_file, variables = compiler.machine_code(translated, step.entry)
    code = ObjectCode(object_file, steps_behind(variables))
    cache.write(step.entry, code, compiler.dumps)
    return code


def _compile_unless_taken(step: Step) -> ObjectCode | None:
    """Compile a step under its lock, or return None if another process holds that lock."""
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(locked(cache.writable_path(f"{step.entry}.lock")))
        except Taken:
            return None
        except OSError:
            pass  # Without a lock, the step is at worst compiled twice.
        return cache.read(step.entry) or _compile(step)


def build(steps: Iterable[Step], *, helped: bool = True, optional: bool = False) -> list[Step]:
    """Find or compile the steps and all that they call, and return them all.

    ``helped`` lets the helper process share the work, and ``optional`` includes the optional callees.
    """
    needed = dict.fromkeys(steps)
    waiting, last_progress = collections.deque(needed), time.monotonic()
    taken_in_a_row = 0
    while waiting:
        step = waiting.popleft()
        code = _codes.get(step) or cache.read(step.entry)
        if code is None:
            if helped:
                helper.share([step, *waiting])
            impatient = time.monotonic() - last_progress > PATIENCE
            code = _compile(step) if impatient else _compile_unless_taken(step)
        if code is None:
            waiting.append(step)
            taken_in_a_row += 1
            time.sleep(POLL_SECONDS if taken_in_a_row >= len(waiting) else 0)
            continue
        _codes[step], last_progress, taken_in_a_row = code, time.monotonic(), 0
        for callee in code.callees:
            slot_name(callee)
            if callee not in needed and (optional or not callee.optional):
                needed[callee] = None
                waiting.append(callee)
    return list(needed)


def make_callable(steps: Iterable[Step]) -> None:
    """Fill the slots of these steps and of all that they call."""
    with compiler.lock:
        for step in reversed(build(steps)):
            slot_name(step)
            if not _slots[step].value:
                _slots[step].value = compiler.load(_codes[step].object_file, step.entry)


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _fill_slot(address: int) -> None:
    """Compile or load the step of an empty slot, for a running kernel that has reached it.

    An exception cannot pass through the kernel, so it is kept for ``raise_failure``.
    """
    try:
        with compiler.lock:
            make_callable(step for step, slot in _slots.items() if ctypes.addressof(slot) == address)
    except BaseException as failure:
        _failures[:] = [(time.perf_counter(), failure)]


llvm.add_symbol(FILLER, ctypes.cast(_fill_slot, ctypes.c_void_p).value)


def raise_failure(since: float) -> None:
    """Raise any error that ``_fill_slot`` met since a time, because a parallel kernel's threads lose theirs."""
    for moment, failure in _failures:
        if moment >= since:
            raise failure


def help_build() -> None:
    """Run the helper process."""
    compiler.warm_up()
    helper.serve(functools.partial(build, helped=False))
