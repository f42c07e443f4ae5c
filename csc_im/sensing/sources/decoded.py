"""This module estimates the channel from decoded packets, by rebuilding what was sent and comparing what was heard."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...iq.recording import BLOCK, Recording
from ...modem import packets
from ...modem.receiver.receiver import Packet
from ...radar.sums import ramps
from ...support.notices import notify
from ...waveform.parameters import Waveform
from ...waveform.symbols import bits_to_spectra
from ..alignment.symbols import read_spectra
from ..estimate import ChannelEstimate, Silence
from .direct_path import first_arrival

# A packet's direct path is sought in this many symbols after its beacon.
_PROBE = 32
# A packet's DFT windows are moved onto its direct path at most this many times.
_PLACINGS = 3


def _sent_bits(wf: Waveform, packet: Packet) -> np.ndarray:
    """Return the bits (symbols, p) that followed the preamble of a packet that arrived whole."""
    fields = packet.sequence, packet.packets, packet.packet_bytes, packet.file_crc
    sequence, count, packet_bytes, file_crc = (int(each or 0) for each in fields)
    payload = packet.payload or b""
    header = packets.PacketHeader(sequence, count, len(payload), packet_bytes, file_crc, packet.file_bytes)
    return packets.packet_bits(wf, header, payload)


class SentPacket:
    """This rebuilds the symbols of a packet that arrived whole, in blocks of ``size``."""

    def __init__(self, wf: Waveform, packet: Packet) -> None:
        """The first block is made now, which may be on the receiver's thread."""
        self.wf, self.packet, self.bits = wf, packet, _sent_bits(wf, packet)
        self.symbols = packets.PREAMBLE_SYMBOLS + len(self.bits)
        self.size = max(packets.BEACON_SYMBOLS + _PROBE, BLOCK // wf.samples_per_symbol)
        self.head = self.spectra(0)

    def spectra(self, first: int) -> np.ndarray:
        """Return w_k for the block that begins with this symbol. It is 0 at DC, as in the spectra that are read."""
        preamble = packets.preamble_spectra(self.wf)
        bits = self.bits[max(0, first - len(preamble)) : first + self.size - len(preamble)]
        spectra = np.concatenate([preamble[first:], bits_to_spectra(self.wf, bits, 1)], dtype=np.complex64)
        spectra[:, -self.wf.subcarriers[0]] = 0
        return spectra


class _PacketReader:
    """This reads a packet's symbols at every antenna, without its offsets of frequency and clock."""

    def __init__(self, channels: Sequence[Recording], sent: SentPacket, last_end: float) -> None:
        """A packet's time is known only to a prefix. If that allows, it is taken to begin at ``last_end``."""
        self.channels, self.sent, self.wf, self.packet = channels, sent, sent.wf, sent.packet
        self.start = self.packet.time * self.wf.sample_rate
        if abs(self.start - last_end) < self.wf.cp_size:
            self.start = last_end
        self.stride = self.wf.samples_per_symbol * (1 + 1e-6 * self.packet.clock_offset_ppm)

    def read(self, first: int, sent: np.ndarray) -> ChannelEstimate:
        """Estimate the channel from the ``first`` symbol on, given w_k. The windows allow for a filter's pre-echo."""
        wf, early = self.wf, self.wf.cp_size // 8
        places = self.start + np.arange(first, first + len(sent)) * self.stride
        turns = self.packet.frequency_offset / wf.sample_rate
        spectra, whole = zip(
            *(read_spectra(wf, each, places, turns, self.packet._swapped, early) for each in self.channels),
            strict=True,
        )
        return ChannelEstimate.of_symbols(wf, sent, spectra, places / wf.sample_rate)[np.all(whole, axis=0)]

    def estimates(self) -> Iterator[ChannelEstimate]:
        """Estimate the channel from all symbols, with the direct path at delay 0, and move ``start`` to that path."""
        wf, sent = self.wf, self.sent
        for _ in range(_PLACINGS):
            head = self.read(0, sent.head)
            probe = head[packets.BEACON_SYMBOLS : packets.BEACON_SYMBOLS + _PROBE]
            late = first_arrival(probe) if len(probe) else 0.0
            self.start += late * wf.fft_size
            if abs(late) * wf.fft_size < 1:  # The window cannot have reached into the next symbol.
                break
        rest = (self.read(first, sent.spectra(first)) for first in range(sent.size, sent.symbols, sent.size))
        return filter(len, itertools.chain([head.times_factor(ramps(wf, -late))], rest))


def rebuilt(wf: Waveform, packet: Packet) -> SentPacket | None:
    return None if packet.payload is None else SentPacket(wf, packet)


def packet_estimates(
    wf: Waveform, channels: Sequence[Recording], heard: Iterator[SentPacket | Silence | None]
) -> Iterator[ChannelEstimate | Silence]:
    """Yield the channel estimates of the packets that were heard. Among those, None stands for a damaged one."""
    whole = damaged = 0
    latest, name, end = -np.inf, channels[0].name, -np.inf
    for sent in heard:
        if sent is None:
            damaged += 1
        elif isinstance(sent, Silence):
            yield sent
        elif sent.packet.time > latest:  # A pipe may deliver a packet twice.
            whole += 1
            reader = _PacketReader(channels, sent, end)
            for part in reader.estimates():
                latest = part.times[-1] - wf.duration / 2
                yield part
            end = reader.start + sent.symbols * reader.stride
    if damaged and not whole:
        raise ValueError(
            f"{name} holds only {damaged} damaged packets, so what was sent cannot be rebuilt; see what csc-im rx "
            "says of it, or give the recording that was sent too"
        )
    if damaged:
        notify(
            "damaged_packets",
            f"{damaged} of the {whole + damaged} packets in {name} are damaged, and left out.",
        )
