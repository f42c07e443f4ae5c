"""Sensing from one recording of someone else's packets: decode them, rebuild what was sent, and compare."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...iq.channels import Channels, open_channels
from ...iq.reading import open_recording
from ...iq.recording import BLOCK, Recording, blocks, waveform_for
from ...iq.sound import speed_of
from ...modem import packets
from ...modem.receiver.receiver import Packet, Receiver
from ...waveform.parameters import Waveform
from ...waveform.symbols import bits_to_spectra, spectra_to_samples
from ..alignment.notices import Notices
from ..alignment.symbols import Pair
from ..bursts import Symbols
from ..pipeline import Options, Sensing, Source, run
from ..ranging.recordings import prepared_echo
from .direct_path import first_arrival

_PROBE = 32  # symbols of a packet in which its direct path is sought


def sent_bits(wf: Waveform, packet: Packet) -> np.ndarray:
    """The bits (symbols, p) that followed the preamble of a packet that arrived whole."""
    fields = packet.sequence, packet.packets, packet.packet_bytes, packet.file_crc
    sequence, count, packet_bytes, file_crc = (int(each or 0) for each in fields)
    payload = packet.payload or b""
    header = packets.Header(sequence, count, len(payload), packet_bytes, file_crc, packet.file_bytes)
    return packets.packet_bits(wf, header, payload)


def _sent_spectra(wf: Waveform, bits: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """w_k of these consecutive symbols of a packet."""
    preamble = packets.preamble_spectra(wf)
    data = numbers[numbers >= len(preamble)] - len(preamble)
    return np.concatenate([preamble[numbers[numbers < len(preamble)]], bits_to_spectra(wf, bits[data], 1)])


class _PacketReader:
    """Reads a packet's symbols at every antenna, without its offsets of frequency and clock."""

    def __init__(self, wf: Waveform, channels: Sequence[Recording], packet: Packet) -> None:
        self.wf, self.channels, self.packet = wf, channels, packet
        self.bits = sent_bits(wf, packet)
        self.count = packets.PREAMBLE_SYMBOLS + len(self.bits)
        self.stride = wf.samples_per_symbol * (1 + 1e-6 * packet.clock_offset_ppm)

    def read(self, start: float, first: int, count: int) -> Symbols:
        """Some symbols, if the packet begins at sample ``start``. A filter rings early, so they are read early."""
        wf, numbers = self.wf, np.arange(first, min(first + count, self.count))
        sent = open_recording(spectra_to_samples(wf, _sent_spectra(wf, self.bits, numbers)).ravel())
        starts, places = (numbers - first) * wf.samples_per_symbol, start + numbers * self.stride
        turns = self.packet.frequency_offset / wf.sample_rate
        pairs = (Pair(wf, sent, channel, turns, self.packet._swapped) for channel in self.channels)
        spectra, heard = zip(
            *(pair.spectra(starts - wf.cp_size // 8, places - starts) for pair in pairs), strict=True
        )
        whole = np.all([each.any(1) for each in spectra], axis=0)
        return Symbols(spectra[0][whole], np.array(heard)[:, whole], places[whole] / wf.sample_rate)

    def __iter__(self) -> Iterator[Symbols]:
        """All symbols, with the direct path at delay 0."""
        wf, start = self.wf, self.packet.time * self.wf.sample_rate
        for _ in range(2):  # the first window may lie across two symbols
            probe = self.read(start, packets.BEACON_SYMBOLS, _PROBE)
            if len(probe.times):
                start += first_arrival(wf, probe.sent.conj() * probe.heard) * wf.fft_size
        size = max(1, BLOCK // 2 // wf.samples_per_symbol // len(self.channels))
        parts = (self.read(start, first, size) for first in range(0, self.count, size))
        return (part for part in parts if len(part.times))


def _decoded(wf: Waveform, recording: Recording, threads: int | None) -> Iterator[Packet]:
    receiver = Receiver(wf, threads=threads)
    for block in blocks(recording):
        yield from receiver.feed(block)
    yield from receiver.finish()


def _symbols(
    wf: Waveform, channels: Sequence[Recording], options: Options, notices: Notices
) -> Iterator[Symbols]:
    whole = damaged = 0
    latest = -np.inf
    for packet in _decoded(wf, channels[0], options.threads):
        if packet.payload is None or packet.time < latest:
            damaged += 1
            continue
        whole += 1
        for part in _PacketReader(wf, channels, packet):
            latest = part.times[-1]
            yield part
    name = channels[0].name
    if not whole:
        found = f"only {damaged} damaged packets" if damaged else "no packet"
        raise ValueError(
            f"{name} holds {found}, so what was sent cannot be rebuilt; see what csc-im rx says of it, or give the "
            "recording that was sent too"
        )
    if damaged:
        notices.add(
            "damaged_packets",
            f"{damaged} of the {whole + damaged} packets in {name} are damaged, and left out.",
        )


def sense_packets(
    heard: Channels,
    wf: Waveform | None = None,
    *,
    wave_speed: float | None = None,
    tune: float = 0.0,
    **options: Any,
) -> Sensing:
    """The moving targets between a sender and this receiver, from the packets that it heard, burst by burst.

    The packets are decoded, and those that arrive whole tell what was sent. The direct path, which is the first to
    arrive, cancels the two ends' clocks and phases. So distances are whole paths' lengths beyond the direct one's,
    and gains are against its gain.

    See ``sense_recordings`` for the arguments.
    """
    settings, notices, opened = Options(**options), Notices(), open_channels(heard)
    wf = waveform_for(opened[0], wf)
    channels = [prepared_echo(each, wf, tune, notices) for each in opened]
    source = Source(
        wf,
        _symbols(wf, channels, settings, notices),
        interval=wf.samples_per_symbol / wf.sample_rate,
        seconds=len(channels[0]) / wf.sample_rate,
        speed=speed_of(wf, wave_speed),
        bistatic=True,
        flat=False,
        steadied=True,
    )
    return run(source, settings, notices)
