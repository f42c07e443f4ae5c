"""Decoding on two threads, by speculation: the second demodulates a payload, and the first assumes that it is whole.

Demodulating is one long kernel, which needs no lock of Python's. Meanwhile the first thread passes over the packet
and acquires the next. If it is not, its work is dropped and done again, so the packets are those of one thread.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import NamedTuple

from .decoder import Decoder
from .interference import Energies, Piece
from .packet_reading import Decoded

Event = (
    Energies | Decoded
)  # in the order of one thread: a piece's energies, then the packets that it completes


class _Speculation(NamedTuple):
    before: Decoder  # as it was, with the packet still under way
    outcome: Future[Decoded | None]
    pieces: list[Piece]  # that have come since
    held: list[Event]  # of those


def _events(decoder: Decoder, piece: Piece) -> Iterator[Event]:
    yield piece.energies
    yield from decoder.feed(piece.samples)


class Lookahead:
    """Feeds a decoder, which is replaced when a speculation fails."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.speculation: _Speculation | None = None

    def events(self, pieces: Iterable[Piece], helper: Executor | None) -> Iterator[Event]:
        for piece in pieces:
            if self.speculation and (
                self.speculation.outcome.done() or self.decoder.would_complete(piece.samples)
            ):
                yield from self._settle()
            if self.speculation:
                self.speculation.pieces.append(piece)
                self.speculation.held.extend(_events(self.decoder, piece))
            elif helper and self.decoder.would_complete(piece.samples):
                yield piece.energies
                self._speculate(piece, helper)
            else:
                yield from _events(self.decoder, piece)
        yield from self._settle()

    def _speculate(self, piece: Piece, helper: Executor) -> None:
        self.decoder.history.append(piece.samples)
        before = self.decoder.fork()
        outcome = helper.submit(before.under_way[0].advance, before.history)
        self.decoder.skip_packet()
        self.speculation = _Speculation(before, outcome, [], list(self.decoder.search()))

    def _settle(self) -> Iterator[Event]:
        """Wait for the payload, if there is one, and give what was held back."""
        if self.speculation is None:
            return
        (before, outcome, pieces, held), self.speculation = self.speculation, None
        payload, decoded = before.under_way[0], outcome.result()
        if decoded and decoded.payload is not None and payload.ending(decoded.tracker) == payload.end:
            yield from (decoded, *held)
            return
        self.decoder = before
        if decoded:
            before.conclude(payload, decoded)
            yield decoded
        yield from before.search()
        for piece in pieces:
            yield from _events(before, piece)
