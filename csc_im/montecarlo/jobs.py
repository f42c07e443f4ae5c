"""Define the job, which is all that the runner needs of a sweep: it simulates any range of one point's frames."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .kinds import Values, kind_of
from .points import Point, settings_hash

# Sums are formed over blocks of this many frames, and a point can stop early only at the end of a block. Results
# therefore do not depend on the sizes of the batches.
BLOCK = 64
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Job(ABC):
    """A job is one point to simulate. It is small and can be pickled, so that it can be sent to a worker."""

    sweep: ClassVar[str]  # This is the name of the sweep's file in csc_im/sweeps.
    receiver: ClassVar[tuple[str, ...]] = ()  # These settings do not change the random frames.
    max_batch: ClassVar[int] = 1 << 18  # A batch has at most this many frames, which bounds its memory.

    settings: Values
    seed: int

    @property
    def key(self) -> np.ndarray:
        """Return the random generator's key. Curves that differ only in their receiver get the same frames."""
        point = int(settings_hash(self.sweep, self.settings, self.receiver)[:16], 16)
        return np.array([self.seed % 2**32, self.seed >> 32, point % 2**32, point >> 32], np.uint32)

    @abstractmethod
    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        """Simulate ``count`` frames from frame number ``first``, and return each frame's term of each sum."""

    def completion(self, running: Columns) -> np.ndarray:
        """Return the progress toward the stopping rule for each row of running sums. The point stops at 1."""
        return np.zeros(len(next(iter(running.values()))))

    def warning(self, point: Point) -> str:
        """Return a warning about the finished point, or an empty string."""
        return ""

    def run(self, first: int, count: int, threads: int | None) -> Columns:
        """Simulate the frames, and return the sums of each block of them."""
        starts = np.maximum(np.arange(-(first % BLOCK), count, BLOCK), 0)
        terms = self.simulate(first, count, threads)
        return {name: self.reducer(name).reduceat(values, starts) for name, values in terms.items()}

    def reducer(self, name: str) -> np.ufunc:
        """Return the operation that combines the terms of one of the sums."""
        return np.maximum if name in kind_of(self.sweep).maxima else np.add
