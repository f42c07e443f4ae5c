"""How work stops on Ctrl-C. No other module sets a signal handler.

Ctrl-C raises ``KeyboardInterrupt``, as in any Python program, except where one of two blocks says otherwise:

- ``with until_interrupted():`` ends only that block, so that the code after it can keep a partial result.
- ``with at_any_end(cleanup):`` calls ``cleanup`` even if a signal ends the process, as a transmitter needs.

Both work on any thread, though only the main thread receives signals. A program's own handlers are left alone.
The rest of this module acts only in the command line, which owns its process.
"""

import atexit
import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

# Signals within this many seconds count as one, because the ``timeout`` command sends its signal twice.
_REPEAT_SECONDS = 0.2
_TERMINATIONS = {signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}  # Windows has no SIGHUP.
_cleanups: list[Callable[[], object]] = []  # These must run before the process ends, the latest first.
_owns_process = False


@contextlib.contextmanager
def until_interrupted(stop: threading.Event | None = None) -> Iterator[threading.Event]:
    """Let Ctrl-C end this block and go on after it. The event that is yielded tells whether that happened.

    Work that polls ``stop`` can finish what it has begun: the first Ctrl-C then only sets that event, and a
    second one ends the block at once.

    >>> with until_interrupted() as interrupted:
    ...     raise KeyboardInterrupt
    >>> interrupted.is_set()
    True
    """
    interrupted, times = stop or threading.Event(), []

    def ask_to_stop(number: int, frame: object) -> None:
        times.append(monotonic())
        if len(times) == 1:
            interrupted.set()
        elif times[-1] - times[0] > _REPEAT_SECONDS:
            raise KeyboardInterrupt

    try:
        with _handling(_raising_signals() if stop else [], ask_to_stop):
            yield interrupted
    except KeyboardInterrupt:
        interrupted.set()


@contextlib.contextmanager
def at_any_end(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call ``cleanup`` when this block ends, or when the process ends first. Ctrl-C does not cut it short.

    A signal may call it between any two statements of the main thread, so it must not wait for a lock that the
    main thread takes. It may be called twice.
    """
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        with _handling(_raising_signals(), signal.SIG_IGN):
            try:
                cleanup()
            finally:
                _cleanups.remove(cleanup)


def own_process(cleanup: Callable[[], object]) -> None:
    """Make SIGTERM and SIGHUP run this and every other cleanup before they end the process."""
    global _owns_process
    _owns_process = True
    _cleanups.append(cleanup)
    for number in _TERMINATIONS:
        if signal.getsignal(number) == signal.SIG_DFL:  # An ignored signal, as under nohup, stays ignored.
            signal.signal(number, _end_process)


def stopped_by_termination() -> contextlib.AbstractContextManager[None]:
    """Treat SIGTERM, which ``timeout`` and service managers send, as Ctrl-C within a block."""
    return _handling([signal.SIGTERM], signal.default_int_handler)


def ending_process_on_interrupt() -> contextlib.AbstractContextManager[None]:
    """Make Ctrl-C or SIGTERM end the command line's process in a block that might swallow ``KeyboardInterrupt``."""
    heeded = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    return _handling(heeded if _owns_process else [], _end_process)


def _raising_signals() -> list[signal.Signals]:
    """Return the signals that raise ``KeyboardInterrupt`` at present."""
    numbers = signal.SIGINT, signal.SIGTERM
    return [number for number in numbers if signal.getsignal(number) is signal.default_int_handler]


@contextlib.contextmanager
def _handling(numbers: list[signal.Signals], handler: Any) -> Iterator[None]:
    """Give these signals another handler within a block. Python allows that only on the main thread."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@atexit.register
def _clean_up() -> None:
    """Run every pending cleanup, even if one of them fails."""
    with contextlib.ExitStack() as stack:
        for cleanup in _cleanups:
            stack.callback(cleanup)


def _end_process(number: int, frame: object) -> None:
    """Run the cleanups, and then end as the signal would have. Files are only replaced whole, so none is damaged."""
    try:
        _clean_up()
    finally:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
