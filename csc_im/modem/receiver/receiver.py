"""The packet receiver takes blocks of samples and returns packets."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...iq.resampling import check_rate
from ...kernels.runtime.launch import thread_count
from ...support import checks
from ...support.ahead import Ahead
from ...support.notices import Refusal
from ...waveform.parameters import Waveform, ebn0_over_snr_db
from .. import packets
from .corrections import Corrections
from .decoder import Decoder
from .front_end import FrontEnd
from .interference import Piece
from .lookahead import Lookahead
from .packet_reading import Decoded

# The front end's thread works this many blocks ahead, which evens out the two threads' load over a packet.
_PIECES_AHEAD = 8


@dataclass(frozen=True)
class Packet:
    """A ``Receiver`` returns one of these for each packet that it finds.

    If the header is unreadable, the first six attributes are ``None`` and the two offsets are NaN.

    Attributes:
        payload: Its bytes, or ``None`` unless they passed their CRC.
        sequence: Its number in its file, from 0. From ``packets`` on, it is a repair packet.
        packets: The number of packets in the file.
        packet_bytes: The payload size of every packet but the file's last.
        file_crc: The CRC-32 of the whole file, which tells files apart.
        file_bytes: The size of the whole file. Only coded packets tell it.
        time: When it began, in seconds from the first sample, to within a prefix.
        duration: Its length in seconds, as far as it was followed.
        snr_db: The SNR on a subcarrier.
        ebn0_db: The energy per bit over the noise density.
        frequency_offset: The carrier frequency offset in Hz, including any ``tune``.
        clock_offset_ppm: The sampling clock's offset, which is positive if there are more samples than were sent.
    """

    payload: bytes | None = field(repr=False)
    sequence: int | None
    packets: int | None
    packet_bytes: int | None
    file_crc: int | None
    file_bytes: int | None
    time: float
    duration: float
    snr_db: float
    ebn0_db: float
    frequency_offset: float
    clock_offset_ppm: float
    _swapped: bool = field(default=False, repr=False, compare=False)  # I and Q were swapped.


class Receiver:
    """A receiver finds, synchronises and decodes the packets in a stream, in bounded memory.

    The packets do not depend on how the stream is cut into blocks. What had to be corrected is told to the
    ``csc_im`` logger. ``Reception.from_packets`` puts a file together.

    Args:
        sample_rate: The stream's sample rate in Hz, if it is not the waveform's.
        sound: Whether the samples are real, with the waveform around its carrier, as from a microphone.
        tune: How far the signal lies off the stream's centre, in Hz. A quarter of the band is found without it.
        threads: One, or two to demodulate a packet while the next is acquired. Two by default.

    >>> import csc_im, tempfile
    >>> wf = csc_im.preset("sdr")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     samples = csc_im.transmit(wf, b"on the air", f"{folder}/sent", packet_bytes=6).read()
    >>> receiver = csc_im.Receiver(wf)
    >>> heard = receiver.feed(samples[:1000]) + receiver.feed(samples[1000:]) + receiver.finish()
    >>> [packet.payload for packet in heard]
    [b'on the', b' air']
    """

    def __init__(
        self,
        wf: Waveform,
        *,
        sample_rate: float | None = None,
        sound: bool = False,
        tune: float = 0.0,
        threads: int | None = None,
    ) -> None:
        packets.check_waveform(wf)
        rate = wf.sample_rate if sample_rate is None else checks.number("sample_rate", sample_rate, 0)
        if sound and not wf.bandwidth / 2 < wf.carrier < (rate - wf.bandwidth) / 2:
            raise Refusal(
                f"sound at {rate:g} samples a second cannot hold {wf.bandwidth:g} Hz around {wf.carrier:g} Hz; "
                "give the sound's `sample_rate`, and a waveform such as the audio preset"
            )
        self._wf, self._sound, self._tune = wf, sound, checks.number("tune", tune)
        centre = self._tune + (wf.carrier if sound else 0.0)
        check_rate("the input", rate, wf, centre)
        self._threads = thread_count(
            None if threads is None else checks.integer("threads", threads, 1, 1 << 16)
        )
        self._front, self._lookahead = FrontEnd(wf, rate, centre), Lookahead(Decoder(wf))
        self._corrections = Corrections(
            wf, wf.sample_rate if sound else rate, self._front.cleaner.frequencies + centre
        )
        # Only resampling makes the front end worth a thread of its own.
        self._resamples = rate != wf.sample_rate
        self._finished = False

    @property
    def _decoder(self) -> Decoder:
        return self._lookahead.decoder

    def feed(self, samples: ArrayLike) -> list[Packet]:
        """Take the next samples (n,), and return the packets that are now complete.

        A packet is held back until its block is full: at most 65 536 samples or a quarter of a second after its
        end, or 16 symbols if those are longer. NaN and infinity count as silence.
        """
        block = self._checked(samples)
        worth_a_thread = len(block) > 2 * len(self._front.waiting)
        return list(self._decode(self._front.feed(block), worth_a_thread))

    def finish(self) -> list[Packet]:
        """End the stream, and return the packets that were held back or cut short."""
        if self._finished:
            return []
        self._finished = True
        heard = list(self._decode(self._front.finish(self._decoder.lag), in_parallel=False))
        heard += map(self._packet, self._decoder.finish())
        self._corrections.tell_of_blanks(self._front.blanked)
        return heard

    def stream(self, blocks: Iterable[ArrayLike]) -> Iterator[Packet]:
        """Feed each block and yield the packets. The threads work ahead, so leaving early ends the stream."""
        pieces = itertools.chain.from_iterable(self._front.feed(self._checked(block)) for block in blocks)
        return self._decode(pieces, in_parallel=True)

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        if self._finished:
            raise ValueError("this receiver's stream is finished; make a new Receiver for another")
        block = np.asarray(samples)
        if block.shape[1:] == (1,):  # Sound libraries give one channel as a column.
            block = block[:, 0]
        if block.ndim != 1 or block.dtype.kind not in "iufc":
            raise ValueError(
                f"samples must be a vector of numbers, not {block.dtype.name} of shape {block.shape}"
            )
        if block.dtype.kind != "c" and block.size and not self._sound:
            raise ValueError(
                "these samples are real; give complex ones, I + jQ, or make a Receiver with sound=True"
            )
        return block

    def _decode(self, pieces: Iterator[Piece], in_parallel: bool) -> Iterator[Packet]:
        threaded = in_parallel and self._threads > 1
        with contextlib.ExitStack() as stack:
            helper = stack.enter_context(ThreadPoolExecutor(1)) if threaded else None
            if threaded and self._resamples:
                pieces = iter(stack.enter_context(Ahead(pieces, _PIECES_AHEAD)))
            try:
                for event in self._lookahead.events(pieces, helper):
                    if isinstance(event, Decoded):
                        yield self._packet(event)
                    else:
                        self._corrections.add(event)
            except BaseException:  # The samples that were fetched ahead are lost, so the stream cannot go on.
                self._finished = True
                raise

    def _packet(self, decoded: Decoded) -> Packet:
        wf, header, tracker = self._wf, decoded.header, decoded.tracker
        tuning, frequency_offset, clock_offset = tracker.arrival.tuning, math.nan, math.nan
        if header:  # Only a header's CRC confirms the tuning.
            frequency_offset = tracker.frequency_offset + (-self._tune if tuning.swapped else self._tune)
            clock_offset = tracker.clock_offset
            self._corrections.tell_of_blanks(self._front.blanked)
            self._corrections.review(tuning)
        start = tracker.arrival.window - packets.BEACON_SYMBOLS * wf.samples_per_symbol - wf.cp_size // 2
        snr_db = 10 * math.log10(max(tracker.snr, 1e-30))
        return Packet(
            payload=decoded.payload,
            sequence=header.sequence if header else None,
            packets=header.packets if header else None,
            packet_bytes=header.packet_bytes if header else None,
            file_crc=header.payload_crc if header else None,
            file_bytes=header.size if header else None,
            time=start / wf.sample_rate,
            duration=(packets.BEACON_SYMBOLS + tracker.symbols) * wf.samples_per_symbol / wf.sample_rate,
            snr_db=snr_db,
            ebn0_db=snr_db + ebn0_over_snr_db(wf),
            frequency_offset=frequency_offset,
            clock_offset_ppm=1e6 * clock_offset,
            _swapped=bool(tuning.swapped),
        )
