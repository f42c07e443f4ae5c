"""A stream of channel estimates cut into bursts, or coherent processing intervals."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .estimate import ChannelEstimate, Silence

# A burst that a pause or the end has cut short is searched only if it has so many rows.
FEWEST_ROWS = 8
# The first summed row begins this share of a row early, so that rounding moves no symbol into another row.
_EARLY = 1e-6


@dataclass(frozen=True)
class Cutting:
    """How symbols make bursts.

    Attributes:
        block: The symbols from one burst's start to the next's.
        blocks: The number of blocks in a burst.
        row_seconds: Symbols that start within this time are summed, so that a burst fits in memory; 0 sums none.
        longest_pause: A pause of more than so many seconds starts a new burst.
    """

    block: int
    blocks: int
    row_seconds: float
    longest_pause: float


def presummed(estimate: ChannelEstimate, seconds: float, first: float | None = None) -> ChannelEstimate:
    """Sum an estimate into rows of so many seconds, counted from the time ``first`` or else from its own start."""
    if not seconds:
        return estimate
    start = (estimate.times[0] if first is None else first) - _EARLY * seconds
    return estimate.in_slots(np.r_[0, np.cumsum(np.diff((estimate.times - start) // seconds) != 0)])


class _Block:
    """Symbols that are gathered into rows as they come."""

    def __init__(self, row_seconds: float) -> None:
        self.row_seconds, self.symbols, self.first = row_seconds, 0, 0.0
        self.parts: list[ChannelEstimate] = []

    def add(self, estimate: ChannelEstimate) -> None:
        added = len(estimate)
        if not self.symbols:
            self.first = estimate.times[0]
        elif self.row_seconds:  # The new symbols may belong to the last row.
            last = self.parts.pop()
            self.parts.append(last[:-1])
            estimate = ChannelEstimate.joined([last[-1:], estimate])
        self.parts.append(presummed(estimate, self.row_seconds, self.first))
        self.symbols += added

    def take(self) -> list[ChannelEstimate]:
        """Return a list of the block, which is empty if it has no symbols, and begin the next block."""
        taken = [ChannelEstimate.joined(self.parts)] if self.symbols else []
        self.symbols, self.parts = 0, []
        return taken


def _blocks(
    stream: Iterable[ChannelEstimate | Silence], cutting: Cutting
) -> Iterator[ChannelEstimate | None]:
    """Yield each block's rows, and None at each long pause and at the end."""
    block, latest = _Block(cutting.row_seconds), -np.inf
    for estimate in stream:
        if isinstance(estimate, Silence):
            if estimate.until - latest > cutting.longest_pause:
                yield from [*block.take(), None]
            continue
        pauses = np.diff(estimate.times, prepend=latest) > cutting.longest_pause
        at, latest = 0, estimate.times[-1]
        while at < len(estimate):
            if pauses[at]:
                yield from [*block.take(), None]
            stop = min(len(estimate), at + cutting.block - block.symbols)
            stop = at + 1 + int(np.append(pauses[at + 1 : stop], True).argmax())
            block.add(estimate[at:stop])
            at = stop
            if block.symbols == cutting.block:
                yield from block.take()
    yield from [*block.take(), None]


def bursts(stream: Iterable[ChannelEstimate | Silence], cutting: Cutting) -> Iterator[ChannelEstimate]:
    """Yield a stream's bursts. A stretch between pauses that is shorter than a burst counts if it has a few rows."""
    held: deque[ChannelEstimate] = deque(maxlen=cutting.blocks)
    for block in _blocks(stream, cutting):
        is_full = len(held) == cutting.blocks
        if block is None:
            finished = None if is_full or not held else ChannelEstimate.joined(held)
            held.clear()
        elif is_full and 2 * block.symbols.sum() < cutting.block:
            continue  # Such a remnant would only add a poor estimate.
        else:
            held.append(block)
            finished = ChannelEstimate.joined(held) if len(held) == cutting.blocks else None
        if finished and len(finished) >= min(FEWEST_ROWS, cutting.block * cutting.blocks):
            yield finished
