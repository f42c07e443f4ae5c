"""The sound card, through ``sounddevice``. It plays, listens, or does both at once."""

import contextlib
import math
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..support.notices import Refusal, notify
from .device_choice import INPUT, OUTPUT, choose
from .sound import SOUND_RATE

# PortAudio hands over blocks of so many samples, which last 43 ms.
_BLOCK = 2048
# The device buffers so many seconds, to outlast the pauses that Python's lock and its garbage collector cause.
_LATENCY = 0.2
# So many blocks, or 22 s, may wait for their reader. One that is further behind loses sound, and memory stays flat.
_MOST_WAITING = 512
# A device that moves no block for so many seconds is taken to be unplugged.
_STALLED = 5.0
# A microphone that gives exact zeros for so many seconds is muted, since an open one always hears some noise.
_SILENT = 3.0
# So many seconds of silence follow a sound, since some outputs cut off what they still hold.
_TAIL = 0.5
_STOPPED = "the sound device has stopped; check that it is still connected"
_WASAPI = "Windows WASAPI"
_INVALID_SAMPLE_RATE, _DEVICE_UNAVAILABLE = -9997, -9985  # These are PortAudio's error codes.
_ADVICE = {
    _INVALID_SAMPLE_RATE: f"set the rate to {SOUND_RATE} Hz in the system's sound settings, or choose a `device` that "
    "converts rates, as the default one does",
    _DEVICE_UNAVAILABLE: "close other programs that use it, or choose another `device`",
}
_OTHER_ADVICE = "check that it is connected and that this terminal may use it, or choose another `device`"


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


class Card:
    """A sound card that is open within this context. It plays ``sound``, once or in a ``loop``, and may listen.

    A single channel would sound from both loudspeakers, and each path would then arrive twice. So two channels are
    opened, and the right one is silent.

    Attributes:
        devices: The device for each of the directions ``INPUT`` and ``OUTPUT`` that is used.
    """

    def __init__(
        self,
        device: str | None,
        sound: np.ndarray | None,
        *,
        loop: bool = False,
        microphones: int = 0,
        fade_in: float = 0.0,
    ) -> None:
        """Choose the devices, to listen on up to so many ``microphones`` and fade in over so many seconds.

        A system that is asked for one microphone usually mixes those that it has.
        """
        self.library, self.sound, self.loop = _library(), sound, loop
        self.most_channels = {INPUT: microphones, OUTPUT: 0 if sound is None else 2}
        self.devices = choose(
            self.library, device, [kind for kind, most in self.most_channels.items() if most]
        )
        self.played, self.fade_samples = 0, fade_in * SOUND_RATE + 1
        self.heard: queue.Queue[np.ndarray] = queue.Queue(_MOST_WAITING)
        self.moved = threading.Event()
        # Playing waits for the first recorded block, so that no echo seems to come before its sound.
        self.may_play = not microphones

    def _record(self, heard: np.ndarray, *status: object) -> None:
        self.may_play = True
        with contextlib.suppress(queue.Full):
            self.heard.put_nowait(heard.copy())

    def _play(self, wanted: np.ndarray, *status: object) -> None:
        wanted.fill(0)
        if self.may_play and self.sound is not None:
            numbers = self.played + np.arange(len(wanted))
            wanted[:, 0] = self.sound.take(numbers, mode="wrap") * (self.loop | (numbers < len(self.sound)))
            wanted[:, 0] *= np.minimum((numbers + 1) / self.fade_samples, 1)
            self.played += len(wanted)
        self.moved.set()

    def _record_and_play(self, heard: np.ndarray, wanted: np.ndarray, *status: object) -> None:
        self._record(heard)
        self._play(wanted)

    def _settings(self, kind: str) -> dict[str, Any]:
        """Return a stream's arguments. WASAPI runs at the system mixer's rate, unless it is asked to convert."""
        device = self.devices[kind]
        return {
            "device": device.number,
            "channels": min(device.channels, self.most_channels[kind]),
            "extra_settings": self.library.WasapiSettings(auto_convert=True)
            if device.api == _WASAPI
            else None,
        }

    def _new_streams(self) -> Iterator[Any]:
        """Yield one stream for both devices if they share a host API, and otherwise one for each."""
        library, own = self.library, {kind: self._settings(kind) for kind in self.devices}
        shared = {"samplerate": SOUND_RATE, "blocksize": _BLOCK, "latency": _LATENCY}
        if len(own) == 2 and self.devices[INPUT].api == self.devices[OUTPUT].api:
            pairs = {name: (own[INPUT][name], own[OUTPUT][name]) for name in own[INPUT]}
            yield library.Stream(callback=self._record_and_play, **pairs, **shared)
            return
        if INPUT in own:
            yield library.InputStream(callback=self._record, **own[INPUT], **shared)
        if OUTPUT in own:
            yield library.OutputStream(callback=self._play, **own[OUTPUT], **shared)

    def _refusal(self, error: Exception) -> Refusal:
        names = " with ".join(dict.fromkeys(repr(each.full_name) for each in self.devices.values()))
        advice = _ADVICE.get(error.args[1] if len(error.args) > 1 else 0, _OTHER_ADVICE)
        return Refusal(f"{names} cannot be opened ({error}); {advice}")

    def __enter__(self) -> "Card":
        with contextlib.ExitStack() as stack:
            try:
                for stream in self._new_streams():
                    stack.callback(stream.close)
                    stack.callback(stream.abort)
                    stream.start()
            except self.library.PortAudioError as error:
                raise self._refusal(error) from None
            self.closing, self.latency = stack.pop_all(), stream.latency
        return self

    def __exit__(self, *failure: object) -> None:
        self.closing.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield what the microphones hear, (samples, channels). If that is only zeros at first, a notice says so."""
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

    def play_through(self, progress: Callable[[float, float], None]) -> None:
        """Open the device, play the sound from its start, and return when it has sounded."""
        length, self.played = 0 if self.sound is None else len(self.sound), 0
        with self:
            while self.played < length + (_TAIL + self.latency) * SOUND_RATE:
                if not self.moved.wait(_STALLED):
                    raise OSError(_STOPPED)
                self.moved.clear()
                progress(self.played / SOUND_RATE, length / SOUND_RATE)
