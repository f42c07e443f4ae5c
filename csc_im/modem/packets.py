"""A packet is a preamble, a header and a payload, each a whole number of symbols. docs/formats.md defines it.

Version 1 is plain. Version 2 has the same preamble, and the code on its header and payload.
"""

import functools
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ..link import code
from ..waveform.parameters import Waveform

PLAIN_VERSION, CODED_VERSION = 1, 2
# The header's fields limit a packet's size and the number of packets. A file's size is limited to 1 GiB.
MAX_PACKET_BYTES = 65535
MAX_PAYLOAD_BYTES = 1 << 30
MAX_PACKETS = 1 << 32
# The preamble is a periodic beacon followed by a marker. Each of the marker's symbols is one chirp, shifted by so many
# eighths of the M shifts, with a sign. These numbers are part of the format.
BEACON_SYMBOLS = 12
MARKER_EIGHTHS = np.array([0, 1, 3, 6, 2, 7, 5, 4])
MARKER_SIGNS = np.array([-1, -1, -1, 1, -1, 1, 1, -1])
PREAMBLE_SYMBOLS = BEACON_SYMBOLS + len(MARKER_EIGHTHS)
CRC_BYTES = 4
# A plain header holds version, sequence, packets, length, packet_bytes and payload_crc.
_PLAIN_FIELDS = struct.Struct(">BIIHHI")
# A coded header holds version, sequence, size, packet_bytes and payload_crc.
_CODED_FIELDS = struct.Struct(">BIIHI")
HEADER_BYTES = _PLAIN_FIELDS.size + CRC_BYTES


class PacketHeader(NamedTuple):
    """A header places its packet in a file."""

    sequence: int  # Packets count from 0, and those from ``packets`` on are repair packets.
    packets: int  # The file has this many packets, without its repair packets.
    length: int  # This packet's payload has this many bytes.
    packet_bytes: int  # Every packet but the file's last has this many bytes.
    payload_crc: int  # This CRC-32 of the whole file also tells two transmissions apart.
    size: int | None = None  # The file has this many bytes. Only coded packets carry it.

    @property
    def coded(self) -> bool:
        return self.size is not None

    def fields(self) -> bytes:
        """Return the header's bytes, without their CRC."""
        if self.size is None:
            return _PLAIN_FIELDS.pack(PLAIN_VERSION, *self[:-1])
        return _CODED_FIELDS.pack(
            CODED_VERSION, self.sequence, self.size, self.packet_bytes, self.payload_crc
        )


def packet_count(size: int, packet_bytes: int) -> int:
    """Return how many packets a file of ``size`` bytes takes. An empty file takes one."""
    return max(1, -(-size // packet_bytes))


def header_for(sequence: int, size: int, packet_bytes: int, payload_crc: int, coded: bool) -> PacketHeader:
    packets = packet_count(size, packet_bytes)
    length = size - sequence * packet_bytes if sequence == packets - 1 else min(size, packet_bytes)
    return PacketHeader(sequence, packets, length, packet_bytes, payload_crc, size if coded else None)


def check_waveform(wf: Waveform) -> None:
    if not isinstance(wf, Waveform):
        raise ValueError(f"wf must be a Waveform, such as preset('sdr'), not {wf!r:.40}")
    if wf.shifts < 32:
        raise ValueError(f"packets need at least 32 subcarriers to be found; raise shifts from {wf.shifts}")


def preamble_chirps(wf: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """Return the delay, in periods, and the sign of the one chirp in each preamble symbol.

    A single chirp has the lowest PMEPR. The *beacon's* symbols are shifted so that they join into one periodic
    signal, which can be detected without timing. The *marker's* scattered shifts then give the timing and the integer
    part of the frequency offset.
    """
    beacon = -np.arange(BEACON_SYMBOLS) * wf.cp_size % wf.fft_size / wf.fft_size
    delays = np.r_[beacon, MARKER_EIGHTHS * wf.shifts // 8 / wf.shifts]
    return delays, np.r_[np.ones(BEACON_SYMBOLS), MARKER_SIGNS]


@functools.lru_cache(maxsize=4)
def preamble_spectra(wf: Waveform) -> np.ndarray:
    """Return the subcarriers w_k of the preamble's symbols, (symbols, M)."""
    delays, signs = preamble_chirps(wf)
    return signs[:, None] * wf.coefficients * np.exp(-2j * np.pi * np.outer(delays, wf.subcarriers))


@functools.cache
def _scrambler() -> np.ndarray:
    """Return one period of the sequence s[n] = s[n - 14] XOR s[n - 15], which starts from fifteen ones."""
    bits = [1] * 15
    for _ in range(2**15 - 1):
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits[15:], np.uint8)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """Add the scrambling sequence to some bits. Doing so twice restores them."""
    sequence = _scrambler()[: len(bits)]
    return bits ^ (sequence if len(sequence) == len(bits) else np.resize(sequence, len(bits)))


def symbols_for(wf: Waveform, size: int) -> int:
    """Return how many symbols ``size`` bytes take without the code."""
    return -(-8 * size // wf.bits_per_symbol)


def header_shape(wf: Waveform) -> code.Shape:
    return code.shape_for(wf, 8 * (_CODED_FIELDS.size + CRC_BYTES), code.HEADER_PARITY)


def payload_shape(wf: Waveform, length: int) -> code.Shape:
    return code.shape_for(wf, 8 * (length + CRC_BYTES))


def header_symbols(wf: Waveform, coded: bool) -> int:
    return header_shape(wf).symbols if coded else symbols_for(wf, HEADER_BYTES)


def payload_symbols(wf: Waveform, length: int, coded: bool = False) -> int:
    return payload_shape(wf, length).symbols if coded else symbols_for(wf, length + CRC_BYTES)


def packet_symbols(wf: Waveform, header: PacketHeader) -> int:
    return (
        PREAMBLE_SYMBOLS + header_symbols(wf, header.coded) + payload_symbols(wf, header.length, header.coded)
    )


def _with_crc(data: bytes, context: bytes = b"") -> bytes:
    """Append a CRC-32 that also covers ``context``, which is not sent with the data."""
    return data + zlib.crc32(context + data).to_bytes(CRC_BYTES, "big")


def _to_symbols(wf: Waveform, data: bytes, shape: code.Shape | None) -> np.ndarray:
    """Pad and scramble some bytes, and encode them if a shape is given."""
    count = shape.symbols if shape else symbols_for(wf, len(data))
    width = wf.bits_per_symbol - (shape.parity_bits if shape else 0)
    bits = _scrambled(np.unpackbits(np.frombuffer(data, np.uint8), count=count * width))
    return code.encode(shape, bits) if shape else bits.reshape(count, width)


def _checked_bytes(bits: np.ndarray, size: int, context: bytes = b"") -> bytes | None:
    """Descramble ``size`` bytes and their CRC, and return the bytes if it holds."""
    data = np.packbits(_scrambled(bits.ravel()[: 8 * (size + CRC_BYTES)])).tobytes()
    return data[:size] if data == _with_crc(data[:size], context) and len(data) == size + CRC_BYTES else None


def packet_bits(wf: Waveform, header: PacketHeader, payload: bytes) -> np.ndarray:
    """Return the bits that follow the preamble, (symbols, p)."""
    fields = header.fields()
    shapes = (header_shape(wf), payload_shape(wf, len(payload))) if header.coded else (None, None)
    parts = _with_crc(fields), _with_crc(payload, fields)
    return np.concatenate([_to_symbols(wf, part, shape) for part, shape in zip(parts, shapes, strict=True)])


def _header_values(bits: np.ndarray, layout: struct.Struct, version: int) -> list[int] | None:
    fields = _checked_bytes(bits, layout.size)
    if fields is None:
        return None
    found, *values = layout.unpack(fields)
    if found > CODED_VERSION:
        raise ValueError(f"the packets have frame version {found}, which needs a newer csc-im")
    return values if found == version else None


def parse_header(bits: np.ndarray) -> PacketHeader | None:
    """Return the plain header in some symbols' bits, or None if it is damaged or inconsistent."""
    values = _header_values(bits, _PLAIN_FIELDS, PLAIN_VERSION)
    if values is None:
        return None
    header = PacketHeader(*values)
    size_fits = header.packet_bytes > 0 and (header.packets - 1) * header.packet_bytes <= MAX_PAYLOAD_BYTES
    is_last = header.sequence == header.packets - 1
    length_fits = header.length == header.packet_bytes or (is_last and header.length < header.packet_bytes)
    return header if header.sequence < header.packets and size_fits and length_fits else None


def parse_coded_header(wf: Waveform, bits: np.ndarray) -> PacketHeader | None:
    """Return the coded header in some symbols' corrected bits, or None if it is damaged or inconsistent."""
    values = _header_values(bits[:, header_shape(wf).parity_bits :], _CODED_FIELDS, CODED_VERSION)
    if values is None:
        return None
    sequence, size, packet_bytes, payload_crc = values
    if not packet_bytes or size > MAX_PAYLOAD_BYTES:
        return None
    return header_for(sequence, size, packet_bytes, payload_crc, coded=True)


def parse_payload(header: PacketHeader, bits: np.ndarray) -> bytes | None:
    """Return the payload in some symbols' bits, or None if it is damaged or belongs to another header."""
    parity_bits = code.parity_bits_for(bits.shape[1], code.PAYLOAD_PARITY) if header.coded else 0
    return _checked_bytes(bits[:, parity_bits:], header.length, header.fields())
