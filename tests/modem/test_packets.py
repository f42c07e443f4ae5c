import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import small_waveforms

from csc_im import Waveform
from csc_im.modem import packets

WF = Waveform()


def scrambled(data):
    """Scramble bytes into bits with the documented shift register."""
    state, bits = 0x7FFF, []
    for bit in np.unpackbits(np.frombuffer(data, np.uint8)):
        new = (state >> 13 ^ state >> 14) & 1
        state = (state << 1 | new) & 0x7FFF
        bits.append(int(bit) ^ new)
    return np.array(bits, np.uint8)


def split(wf, bits):
    return np.split(bits, [packets.symbols_for(wf, packets.HEADER_BYTES)])


@given(small_waveforms(), st.binary(max_size=50), st.integers(0, 2**32 - 1))
def test_a_packet_survives_its_bits(wf, payload, checksum):
    header = packets.PacketHeader(2, 3, len(payload), 50, checksum)
    head, rest = split(wf, packets.packet_bits(wf, header, payload))
    assert (packets.parse_header(head), packets.parse_payload(header, rest)) == (header, payload)


@given(st.binary(min_size=1, max_size=50), st.data())
def test_flipped_bits_and_foreign_headers_are_caught(payload, data):
    header = packets.PacketHeader(0, 2, len(payload), len(payload), 7)
    head, rest = split(WF, packets.packet_bits(WF, header, payload))
    assert packets.parse_payload(header._replace(sequence=1), rest) is None
    for bits, size in ((head, packets.HEADER_BYTES), (rest, len(payload) + 4)):
        bits.ravel()[list(data.draw(st.sets(st.integers(0, 8 * size - 1), min_size=1, max_size=4)))] ^= 1
    assert (packets.parse_header(head), packets.parse_payload(header, rest)) == (None, None)


@given(st.binary(max_size=30))
def test_junk_is_no_header(junk):
    assert packets.parse_header(np.unpackbits(np.frombuffer(junk, np.uint8))) is None


@given(*[st.integers(0, 3) | st.integers(0, top) for top in (2**32 - 1, 2**32 - 1, 65535, 65535)])
def test_a_header_with_a_right_crc_is_accepted_only_if_it_makes_sense(sequence, count, length, size):
    fields = struct.pack(">BIIHHI", 1, sequence, count, length, size, 0)
    header = packets.parse_header(scrambled(fields + struct.pack(">I", zlib.crc32(fields))))
    fits = length == size or (length < size and sequence == count - 1)
    sensible = sequence < count and size > 0 and fits and (count - 1) * size <= 2**30
    assert header == ((sequence, count, length, size, 0, None) if sensible else None)


def test_a_packet_has_the_documented_layout():
    fields = struct.pack(">BIIHHI", 1, 0, 1, 2, 9, 77)
    head, rest = split(WF, packets.packet_bits(WF, packets.PacketHeader(0, 1, 2, 9, 77), b"hi"))
    assert (len(fields), head.size) == (17, 168)
    assert (head.ravel() == scrambled(fields + struct.pack(">I", zlib.crc32(fields)))).all()
    assert (rest.ravel()[:48] == scrambled(b"hi" + struct.pack(">I", zlib.crc32(fields + b"hi")))).all()


def test_a_newer_frame_version_is_named():
    fields = struct.pack(">BIIHHI", 3, 0, 1, 1, 1, 0)
    with pytest.raises(ValueError, match="version 3"):
        packets.parse_header(scrambled(fields + struct.pack(">I", zlib.crc32(fields))))
