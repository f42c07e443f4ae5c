"""Cut a file into packets for sending. It is read one packet at a time, so memory does not grow with it."""

import contextlib
import io
import math
import os
import zlib
from collections.abc import Iterator
from typing import IO

from ...iq import pipes
from ...support.notices import Refusal
from ...support.writing import FilePath, Spool
from .. import packets
from ..packets import PacketHeader
from . import repair

# A file is read this many bytes at a time, and a larger copy goes to disk.
_CHUNK = 1 << 20


@contextlib.contextmanager
def opened(payload: bytes | FilePath) -> Iterator[IO[bytes]]:
    """Open a payload for random access. A file is copied first, in case it changes while it is sent."""
    if isinstance(payload, bytes | bytearray | memoryview):
        yield io.BytesIO(payload)
        return
    if not isinstance(payload, str | os.PathLike):
        raise ValueError("the payload must be bytes or a file, of 1 GiB at most")
    with contextlib.ExitStack() as stack:
        copy = stack.enter_context(contextlib.closing(Spool(_CHUNK)))
        try:
            if pipes.is_pipe(payload):
                source = stack.enter_context(pipes.opened(payload))
            else:
                source = stack.enter_context(open(payload, "rb"))
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
        while copy.tell() <= packets.MAX_PAYLOAD_BYTES and (chunk := pipes.read_some(source)):
            copy.write(chunk)
        yield copy


class CutFile:
    """This gives a file's packets, followed by its repair packets. Closing it deletes the repair packets."""

    def __init__(self, file: IO[bytes], packet_bytes: int, coded: bool, repair_share: float) -> None:
        self.file, self.packet_bytes, self.coded = file, packet_bytes, coded
        self.size, self.crc = file.seek(0, os.SEEK_END), 0
        if self.size > packets.MAX_PAYLOAD_BYTES:
            raise ValueError("the payload must be bytes or a file, of 1 GiB at most")
        file.seek(0)
        while chunk := file.read(_CHUNK):
            self.crc = zlib.crc32(chunk, self.crc)
        self.segments = repair.RepairSegments(self.size, packet_bytes)
        self.repairs = math.ceil(round(repair_share * self.segments.packets, 6))
        self.count = self.segments.packets + self.repairs
        if self.count > packets.MAX_PACKETS:
            raise Refusal(f"that would be over {packets.MAX_PACKETS} packets; raise `packet_bytes`")
        self.spool = Spool(_CHUNK)
        for segment in range(min(self.repairs, self.segments.total)):
            self._make_repairs(segment)

    def _make_repairs(self, segment: int) -> None:
        numbers = range(segment, self.repairs, self.segments.total)
        pieces = map(self.piece, self.segments.members(segment))
        for number, symbol in zip(
            numbers, repair.repair_symbols(self.segments, pieces, len(numbers)), strict=True
        ):
            if self.repairs * len(symbol) > _CHUNK:
                self.spool.rollover()
            self.spool.seek(number * len(symbol))
            self.spool.write(symbol)

    def header(self, sequence: int) -> PacketHeader:
        return packets.header_for(sequence, self.size, self.packet_bytes, self.crc, self.coded)

    def piece(self, sequence: int) -> bytes:
        header = self.header(sequence)
        if sequence < header.packets:
            self.file.seek(sequence * self.packet_bytes)
            return self.file.read(header.length)
        self.spool.seek((sequence - header.packets) * header.length)
        return self.spool.read(header.length)

    def close(self) -> None:
        self.spool.close()
