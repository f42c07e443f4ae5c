"""The latest samples of a stream, kept for as long as some packet needs them."""

import numpy as np


class History:
    """Samples by their number in the stream. ``samples`` holds those from ``start`` to ``stop``."""

    def __init__(self, silence: int) -> None:
        """The stream is taken to have ``silence`` zeros before it."""
        self.store = np.zeros(silence, np.complex64)
        self.store_start = self.start = -silence
        self.stop = 0

    @property
    def samples(self) -> np.ndarray:
        return self.between(self.start, self.stop)

    def between(self, start: int, stop: int) -> np.ndarray:
        return self.store[start - self.store_start : stop - self.store_start]

    def forget_before(self, start: int) -> None:
        self.start = max(self.start, min(start, self.stop))

    def append(self, block: np.ndarray) -> None:
        if self.stop + len(block) > self.store_start + len(self.store):
            self._make_room(len(block))
        self.between(self.stop, self.stop + len(block))[:] = block
        self.stop += len(block)

    def _make_room(self, extra: int) -> None:
        """Move what is kept to a store that is long enough for moves to be rare. A copy may still read the old one."""
        kept = self.samples
        self.store = np.empty(4 * (len(kept) + extra), np.complex64)
        self.store[: len(kept)] = kept
        self.store_start = self.start
