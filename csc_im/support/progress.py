"""How far a job on samples has come. Its steps report here, and need not be handed a callback."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Progress = Callable[
    [float, float | None, str], None
]  # seconds done, seconds in all if known, the step's name
_watcher: contextvars.ContextVar[Callable[[str, float], None] | None] = contextvars.ContextVar(
    "progress", default=None
)


@contextlib.contextmanager
def watched(progress: Progress | None, total_seconds: float | None) -> Iterator[None]:
    """Within the block, ``report`` goes to a user's callback."""

    def watcher(step: str, seconds: float) -> None:
        if progress:
            progress(seconds, total_seconds, step)

    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(step: str, seconds: float) -> None:
    """Say that a step has come so far through the signal."""
    if watcher := _watcher.get():
        watcher(step, seconds)
