"""The sound card, through ``sounddevice``: playing, listening, or both at once."""

import contextlib
import itertools
import math
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from ..support.notices import Refusal, notify
from .recording import Recording
from .sound import SOUND_RATE
from .streams import Stream

MICROPHONE = "the microphone"
_BLOCK = 2048  # samples
_LATENCY = 0.2  # seconds of buffer, which Python's lock and its collector need; sonar does not mind the delay
_MOST_WAITING = 512  # blocks, or 22 s; a reader that is further behind loses sound, and memory stays flat
_STALLED = 5.0  # seconds without a block, after which a device is taken to be gone
_SILENT = 3.0  # seconds of exact zeros, which no open microphone gives
_STOPPED = "the sound device has stopped; check that it is still connected"
_TAIL = 0.5  # seconds of silence after a sound, since some outputs cut off what they still hold


def _library() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise ValueError(
            "the sound card needs the sounddevice package; run pip install sounddevice"
        ) from None
    except OSError:
        raise ValueError(
            "sounddevice cannot find the PortAudio library; install it, as with apt install libportaudio2"
        ) from None
    return sounddevice


def _chosen(library: Any, wanted: str | None, kind: str) -> int:
    """The number of an ``input`` or ``output`` device, from its number or a part of its name."""
    usable = {each["index"]: each["name"] for each in library.query_devices() if each[f"max_{kind}_channels"]}
    if not usable:
        needed = "microphone" if kind == "input" else "loudspeaker"
        raise ValueError(
            f"no {needed} was found; connect one and check the system's sound settings, or use a file"
        )
    wanted = wanted and wanted.strip()
    with contextlib.suppress(ValueError, library.PortAudioError):
        return int(
            library.query_devices(int(wanted) if wanted and wanted.isdigit() else wanted or None, kind)[
                "index"
            ]
        )
    choices = "; ".join(f"{number}: {name}" for number, name in usable.items())
    fault = f"{wanted!r} does not name one {kind} device" if wanted else f"there is no default {kind} device"
    if wanted == "list":
        fault = f"choose an {kind} device"
    raise Refusal(f"{fault}; give `device` a number or a name from these: {choices}")


class Card:
    """An open device, as a context. It plays ``sound``, once or in a ``loop``, and listens if asked."""

    def __init__(
        self,
        device: str | None,
        sound: np.ndarray | None,
        *,
        loop: bool = False,
        listen: bool = False,
        fade_in: float = 0.0,
    ) -> None:
        """``device`` names one for both directions, or with a comma the input and then the output."""
        self.library, self.sound, self.loop, self.listen = _library(), sound, loop, listen
        names = device.split(",", 1) if device and listen and sound is not None else [device]
        self.input = _chosen(self.library, names[0], "input") if listen else None
        self.output = None if sound is None else _chosen(self.library, names[-1], "output")
        self.played, self.rising = 0, fade_in * SOUND_RATE + 1  # samples
        self.heard: queue.Queue[np.ndarray] = queue.Queue(_MOST_WAITING)
        self.moved = threading.Event()

    def _serve(self, heard: np.ndarray | None, wanted: np.ndarray | None) -> None:
        if wanted is not None and self.sound is not None:
            numbers = self.played + np.arange(len(wanted))
            wanted[:, 0] = self.sound.take(numbers, mode="wrap") * (self.loop | (numbers < len(self.sound)))
            wanted[:, 0] *= np.minimum((numbers + 1) / self.rising, 1)
            self.played += len(wanted)
        if heard is not None:
            with contextlib.suppress(queue.Full):
                self.heard.put_nowait(heard[:, 0].copy())
        self.moved.set()

    def _new_stream(self) -> Any:
        library, serve = self.library, self._serve
        settings = {"samplerate": SOUND_RATE, "blocksize": _BLOCK, "channels": 1, "latency": _LATENCY}
        if self.output is None:
            return library.InputStream(
                device=self.input, callback=lambda data, *rest: serve(data, None), **settings
            )
        if self.input is None:
            return library.OutputStream(
                device=self.output, callback=lambda data, *rest: serve(None, data), **settings
            )
        both = self.input, self.output
        return library.Stream(
            device=both, callback=lambda heard, wanted, *rest: serve(heard, wanted), **settings
        )

    def __enter__(self) -> "Card":
        try:
            self.stream = self._new_stream()
            self.stream.start()
        except self.library.PortAudioError as error:
            raise Refusal(
                f"the sound device cannot be opened for one channel at {SOUND_RATE} Hz ({error.args[0]}); close other "
                "programs that use it, or choose another `device`"
            ) from None
        return self

    def __exit__(self, *failure: object) -> None:
        self.stream.abort()
        self.stream.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """What the microphone hears. If that is only zeros at first, a notice says so."""
        silent = 0.0
        while True:
            try:
                block = self.heard.get(timeout=_STALLED)
            except queue.Empty:
                raise OSError(_STOPPED) from None
            silent = -math.inf if block.any() else silent + len(block) / SOUND_RATE
            if silent > _SILENT:
                silent = -math.inf
                notify(
                    "silent",
                    "The microphone gives only silence. Unmute it, allow this terminal to use it in the system's "
                    "privacy settings, or choose another `device`.",
                )
            yield block


def play(sound: np.ndarray, device: str | None, progress: Callable[[float, float], None]) -> None:
    """Play samples at 48 kHz, and return when they have sounded."""
    with Card(device, sound) as card:
        while card.played < len(sound) + (_TAIL + card.stream.latency) * SOUND_RATE:
            card.moved.clear()
            if not card.moved.wait(_STALLED):
                raise OSError(_STOPPED)
            progress(card.played / SOUND_RATE, len(sound) / SOUND_RATE)


@contextlib.contextmanager
def listening(device: str | None) -> Iterator[Stream]:
    with Card(device, None, listen=True) as card:
        blocks = card.blocks()
        first = next(blocks)

        def all_blocks() -> Generator[np.ndarray, None, None]:
            yield from itertools.chain([first], blocks)

        yield Stream(Recording(MICROPHONE, first, SOUND_RATE, _sound=True), all_blocks(), None)
