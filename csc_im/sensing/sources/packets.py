"""Sensing from one recording of someone else's packets: decode them, rebuild what was sent, and compare."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...iq.channels import Channels, open_channels
from ...iq.reading import open_recording
from ...iq.recording import BLOCK, Recording, waveform_for
from ...iq.sound import speed_of
from ...iq.streams import open_stream
from ...modem import packets
from ...modem.receiver.listening import Listener
from ...modem.receiver.receiver import Packet
from ...support.notices import collecting, notify
from ...support.progress import Progress, watched
from ...waveform.parameters import Waveform
from ...waveform.symbols import bits_to_spectra, spectra_to_samples
from ..alignment.symbols import Pair
from ..estimate import ChannelEstimate, band_taper
from ..pipeline import Options, Sensing, Source, run
from .direct_path import against_direct_path, first_arrival, phase_locked
from .echo import calibration_channels, tell_of_uncalibrated_array
from .preparation import prepared, report_clipping

_PROBE = 32  # symbols of a packet in which its direct path is sought
_CALIBRATING = 16  # blocks of symbols that give the channels' gains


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

    def read(self, start: float, first: int, count: int) -> ChannelEstimate:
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
        return ChannelEstimate.of_symbols(
            wf, spectra[0][whole], np.array(heard)[:, whole], places[whole] / wf.sample_rate
        )

    def __iter__(self) -> Iterator[ChannelEstimate]:
        """All symbols, with the direct path at delay 0."""
        wf, start = self.wf, self.packet.time * self.wf.sample_rate
        for _ in range(2):  # the first window may lie across two symbols
            probe = self.read(start, packets.BEACON_SYMBOLS, _PROBE)
            if len(probe.times):
                start += first_arrival(probe) * wf.fft_size
        size = max(1, BLOCK // 2 // wf.samples_per_symbol // len(self.channels))
        parts = (self.read(start, first, size) for first in range(0, self.count, size))
        return (part for part in parts if len(part.times))


def _estimates(wf: Waveform, channels: Sequence[Recording], threads: int | None) -> Iterator[ChannelEstimate]:
    whole = damaged = 0
    latest, name = -np.inf, channels[0].name
    for packet in Listener(open_stream(channels[0]), wf, threads=threads).packets():
        if packet.payload is None or packet.time < latest:
            damaged += 1
            continue
        whole += 1
        for part in _PacketReader(wf, channels, packet):
            latest = part.times[-1]
            yield part
    if not whole:
        raise ValueError(
            f"{name} holds only {damaged} damaged packets, so what was sent cannot be rebuilt; see what csc-im rx "
            "says of it, or give the recording that was sent too"
        )
    if damaged:
        notify(
            "damaged_packets",
            f"{damaged} of the {whole + damaged} packets in {name} are damaged, and left out.",
        )


def _locked_estimates(
    wf: Waveform, channels: Sequence[Recording], tune: float, threads: int | None
) -> Iterator[ChannelEstimate]:
    for channel in channels:
        report_clipping(channel)
    return phase_locked(_estimates(wf, [prepared(each, wf, tune) for each in channels], threads))


def _channel_gains(estimates: Iterator[ChannelEstimate]) -> np.ndarray:
    """The direct path's at each antenna, against the first antenna's, (antennas, 1, 1)."""
    gains = sum(
        each.matched.sum(1) @ band_taper(each.wf) for each in itertools.islice(estimates, _CALIBRATING)
    )
    return (gains / np.asarray(gains)[0])[:, None, None]


def packet_source(
    heard: Channels,
    wf: Waveform | None,
    calibration: Channels | None,
    wave_speed: float | None,
    tune: float,
    threads: int | None,
) -> tuple[Source, float]:
    """The source, and its length in seconds."""
    channels = open_channels(heard)
    wf = waveform_for(channels[0], wf)
    estimates = _locked_estimates(wf, channels, tune, threads)
    if calibrating := calibration_channels(calibration, len(channels)):
        gains = _channel_gains(_locked_estimates(wf, calibrating, tune, threads))
        estimates = (each.times_factor(1 / gains) for each in estimates)
    else:
        tell_of_uncalibrated_array(len(channels))
    interval, seconds = (
        wf.samples_per_symbol / wf.sample_rate,
        len(channels[0]) / (channels[0].sample_rate or wf.sample_rate),
    )
    return Source(estimates, interval, speed_of(wf, wave_speed), True, against_direct_path), seconds


def sense_packets(
    heard: Channels,
    wf: Waveform | None = None,
    *,
    calibration: Channels | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    window: int = 64,
    overlap: int = 1,
    max_pause: float | None = None,
    max_velocity: float | None = None,
    clutter: bool | None = None,
    dynamic_range_db: float = 50.0,
    targets: int | None = None,
    false_alarm: float = 0.01,
    max_targets: int = 24,
    antenna_spacing: ArrayLike = 0.5,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Sensing:
    """The moving targets between a sender and this receiver, from the packets that it heard, burst by burst.

    The packets are decoded, and those that arrive whole tell what was sent. The direct path, which is the first to
    arrive, cancels the two ends' clocks and phases. So distances are whole paths' lengths beyond the direct one's,
    and gains are against its gain.

    Args:
        calibration: Packets that the same antennas heard from broadside, or through a splitter. Their direct path
            gives the channels' phases and gains. It may be ``heard`` itself, if the sender is at broadside.

    See ``sense_recordings`` and ``sense_channel`` for the other arguments.
    """
    options = Options.among(locals())
    with collecting() as notices:
        source, seconds = packet_source(heard, wf, calibration, wave_speed, tune, threads)
        with watched(progress, seconds):
            return run(source, options, notices)
