"""A sliding window on a stream, which the receiver, live sensing and the channel simulator share."""

import numpy as np
from numpy.typing import DTypeLike

# A new array is this many times as long as the samples that move into it, so that moves are rare.
_GROWTH = 4


class SampleBuffer:
    """Holds the samples numbered from ``start`` up to ``stop`` in a stream, side by side in one array.

    No sample is ever overwritten. So views and shallow copies stay valid, and one thread may append while
    another reads and forgets.

    >>> buffer = SampleBuffer(dtype=int)
    >>> buffer.append(np.array([10, 11, 12]))
    >>> buffer.forget_before(1)
    >>> buffer.samples, buffer[0:4]
    (array([11, 12]), array([ 0, 11, 12,  0]))
    """

    def __init__(self, silence: int = 0, dtype: DTypeLike = np.complex64) -> None:
        """Begin with ``silence`` zeros before the stream's sample 0."""
        self.start, self.stop = -silence, 0
        # The array and the number of its first sample are replaced in one assignment, for the other thread's sake.
        self._store = np.zeros(silence, dtype), self.start

    @property
    def samples(self) -> np.ndarray:
        """Return a view of all the samples that are held."""
        return self.between(self.start, self.stop)

    def between(self, start: int, stop: int) -> np.ndarray:
        """Return a view of a range of samples, all of which must be held."""
        array, first = self._store
        return array[start - first : stop - first]

    def __getitem__(self, span: slice) -> np.ndarray:
        """Return a copy of any range of samples, with zeros for those that are forgotten or still to come."""
        out = np.zeros(span.stop - span.start, self._store[0].dtype)
        start, stop = max(span.start, self.start), min(span.stop, self.stop)
        if start < stop:
            out[start - span.start : stop - span.start] = self.between(start, stop)
        return out

    def forget_before(self, start: int) -> None:
        self.start = max(self.start, min(start, self.stop))

    def append(self, block: np.ndarray) -> None:
        array, first = self._store
        if self.stop + len(block) > first + len(array):
            first = self.start
            kept = self.between(first, self.stop)
            array = np.empty(_GROWTH * (len(kept) + len(block)), array.dtype)
            array[: len(kept)] = kept
            self._store = array, first
        array[self.stop - first :][: len(block)] = block
        self.stop += len(block)
