"""A stream of symbols cut into bursts, whose *rows* are single symbols or sums of neighbours.

Back-to-back symbols are far closer than any target needs, so a long burst sums them. Sums of conj(w_k) b_k and of
|w_k|² are all that a fit needs of symbols in which nothing has moved.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..radar.echoes import power
from ..radar.sums import ratio

FEWEST_ROWS = 8  # of a burst that a pause or the end has cut short
_OUTLIER = 5.0  # a row or subcarrier with this many times the usual misfit was hit by something
_FEWEST_TO_COMPARE = 16  # rows, for their usual misfit to mean anything
_ROUNDING = 1e-10  # of the energy: a smaller misfit is that of single precision


class Symbols(NamedTuple):
    """Some symbols, in the order of their times."""

    sent: np.ndarray  # w_k, (symbols, M)
    heard: np.ndarray  # b_k, (antennas, symbols, M)
    times: np.ndarray  # in seconds


class Rows(NamedTuple):
    matched: np.ndarray  # Σ conj(w_k) b_k, (antennas, rows, M)
    weights: np.ndarray  # Σ |w_k|², (rows, M)
    times: np.ndarray  # the mean of each row's
    symbols: np.ndarray  # in each row

    @property
    def still(self) -> np.ndarray:
        """The least-squares response (antennas, M) of what does not move."""
        return ratio(self.matched.sum(1), self.weights.sum(0))

    @property
    def moving(self) -> np.ndarray:
        """``matched`` without that."""
        return self.matched - self.weights * self.still[:, None]

    def only(self, which: np.ndarray) -> "Rows":
        return Rows(self.matched[:, which], self.weights[which], self.times[which], self.symbols[which])


@dataclass(frozen=True)
class Cutting:
    """How symbols make bursts.

    Attributes:
        block: The symbols from one burst's start to the next's.
        blocks: How many of those make a burst.
        row_seconds: Symbols that start within this time are summed; 0 sums none.
        longest_pause: In seconds. After a longer one, a new burst begins.
        turning: Whether the phase wanders, so that symbols must be turned alike before they are summed.
    """

    block: int
    blocks: int
    row_seconds: float
    longest_pause: float
    turning: bool


def _joined(parts: Iterable[Rows]) -> Rows:
    matched, *others = zip(*parts, strict=True)
    return Rows(np.concatenate(matched, axis=1), *map(np.concatenate, others))


def _turned_alike(matched: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Each symbol with the phase of the sum of its row."""
    sums = np.repeat(
        np.add.reduceat(matched, firsts, axis=1), np.diff(firsts, append=matched.shape[1]), axis=1
    )
    likeness = np.einsum("ank,ank->n", matched.conj(), sums)
    return matched * np.exp(1j * np.angle(likeness))[:, None]


def _summed(rows: Rows, start: float, cutting: Cutting) -> Rows:
    """With the rows that fall in one span of time, counted from the start, summed."""
    if not cutting.row_seconds:
        return rows
    firsts = np.unique((rows.times - start) // cutting.row_seconds, return_index=True)[1]
    matched = _turned_alike(rows.matched, firsts) if cutting.turning else rows.matched
    symbols = np.add.reduceat(rows.symbols, firsts)
    return Rows(
        np.add.reduceat(matched, firsts, axis=1),
        np.add.reduceat(rows.weights, firsts),
        start + np.add.reduceat((rows.times - start) * rows.symbols, firsts) / symbols,
        symbols,
    )


class _Block:
    """Symbols that are gathered into rows as they come."""

    def __init__(self, cutting: Cutting) -> None:
        self.cutting, self.symbols, self.start = cutting, 0, 0.0
        self.parts: list[Rows] = []

    def add(self, sent: np.ndarray, heard: np.ndarray, times: np.ndarray) -> None:
        sent = sent.astype(complex)  # sums of strong returns need double precision
        rows = Rows(sent.conj() * heard, power(sent), times, np.ones(len(times), int))
        if not self.symbols:
            self.start = (
                times[0] - 1e-6 * self.cutting.row_seconds
            )  # so that rounding moves no symbol to another row
        elif self.cutting.row_seconds:  # the last row may go on
            last = self.parts.pop()
            self.parts.append(last.only(np.arange(len(last.times) - 1)))
            rows = _joined([last.only(np.array([-1])), rows])
        self.parts.append(_summed(rows, self.start, self.cutting))
        self.symbols += len(times)


def _blocks(stream: Iterable[Symbols], cutting: Cutting) -> Iterator[Rows | None]:
    """Each block's rows, and None at each long pause and at the end."""
    block, latest = _Block(cutting), -np.inf
    for sent, heard, times in stream:
        pauses = np.diff(times, prepend=latest) > cutting.longest_pause
        at, latest = 0, times[-1]
        while at < len(times):
            if pauses[at]:
                yield from [_joined(block.parts), None] if block.symbols else [None]
                block = _Block(cutting)
            stop = min(len(times), at + cutting.block - block.symbols)
            stop = at + 1 + int(np.argmax(np.r_[pauses[at + 1 : stop], True]))
            block.add(sent[at:stop], heard[:, at:stop], times[at:stop])
            at = stop
            if block.symbols == cutting.block:
                yield _joined(block.parts)
                block = _Block(cutting)
    yield from [_joined(block.parts), None] if block.symbols else [None]


def bursts(stream: Iterable[Symbols], cutting: Cutting) -> Iterator[Rows]:
    """The bursts of a stream. A stretch between pauses that is shorter than one counts if it has a few rows."""
    held: deque[Rows] = deque(maxlen=cutting.blocks)
    for block in _blocks(stream, cutting):
        is_full = len(held) == cutting.blocks
        if block is None:
            finished = None if is_full or not held else _joined(held)
            held.clear()
        elif is_full and 2 * block.symbols.sum() < cutting.block:
            continue  # a remnant, which would only add a poor estimate
        else:
            held.append(block)
            finished = _joined(held) if len(held) == cutting.blocks else None
        if finished and len(finished.times) >= min(FEWEST_ROWS, cutting.block * cutting.blocks):
            yield finished


def without_interference(rows: Rows) -> Rows:
    """Without rows that fit the rest badly, and with subcarriers under a tone weighted down."""
    if len(rows.times) < _FEWEST_TO_COMPARE:
        return rows
    misfits = ratio(power(rows.moving).sum(0), rows.weights)
    misfits += _ROUNDING * ratio(power(rows.matched).sum(0), rows.weights).mean()
    by_row = misfits.sum(1)
    kept = by_row <= _OUTLIER * np.median(by_row)
    by_subcarrier = misfits[kept].sum(0)
    usual = np.median(by_subcarrier)
    trust = np.where(by_subcarrier > _OUTLIER * usual, ratio(usual, by_subcarrier), 1.0)
    rows = rows.only(kept)
    return rows._replace(matched=rows.matched * trust, weights=rows.weights * trust)
