"""A recording to its payload."""

import logging
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..iq.reading import Source, open_recording
from ..iq.recording import Recording, blocks, waveform_for
from ..waveform.parameters import Waveform, ebn0_over_snr_db
from . import packets
from .acquisition import Arrival, Finder
from .packets import Header
from .tracking import Tracker

_RETRY_EBN0 = 5.0  # 7 dB
log = logging.getLogger("csc_im")


@dataclass(frozen=True)
class Reception:
    """What ``receive`` got from a recording.

    Attributes:
        payload: The bytes that were sent, or ``None`` unless every packet and the whole passed their CRCs.
        partial: Up to the last packet that arrived, with zeros for the lost ones before it.
        packets: How many were sent, or 0 if no header could be read.
        lost: The sequence numbers of those that are missing or damaged.
        snr_db: The mean over the packets found, on each subcarrier.
        ebn0_db: The same for each bit.
        frequency_offset: In Hz.
        clock_offset_ppm: Positive if the recording has more samples than were sent.
    """

    payload: bytes | None = field(repr=False)
    partial: bytes = field(repr=False)
    packets: int
    lost: tuple[int, ...]
    snr_db: float
    ebn0_db: float
    frequency_offset: float
    clock_offset_ppm: float


class _Packet(NamedTuple):
    header: Header | None
    payload: bytes | None
    tracker: Tracker


def _attempt(wf: Waveform, recording: Recording, arrival: Arrival, agile: bool) -> _Packet:
    tracker = Tracker(wf, recording, arrival, agile)
    header = packets.parse_header(tracker.demodulate(packets.symbols_for(wf, packets.HEADER_BYTES)))
    if header is None:
        return _Packet(None, None, tracker)
    present = (len(recording) - tracker.position) // wf.samples_per_symbol + 2
    bits = tracker.demodulate(max(1, min(packets.payload_symbols(wf, header.length), present)))
    return _Packet(header, packets.parse_payload(header, bits), tracker)


def _read_packet(wf: Waveform, recording: Recording, arrival: Arrival) -> _Packet:
    """Decode one packet. If it fails although the noise is low, try again with an agile tracker."""
    steady = _attempt(wf, recording, arrival, agile=False)
    if steady.payload is not None or steady.tracker.snr * wf.shifts / wf.bits_per_symbol < _RETRY_EBN0:
        return steady
    agile = _attempt(wf, recording, arrival, agile=True)
    return agile if agile.payload is not None or steady.header is None else steady


def _packets(wf: Waveform, recording: Recording) -> Iterator[_Packet]:
    """Every packet found. A damaged one is searched through, since it may have been cut short by the next."""
    finder, start, last = Finder(wf, recording), 0, -math.inf
    # Once it has freed a block this large, glibc keeps the packets' temporary arrays instead of paging them in anew.
    np.empty(30 << 20, np.uint8)
    with threadpool_limits(1, "blas"):  # its threads only slow the small channel estimates down
        while True:
            fresh = (each for each in finder.arrivals(start) if each.window > last + wf.samples_per_symbol)
            if (arrival := next(fresh, None)) is None:
                return
            packet, last = _read_packet(wf, recording, arrival), arrival.window
            yield packet
            start = (
                int(last) if packet.payload is None else packet.tracker.position
            ) + 2 * wf.samples_per_symbol


def _nothing_found(wf: Waveform, recording: Recording) -> ValueError:
    if len(recording) < (packets.PREAMBLE_SYMBOLS + 2) * wf.samples_per_symbol:
        reason = f"its {len(recording)} samples are too few for one; it may be truncated"
    elif not any(block.any() for block in blocks(recording)):
        reason = "it is silent"
    elif not any(block.imag.any() for block in blocks(recording)):
        reason = "it is real-valued, and csc-im needs complex IQ samples"
    else:
        reason = "it may hold only noise; check the waveform, the sample type, the tuning, and the order of I and Q"
    return ValueError(f"no packet found in {recording.name}: {reason}")


class _Transmission(NamedTuple):
    """What the packets of one payload have in common."""

    packets: int
    packet_bytes: int
    payload_crc: int


class _Measurement(NamedTuple):
    whole: bool
    symbols: int
    snr: float
    frequency_offset: float
    clock_offset: float


def _best(heard: dict[_Transmission, dict[int, bytes]]) -> _Transmission:
    whole = [each for each, pieces in heard.items() if len(pieces) == each.packets]
    return (
        whole[0] if whole else max(heard, key=lambda each: len(heard[each]), default=_Transmission(0, 0, -1))
    )


def _offsets(measured: list[_Measurement]) -> tuple[float, float]:
    """The frequency and clock offsets, from whole packets if any are. A slope's variance falls as length³."""
    trusted = [each for each in measured if each.whole] or measured
    weights = [each.symbols**3 for each in trusted]
    return fmean([each.frequency_offset for each in trusted], weights), fmean(
        [each.clock_offset for each in trusted], weights
    )


def receive(recording: Source, wf: Waveform | None = None) -> Reception:
    """Find, synchronise and decode the packets in a recording, which is read in pieces.

    Repeats of a transmission fill each other's gaps. Of several different ones, the first that is whole is
    returned, or else the one with the most packets. A recording with no packet at all is a ``ValueError``.

    Args:
        recording: A path, an array of samples, or the result of ``open_recording``.
        wf: The waveform, if the recording's metadata does not give it.
    """
    recording = open_recording(recording)
    wf = waveform_for(recording, wf)
    packets.check_waveform(wf)
    heard: dict[_Transmission, dict[int, bytes]] = {}
    measured = []
    for header, payload, tracker in _packets(wf, recording):
        offsets = tracker.frequency_offset, tracker.clock_offset
        measured.append(_Measurement(payload is not None, tracker.next_symbol, tracker.snr, *offsets))
        if header is not None:
            pieces = heard.setdefault(
                _Transmission(header.packets, header.packet_bytes, header.payload_crc), {}
            )
            if payload is not None:
                pieces[header.sequence] = payload
    if not measured:
        raise _nothing_found(wf, recording)
    if len(heard) > 1:
        log.warning("%s holds %d different transmissions; only one is returned.", recording.name, len(heard))
    best = _best(heard)
    pieces, gap = heard.get(best, {}), bytes(best.packet_bytes)
    partial = b"".join(pieces.get(number, gap) for number in range(max(pieces, default=-1) + 1))
    lost = tuple(number for number in range(best.packets) if number not in pieces)
    snr_db = 10 * math.log10(max(fmean(each.snr for each in measured), 1e-30))
    frequency_offset, clock_offset = _offsets(measured)
    return Reception(
        payload=partial if not lost and zlib.crc32(partial) == best.payload_crc else None,
        partial=partial,
        packets=best.packets,
        lost=lost,
        snr_db=snr_db,
        ebn0_db=snr_db + ebn0_over_snr_db(wf),
        frequency_offset=frequency_offset,
        clock_offset_ppm=1e6 * clock_offset,
    )
