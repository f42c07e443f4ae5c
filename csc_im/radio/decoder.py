"""From clean samples to packets, with a bounded memory of the stream."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..waveform.parameters import Waveform
from . import packets
from .acquisition import Acquirer
from .beacons import Sighting, watchers_for
from .history import History
from .packets import Header
from .tracking import AGILE, STEADY, Tracker, warm_up

_MOST_UNDER_WAY = 4  # packets too long to wait for, which may have been cut short
_MOST_HISTORY = 1 << 22  # samples kept so that a packet can be tried again, or searched through: 32 MB
_SLOWEST_CLOCK = 1.01  # a packet that lasts longer than this allows has been lost track of
_INTERRUPTING = 6.0  # a score that data symbols do not reach by chance
_SHAKY = 0.15  # jitter, as a share of the angle between a PSK point and its boundary


@dataclass
class Decoded:
    """One packet. Its header is None if unreadable, and its payload if damaged."""

    header: Header | None
    payload: bytes | None
    tracker: Tracker


class _Payload:
    """A packet whose header has been read."""

    def __init__(self, wf: Waveform, header: Header, tracker: Tracker) -> None:
        self.wf, self.header, self.tracker, self.first_tracker = wf, header, tracker, tracker
        self.header_symbols = packets.symbols_for(wf, packets.HEADER_BYTES)
        symbols = self.header_symbols + packets.payload_symbols(wf, header.length)
        self.bits = np.zeros((symbols, wf.bits_per_symbol), np.uint8)
        self.done = self.header_symbols
        window, length = tracker.arrival.window, wf.samples_per_symbol
        self.start = window - packets.BEACON_SYMBOLS * length
        self.end = self.start + (packets.PREAMBLE_SYMBOLS + symbols) * length
        self.deadline = window + _SLOWEST_CLOCK * (self.end - self.start)
        self.may_retry = tracker.temper is STEADY and tracker.is_loud

    @property
    def oldest_needed(self) -> int:
        return self.start if self.may_retry else self.tracker.position - self.wf.samples_per_symbol

    def advance(self, history: History) -> Decoded | None:
        """Go as far as the history reaches. If the CRC fails although the noise is low, try again."""
        if history.stop < min(self.end - self.wf.samples_per_symbol, self.start + _MOST_HISTORY):
            return None  # one call for the whole packet costs least
        self.done += self.tracker.demodulate(history, self.bits[self.done :])
        if self.done == len(self.bits):
            payload = packets.parse_payload(self.header, self.bits[self.header_symbols :])
            if payload is not None:
                return Decoded(self.header, payload, self.tracker)
            return self._retry(history) if self.may_retry else self.give_up()
        if self.may_retry and history.stop - self.start > _MOST_HISTORY:  # too long to wait for the CRC
            if self.tracker.jitter > _SHAKY * math.pi / self.wf.psk:
                return self._retry(history)
            self.may_retry = False
        return self.give_up() if history.stop > self.deadline else None

    def give_up(self) -> Decoded:
        return Decoded(self.header, None, self.first_tracker)

    def _retry(self, history: History) -> Decoded | None:
        self.tracker, self.done, self.may_retry = Tracker(self.wf, self.tracker.arrival, AGILE), 0, False
        return self.advance(history)


class Decoder:
    """The search for beacons waits for the packet under way, and passes over it if it arrives whole.

    A damaged one is searched through, since it may have been cut short by the next.
    """

    def __init__(self, wf: Waveform) -> None:
        self.wf, self.acquirer, self.watchers = wf, Acquirer(wf), watchers_for(wf)
        beacon = packets.BEACON_SYMBOLS * wf.samples_per_symbol
        self.lookback = self.acquirer.markers.before + beacon  # samples needed before a watcher's position
        self.lag = 2 * beacon + self.acquirer.after  # samples after a beacon by which its header is read
        self.history = History(silence=self.lookback)
        self.under_way: list[_Payload] = []
        self.busy_until = 0  # the end of the latest packet, by its header
        warm_up(wf)
        for watcher in self.watchers:
            watcher.look(self.history)  # at nothing, which loads its kernel too

    def feed(self, samples: np.ndarray) -> Iterator[Decoded]:
        self.history.append(samples)
        yield from self._advance()
        yield from self._search()
        needed = [watcher.position - self.lookback for watcher in self.watchers]
        self.history.forget_before(min(needed + [payload.oldest_needed for payload in self.under_way]))

    def finish(self) -> Iterator[Decoded]:
        while self.under_way:
            yield self.under_way.pop(0).give_up()
            yield from self._search()

    def _search(self) -> Iterator[Decoded]:
        history = self.history
        while not any(history.stop - payload.start <= _MOST_HISTORY for payload in self.under_way):
            for watcher in self.watchers:
                watcher.look(history)
            first = min(
                self.watchers, key=lambda watcher: watcher.sighting.end if watcher.sighting else math.inf
            )
            if first.sighting is None or first.sighting.end + self.acquirer.after > history.stop:
                return
            sighting, first.sighting = first.sighting, None
            yield from self._open(sighting)

    def _open(self, sighting: Sighting) -> Iterator[Decoded]:
        """Begin the packet at a sighting. Inside another, only a clear beacon and a header count."""
        inside = sighting.end < self.busy_until
        if inside and sighting.score < _INTERRUPTING:
            return
        opening = self.acquirer.open(self.history, sighting)
        if opening is None:
            return
        if opening.header is None:
            if not inside:
                yield Decoded(None, None, opening.tracker)
            return
        if len(self.under_way) == _MOST_UNDER_WAY:
            yield self.under_way.pop(0).give_up()
        self.under_way.append(_Payload(self.wf, opening.header, opening.tracker))
        self.busy_until = self.under_way[-1].end
        yield from self._advance()

    def _advance(self) -> Iterator[Decoded]:
        for payload in list(self.under_way):
            if decoded := payload.advance(self.history):
                self.under_way.remove(payload)
                for watcher in self.watchers if decoded.payload is not None else ():
                    watcher.pass_over(decoded.tracker.position - self.wf.cp_size)
                yield decoded
