"""Progress reports from jobs on samples. They pass through a context variable, so no step needs a callback."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

# A user's callback receives the seconds of signal that are done, the total if it is known, and the step's name.
Progress = Callable[[float, float | None, str], None]
_watcher: contextvars.ContextVar[Callable[[str, float], None] | None] = contextvars.ContextVar(
    "progress", default=None
)


@contextlib.contextmanager
def watched(progress: Progress | None, total_seconds: float | None) -> Iterator[None]:
    """Pass every ``report`` that is made within the block to the user's callback."""

    def watcher(step: str, seconds: float) -> None:
        if progress:
            progress(seconds, total_seconds, step)

    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(step: str, seconds: float) -> None:
    """Report that the named step has processed this many seconds of the signal."""
    if watcher := _watcher.get():
        watcher(step, seconds)
