"""The frame format: a preamble, a header and a payload, each a whole number of symbols."""

import functools
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ..waveform.parameters import Waveform

VERSION = 1
MAX_PACKET_BYTES = 65535
MAX_PAYLOAD_BYTES = 1 << 30
BEACON_SYMBOLS = 12
MARKER_EIGHTHS = np.array([0, 1, 3, 6, 2, 7, 5, 4])
MARKER_SIGNS = np.array([-1, -1, -1, 1, -1, 1, 1, -1])
PREAMBLE_SYMBOLS = BEACON_SYMBOLS + len(MARKER_EIGHTHS)
_FIELDS = struct.Struct(">BIIHHI")
HEADER_BYTES = _FIELDS.size + 4


class Header(NamedTuple):
    sequence: int
    packets: int
    length: int  # of this packet's payload, in bytes
    packet_bytes: int  # of every packet's but the last
    payload_crc: int  # of the whole payload, which also tells two transmissions apart


def check_waveform(wf: Waveform) -> None:
    if wf.shifts < 32:
        raise ValueError(f"packets need at least 32 subcarriers to be found; raise shifts from {wf.shifts}")


def preamble_chirps(wf: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The delay in periods and the sign of each preamble symbol's one chirp, which has the lowest PMEPR there is.

    The *beacon's* symbols are shifted so that they join into one periodic signal, which any window can find.
    The *marker's* scattered shifts then tell the timing and whole subcarriers of frequency offset.
    """
    beacon = -np.arange(BEACON_SYMBOLS) * wf.cp_size % wf.fft_size / wf.fft_size
    delays = np.r_[beacon, MARKER_EIGHTHS * wf.shifts // 8 / wf.shifts]
    return delays, np.r_[np.ones(BEACON_SYMBOLS), MARKER_SIGNS]


@functools.lru_cache(maxsize=4)
def preamble_spectra(wf: Waveform) -> np.ndarray:
    """w_k of the preamble's symbols."""
    delays, signs = preamble_chirps(wf)
    return signs[:, None] * wf.coefficients * np.exp(-2j * np.pi * np.outer(delays, wf.subcarriers))


@functools.cache
def _scrambler() -> np.ndarray:
    """One period of s[n] = s[n - 14] XOR s[n - 15], after fifteen ones."""
    bits = [1] * 15
    for _ in range(2**15 - 1):
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits[15:], np.uint8)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """Scrambling twice undoes it."""
    return bits ^ np.resize(_scrambler()[: len(bits)], len(bits))


def symbols_for(wf: Waveform, size: int) -> int:
    """The symbols that ``size`` bytes take."""
    return -(-8 * size // wf.bits_per_symbol)


def payload_symbols(wf: Waveform, length: int) -> int:
    return symbols_for(wf, length + 4)


def _to_symbols(wf: Waveform, data: bytes) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=symbols_for(wf, len(data)) * wf.bits_per_symbol)
    return _scrambled(bits).reshape(-1, wf.bits_per_symbol)


def _sealed(data: bytes, context: bytes = b"") -> bytes:
    return data + zlib.crc32(context + data).to_bytes(4, "big")


def _unsealed(bits: np.ndarray, size: int, context: bytes = b"") -> bytes | None:
    bits = bits.ravel()[: 8 * (size + 4)]
    data = np.packbits(_scrambled(bits)).tobytes()
    return data[:size] if data == _sealed(data[:size], context) and len(data) == size + 4 else None


def packet_bits(wf: Waveform, header: Header, payload: bytes) -> np.ndarray:
    """The bits (symbols, p) that follow the preamble."""
    fields = _FIELDS.pack(VERSION, *header)
    return np.concatenate([_to_symbols(wf, _sealed(fields)), _to_symbols(wf, _sealed(payload, fields))])


def parse_header(bits: np.ndarray) -> Header | None:
    """The header in some bits, or None if it is damaged or makes no sense."""
    fields = _unsealed(bits, _FIELDS.size)
    if fields is None:
        return None
    version, *values = _FIELDS.unpack(fields)
    if version > VERSION:
        raise ValueError(f"the packets have frame version {version}, which needs a newer csc-im")
    header = Header(*values)
    size_fits = header.packet_bytes > 0 and (header.packets - 1) * header.packet_bytes <= MAX_PAYLOAD_BYTES
    length_fits = header.length == header.packet_bytes or (
        header.sequence == header.packets - 1 and header.length < header.packet_bytes
    )
    return (
        header
        if version == VERSION and header.sequence < header.packets and size_fits and length_fits
        else None
    )


def parse_payload(header: Header, bits: np.ndarray) -> bytes | None:
    """The payload in some bits, or None if it is damaged or belongs to another header."""
    return _unsealed(bits, header.length, _FIELDS.pack(VERSION, *header))
