"""``receive`` turns a recording into its payload."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ...iq.reading import Source
from ...iq.recording import waveform_for
from ...iq.streams import open_stream
from ...support.interrupts import until_interrupted
from ...support.notices import Notice, collecting
from ...waveform.parameters import Waveform
from ..transfer.inbox import Inbox
from .listening import Listener
from .receiver import Packet


@dataclass(frozen=True)
class Reception:
    """This is what ``receive`` recovered from a recording.

    Attributes:
        payload: The bytes that were sent, or ``None`` unless every packet and the whole passed their CRCs.
        partial: The bytes up to the last packet that arrived, with zeros for the lost ones before it.
        packets: The number of packets that were sent, or 0 if no header could be read.
        lost: The sequence numbers of those that are missing or damaged.
        snr_db: The SNR on a subcarrier, averaged over the packets that were found.
        ebn0_db: The energy per bit over the noise density, averaged likewise.
        frequency_offset: The carrier frequency offset in Hz, including any ``tune``, or NaN if no header was read.
        clock_offset_ppm: The sampling clock's offset, or NaN likewise. It is positive if the recording has more
            samples than were sent.
        notices: What ``receive`` had to correct, each with a ``kind`` and a ``message``.
    """

    payload: bytes | None = field(repr=False)
    partial: bytes = field(repr=False)
    packets: int
    lost: tuple[int, ...]
    snr_db: float
    ebn0_db: float
    frequency_offset: float
    clock_offset_ppm: float
    notices: tuple[Notice, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def from_packets(cls, packets: Iterable[Packet]) -> "Reception":
        """Put a file together from a ``Receiver``'s packets. Repeats fill each other's gaps.

        Of several different files, the first that is whole is returned, or else the one with the most packets.
        """
        with contextlib.closing(Inbox()) as inbox:
            for packet in packets:
                inbox.add(packet)
            return _reception(inbox)


def _reception(inbox: Inbox) -> Reception:
    if best := inbox.choose():
        partial = b"".join(best.chunks(best.size))
        return Reception(
            partial if best.whole else None, partial, best.packets, best.lost, *best.meter.quality()
        )
    if not inbox.unreadable.count:
        raise ValueError("there are no packets to put together")
    return Reception(None, b"", 0, (), *inbox.unreadable.quality())


def receive(recording: Source, wf: Waveform | None = None, *, tune: float = 0.0) -> Reception:
    """Find, synchronise and decode the packets in a recording, which is read in pieces.

    The sample rate, mistuning, swapped I and Q, tones, neighbours and a DC offset are corrected, with a notice.
    Repeats of a transmission fill each other's gaps. Of several different ones, the first that is whole is
    returned, or else the one with the most packets. A recording with no packet at all is a ``ValueError``.

    Args:
        recording: A path, an array of samples, or the result of ``open_recording``. ``"-"`` or a named pipe is
            read until a file is whole.
        wf: The waveform, if the recording's metadata does not give it.
        tune: How far the signal lies off the recording's centre, in Hz, if that is over a quarter of the band.

    >>> import csc_im
    >>> sent = csc_im.transmit(csc_im.preset("audio"), b"Hello", "hello.wav")
    >>> csc_im.receive("hello.wav").payload
    b'Hello'
    """
    with collecting() as notices, contextlib.closing(Inbox()) as inbox:
        stream = open_stream(recording)
        listener = Listener(stream, waveform_for(stream.recording, wf), tune)
        with until_interrupted(listener.stop) if listener.is_live else contextlib.nullcontext():
            for packet in listener.packets():
                if (transfer := inbox.add(packet)) and transfer.whole and listener.is_live:
                    break
        return replace(_reception(inbox), notices=tuple(notices))
