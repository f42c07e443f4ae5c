"""Read a packet's header and payload through a tracker, as the stream brings their samples."""

import math
from typing import NamedTuple

import numpy as np

from ...iq.sample_buffer import SampleBuffer
from ...kernels.link.beliefs import decode_block
from ...kernels.link.word_lists import Lists, empty_lists
from ...link.code import Shape, is_codable
from ...waveform.mapping import codebook
from ...waveform.parameters import Waveform
from .. import packets
from ..packets import PacketHeader
from .markers import Arrival, Tuning
from .slips import expect_slips
from .tracking import STEADY, WATCHFUL, SymbolTracker, TrackerSettings, may_be_handheld, quicker_settings

# Up to this many samples, 32 MB, are kept so that a damaged packet can be tried again or searched through.
LONGEST_WAIT = 1 << 22
# A tracker that needs more than this multiple of a packet's nominal length has lost the packet.
_SLOWEST_CLOCK = 1.01
# A packet too long to keep is retried early if its rms phase jitter exceeds this share of the angle between a PSK point
# and its decision boundary.
_MOST_JITTER = 0.15


class Decoded(NamedTuple):
    """This is a packet as far as it has been read. An unreadable header or a damaged payload is None."""

    header: PacketHeader | None
    payload: bytes | None
    tracker: SymbolTracker


class _BitReader:
    """This collects the bits of some symbols. Given a code's shape, it corrects each block once that is complete."""

    def __init__(self, wf: Waveform, count: int, shape: Shape | None = None) -> None:
        self.wf, self.shape, self.done = wf, shape, 0
        self.bits = np.zeros((count, wf.bits_per_symbol), np.uint8)
        self.blocks = shape.blocks if shape else [slice(0, count)]
        self.lists: Lists | None = None

    def read(self, tracker: SymbolTracker, history: SampleBuffer) -> bool:
        """Read as far as the history reaches, and return whether all the symbols are done."""
        while self.blocks:
            block = self.blocks[0]
            if self.shape and not self.lists:
                self.lists = empty_lists(codebook(self.wf), block.stop - block.start)
            self.done += tracker.demodulate(history, self.bits[self.done : block.stop], self.lists)
            if self.done < block.stop:
                return False
            if self.shape:
                decode_block(codebook(self.wf), self.shape.code(block), self.lists, self.bits[block])
            self.blocks, self.lists = self.blocks[1:], None
        return True


def _read_now(
    tracker: SymbolTracker, history: SampleBuffer, count: int, shape: Shape | None = None
) -> np.ndarray:
    symbols = _BitReader(tracker.wf, count, shape)
    symbols.read(tracker, history)
    return symbols.bits


def longest_header(wf: Waveform) -> int:
    return packets.header_symbols(wf, coded=is_codable(wf))


def _try_header(wf: Waveform, history: SampleBuffer, arrival: Arrival, settings: TrackerSettings) -> Decoded:
    """Try the header as a plain one, then as a coded one without errors, and then with error correction."""
    tracker = SymbolTracker(wf, arrival, settings)
    bits = _read_now(tracker, history, packets.header_symbols(wf, coded=False))
    header = packets.parse_header(bits)
    if header is None and is_codable(wf):
        shape = packets.header_shape(wf)
        bits = np.concatenate([bits, _read_now(tracker, history, shape.symbols - len(bits))])
        header = packets.parse_coded_header(wf, bits)
        if header is None:
            tracker = SymbolTracker(wf, arrival, settings)
            header = packets.parse_coded_header(wf, _read_now(tracker, history, shape.symbols, shape))
    return Decoded(header, None, tracker)


def read_slipped_header(wf: Waveform, history: SampleBuffer, arrival: Arrival) -> Decoded:
    """Read a coded header in which samples were dropped or inserted."""
    tracker, shape = SymbolTracker(wf, arrival, WATCHFUL), packets.header_shape(wf)
    tracker.train(history)
    if not expect_slips(tracker, history, shape):
        return Decoded(None, None, tracker)
    return Decoded(
        packets.parse_coded_header(wf, _read_now(tracker, history, shape.symbols, shape)), None, tracker
    )


def read_header(wf: Waveform, history: SampleBuffer, arrival: Arrival) -> Decoded:
    """Read the header at an arrival, with quicker trackers if the steady one fails at high SNR.

    The history must hold the longest header. The tracker is left at the header's end.
    """
    steady = _try_header(wf, history, arrival, STEADY)
    if steady.header is None and arrival.has_beacon and steady.tracker.has_high_snr:
        for settings in quicker_settings(wf):
            quicker = _try_header(wf, history, arrival, settings)
            if quicker.header:
                return quicker
    return steady


class Payload:
    """This reads the rest of a packet whose header is known.

    If the CRC fails although the SNR is high, the packet is tried again: first with error correction, which is
    skipped at first because such a packet seldom needs it, and then with quicker trackers. Coded sound is lastly
    searched for dropped or inserted samples.
    """

    def __init__(self, wf: Waveform, header: PacketHeader, tracker: SymbolTracker) -> None:
        self.wf, self.header, self.first_tracker = wf, header, tracker
        self.start = tracker.arrival.window - packets.BEACON_SYMBOLS * wf.samples_per_symbol
        self.end = self.start + packets.packet_symbols(wf, header) * wf.samples_per_symbol
        self.deadline = tracker.arrival.window + _SLOWEST_CLOCK * (self.end - self.start)
        choices = [STEADY, *quicker_settings(wf), *[WATCHFUL] * (header.coded and may_be_handheld(wf))]
        self.retries = choices[choices.index(tracker.settings) + 1 :] if tracker.has_high_snr else []
        tries_uncorrected = (
            header.coded and tracker.has_high_snr and self.end - self.start < LONGEST_WAIT / _SLOWEST_CLOCK
        )
        # A watchful tracker has already met a slip in the header, so it corrects errors from the start.
        if tries_uncorrected and tracker.settings is not WATCHFUL:
            self.retries.insert(0, tracker.settings)
        self._begin(tracker, correcting=header.coded and self.retries[:1] != [tracker.settings])

    def _begin(self, tracker: SymbolTracker, correcting: bool) -> None:
        wf, header = self.wf, self.header
        shape = packets.payload_shape(wf, header.length) if correcting else None
        self.tracker = tracker
        self.symbols = _BitReader(wf, packets.payload_symbols(wf, header.length, header.coded), shape)

    @property
    def oldest_needed(self) -> int:
        """Return the first sample that the history must keep for this packet."""
        return self.start if self.retries else self.tracker.position - self.wf.samples_per_symbol

    def demodulate(self, history: SampleBuffer) -> bool:
        """Read the symbols as far as the history reaches, and return whether all are done."""
        return self.symbols.read(self.tracker, history)

    def advance(self, history: SampleBuffer) -> Decoded | None:
        """Read as far as the history reaches, and return the packet once it is decoded or given up."""
        if history.stop < min(self.end - self.wf.samples_per_symbol, self.start + LONGEST_WAIT):
            return None  # Waiting is cheaper, since one kernel call then reads the whole packet.
        if self.demodulate(history):
            payload = packets.parse_payload(self.header, self.symbols.bits)
            if payload is not None:
                return Decoded(self.header, payload, self.tracker)
            return self._retry(history) if self.retries else self.give_up()
        if self.retries and history.stop > self.deadline and self.end - self.start < LONGEST_WAIT:
            return self._retry(history)  # This tracker's timing has diverged.
        if self.retries and history.stop - self.start > LONGEST_WAIT < self.end - self.start:
            # The samples will be gone before the CRC is known, so the jitter must decide on a retry now.
            if self.tracker.jitter > _MOST_JITTER * math.pi / self.wf.psk:
                return self._retry(history)
            self.retries = []
        return self.give_up() if history.stop > self.deadline else None

    def ending(self, tracker: SymbolTracker) -> int:
        """Return where the packet ends by its header, or by the tracker if they differ by half a symbol."""
        is_on_time = abs(tracker.position - self.end) < self.wf.samples_per_symbol / 2
        return self.end if is_on_time else tracker.position

    def give_up(self) -> Decoded:
        return Decoded(self.header, None, self.first_tracker)

    def _retry(self, history: SampleBuffer) -> Decoded | None:
        if self.retries[0] is WATCHFUL and history.stop < self.end + self.wf.samples_per_symbol:
            return None  # Inserted samples may have delayed the packet's end.
        tracker = SymbolTracker(self.wf, self.tracker.arrival, self.retries.pop(0))
        _read_now(tracker, history, packets.header_symbols(self.wf, self.header.coded))
        shape = packets.payload_shape(self.wf, self.header.length) if tracker.settings is WATCHFUL else None
        if shape and not expect_slips(tracker, history, shape):
            return self.give_up()
        self._begin(tracker, correcting=self.header.coded)
        return self.advance(history)


def warm_up(wf: Waveform) -> None:
    """Compile or load the kernels on some silence, so that a live stream need not wait at its first packet."""
    history = SampleBuffer(
        silence=(packets.PREAMBLE_SYMBOLS + longest_header(wf) + 2) * wf.samples_per_symbol
    )
    window = history.start + packets.BEACON_SYMBOLS * wf.samples_per_symbol
    read_header(wf, history, Arrival(window, Tuning(0.0), level=1.0, strength=0.0))
