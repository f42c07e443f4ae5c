"""`range` on sound through measured rooms, against the reflections in their impulse responses.

python bench/ranging_rooms.py RESPONSE.wav ...

The recording starts early, its clock is 100 ppm fast, and its noise is 20 dB down. Each target is printed beside
the nearest peak of the response's envelope over the same band, which is found without csc-im.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

import csc_im

AUDIO, RATE, SPEED = csc_im.preset("audio"), 48_000, 343.0
FINER = 8  # points of the envelope in a sample


def reflections(response):
    """The peaks of the envelope down to -30 dB: their ranges beyond the first high one, and their levels in dB."""
    size = 2 * len(response)
    spectrum = np.fft.rfft(response, size) * (
        np.abs(np.fft.rfftfreq(size, 1 / RATE) - AUDIO.carrier) < AUDIO.bandwidth / 2
    )
    envelope = np.abs(np.fft.ifft(spectrum, FINER * size))
    places = signal.find_peaks(envelope, height=envelope.max() / 30)[0]
    direct = places[np.argmax(envelope[places] > envelope.max() / 1.5)]
    ranges = (places - direct) / (FINER * RATE) * SPEED / 2
    return ranges, 20 * np.log10(envelope[places] / envelope.max())


def main(paths, folder):
    rng = np.random.default_rng(0)
    csc_im.transmit(AUDIO, rng.bytes(400), folder / "sent.wav")
    sound = np.pad(soundfile.read(folder / "sent.wav")[0], 61_234)
    for path in paths:
        channels, rate = soundfile.read(path, always_2d=True)
        response = soxr.resample(channels[:, 0], rate, RATE)
        heard = soxr.resample(signal.fftconvolve(sound, response), RATE, RATE * 1.0001)
        heard += rng.normal(0, heard.std() / 10, len(heard))
        soundfile.write(folder / "heard.wav", 0.9 * heard / np.abs(heard).max(), RATE)
        found = csc_im.range_recordings(folder / "sent.wav", folder / "heard.wav", AUDIO, wave_speed=SPEED)[0]
        ranges, levels = reflections(response)
        print(f"{Path(path).name}: {', '.join(notice.kind for notice in found.notices)}")
        for place, gain in zip(found.ranges, np.abs(found.gains / found.gains[0]), strict=True):
            near = np.abs(ranges - place).argmin()
            print(
                f"  {place:.3f} m {20 * np.log10(gain):4.0f} dB    peak {ranges[near]:.3f} m {levels[near]:4.0f} dB"
            )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:], Path(scratch))
