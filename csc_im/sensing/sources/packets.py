"""Sensing from one recording of someone else's packets: decode them, rebuild what was sent, and compare."""

import itertools
import os
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...iq.channels import Channels, open_channels
from ...iq.pipes import is_pipe
from ...iq.recording import BLOCK, Recording, waveform_for
from ...iq.sound import speed_of
from ...iq.streams import Stream, open_stream
from ...kernels.runtime.launch import thread_count
from ...modem import packets
from ...modem.receiver.listening import Listener
from ...modem.receiver.receiver import Packet
from ...radar.sums import ramps
from ...support.ahead import ahead
from ...support.notices import collecting, notify
from ...support.progress import Progress, watched
from ...waveform.parameters import Waveform
from ...waveform.symbols import bits_to_spectra
from ..alignment.symbols import read_spectra
from ..estimate import ChannelEstimate, band_taper
from ..pipeline import OnBurst, Options, Sensing, Source, run
from .direct_path import against_direct_path, first_arrival, phase_locked
from .echo import calibration_channels, tell_of_uncalibrated_array
from .live import Recent, remembered
from .preparation import prepared, report_clipping

_PROBE = 32  # symbols of a packet in which its direct path is sought
_PLACINGS = 3  # of a packet's windows on its direct path, at most
_BLOCKS_AHEAD = 8  # of a pipe; fewer than rx keeps, to leave memory for the bursts
_PACKETS_AHEAD = 12  # that the receiver may decode while a burst is searched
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
    parts = preamble[numbers[numbers < len(preamble)]], bits_to_spectra(wf, bits[data], 1)
    return np.concatenate(parts, dtype=np.complex64)


class _PacketReader:
    """Reads a packet's symbols at every antenna, without its offsets of frequency and clock."""

    def __init__(self, wf: Waveform, channels: Sequence[Recording], packet: Packet, last_end: float) -> None:
        """A packet's time is known only to a prefix. If that allows, it is taken to begin at ``last_end``."""
        self.wf, self.channels, self.packet = wf, channels, packet
        self.start = packet.time * wf.sample_rate
        if abs(self.start - last_end) < wf.cp_size:
            self.start = last_end
        self.bits = sent_bits(wf, packet)
        self.count = packets.PREAMBLE_SYMBOLS + len(self.bits)
        self.stride = wf.samples_per_symbol * (1 + 1e-6 * packet.clock_offset_ppm)

    def read(self, start: float, first: int, count: int) -> ChannelEstimate:
        """Some symbols, if the packet begins at sample ``start``. A filter rings early, so they are read early."""
        wf, numbers, early = self.wf, np.arange(first, min(first + count, self.count)), self.wf.cp_size // 8
        places, turns = start + numbers * self.stride, self.packet.frequency_offset / wf.sample_rate
        spectra, whole = zip(
            *(read_spectra(wf, each, places, turns, self.packet._swapped, early) for each in self.channels),
            strict=True,
        )
        sent = _sent_spectra(wf, self.bits, numbers)
        sent[:, -wf.subcarriers[0]] = 0  # at DC, as in what was read
        return ChannelEstimate.of_symbols(wf, sent, spectra, places / wf.sample_rate)[np.all(whole, axis=0)]

    def estimates(self) -> Iterator[ChannelEstimate]:
        """All symbols, with the direct path at delay 0. ``start`` is brought to that path."""
        wf, size = self.wf, max(packets.BEACON_SYMBOLS + _PROBE, BLOCK // self.wf.samples_per_symbol)
        for _ in range(_PLACINGS):
            head = self.read(self.start, 0, size)
            probe = head[packets.BEACON_SYMBOLS : packets.BEACON_SYMBOLS + _PROBE]
            late = first_arrival(probe) if len(probe) else 0.0
            self.start += late * wf.fft_size
            if abs(late) * wf.fft_size < 1:  # so the window has not reached into the next symbol
                break
        rest = (self.read(self.start, first, size) for first in range(size, self.count, size))
        return filter(len, itertools.chain([head.times_factor(ramps(wf, -late))], rest))


def _estimates(
    wf: Waveform, channels: Sequence[Recording], heard: Iterator[Packet]
) -> Iterator[ChannelEstimate]:
    whole = damaged = 0
    latest, name, end = -np.inf, channels[0].name, -np.inf
    for packet in heard:
        if packet.payload is None:
            damaged += 1
        elif packet.time > latest:  # a pipe's may come twice
            whole += 1
            reader = _PacketReader(wf, channels, packet, end)
            for part in reader.estimates():
                latest = part.times[-1] - wf.duration / 2
                yield part
            end = reader.start + reader.count * reader.stride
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


def _of_recordings(
    wf: Waveform, channels: Sequence[Recording], tune: float, in_parallel: bool
) -> Iterator[ChannelEstimate]:
    for channel in channels:
        report_clipping(channel)
    channels = [prepared(each, wf, tune) for each in channels]
    heard = Listener(open_stream(channels[0]), wf, threads=1).packets()
    return phase_locked(_estimates(wf, channels, ahead(heard, _PACKETS_AHEAD) if in_parallel else heard))


def _of_pipe(wf: Waveform, stream: Stream, tune: float, in_parallel: bool) -> Iterator[ChannelEstimate]:
    report_clipping(stream.recording)
    recent = Recent()
    stream = remembered(stream, wf, tune, recent)
    listener = Listener(stream, wf, threads=1, blocks_ahead=_BLOCKS_AHEAD)
    # The pauses queue up with the packets, so samples are forgotten in their turn, and silence cannot pile up.
    events = (packet or listener.earliest for packet in listener.packets_and_pauses())

    def heard() -> Iterator[Packet]:
        for event in ahead(events, _PACKETS_AHEAD) if in_parallel else events:
            if isinstance(event, Packet):
                yield event
            else:
                recent.forget_before(event)

    return phase_locked(_estimates(wf, [stream.recording], heard()))


def _channel_gains(estimates: Iterator[ChannelEstimate]) -> np.ndarray:
    """The direct path's at each antenna, against the first antenna's, (antennas, 1, 1)."""
    gains = sum(
        each.matched.sum(1) @ band_taper(each.wf) for each in itertools.islice(estimates, _CALIBRATING)
    )
    return (gains / np.asarray(gains)[0])[:, None, None]


def packet_source(
    heard: Channels | Stream,
    wf: Waveform | None = None,
    calibration: Channels | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    threads: int | None = None,
) -> tuple[Source, float | None]:
    """The source, and its length in seconds unless it is a pipe. Given two threads, the receiver takes one."""
    in_parallel = thread_count(threads) > 1
    if isinstance(heard, Stream) or (isinstance(heard, str | os.PathLike) and is_pipe(heard)):
        stream = open_stream(heard)
        wf, antennas, seconds = waveform_for(stream.recording, wf), 1, None
        estimates = _of_pipe(wf, stream, tune, in_parallel)
    else:
        channels = open_channels(heard)
        wf, antennas = waveform_for(channels[0], wf), len(channels)
        seconds = len(channels[0]) / (channels[0].sample_rate or wf.sample_rate)
        estimates = _of_recordings(wf, channels, tune, in_parallel)
    if calibrating := calibration_channels(calibration, antennas):
        gains = _channel_gains(_of_recordings(wf, calibrating, tune, in_parallel=False))
        estimates = (each.times_factor(1 / gains) for each in estimates)
    else:
        tell_of_uncalibrated_array(antennas)
    interval, speed = wf.samples_per_symbol / wf.sample_rate, speed_of(wf, wave_speed)
    source = Source(
        estimates,
        interval,
        speed,
        True,
        against_direct_path,
        is_live=seconds is None,
        threads=int(in_parallel),
    )
    return source, seconds


def sense_packets(
    heard: Channels | Stream,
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
    on_burst: OnBurst | None = None,
) -> Sensing:
    """The moving targets between a sender and this receiver, from the packets that it heard, burst by burst.

    The packets are decoded, and those that arrive whole tell what was sent. The direct path, which is the first to
    arrive, cancels the two ends' clocks and phases. So distances are whole paths' lengths beyond the direct one's,
    and gains are against its gain.

    Args:
        heard: A recording or a list of them, as the echo of ``sense_recordings``. Or ``"-"`` or a named pipe, which is
            sensed as it comes, until it ends or Ctrl-C is pressed.
        calibration: Packets that the same antennas heard from broadside, or through a splitter. Their direct path
            gives the channels' phases and gains. It may be ``heard`` itself, if the sender is at broadside.

    See ``sense_recordings`` and ``sense_channel`` for the other arguments.

    >>> import csc_im
    >>> sent = csc_im.transmit(csc_im.preset("sdr"), bytes(1500), "sent.sigmf-meta")
    >>> paths = [csc_im.Target(0), csc_im.Target(45, 0.1, velocity=8)]
    >>> heard = csc_im.impair(sent, "heard.sigmf-meta", targets=paths, snr_db=20)
    >>> (car,) = csc_im.sense_packets(heard, window=750, targets=1).detections
    >>> round(car.distance), round(car.rate)
    (90, 16)
    """
    options = Options.among(locals())
    with collecting() as notices:
        source, seconds = packet_source(heard, wf, calibration, wave_speed, tune, threads)
        with watched(progress, seconds):
            return run(source, options, notices)
