"""Decode on two threads by speculation: one demodulates payloads while the other assumes that they are whole.

Demodulation is one long kernel, which releases the GIL. Meanwhile the first thread skips the packet and acquires the
next ones. If a payload turns out damaged, all later work is dropped and done again, so the packets are the same as on
one thread.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import NamedTuple

from .decoder import Decoder
from .interference import Energies, Piece
from .packet_reading import Decoded

# Events come in the same order as on one thread: a piece's energies, and then the packets that it completes.
Event = Energies | Decoded
# This many payloads may be queued, which keeps the second thread from waiting for the first.
_MOST_PENDING = 4


class _Speculation(NamedTuple):
    """This is a payload on the second thread, with all that is needed to roll back if it is damaged."""

    before: Decoder  # This is the decoder as it was, with the packet still under way.
    demodulated: Future[bool]
    pieces: list[Piece]  # These have come since, up to the one that began the next speculation.
    held: list[Event]  # The events of those pieces wait here.


def _events(decoder: Decoder, piece: Piece) -> Iterator[Event]:
    yield piece.energies
    yield from decoder.feed(piece.samples)


class Lookahead:
    """A lookahead feeds a decoder, and replaces it with an earlier copy when a speculation fails."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.pending: deque[_Speculation] = deque()

    def events(self, pieces: Iterable[Piece], helper: Executor | None) -> Iterator[Event]:
        for piece in pieces:
            while self.pending and (len(self.pending) == _MOST_PENDING or self.pending[0].demodulated.done()):
                yield from self._settle_oldest()
            speculates = helper is not None and self.decoder.would_complete(piece.samples)
            events = [piece.energies] if speculates else _events(self.decoder, piece)
            if self.pending:
                self.pending[-1].pieces.append(piece)
                self.pending[-1].held.extend(events)
            else:
                yield from events
            if helper and speculates:
                self._speculate(piece, helper)
        while self.pending:
            yield from self._settle_oldest()

    def _speculate(self, piece: Piece, helper: Executor) -> None:
        self.decoder.history.append(piece.samples)
        before = self.decoder.fork()
        demodulated = helper.submit(before.under_way[0].demodulate, before.history)
        self.decoder.skip_packet()
        self.pending.append(_Speculation(before, demodulated, [], list(self.decoder.search())))

    def _settle_oldest(self) -> Iterator[Event]:
        """Wait for the oldest payload, and then release the events that were held, or roll back and decode again."""
        before, demodulated, pieces, held = self.pending.popleft()
        demodulated.result()
        payload = before.under_way[0]
        decoded = payload.advance(before.history)
        if decoded and decoded.payload is not None and payload.ending(decoded.tracker) == payload.end:
            yield from (decoded, *held)
            return
        for later in self.pending:
            later.demodulated.cancel()
            pieces += later.pieces
        self.pending.clear()
        self.decoder = before
        if decoded:
            before.conclude(payload, decoded)
            yield decoded
        yield from before.search()
        for piece in pieces:
            yield from _events(before, piece)
