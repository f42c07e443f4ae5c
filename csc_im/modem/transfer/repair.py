"""Repair packets, by RaptorQ (RFC 6330): about as many packets as a file has, whichever they are, give it back.

A large file is dealt into *segments*, packet by packet, and each is one of RaptorQ's source blocks. So neither
end holds more than a segment at a time, and a run of lost packets falls evenly on all of them.
"""

import math
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import NamedTuple

from .. import packets

MAX_SHARE = 10.0
MAX_REPAIRED_BYTES = (
    65528  # RaptorQ's symbols have a 16-bit size, which its library rounds to a multiple of 8
)
_SEGMENT_PACKETS = 4096
_SEGMENT_BYTES = 1 << 22
_ALIGNMENT = 8
_ID_BYTES = 4  # RaptorQ's own header: the source block, 0, and the symbol's number
_MOST_SYMBOLS = 1 << 23  # half of what that number holds, since the library pads a block's own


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
    """Packet s of a file is in segment s modulo their count, and so is the repair packet s after its last."""

    size: int  # of the file
    packet_bytes: int

    @property
    def packets(self) -> int:
        return packets.packet_count(self.size, self.packet_bytes)

    @property
    def symbol_bytes(self) -> int:
        """A packet's bytes, padded with zeros. The code works on each place by itself, so padding is never sent."""
        return _ALIGNMENT * math.ceil(max(1, min(self.size, self.packet_bytes)) / _ALIGNMENT)

    @property
    def total(self) -> int:
        return math.ceil(self.packets / min(_SEGMENT_PACKETS, _SEGMENT_BYTES // self.symbol_bytes))

    def members(self, segment: int) -> range:
        return range(segment, self.packets, self.total)

    def place(self, sequence: int) -> tuple[int, int]:
        """A packet's segment, and RaptorQ's number for it."""
        if sequence < self.packets:
            return sequence % self.total, sequence // self.total
        turn, segment = divmod(sequence - self.packets, self.total)
        return segment, len(self.members(segment)) + turn

    def can_use(self, sequence: int) -> bool:
        return self.packet_bytes <= MAX_REPAIRED_BYTES and self.place(sequence)[1] < _MOST_SYMBOLS


def repair_symbols(segments: RepairSegments, pieces: Iterable[bytes], count: int) -> Iterator[bytes]:
    """The first ``count`` repair symbols of the segment that has these pieces."""
    data = b"".join(piece.ljust(segments.symbol_bytes, b"\0") for piece in pieces)
    encoded = library().Encoder.with_defaults(data, segments.symbol_bytes).get_encoded_packets(count)
    length = min(segments.size, segments.packet_bytes)
    return (symbol[_ID_BYTES : _ID_BYTES + length] for symbol in encoded[len(encoded) - count :])


def recover(segments: RepairSegments, segment: int, heard: Iterable[tuple[int, bytes]]) -> list[bytes] | None:
    """All of a segment's pieces, padded, from some packets' sequence numbers and payloads; None if more are needed."""
    size = segments.symbol_bytes
    decoder = library().Decoder.with_defaults(len(segments.members(segment)) * size, size)
    for sequence, payload in heard:
        number = segments.place(sequence)[1].to_bytes(_ID_BYTES, "big")
        if data := decoder.decode(number + payload.ljust(size, b"\0")):
            return [data[start : start + size] for start in range(0, len(data), size)]
    return None
