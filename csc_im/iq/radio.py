"""A radio as a device, like the sound card: it sends, listens, or does both at once.

Each direction has a thread, which opens its stream and closes it again. No signal can interrupt such a thread, so the
transmitter is switched off however the main thread ends.
"""

import contextlib
import functools
import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from typing import Self

import numpy as np

from ..support.interrupts import at_any_end
from ..support.notices import log, notify
from ..support.units import engineering
from ..waveform.parameters import Waveform
from . import soapy
from .radio_tuning import RadioSettings, lower_gain, tune
from .soapy import RX, TX

# A block lasts this many seconds: long enough to make Python's share of the work small, and short for a live screen.
_BLOCK_SECONDS = 0.01
# So many samples, or 24 MB, may wait for their reader. Beyond that they are dropped, so that memory stays flat.
_MOST_WAITING = 3_000_000
# A call to the driver waits so many microseconds at most, so that a thread soon sees that it should stop.
_TIMEOUT_US = 100_000
# A failed call is repeated after so many seconds, so that a driver that fails at once does not keep a core busy.
_RETRY_SECONDS = 0.001
# A radio that moves no sample for this many seconds is taken to be unplugged.
_STALLED = 5.0
# A timed burst begins this many seconds ahead of the radio's clock. Each late burst adds as much again.
_LEAD = 0.1
# After this many seconds, a radio that has given less than this share of its samples is too slow for its rate.
_PACE_SECONDS, _LEAST_PACE = 3.0, 0.8
_SLOWER = "If that happens often, lower `sample_rate` or close other programs."
_FAULTS = {
    "overflow": f"An overflow: samples were lost, since they were not read in time. {_SLOWER}",
    "underflow": f"An underflow: the signal has a gap, since the radio ran out of samples. {_SLOWER}",
    "late_burst": "A late burst: the signal reached the radio after its starting time, so it was started again.",
}


class Radio:
    """A radio that is open and tuned while this context lasts. If it fails, leaving the context raises the error.

    Attributes:
        tuned: What the radio took, for each of the directions ``TX`` and ``RX`` that is used.
        faults: How often each of ``overflow``, ``underflow`` and ``late_burst`` has happened.
        stop: Setting this event ends the streams. It is also set when they end by themselves.
        sent: The number of samples that the driver has taken.
    """

    def __init__(self, settings: RadioSettings, wf: Waveform, directions: tuple[int, ...]) -> None:
        self.settings, self.wf, self.directions = settings, wf, directions
        self.faults, self.told = Counter[str](), set[str]()
        self.heard: queue.SimpleQueue[tuple[int, np.ndarray] | None] = queue.SimpleQueue()
        # A direction's thread holds its lock for as long as it uses the device.
        self.in_use = {direction: threading.RLock() for direction in directions}
        # Drivers need not be thread-safe while a stream is set up or closed, so the threads take turns at that.
        self.turn = threading.Lock()
        self.failure: BaseException | None = None
        self.stop, self.sent, self.seconds = threading.Event(), 0, math.inf
        # These are the radio's times, in nanoseconds, of each direction's sample 0, where they are known.
        self.origins: dict[int, int] = {}
        self.idle: dict[str, float] = {}  # Reading and writing have each moved no sample for so many seconds.

    def __enter__(self) -> Self:
        self.device = device = soapy.SoapyDevice(self.settings.radio)
        with contextlib.ExitStack() as stack:
            stack.enter_context(at_any_end(self._close))
            self.name = device.call("getHardwareKey") or self.settings.radio
            for direction in self.directions:
                if not device.call("getNumChannels", direction):
                    raise ValueError(f"{self.name} can only {'receive' if direction == TX else 'send'}")
            if len(self.directions) == 2 and not device.call("getFullDuplex", TX, 0):
                raise ValueError(
                    f"{self.name} is half duplex, and a radar must send and listen at once; use a full-duplex radio, "
                    "such as a USRP or a Pluto"
                )
            self.tuned = {each: tune(device, each, self.settings, self.wf) for each in self.directions}
            self.closing = stack.pop_all()
        self.rate = self.tuned[self.directions[-1]].rate
        for direction, tuned in self.tuned.items():
            log.info("%s %s %s.", self.name, "sends" if direction == TX else "receives", tuned)
        return self

    def __exit__(self, *failure: object) -> None:
        self.closing.close()
        self._tell_of_faults()
        if self.faults:
            log.info("The radio's faults: %s.", self.counted_faults)
        if self.failure:
            raise self.failure

    def _close(self) -> None:
        """Wait for the streams to close, and release the device. One whose driver hangs cannot be released."""
        self.stop.set()
        if all(lock.acquire(timeout=_STALLED) for lock in self.in_use.values()) and self.device.handle:
            with contextlib.suppress(OSError):
                if TX in self.directions:
                    lower_gain(self.device)
            self.device.close()

    @property
    def counted_faults(self) -> str:
        counts = sorted(self.faults.copy().items())
        return ", ".join(f"{count} {kind.replace('_', ' ')}{'s' * (count > 1)}" for kind, count in counts)

    def _tell_of_faults(self) -> None:
        for kind in sorted(self.faults.copy().keys() - self.told):
            self.told.add(kind)
            notify(kind, _FAULTS[kind])

    def start(self, signal: Iterable[np.ndarray] = (), seconds: float = math.inf) -> None:
        """Begin to stream, until the blocks of ``signal`` have been sent or so many ``seconds`` have been heard."""
        self.seconds = seconds
        for direction in reversed(self.directions):
            work = self._listen if direction == RX else functools.partial(self._send, iter(signal))
            threading.Thread(target=self._run, args=(direction, work), daemon=True).start()

    def _run(self, direction: int, work: Callable[[c_void_p], None]) -> None:
        with self.in_use[direction]:
            try:
                if not self.stop.is_set():
                    self._stream(direction, work)
            except BaseException as error:
                self.failure = self.failure or error
        self.stop.set()
        self.heard.put(None)

    def _stream(self, direction: int, work: Callable[[c_void_p], None]) -> None:
        with self.turn:
            stream = self.device.new_stream(direction)
        try:
            with self.turn:
                if code := self.device.call("activateStream", stream, 0, 0, 0):
                    raise OSError(f"{self.name} did not start to stream (SoapySDR's error {code})")
            work(stream)
        finally:
            for name, *arguments in ("deactivateStream", 0, 0), ("closeStream",):
                with self.turn, contextlib.suppress(OSError):
                    self.device.call(name, stream, *arguments)

    def _transfer(self, name: str, stream: c_void_p, samples: np.ndarray, flags: c_int, stamp: object) -> int:
        """Read or write until the driver moves some samples, and return their number, or 0 once it is time to stop.

        A read also returns 0 at an overflow, since the samples after that do not follow on.
        """
        arguments = (
            stream,
            byref(c_void_p(samples.ctypes.data)),
            len(samples),
            byref(flags),
            stamp,
            _TIMEOUT_US,
        )
        given, cause = flags.value, ""
        while self.idle.get(name, 0.0) < _STALLED:
            flags.value, result, began = given, 0, time.monotonic()
            try:
                result = self.device.call(name, *arguments)
            except OSError as error:
                cause = f" ({error})"
            if result > 0 or self.stop.is_set():
                self.idle[name] = 0.0
                return max(result, 0)
            time.sleep(_RETRY_SECONDS)
            # One call counts for a second at most, so that a process that was suspended does not give up.
            self.idle[name] = self.idle.get(name, 0.0) + min(time.monotonic() - began, 1.0)
            if result == soapy.UNDERFLOW:
                self.faults["underflow"] += 1
            elif name == "readStream" and result in (soapy.OVERFLOW, soapy.CORRUPTION):
                self.faults["overflow"] += 1
                return 0
        raise OSError(f"{self.name} has stopped{cause}; check that it is still connected")

    def _write(self, stream: c_void_p, samples: np.ndarray, flags: int = 0, start: int = 0) -> None:
        samples = np.ascontiguousarray(samples, np.complex64)
        while len(samples) and not (self.stop.is_set() and flags != soapy.END_BURST):
            count = self._transfer("writeStream", stream, samples, c_int(flags), start)
            samples, flags = samples[count:], 0

    def _statuses(self, stream: c_void_p) -> Iterator[int]:
        """Yield what the transmitter has reported since it was last asked. Some drivers report nothing."""
        outputs = byref(c_size_t()), byref(c_int()), byref(c_longlong())
        kinds = 0, soapy.UNDERFLOW, soapy.CORRUPTION, soapy.TIME_ERROR
        while not self.stop.is_set():
            if (status := self.device.call("readStreamStatus", stream, *outputs, 0)) not in kinds:
                return
            yield status

    def _nanoseconds(self, samples: int) -> int:
        return round(samples / self.rate * 1e9)

    def _send(self, signal: Iterator[np.ndarray], stream: c_void_p) -> None:
        """Send one long burst. A radar's is timed if the radio has a clock, and begins anew if it is late."""
        is_timed = RX in self.directions and self.device.call("hasHardwareTime", b"")
        flags, start, silence = soapy.HAS_TIME * is_timed, 0, np.zeros(1, np.complex64)
        try:
            for block in signal:
                if self.stop.is_set():
                    return
                if flags:
                    lead = round(min(_LEAD * (1 + self.faults["late_burst"]), _STALLED / 2) * self.rate)
                    start = self.device.call("getHardwareTime", b"") + self._nanoseconds(lead)
                    self.origins[TX] = start - self._nanoseconds(self.sent)
                self._write(stream, block, flags, start)
                self.sent, flags, statuses = self.sent + len(block), 0, set(self._statuses(stream))
                if soapy.TIME_ERROR in statuses and is_timed:
                    self.faults["late_burst"] += 1
                    self._write(stream, silence, soapy.END_BURST)
                    time.sleep(_LEAD)  # A USRP reports every packet of the late burst.
                    flags, _ = soapy.HAS_TIME, set(self._statuses(stream))
                elif statuses & {soapy.UNDERFLOW, soapy.CORRUPTION}:
                    self.faults["underflow"] += 1
                    self.origins.pop(TX, None)
        finally:
            self.stop.set()
            self._write(stream, silence, soapy.END_BURST)

    def _listen(self, stream: c_void_p) -> None:
        """Queue blocks, each with the number of its first sample. A timestamp tells how many an overflow lost."""
        size, position, stamp, follows_loss = round(_BLOCK_SECONDS * self.rate), 0, c_longlong(), False
        while not self.stop.is_set() and position < self.seconds * self.rate:
            block, filled, count = np.empty(size, np.complex64), 0, 1
            while filled < size and count > 0:
                count = self._transfer("readStream", stream, block[filled:], flags := c_int(), byref(stamp))
                if count > 0 and not filled and flags.value & soapy.HAS_TIME:
                    origin = self.origins.setdefault(RX, stamp.value - self._nanoseconds(position))
                    if follows_loss:
                        position = max(position, round((stamp.value - origin) * self.rate / 1e9))
                filled += count
            if self.heard.qsize() * size > _MOST_WAITING:
                # All of the queue is dropped, since one long gap costs its reader less than many short ones.
                self.faults["overflow"] += 1
                with contextlib.suppress(queue.Empty):
                    while self.heard.get_nowait():
                        pass
            if filled:
                self.heard.put((position, block[:filled]))
            position, follows_loss = position + filled, not count

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield what is heard, each block after its first sample's number, until the radio stops or fails."""
        began = 0.0
        while item := self.heard.get():
            self._tell_of_faults()
            began = began or time.monotonic()
            elapsed, seconds = time.monotonic() - began, item[0] / self.rate
            is_slow = elapsed > _PACE_SECONDS and seconds < _LEAST_PACE * elapsed and self.heard.empty()
            if is_slow and not self.faults and "slow" not in self.told:
                self.told.add("slow")
                pace = engineering(item[0] / elapsed, "S/s", 2)
                notify(
                    "slow",
                    f"{self.name} delivers only {pace}, and loses the rest. Give a lower `sample_rate`.",
                )
            yield item

    def play_through(self, signal: Iterable[np.ndarray], progress: Callable[[float], None]) -> None:
        """Send the blocks of a signal, and report the seconds that have been sent."""
        self.start(signal)
        while not self.stop.is_set():
            time.sleep(_BLOCK_SECONDS)
            self._tell_of_faults()
            progress(self.sent / self.rate)
