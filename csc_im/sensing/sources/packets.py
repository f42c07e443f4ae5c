"""This source is one recording of someone else's packets, which are decoded to learn what was sent."""

import contextlib
import itertools
import os
import threading
from collections.abc import Generator, Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...iq.channels import Channels, open_channels
from ...iq.pipes import is_pipe
from ...iq.recording import Recording, waveform_for
from ...iq.sound import speed_of
from ...iq.streams import Stream, open_stream
from ...kernels.runtime.launch import thread_count
from ...modem.receiver.listening import Listener
from ...support.ahead import ahead
from ...support.notices import collecting
from ...support.progress import Progress, watched
from ...waveform.parameters import Waveform
from ..estimate import ChannelEstimate, Silence, band_taper, without_silences
from ..pipeline import OnBurst, Options, Sensing, run
from ..self_calibration import phase_locked
from ..source import RadioResponse, Source
from .decoded import SentPacket, packet_estimates, rebuilt
from .direct_path import against_direct_path
from .echo import calibration_channels, tell_of_uncalibrated_array
from .live import Recent, remembered
from .preparation import prepared, report_clipping

# So many blocks of a pipe are read ahead. That is fewer than rx keeps, to leave memory for the bursts.
_BLOCKS_AHEAD = 4
# The receiver may decode this many packets while a burst is searched.
_PACKETS_AHEAD = 6
# The antennas' gains are averaged over this many blocks of a calibration's symbols.
_CALIBRATING = 16


def _estimates(
    wf: Waveform, channels: Sequence[Recording], heard: Generator[SentPacket | Silence | None, None, None]
) -> Iterator[ChannelEstimate | Silence]:
    with contextlib.closing(heard):  # Otherwise a traceback would keep the receiver's thread alive.
        yield from phase_locked(packet_estimates(wf, channels, heard))


def _of_recordings(
    wf: Waveform, channels: Sequence[Recording], tune: float, in_parallel: bool
) -> Iterator[ChannelEstimate | Silence]:
    for channel in channels:
        report_clipping(channel)
    channels = [prepared(each, wf, tune) for each in channels]
    listener = Listener(open_stream(channels[0]), wf, threads=1)
    heard = (rebuilt(wf, packet) for packet in listener.packets())
    return _estimates(wf, channels, ahead(heard, _PACKETS_AHEAD) if in_parallel else heard)


def _of_pipe(
    wf: Waveform, stream: Stream, tune: float, in_parallel: bool
) -> tuple[Iterator[ChannelEstimate | Silence], threading.Event]:
    """Return a pipe's estimates, and the event that ends them."""
    report_clipping(stream.recording)
    recent = Recent()
    stream = remembered(stream, wf, tune, recent)
    listener = Listener(stream, wf, threads=1, blocks_ahead=_BLOCKS_AHEAD)
    # The pauses queue up with the packets, so samples are forgotten in their turn, and silence cannot pile up.
    events = (
        rebuilt(wf, packet) if packet else Silence(listener.earliest / wf.sample_rate)
        for packet in listener.packets_and_pauses()
    )

    def heard() -> Generator[SentPacket | Silence | None, None, None]:
        for event in ahead(events, _PACKETS_AHEAD) if in_parallel else events:
            if isinstance(event, Silence):
                recent.forget_before(int(event.until * wf.sample_rate))
            yield event

    return _estimates(wf, [stream.recording], heard()), listener.stop


def _channel_gains(estimates: Iterator[ChannelEstimate | Silence]) -> np.ndarray:
    """Return the direct path's gain (antennas, 1, 1) at each antenna, relative to that at the first."""
    heard = itertools.islice(without_silences(estimates), _CALIBRATING)
    gains = sum(each.matched.sum(1) @ band_taper(each.wf) for each in heard)
    return (gains / np.asarray(gains)[0])[:, None, None]


def packet_source(
    heard: Channels | Stream,
    wf: Waveform | None = None,
    calibration: Channels | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    threads: int | None = None,
) -> tuple[Source, float | None]:
    """Return the source, and its length in seconds unless it is a pipe. Of two threads, the receiver takes one."""
    in_parallel = thread_count(threads) > 1
    if isinstance(heard, Stream) or (isinstance(heard, str | os.PathLike) and is_pipe(heard)):
        stream = open_stream(heard)
        wf, antennas, seconds = waveform_for(stream.recording, wf), 1, None
        estimates, stop = _of_pipe(wf, stream, tune, in_parallel)
    else:
        channels = open_channels(heard)
        wf, antennas = waveform_for(channels[0], wf), len(channels)
        seconds = len(channels[0]) / (channels[0].sample_rate or wf.sample_rate)
        estimates, stop = _of_recordings(wf, channels, tune, in_parallel), None
    if calibrating := calibration_channels(calibration, antennas):
        gains = _channel_gains(_of_recordings(wf, calibrating, tune, in_parallel=False))
        estimates = (
            each if isinstance(each, Silence) else each.times_factor(1 / gains) for each in estimates
        )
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
        stop=stop,
    )
    return source, seconds


def sense_packets(
    heard: Channels | Stream,
    wf: Waveform | None = None,
    *,
    calibration: Channels | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    response: RadioResponse | None = None,
    window: int | Literal["auto"] = 64,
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
    """Find the moving targets between a sender and this receiver, from the packets that it heard, burst by burst.

    The packets are decoded, and those that arrive whole tell what was sent. The direct path, which is the first to
    arrive, cancels the two ends' clocks and phases. So distances are whole paths' lengths beyond the direct one's,
    and gains are against its gain.

    Args:
        heard: A recording or a list of them, as the echo of ``sense_recordings``. Or ``"-"`` or a named pipe, which is
            sensed as it comes, until it ends or Ctrl-C is pressed.
        calibration: Packets that the same antennas heard from broadside, or through a splitter. Their direct path
            gives the channels' phases and gains. It may be ``heard`` itself, if the sender is at broadside.
        response: ``"flat"`` if neither radio has a filter to speak of.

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
            return run(source.with_response(response), options, notices)
