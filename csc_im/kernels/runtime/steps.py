"""Steps as machine code: each is compiled once for its argument types, cached, and shared by every kernel.

A step declares its result, so a caller compiles without it, and steps can be compiled in any order by any
process. Processes that need the same steps at the same time share them out, through a lock for each.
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

FILLER = "csc_im.fill_slot"
PATIENCE = 5.0  # seconds to wait for another process's step, in case that process has been suspended
POLL_SECONDS = 0.01  # a small step's time to compile


def entry_for(function: Callable[..., Any], arguments: compiler.Types, *options: object) -> str:
    """Where the cache keeps a function's code for these argument types."""
    version = cache.digest([describe(kind) for kind in arguments], compiler.processor(), options)
    return cache.entry_name(function.__module__, f"{function.__name__}-{version}")


@dataclass(frozen=True)
class Step:
    function: Callable[..., Any]
    arguments: compiler.Types
    result: Any
    allocates: bool
    optional: bool  # compiled at its first call, and not with its callers

    @functools.cached_property
    def entry(self) -> str:
        return entry_for(self.function, self.arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the entry, which another process must work out from its own source."""
        return Step, (self.function, self.arguments, self.result, self.allocates, self.optional)


class ObjectCode(NamedTuple):
    object_file: bytes
    callees: list[Step]


_slots: dict[Step, ctypes.c_void_p] = {}
_by_slot_name: dict[str, Step] = {}
_codes: dict[Step, ObjectCode] = {}
_failures: list[tuple[float, BaseException]] = []  # when and why a running kernel's request for a step failed


def slot_name(step: Step) -> str:
    """The variable through which compiled code calls a step. It is made here if it is new."""
    name = f"{compiler.ADDRESS}{step.entry}"
    if step not in _slots:
        _slots[step], _by_slot_name[name] = ctypes.c_void_p(), step
        llvm.add_symbol(name, ctypes.addressof(_slots[step]))
    return name


def steps_behind(variables: Iterable[str]) -> list[Step]:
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
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(locked(cache.writable_path(f"{step.entry}.lock")))
        except Taken:
            return None
        except OSError:
            pass  # without a lock the work is merely done twice
        return cache.read(step.entry) or _compile(step)


def build(steps: Iterable[Step], *, helped: bool = True, optional: bool = False) -> list[Step]:
    """Find or compile the steps and all that they call, the ``optional`` ones if asked. Returns them all."""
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
    """What a running kernel calls when it finds a slot empty. An exception cannot pass through the kernel."""
    try:
        with compiler.lock:
            make_callable(step for step, slot in _slots.items() if ctypes.addressof(slot) == address)
    except BaseException as failure:
        _failures[:] = [(time.perf_counter(), failure)]


llvm.add_symbol(FILLER, ctypes.cast(_fill_slot, ctypes.c_void_p).value)


def raise_failure(since: float) -> None:
    """Raise what stopped ``_fill_slot`` after a time. The threads of a parallel kernel lose their errors."""
    for moment, failure in _failures:
        if moment >= since:
            raise failure


def help_build() -> None:
    """What the helper process runs."""
    compiler.warm_up()
    helper.serve(functools.partial(build, helped=False))
