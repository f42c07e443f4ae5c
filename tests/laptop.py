"""The way from a laptop's two loudspeakers to its two microphones, block by block. It shares nothing with the product.

The room has a wall at 1.2 m, and a chest at 0.7 m that moves ±4 mm, 20 times a minute.
"""

from dataclasses import dataclass

import numpy as np
import rooms
import soxr
from scipy import signal

WALL, CHEST, PER_MINUTE = 1.2, 0.7, 20
# How much longer the direct path and the echoes' paths are, in metres, from the right loudspeaker or to the right
# microphone. The loudspeakers are 28 cm apart and the microphones 10 cm.
RIGHT_SPEAKER, RIGHT_MICROPHONE = (0.28, 0.16), (0.04, 0.1)
_HISTORY = 512  # samples, which hold the chest's delay


def low_pass(edge):
    """A codec's filter, which is 90 dB down within 400 Hz of its edge."""
    return signal.firwin(401, edge, fs=rooms.RATE, window=("kaiser", 9))


def _later(response, metres):
    return np.pad(response, (round(metres / rooms.SOUND_SPEED * rooms.RATE), 0))


class _Filter:
    """Convolves a stream (samples, channels) with responses (taps, channels), by overlap and add."""

    def __init__(self, taps):
        self.taps, self.ringing = taps.astype(np.float32), np.zeros((len(taps) - 1, 1), np.float32)

    def __call__(self, block):
        whole = signal.fftconvolve(block, self.taps, axes=0)
        whole[: len(self.ringing)] += self.ringing
        self.ringing = whole[len(block) :]
        return whole[: len(block)]


@dataclass
class Laptop:
    """Called with what the loudspeakers play (samples, 2), it returns what the microphones hear (about as many, 2).

    Attributes:
        room: A response, of which the reverberation is taken.
        breath: The chest's amplitude in metres.
        ppm: How much faster the microphones' clock runs than the loudspeakers'.
        speaker, microphone: The impulse responses of the two devices.
        gains: Of the two microphones, whose converter clips at 1.
        noise: The room's rms at each microphone.
        bits: Of the samples, if they are rounded.
    """

    room: np.ndarray
    breath: float = 4e-3
    ppm: float = 0.0
    speaker: tuple = (1.0,)
    microphone: tuple = (1.0,)
    gains: tuple = (1.0, 1.0)
    noise: float = 1e-3
    bits: int | None = None
    seed: int = 0

    def __post_init__(self):
        self.rng, self.done = np.random.default_rng(self.seed), 0
        self.before = np.zeros((_HISTORY, 2), np.float32)
        echoes = np.pad(rooms.with_direct_path(self.room), (0, _HISTORY))
        echoes[0], wall = 0, round(2 * WALL / rooms.SOUND_SPEED * rooms.RATE)
        echoes[wall] += 0.1
        paths = np.zeros((len(echoes) + _HISTORY, 2, 2))  # from each loudspeaker to each microphone
        for speaker, microphone in np.ndindex(2, 2):
            direct, echo = speaker * np.array(RIGHT_SPEAKER) + microphone * np.array(RIGHT_MICROPHONE)
            for part in _later([0.5**speaker], direct), _later(echoes, echo):
                paths[: len(part), speaker, microphone] += part
        self.from_speakers = [_Filter(paths[:, each]) for each in (0, 1)]
        self.speakers, self.microphones = (
            _Filter(np.c_[list(each)]) for each in (self.speaker, self.microphone)
        )
        self.clock = soxr.ResampleStream(1e6, 1e6 + self.ppm, 2, quality="VHQ") if self.ppm else None

    def _chest(self, played):
        recent = np.r_[self.before, played]
        times = (self.done + np.arange(-_HISTORY, len(played))) / rooms.RATE
        self.before, self.done = recent[-_HISTORY:], self.done + len(played)
        ranges = rooms.chest(times, CHEST, self.breath, PER_MINUTE)
        return 10 ** (-30 / 20) * rooms.reflected(recent.sum(1), ranges)[_HISTORY:, None]

    def __call__(self, played):
        played = self.speakers(played)
        air = sum(way(played[:, [each]]) for each, way in enumerate(self.from_speakers))
        air = air + self._chest(played) + self.noise * self.rng.normal(size=played.shape)
        heard = self.microphones(air.astype(np.float32))
        if self.clock:
            heard = self.clock.resample_chunk(heard)
        heard = np.clip(heard * self.gains, -1, 1)
        if self.bits:
            heard = np.round(heard * 2 ** (self.bits - 1)) / 2 ** (self.bits - 1)
        return heard.astype(np.float32)


def in_room(seed=0, decay=0.3, **faults):
    return Laptop(rooms.made_up_room(np.random.default_rng(seed), decay), seed=seed, **faults)
