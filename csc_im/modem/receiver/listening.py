"""A listener runs a receiver on a file, as fast as that can be read, or on a pipe, as its samples come."""

import copy
import threading
from collections.abc import Callable, Iterator
from time import perf_counter

import numpy as np

from ...iq.recording import looks_like
from ...iq.resampling import check_rate
from ...iq.sound import conversion, is_sound
from ...iq.streams import Stream
from ...support.ahead import Ahead
from ...support.notices import Refusal, notify
from ...support.units import engineering
from ...waveform.parameters import Waveform
from .. import packets
from .band import SoundSpectrum
from .packet_reading import warm_up
from .receiver import Packet, Receiver

# A pipe's blocks are cut to this many samples, so that a count of blocks bounds the memory.
_LONGEST_BLOCK = 1 << 17
# A pipe is read this many blocks ahead, which is up to 32 MB, or 0.2 s at 20 MS/s.
_BLOCKS_AHEAD = 32
# After this long without a sample, a pipe's last packet is no longer held back.
_STALL_SECONDS = 0.25
# The user is told once decoding lags by this many seconds, which is more than a radio's buffers hold.
_MOST_LAG = 1.0


class Listener:
    """A listener yields the packets of one stream, and knows how far it has come.

    Attributes:
        seconds: The duration of the signal that has been read.
        total_seconds: The duration of a file, or ``None`` for a pipe.
        stop: Setting this event ends the stream as if it had run out.
    """

    def __init__(
        self,
        stream: Stream,
        wf: Waveform,
        tune: float = 0.0,
        threads: int | None = None,
        blocks_ahead: int = _BLOCKS_AHEAD,
    ) -> None:
        self.stream, self.wf, self.blocks_ahead = stream, wf, blocks_ahead
        self.rate, shift = conversion(stream.recording, wf)
        self.sound = bool(shift)
        check_rate(stream.name, self.rate, wf)
        self.receiver = Receiver(wf, sample_rate=self.rate, sound=self.sound, tune=tune, threads=threads)
        self.seconds = 0.0
        self.total_seconds = None if stream.length is None else stream.length / self.rate
        self.stop = threading.Event()
        self.has_signal = self.has_quadrature = self.has_packet = False
        self.has_header, self.unreadable = False, 0
        self.spectrum = SoundSpectrum(self.rate)
        self.lag, self.told_of_lag = 0.0, False
        self.on_time_until = 0.0  # Decoding kept pace up to this many seconds of signal.

    @property
    def is_live(self) -> bool:
        return self.total_seconds is None

    @property
    def earliest(self) -> int:
        """Return a sample, at the waveform's rate, before which no packet that is still to come can start."""
        return self.receiver._decoder.earliest

    def packets(self, progress: Callable[[], None] = lambda: None) -> Iterator[Packet]:
        """Yield every packet; a pipe's may come twice. Finding none is a ``Refusal``, unless ``stop`` was set."""
        yield from filter(None, self._decoded(progress))
        if not self.stop.is_set():
            self._require_a_packet()

    def packets_and_pauses(self) -> Iterator[Packet | None]:
        """Yield every packet, and ``None`` after each few blocks of a pipe. Finding no packet is a ``Refusal``."""
        yield from self._decoded(lambda: None)
        self._require_a_packet()

    def _decoded(self, progress: Callable[[], None]) -> Iterator[Packet | None]:
        is_any_whole = False
        for packet in self._from_pipe(progress) if self.is_live else self._from_file(progress):
            if packet:
                self.has_packet, is_any_whole = True, is_any_whole or packet.payload is not None
                self.has_header = self.has_header or packet.sequence is not None
                self.unreadable += packet.sequence is None
            yield packet
        if self.has_packet and not is_any_whole and (missing := self.spectrum.missing_band(self.wf)):
            notify("missing_band", f"No packet of {self.stream.name} is whole: {missing}.")

    def _require_a_packet(self) -> None:
        if not self.has_packet:
            raise Refusal(f"no packet found in {self.stream.name}: {self._why_nothing()}")

    def _measured(self, block: np.ndarray) -> np.ndarray:
        """Note a block's length and content, for the progress and for ``_why_nothing``, and return the block."""
        self.seconds += len(block) / self.rate
        self.has_signal = self.has_signal or bool(block.any())
        self.has_quadrature = self.has_quadrature or self.sound or bool(block.imag.any())
        if self.sound:
            self.spectrum.add(block)
        return block

    def _from_file(self, progress: Callable[[], None]) -> Iterator[Packet]:
        def blocks() -> Iterator[np.ndarray]:
            for block in self.stream.blocks:
                if self.stop.is_set():
                    return
                progress()
                yield self._measured(block)

        yield from self.receiver.stream(blocks())
        yield from self.receiver.finish()

    def _from_pipe(self, progress: Callable[[], None]) -> Iterator[Packet | None]:
        short = (
            block[start : start + _LONGEST_BLOCK]
            for block in self.stream.blocks
            for start in range(0, len(block), _LONGEST_BLOCK)
        )
        stalled = False
        warm_up(self.wf)
        with Ahead(short, self.blocks_ahead) as reader:
            while not self.stop.is_set():
                if (blocks := reader.take(self.blocks_ahead // 2, _STALL_SECONDS)) is None:
                    break
                if blocks:
                    yield from self._keep_pace(blocks)
                elif not stalled:  # A copy of the receiver is flushed, so that the stream can still go on.
                    yield from (
                        each for each in copy.deepcopy(self.receiver).finish() if each.payload is not None
                    )
                stalled = not blocks
                progress()
                yield None
        yield from self.receiver.finish()

    def _keep_pace(self, blocks: list[np.ndarray]) -> Iterator[Packet]:
        """Decode some blocks, and give a notice if decoding has fallen far behind real time."""
        began, before = perf_counter(), self.seconds
        yield from self.receiver.stream([self._measured(block) for block in blocks])
        self.lag += perf_counter() - began - (self.seconds - before)
        if self.lag <= 0:
            self.lag, self.on_time_until = 0.0, self.seconds
        if self.lag > _MOST_LAG and not self.told_of_lag:
            self.told_of_lag, done = True, self.seconds - self.on_time_until
            advice = "record to a file first, or lower the sample rate"
            if self.unreadable and not self.has_header:
                advice = "the time goes on unreadable headers, so check that the waveform is the sender's"
            notify(
                "behind",
                f"Falling behind: the work runs at {done / (done + self.lag):.2g} of real time. A live source will "
                f"lose samples; {advice}.",
            )

    def _why_nothing(self) -> str:
        """Return the likeliest reason why the stream had no packet."""
        shortest = (packets.PREAMBLE_SYMBOLS + 2) * self.wf.samples_per_symbol / self.wf.sample_rate
        if self.seconds < shortest:
            return f"its {round(self.seconds * self.rate)} samples are too few for one; it may be truncated"
        if not self.has_signal:
            return "it is silent"
        if not self.has_quadrature:
            return "it is real-valued, and csc-im needs complex IQ samples"
        if advice := looks_like(self.stream.recording):
            return advice
        if self.sound:
            return self.spectrum.missing_band(self.wf) or (
                "it may hold only noise; play it louder or nearer, hold both devices still, "
                "and check that they use one waveform"
            )
        if is_sound(self.wf) and self.stream.recording.waveform is None:
            return (
                "it was read as IQ; for raw sound, give `the input type`, such as s16, and `the input rate`"
            )
        return (
            "it may hold only noise. Check the waveform, `the input type` and `the input rate`; a signal more than "
            f"{engineering(self.wf.shifts / self.wf.duration / 4, 'Hz')} off centre needs `tune`"
        )
