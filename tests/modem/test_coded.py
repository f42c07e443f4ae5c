"""Coded packets and repair packets go from the transmitter to the receiver."""

import contextlib
import io
import json
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from air import SDR, heard, noise, sent, shifted
from hypothesis import given, strategies as st
from reference import small

from csc_im import Packet, Receiver, Reception, Waveform, preset, receive, transmit
from csc_im.modem import packets
from csc_im.modem.receiver import decoder, packet_reading as parts
from csc_im.modem.transfer import repair, splitting as payloads

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("wf", [SDR, Waveform(), preset("sdr", active=5, psk=8), small(32, active=1, psk=1)])
@pytest.mark.parametrize("size", [0, 1, 130])
def test_any_waveform_and_size(wf, size):
    payload, samples = heard(wf, 0.7 / wf.duration, ebn0_db=14, size=size, packet_bytes=100, code=True)
    assert receive(samples, wf).payload == payload


@pytest.mark.parametrize(("wf", "ebn0_db"), [(Waveform(), 1.3), (SDR, 1.6)])
def test_packets_arrive_near_the_limit_with_all_their_energy_counted(wf, ebn0_db):
    payload, samples = sent(wf, size=4096, packet_bytes=1024, code=True)
    level_db = 10 * np.log10(len(samples) / (8 * 4096) * wf.fft_size / wf.samples_per_symbol) - ebn0_db
    samples = shifted(np.pad(samples, 777), -1.7 / wf.fft_size, 1)
    assert receive(samples + noise(len(samples), level_db), wf).payload == payload


@pytest.mark.parametrize(
    "burst", [lambda n: noise(n, 10), lambda n: noise(n, 30), lambda n: np.full(n, np.nan)]
)
def test_symbols_that_a_burst_hit_count_as_unreliable(burst):
    payload, samples = heard(hertz=12e3, ebn0_db=25, size=4096, packet_bytes=1024, code=True)
    hit = (np.arange(len(samples)) - 50_000) % 190_000 < 4000
    samples[hit] += burst(hit.sum())
    assert receive(samples, SDR).payload == payload


def test_a_packet_of_several_blocks_that_is_longer_than_the_history(monkeypatch):
    for module in (decoder, parts):
        monkeypatch.setattr(module, "LONGEST_WAIT", 100_000)
    payload, samples = heard(ebn0_db=2, size=4000, packet_bytes=4000, code=True)
    assert receive(samples, SDR).payload == payload


def test_what_the_code_cannot_mend_is_never_passed_off():
    payload, samples = heard(ebn0_db=-1, size=6000, packet_bytes=300, code=True)
    receiver = Receiver(SDR)
    got = [packet for packet in receiver.feed(samples) + receiver.finish() if packet.sequence is not None]
    assert sum(packet.payload is None for packet in got) > 8
    assert all(packet.payload in (None, payload[300 * packet.sequence :][:300]) for packet in got)


def test_a_loop_caught_anywhere_is_whole_after_about_one_files_worth():
    payload, samples = sent(size=1950, packet_bytes=100, repair=0.5)
    period = len(samples) / 30
    for first in (7.5, 18.5):
        caught = np.tile(samples, 2)[int(first * period) : int((first + 21.7) * period)]
        assert receive(caught, SDR).payload == payload


def packets_for(payload, packet_bytes, share):
    with contextlib.closing(payloads.CutFile(io.BytesIO(payload), packet_bytes, True, share)) as file:
        fields = file.segments.packets, packet_bytes, file.crc, file.size
        return [Packet(file.piece(number), number, *fields, 0, 1, 0, 0, 0, 0) for number in range(file.count)]


@pytest.mark.parametrize(
    ("size", "packet_bytes"),
    [(0, 9), (5, 9), (100, 1), (999, 13), (30_001, 100), (300_000, 65_528), (9000, 1)],
)
def test_any_packets_about_as_many_as_the_file_has_give_it_back(rng, size, packet_bytes):
    payload = rng.bytes(size)
    every = packets_for(payload, packet_bytes, 3)
    needed = every[0].packets
    # A random set of packets is shared only roughly evenly among the segments.
    spare = 2 if needed < 4096 else needed // 15
    chosen = [every[number] for number in rng.permutation(len(every))]
    assert Reception.from_packets(chosen[: needed + spare]).payload == payload
    assert needed == 1 or Reception.from_packets(chosen[: needed - 1]).payload is None


def test_a_run_of_lost_packets_falls_evenly_on_the_segments(rng, monkeypatch):
    monkeypatch.setattr(repair, "_SEGMENT_PACKETS", 50)
    payload = rng.bytes(4990)
    every = packets_for(payload, 10, 0.2)
    assert (len(every), Reception.from_packets(every[:200] + every[280:]).payload) == (599, payload)


def test_annotations_follow_the_short_packet_before_the_repair_packets(tmp_path):
    recording = transmit(SDR, bytes(210), tmp_path / "a", packet_bytes=100, repair=0.5, gap=3, copies=2)
    notes = json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"]
    receiver = Receiver(SDR)
    starts = [packet.time * 20e6 for packet in receiver.feed(recording.read()) + receiver.finish()]
    assert [note["core:sample_start"] for note in notes] == pytest.approx(starts, abs=16)


def test_a_stored_recording_of_version_2_decodes_from_its_repair_packets():
    assert receive(STORED / "packets-2.sigmf-meta").payload == b"frame format 2, with repair"


def test_a_missing_library_and_bad_options_are_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "raptorq", None)
    for options, message in (
        ({"repair": 0.2}, r"csc-im\[repair\]"),
        ({"repair": -1}, "repair must be from 0"),
        ({"repair": 0.2, "packet_bytes": 65535}, "65528"),
    ):
        with pytest.raises(ValueError, match=message):
            transmit(SDR, b"x", tmp_path / "a", **options)
    assert not list(tmp_path.iterdir())


def test_without_the_library_a_receiver_keeps_what_arrived_and_another_copy_fills_the_gap(
    rng, monkeypatch, caplog
):
    payload = rng.bytes(1000)
    every = packets_for(payload, 100, 0.5)
    monkeypatch.setitem(sys.modules, "raptorq", None)
    assert Reception.from_packets(every).payload == payload
    assert not caplog.text
    assert Reception.from_packets(every[1:] + every[:1]).payload == payload
    assert caplog.text.count("csc-im[repair]") == 1
    assert Reception.from_packets(every[1:]).lost == (0,)


WORDS = st.sampled_from([0, 1, 2, 255, 2**16 - 1, 2**30, 2**30 + 1, 2**32 - 1]) | st.integers(0, 2**32 - 1)


@given(st.integers(0, 3), WORDS, WORDS, WORDS, WORDS)
def test_any_header_with_a_true_crc_is_refused_or_makes_sense(version, sequence, size, packet_bytes, crc):
    fields = packets._CODED_FIELDS.pack(version, sequence, size, packet_bytes % 2**16, crc)
    bits = packets._to_symbols(SDR, packets._with_crc(fields), packets.header_shape(SDR))
    if version > 2:
        with pytest.raises(ValueError, match="newer csc-im"):
            packets.parse_coded_header(SDR, bits)
    elif header := packets.parse_coded_header(SDR, bits):
        assert (header.fields(), version) == (fields, 2)
        assert 0 <= header.length <= header.packet_bytes <= 65535
        assert (header.packets - 1) * header.packet_bytes <= header.size <= 2**30


@given(st.binary(min_size=36, max_size=36))
def test_random_bits_are_no_header_and_no_payload(data):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))[: 16 * 17].reshape(16, 17)
    assert packets.parse_coded_header(SDR, np.vstack([bits, bits[:1]])) is None
    assert packets.parse_payload(packets.header_for(0, 20, 20, 0, coded=True), bits) is None


@given(st.lists(st.tuples(WORDS, st.integers(33, 48), st.binary(max_size=20)), min_size=1, max_size=8))
def test_packets_that_contradict_each_other_never_make_a_whole_file(claims):
    crc = zlib.crc32(b"a file that none of them holds")
    made = [Packet(data, number, 3, 16, crc, size, 0, 1, 0, 0, 0, 0) for number, size, data in claims]
    assert Reception.from_packets(made).payload is None
