"""The front end does the work on every sample: it blanks, tunes, resamples and excises interference.

It cuts the stream into blocks of its own, so nothing after it can depend on how the input was cut.
"""

from collections.abc import Iterator

import numpy as np

from ...iq.resampling import Converter
from ...waveform.parameters import Waveform
from .interference import BLOCK_SAMPLES, Cleaner, Piece, blank_invalid
from .markers import widest_offset


class FrontEnd:
    def __init__(self, wf: Waveform, sample_rate: float, tune: float) -> None:
        self.converter = Converter(sample_rate, wf.sample_rate, -tune)
        self.cleaner = Cleaner(wf, widest_offset(wf))
        self.waiting = np.empty(self.cleaner.block_size, np.complex64)
        self.filled = 0
        self.blanked = 0  # This many samples were NaN, infinite or absurdly large.

    def feed(self, block: np.ndarray) -> Iterator[Piece]:
        for start in range(0, len(block), BLOCK_SAMPLES):
            samples, blanked = blank_invalid(block[start : start + BLOCK_SAMPLES])
            self.blanked += blanked
            yield from self._cut(self.converter.feed(samples))

    def finish(self, silence: int) -> Iterator[Piece]:
        """Yield the last pieces, which end in at least ``silence`` zeros."""
        yield from self._cut(self.converter.flush())
        yield self.cleaner.clean(self.waiting[: self.filled])
        for _ in range(len(self.waiting), self.filled + self.cleaner.hop + silence, len(self.waiting)):
            yield self.cleaner.clean(self.waiting[:0])

    def _cut(self, samples: np.ndarray) -> Iterator[Piece]:
        """Gather samples into the cleaner's blocks, and clean each block that is full."""
        size = len(self.waiting)
        while len(samples):
            taken, samples = samples[: size - self.filled], samples[size - self.filled :]
            if len(taken) == size:
                yield self.cleaner.clean(taken)
                continue
            self.waiting[self.filled : self.filled + len(taken)] = taken
            self.filled = (self.filled + len(taken)) % size
            if not self.filled:
                yield self.cleaner.clean(self.waiting)
