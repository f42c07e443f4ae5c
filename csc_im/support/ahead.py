"""Prefetching: a background thread runs an iterator a few items ahead of its consumer."""

import contextlib
import contextvars
import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, Generic, Self, TypeVar

Item = TypeVar("Item")
# The consumer waits this many seconds for the thread to end, because a thread that still computes when Python exits
# can abort the process. The wait is short, because the thread may be blocked on a pipe.
_JOIN_SECONDS = 0.25


class _End:
    """The last entry of the queue, which carries the iterator's exception if it raised one."""

    def __init__(self, error: BaseException | None = None) -> None:
        self.error = error


class Ahead(Generic[Item]):
    """A context manager whose thread fetches ``items`` up to ``depth`` ahead of the consumer.

    An exception of the iterator reaches the consumer after the items that came before it. When the context is left,
    the thread finishes its current item and ends.
    """

    def __init__(self, items: Iterable[Item], depth: int) -> None:
        self.queue: queue.Queue[Any] = queue.Queue(depth)
        # The thread runs in a copy of the caller's context, so that its notices reach the caller's result.
        context = contextvars.copy_context()
        self.thread = threading.Thread(target=context.run, args=(self._fetch, items), daemon=True)
        self.abandoned = False
        self.end: _End | None = None

    def __enter__(self) -> Self:
        self.thread.start()
        return self

    def __exit__(self, *failure: object) -> None:
        self.abandoned = True
        with contextlib.suppress(queue.Empty):
            self.queue.get_nowait()  # This wakes the thread if it is waiting for room in the queue.
        self.thread.join(_JOIN_SECONDS)

    def __iter__(self) -> Iterator[Item]:
        while (items := self.take(1)) is not None:
            yield from items

    def take(self, most: int, timeout: float | None = None) -> list[Item] | None:
        """Wait for one item, and return up to ``most`` of those that are ready.

        The list is empty if the timeout passed first. After the last item, the result is None.
        """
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
    """Yield the items from a prefetching thread, which ends when this generator is closed."""
    with Ahead(items, depth) as fetched:
        yield from fetched
