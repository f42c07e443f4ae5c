"""What the runner needs of a sweep: a job that simulates any stretch of one point's frames."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .kinds import Values
from .points import Point, settings_hash

BLOCK = 64  # frames. Sums are formed, and a point can end, only at multiples of this, however it is batched.
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Job(ABC):
    """One point to simulate. It is small and can be pickled, so that it can go to a worker."""

    sweep: ClassVar[str]  # the name of its file in csc_im/sweeps
    receiver: ClassVar[tuple[str, ...]] = ()  # settings that do not change the frames
    max_batch: ClassVar[int] = 1 << 18

    settings: Values
    seed: int

    @property
    def key(self) -> np.ndarray:
        """The generator's key. Curves that differ only in their receiver see the same frames."""
        point = int(settings_hash(self.sweep, self.settings, self.receiver)[:16], 16)
        return np.array([self.seed % 2**32, self.seed >> 32, point % 2**32, point >> 32], np.uint32)

    @abstractmethod
    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        """Each frame's term of each sum, for ``count`` frames from number ``first``."""

    def completion(self, running: Columns) -> np.ndarray:
        """How near each of some running sums is to ending the point before its last frame. At 1 it ends."""
        return np.zeros(len(next(iter(running.values()))))

    def warning(self, point: Point) -> str:
        """What to tell the user of the finished point, if anything."""
        return ""

    def run(self, first: int, count: int, threads: int | None) -> Columns:
        """The sums of each block of frames."""
        starts = np.maximum(np.arange(-(first % BLOCK), count, BLOCK), 0)
        terms = self.simulate(first, count, threads)
        return {name: reducer(name).reduceat(values, starts) for name, values in terms.items()}


def reducer(name: str) -> np.ufunc:
    return np.maximum if name.startswith("max_") else np.add
