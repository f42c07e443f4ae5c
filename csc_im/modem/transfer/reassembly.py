"""Put one file's packets together. A large file waits on disk, so memory does not grow with it."""

import collections
import itertools
import math
import os
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.notices import notify
from ...support.writing import Spool
from ..receiver.receiver import Packet
from .repair import NoLibrary, RepairSegments, recover

# A file of up to this many bytes stays in memory.
_IN_MEMORY = 1 << 20
# A file is read this many bytes at a time.
CHUNK = 1 << 20
# The offsets of this many packets are kept, and the repeats of this many delivered files are recognised.
RECENT = 1000
# A file is identified by its number of packets, their size and its CRC.
Key = tuple[int, int, int]


class Quality(NamedTuple):
    snr_db: float
    ebn0_db: float
    frequency_offset: float
    clock_offset_ppm: float


class QualityMeter:
    """A meter averages the link's quality over some packets."""

    def __init__(self) -> None:
        self.count, self.snr, self.ebn0 = 0, 0.0, 0.0
        self.whole: collections.deque[tuple[float, float, float]] = collections.deque(maxlen=RECENT)
        self.damaged: collections.deque[tuple[float, float, float]] = collections.deque(maxlen=RECENT)

    def add(self, packet: Packet) -> None:
        self.count += 1
        self.snr += 10 ** (packet.snr_db / 10)
        self.ebn0 += 10 ** (packet.ebn0_db / 10)
        offsets = self.damaged if packet.payload is None else self.whole
        offsets.append((packet.duration, packet.frequency_offset, packet.clock_offset_ppm))

    def quality(self) -> Quality:
        """Return the mean SNR and Eb/N0, and the weighted median offsets, from whole packets if there are any.

        An offset is a slope, whose variance falls as the duration cubed, which gives the weights. Unlike a mean, a
        median is a value that was really seen, even if the radio was retuned.
        """
        durations, *offsets = np.array(self.whole or self.damaged).T
        medians = [np.quantile(each, 0.5, weights=durations**3, method="inverted_cdf") for each in offsets]
        levels = [10 * math.log10(total / self.count) for total in (self.snr, self.ebn0)]
        return Quality(*levels, *map(float, medians))


class _Repairs:
    """This holds the repair packets of one file that have arrived."""

    def __init__(self, segments: RepairSegments) -> None:
        self.segments = segments
        self.length = min(segments.size, segments.packet_bytes)
        self.spool = Spool(_IN_MEMORY)
        # For each segment, this maps a sequence number to its payload's place in the spool.
        self.places: dict[int, dict[int, int]] = collections.defaultdict(dict)

    def keep(self, sequence: int, payload: bytes) -> None:
        places = self.places[self.segments.place(sequence)[0]]
        if sequence not in places and len(payload) == self.length and self.segments.can_use(sequence):
            places[sequence] = self.spool.seek(0, os.SEEK_END)
            self.spool.write(payload)

    def of(self, segment: int) -> Iterator[tuple[int, bytes]]:
        for sequence, place in self.places[segment].items():
            self.spool.seek(place)
            yield sequence, self.spool.read(self.length)


class Transfer:
    """A transfer holds what has arrived of one file."""

    def __init__(self, key: Key) -> None:
        self.key = key
        self.packets, self.packet_bytes, self.crc = key
        self.arrived = np.zeros(self.packets, bool)
        self.count = 0  # This many different packets have arrived.
        self.size = 0  # The last packet that arrived ends at this byte.
        self.whole = False
        self.repairs: _Repairs | None = None
        self.repaired = 0  # This many packets were rebuilt.
        self.can_repair = True  # This turns false if the RaptorQ library is missing.
        self.meter = QualityMeter()
        self.spool = Spool()
        if self.packets * self.packet_bytes > _IN_MEMORY:
            self.spool.rollover()

    def add(self, packet: Packet) -> None:
        self.meter.add(packet)
        if packet.payload is None or packet.sequence is None or self.count == self.packets:
            return
        if packet.sequence < self.packets:
            self._store(packet.sequence, packet.payload)
        elif packet.file_bytes is not None:
            self.repairs = self.repairs or _Repairs(RepairSegments(packet.file_bytes, self.packet_bytes))
            segments = self.repairs.segments
            if not self.arrived[segments.place(packet.sequence)[0] :: segments.total].all():
                self.repairs.keep(packet.sequence, packet.payload)
        if self.repairs and self.can_repair:
            try:
                self._mend(self.repairs, self.repairs.segments.place(packet.sequence)[0])
            except NoLibrary as error:  # Another copy of the file may still fill the gaps.
                self.can_repair = False
                notify("no_repair", f"Lost packets cannot be rebuilt, because {error}.")
        if self.count == self.packets:
            crc = 0
            for chunk in self.chunks(self.size):
                crc = zlib.crc32(chunk, crc)
            self.whole = crc == self.crc

    def _store(self, sequence: int, payload: bytes) -> None:
        if not self.arrived[sequence]:
            self.spool.seek(sequence * self.packet_bytes)
            self.spool.write(payload)
            self.size = max(self.size, self.spool.tell())
            self.arrived[sequence] = True
            self.count += 1

    def _piece(self, sequence: int) -> bytes:
        self.spool.seek(sequence * self.packet_bytes)
        return self.spool.read(self.packet_bytes)

    def _mend(self, repairs: _Repairs, segment: int) -> None:
        """Rebuild a segment's missing packets, if at least as many of its repair packets have arrived."""
        segments, spare = repairs.segments, repairs.places[segment]
        members = segments.members(segment)
        missing = len(members) - int(self.arrived[segment :: segments.total].sum())
        if 0 < missing <= len(spare):
            own = ((sequence, self._piece(sequence)) for sequence in members if self.arrived[sequence])
            pieces = recover(segments, segment, itertools.chain(own, repairs.of(segment)))
            for sequence, piece in zip(members, pieces or [], strict=False):
                self._store(
                    sequence, piece[: min(self.packet_bytes, segments.size - sequence * self.packet_bytes)]
                )
            self.repaired += missing if pieces else 0
        if self.arrived[segment :: segments.total].all():
            spare.clear()

    def close(self) -> None:
        self.spool.close()
        if self.repairs:
            self.repairs.spool.close()

    @property
    def lost(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~self.arrived).tolist())

    @property
    def spare(self) -> int:
        """Return how many repair packets have arrived but are still too few to use."""
        return sum(map(len, self.repairs.places.values())) if self.repairs and self.can_repair else 0

    @property
    def unbroken_size(self) -> int:
        """Return how many bytes lie before the first missing packet."""
        return self.size if self.whole else int(self.arrived.argmin()) * self.packet_bytes

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the first ``size`` bytes, with zeros for the missing packets."""
        self.spool.seek(0)
        return (self.spool.read(min(CHUNK, size - start)) for start in range(0, size, CHUNK))
