"""The decoder turns cleaned samples into packets, and holds only a bounded part of the stream."""

import copy
import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from ...iq.sample_buffer import SampleBuffer
from ...waveform.parameters import Waveform
from .. import packets
from .acquisition import Acquirer
from .beacons import Candidate, Watcher, watchers_for
from .packet_reading import LONGEST_WAIT, Decoded, Payload

# The search goes on inside a packet that is too long to wait for, since it may have been cut short. At most this many
# such packets are followed at once.
_MOST_UNDER_WAY = 4
# A beacon inside another packet needs this score, in standard deviations, which data does not reach by chance.
_INTERRUPTING_SCORE = 6.0


class Decoder:
    """A decoder alternates between searching for a beacon and reading the packet that follows it.

    The search skips a packet that arrives whole. It goes through a damaged one, which the next may have cut short.
    """

    def __init__(self, wf: Waveform) -> None:
        self.wf, self.acquirer, self.watchers = wf, Acquirer(wf), watchers_for(wf)
        beacon = packets.BEACON_SYMBOLS * wf.samples_per_symbol
        # Acquisition needs this many samples before a watcher's position.
        self.lookback = self.acquirer.markers.before + beacon
        # A header has been read by this many samples after its beacon.
        self.lag = 2 * beacon + self.acquirer.after
        self.history = SampleBuffer(silence=self.lookback)
        self.under_way: list[Payload] = []
        self.busy_until = 0  # The latest packet ends at this sample, according to its header.

    @property
    def earliest(self) -> int:
        """Return a sample before which no packet that is still to come can start."""
        return min([self.history.start, *(payload.start for payload in self.under_way)]) - self.lookback

    def feed(self, samples: np.ndarray) -> Iterator[Decoded]:
        self.history.append(samples)
        yield from self._advance()
        yield from self.search()

    def search(self) -> Iterator[Decoded]:
        """Open the packets that the history holds, and forget the samples that are no longer needed."""
        yield from self._search()
        needed = [watcher.position - self.lookback for watcher in self.watchers]
        self.history.forget_before(min(needed + [payload.oldest_needed for payload in self.under_way]))

    def finish(self) -> Iterator[Decoded]:
        while self.under_way:
            yield self.under_way.pop(0).give_up()
            yield from self._search()

    def _search(self) -> Iterator[Decoded]:
        history = self.history
        while not any(history.stop - payload.start <= LONGEST_WAIT for payload in self.under_way):
            for watcher in self.watchers:
                watcher.look(history)
            first = min(self.watchers, key=self._priority)
            if first.candidate is None or first.candidate.end + self.acquirer.after > history.stop:
                return
            candidate, first.candidate = first.candidate, None
            yield from self._open(candidate)

    def _priority(self, watcher: Watcher) -> float:
        """Order candidates by position, but put a lone marker after any beacon that may belong to it."""
        if watcher.candidate is None:
            return math.inf
        return watcher.candidate.end + watcher.candidate.is_marker_only * self.lookback

    def _open(self, candidate: Candidate) -> Iterator[Decoded]:
        """Begin the packet at a candidate. Inside another packet, it needs a strong beacon and a readable header."""
        inside = candidate.end < self.busy_until
        if inside and candidate.score < _INTERRUPTING_SCORE:
            return
        opening = self.acquirer.open(self.history, candidate)
        if opening is None:
            return
        if opening.header is None:
            if not inside:
                yield opening
            return
        if len(self.under_way) == _MOST_UNDER_WAY:
            yield self.under_way.pop(0).give_up()
        self.under_way.append(Payload(self.wf, opening.header, opening.tracker))
        self.busy_until = self.under_way[-1].end
        yield from self._advance()

    def _advance(self) -> Iterator[Decoded]:
        for payload in list(self.under_way):
            if decoded := payload.advance(self.history):
                self.conclude(payload, decoded)
                yield decoded

    def conclude(self, payload: Payload, decoded: Decoded) -> None:
        self.under_way.remove(payload)
        if decoded.payload is not None:
            self._pass_over(payload.ending(decoded.tracker))

    def _pass_over(self, end: int) -> None:
        for watcher in self.watchers:
            watcher.pass_over(end - self.wf.cp_size)

    def would_complete(self, samples: np.ndarray) -> bool:
        """Return whether exactly one packet is under way and these samples reach its end."""
        return len(self.under_way) == 1 and self.history.stop + len(samples) >= self.under_way[0].end

    def skip_packet(self) -> None:
        """Go on as if the packet under way had arrived whole, and had ended where its header says."""
        self._pass_over(self.under_way.pop().end)

    def fork(self) -> Self:
        """Return a decoder in the same state, which shares the samples so far and the packets under way."""
        twin = copy.copy(self)
        twin.history, twin.under_way = copy.copy(self.history), list(self.under_way)
        twin.acquirer, twin.watchers = self.acquirer.fork(), [watcher.fork() for watcher in self.watchers]
        return twin
