"""Ctrl-C as a request to finish, for work that an exception at any point would lose."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from time import monotonic

_AT_ONCE = 0.2  # seconds within which signals count as one, since ``timeout`` sends its own twice


@contextlib.contextmanager
def first_interrupt_sets(event: threading.Event) -> Iterator[None]:
    """The first signal that would raise ``KeyboardInterrupt`` sets the event in its place. A later one raises.

    A program's own handlers are left alone, and only the main thread hears signals.
    """
    times: list[float] = []

    def handle(number: int, frame: object) -> None:
        times.append(monotonic())
        if len(times) == 1:
            event.set()
        elif times[-1] - times[0] > _AT_ONCE:
            raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    stack.callback(signal.signal, number, signal.signal(number, handle))
        yield
