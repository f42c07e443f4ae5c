"""Sound in a room with a breathing chest, on real samples at 48 kHz, in NumPy that shares nothing with the product."""

import numpy as np
from scipy import signal

RATE, SOUND_SPEED = 48_000, 343.0
_FINER = 8  # times the rate, at which a moving delay is interpolated


def made_up_room(rng, decay=0.4):
    time = np.arange(int(decay * RATE)) / RATE
    return np.r_[1e3, rng.normal(size=len(time)) * 10 ** (-3 * time / decay)]


def with_direct_path(response, reverberation_db=-15):
    """A clean direct path, and all that follows a response's own by 1 ms at so many dB below it."""
    tail = response[np.abs(response).argmax() :].copy()
    tail[: RATE // 1000] = 0
    tail *= 10 ** (reverberation_db / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail


def chest(times, distance=0.7, amplitude=4e-3, per_minute=15):
    return distance + amplitude * np.sin(2 * np.pi * per_minute / 60 * times)


def reflected(sound, ranges):
    fine = signal.resample_poly(sound, _FINER, 1)
    places = np.arange(len(sound)) - 2 * ranges / SOUND_SPEED * RATE
    return np.interp(_FINER * places, np.arange(len(fine)), fine, left=0)


def heard(rng, sound, room, ranges, chest_db=-30, noise_db=-20, ppm=0):
    """``ranges`` is a function of time. The recording starts before the sound does."""
    echo = 10 ** (chest_db / 20) * reflected(sound, ranges(np.arange(len(sound)) / RATE))
    air = np.pad(signal.oaconvolve(sound, room)[: len(sound)] + echo, (rng.integers(500, 9000), 4000))
    if ppm:
        air = reflected(air, -ppm / 1e6 * np.arange(len(air)) / RATE * SOUND_SPEED / 2)
    return air + rng.normal(size=len(air)) * sound.std() * 10 ** (noise_db / 20)
