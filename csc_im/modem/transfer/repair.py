"""Repair packets use RaptorQ (RFC 6330), so that any set of about as many packets as a file has restores it.

A large file is dealt into *segments*, packet by packet, and each is one of RaptorQ's source blocks. So neither
end holds more than a segment at a time, and a run of lost packets falls evenly on all of them.
"""

import math
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import NamedTuple

from .. import packets

# A file may get up to this many repair packets for each of its own.
MAX_SHARE = 10.0
# RaptorQ's symbols have a 16-bit size, which its library rounds to a multiple of _ALIGNMENT bytes.
MAX_REPAIRED_BYTES = 65528
_ALIGNMENT = 8
# The packet format limits a segment to this many packets and bytes, which bounds the memory at both ends.
_SEGMENT_PACKETS = 4096
_SEGMENT_BYTES = 1 << 22
# RaptorQ's payload ID has this many bytes: the source block, which is always 0, and a 24-bit symbol number.
_ID_BYTES = 4
# Only half of the 24-bit numbers are used, since the library pads a source block with symbols of its own.
_MOST_SYMBOLS = 1 << 23


class NoLibrary(ValueError):
    """The ``raptorq`` package is not installed."""


def library() -> ModuleType:
    try:
        import raptorq
    except ImportError:
        raise NoLibrary(
            "repair packets need RaptorQ; install csc-im with its extra, as csc-im[repair]. On a free-threaded "
            "Python, and on any platform but Linux x86-64, pip builds it from source, which needs Rust "
            "(https://rustup.rs). The code alone needs neither"
        ) from None
    return raptorq


class RepairSegments(NamedTuple):
    """This deals a file's packets into segments.

    Packet s lies in segment s modulo the number of segments. So does repair packet s, counted from the first of them.
    """

    size: int  # The file has this many bytes.
    packet_bytes: int

    @property
    def packets(self) -> int:
        return packets.packet_count(self.size, self.packet_bytes)

    @property
    def symbol_bytes(self) -> int:
        """Return the size of a RaptorQ symbol, which is a packet padded with zeros.

        The code treats each byte position separately, so the padding need not be sent.
        """
        return _ALIGNMENT * math.ceil(max(1, min(self.size, self.packet_bytes)) / _ALIGNMENT)

    @property
    def total(self) -> int:
        """Return the number of segments."""
        return math.ceil(self.packets / min(_SEGMENT_PACKETS, _SEGMENT_BYTES // self.symbol_bytes))

    def members(self, segment: int) -> range:
        return range(segment, self.packets, self.total)

    def place(self, sequence: int) -> tuple[int, int]:
        """Return a packet's segment, and its RaptorQ symbol number within that."""
        if sequence < self.packets:
            return sequence % self.total, sequence // self.total
        turn, segment = divmod(sequence - self.packets, self.total)
        return segment, len(self.members(segment)) + turn

    def can_use(self, sequence: int) -> bool:
        return self.packet_bytes <= MAX_REPAIRED_BYTES and self.place(sequence)[1] < _MOST_SYMBOLS


def repair_symbols(segments: RepairSegments, pieces: Iterable[bytes], count: int) -> Iterator[bytes]:
    """Return the first ``count`` repair symbols of the segment that consists of these pieces."""
    data = b"".join(piece.ljust(segments.symbol_bytes, b"\0") for piece in pieces)
    encoded = library().Encoder.with_defaults(data, segments.symbol_bytes).get_encoded_packets(count)
    length = min(segments.size, segments.packet_bytes)
    return (symbol[_ID_BYTES : _ID_BYTES + length] for symbol in encoded[len(encoded) - count :])


def recover(segments: RepairSegments, segment: int, heard: Iterable[tuple[int, bytes]]) -> list[bytes] | None:
    """Return a segment's padded pieces from pairs of sequence number and payload, or None if more are needed."""
    size = segments.symbol_bytes
    decoder = library().Decoder.with_defaults(len(segments.members(segment)) * size, size)
    for sequence, payload in heard:
        number = segments.place(sequence)[1].to_bytes(_ID_BYTES, "big")
        if data := decoder.decode(number + payload.ljust(size, b"\0")):
            return [data[start : start + size] for start in range(0, len(data), size)]
    return None
