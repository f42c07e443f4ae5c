"""Packets put together into files. A large file waits on disk, so memory does not grow with it."""

import collections
import logging
import math
import tempfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .receiver import Packet

_IN_MEMORY = 1 << 20  # bytes of a file
_CHUNK = 1 << 20
_MOST_FILES = 16  # unfinished ones; the one with the fewest packets makes room
_RECENT = 1000  # packets whose offsets are kept, and files whose repeats are known as such
log = logging.getLogger("csc_im")
Key = tuple[int, int, int]  # of a file: its packets, their size, and its CRC


class Quality(NamedTuple):
    snr_db: float
    ebn0_db: float
    frequency_offset: float
    clock_offset_ppm: float


class Meter:
    """The link's quality over some packets."""

    def __init__(self) -> None:
        self.count, self.snr, self.ebn0 = 0, 0.0, 0.0
        self.whole: collections.deque[tuple[float, float, float]] = collections.deque(maxlen=_RECENT)
        self.damaged: collections.deque[tuple[float, float, float]] = collections.deque(maxlen=_RECENT)

    def add(self, packet: Packet) -> None:
        self.count += 1
        self.snr += 10 ** (packet.snr_db / 10)
        self.ebn0 += 10 ** (packet.ebn0_db / 10)
        offsets = self.damaged if packet.payload is None else self.whole
        offsets.append((packet.duration, packet.frequency_offset, packet.clock_offset_ppm))

    def quality(self) -> Quality:
        """Mean levels, and the offsets of whole packets if any are.

        An offset is a slope, whose variance falls as the duration cubed. The weighted median is one that was
        really seen, even if the radio was retuned.
        """
        durations, *offsets = np.array(self.whole or self.damaged).T
        medians = [np.quantile(each, 0.5, weights=durations**3, method="inverted_cdf") for each in offsets]
        levels = [10 * math.log10(total / self.count) for total in (self.snr, self.ebn0)]
        return Quality(*levels, *map(float, medians))


class Transfer:
    """What has arrived of one file."""

    def __init__(self, key: Key) -> None:
        self.key = key
        self.packets, self.packet_bytes, self.crc = key
        self.arrived = np.zeros(self.packets, bool)
        self.count = 0  # of different packets
        self.size = 0  # in bytes, up to the end of the last packet that arrived
        self.whole = False
        self.meter = Meter()
        self.spool = tempfile.SpooledTemporaryFile(prefix="csc-im-")  # noqa: SIM115 - closed with the inbox
        if self.packets * self.packet_bytes > _IN_MEMORY:
            self.spool.rollover()

    def add(self, packet: Packet) -> None:
        self.meter.add(packet)
        if packet.payload is None or packet.sequence is None or self.arrived[packet.sequence]:
            return
        self.spool.seek(packet.sequence * self.packet_bytes)
        self.spool.write(packet.payload)
        self.size = max(self.size, self.spool.tell())
        self.arrived[packet.sequence] = True
        self.count += 1
        if self.count == self.packets:
            crc = 0
            for chunk in self.chunks(self.size):
                crc = zlib.crc32(chunk, crc)
            self.whole = crc == self.crc

    @property
    def lost(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~self.arrived).tolist())

    @property
    def unbroken_size(self) -> int:
        """The bytes before the first packet that is missing."""
        return self.size if self.whole else int(self.arrived.argmin()) * self.packet_bytes

    def chunks(self, size: int) -> Iterator[bytes]:
        """The first ``size`` bytes, with zeros for the missing packets."""
        self.spool.seek(0)
        return (self.spool.read(min(_CHUNK, size - start)) for start in range(0, size, _CHUNK))


class Inbox:
    """The files in a stream. Repeats of a file fill each other's gaps."""

    def __init__(self) -> None:
        self.transfers: dict[Key, Transfer] = {}
        self.unreadable = Meter()  # the packets without a header
        self.files_seen = 0
        self.taken: collections.deque[Key] = collections.deque(maxlen=_RECENT)

    def add(self, packet: Packet) -> Transfer | None:
        """File a packet, and return its transfer if its header names one that is not yet taken."""
        if packet.packets is None or packet.packet_bytes is None or packet.file_crc is None:
            self.unreadable.add(packet)
            return None
        key = packet.packets, packet.packet_bytes, packet.file_crc
        if key not in self.transfers:
            if key in self.taken:
                return None
            if len(self.transfers) == _MOST_FILES:
                self._drop(min(reversed(self.transfers.values()), key=self._merit))
            self.transfers[key] = Transfer(key)
            self.files_seen += 1
        self.transfers[key].add(packet)
        return self.transfers[key]

    @staticmethod
    def _merit(transfer: Transfer) -> float:
        return math.inf if transfer.whole else transfer.count

    def choose(self) -> Transfer | None:
        """The first file that is whole, or else the one with the most packets."""
        if self.files_seen > 1:
            log.warning("There are %d different transmissions; only one is returned.", self.files_seen)
        return max(self.transfers.values(), key=self._merit, default=None)

    def take(self, transfer: Transfer) -> None:
        """Forget a file that has been delivered, and pass over its repeats."""
        self.taken.append(transfer.key)
        self._drop(transfer)

    def _drop(self, transfer: Transfer) -> None:
        self.transfers.pop(transfer.key).spool.close()

    def close(self) -> None:
        for transfer in list(self.transfers.values()):
            self._drop(transfer)
