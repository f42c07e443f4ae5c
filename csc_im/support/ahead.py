"""Running an iterator on a thread of its own, a few items ahead of whoever uses them."""

import contextlib
import contextvars
import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, Generic, Self, TypeVar

Item = TypeVar("Item")
_PATIENCE = 0.25  # seconds; a thread that is still computing when Python exits can abort the process


class _End:
    def __init__(self, error: BaseException | None = None) -> None:
        self.error = error


class Ahead(Generic[Item]):
    """A context in which ``items`` are fetched, up to ``depth`` ahead. Their error is raised in its turn.

    On leaving, the thread ends with its current item. It may be blocked on a pipe, so the wait for that is short.
    """

    def __init__(self, items: Iterable[Item], depth: int) -> None:
        self.queue: queue.Queue[Any] = queue.Queue(depth)
        context = contextvars.copy_context()  # so that its notices reach the same result
        self.thread = threading.Thread(target=context.run, args=(self._fetch, items), daemon=True)
        self.abandoned = False
        self.end: _End | None = None

    def __enter__(self) -> Self:
        self.thread.start()
        return self

    def __exit__(self, *failure: object) -> None:
        self.abandoned = True
        with contextlib.suppress(queue.Empty):
            self.queue.get_nowait()  # wakes the thread if it waits for room
        self.thread.join(_PATIENCE)

    def __iter__(self) -> Iterator[Item]:
        while (items := self.take(1)) is not None:
            yield from items

    def take(self, most: int, timeout: float | None = None) -> list[Item] | None:
        """Those that are ready, after waiting for one: none if the wait ran out, and None after the last."""
        items: list[Item] = []
        with contextlib.suppress(queue.Empty):
            while len(items) < most and not self.end:
                item = self.queue.get(block=not items, timeout=timeout)
                if isinstance(item, _End):
                    self.end = item
                else:
                    items.append(item)
        if items or not self.end:
            return items
        if self.end.error:
            raise self.end.error
        return None

    def _fetch(self, items: Iterable[Item]) -> None:
        end = _End()
        try:
            for item in items:
                self.queue.put(item)
                if self.abandoned:
                    return
        except BaseException as error:
            end = _End(error)
        self.queue.put(end)


def ahead(items: Iterable[Item], depth: int) -> Generator[Item, None, None]:
    """The items, from a thread that lasts as long as this iterator."""
    with Ahead(items, depth) as fetched:
        yield from fetched
