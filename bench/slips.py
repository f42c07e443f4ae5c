"""Coded packets of sound in a reverberant room, with samples dropped or inserted, or with their start swallowed.

    python bench/slips.py [TRIALS [SEED]]

A slip of 1 to 960 samples falls anywhere after the preamble. Reverberation is as strong as the direct sound.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import csc_im
from csc_im.modem.packets import PREAMBLE_SYMBOLS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import rooms

SILENCE = 24_000
trials, seed = [*map(int, sys.argv[1:]), *(40, 0)[len(sys.argv) - 1 :]]
rng = np.random.default_rng(seed)


def in_room(sound):
    air = signal.oaconvolve(sound, rooms.with_direct_path(rooms.made_up_room(rng), 0))
    air = np.pad(air / air.std(), SILENCE)
    return air + 10 ** (-25 / 20) * rng.normal(size=len(air))


def slipped(wf, sound):
    air, preamble = in_room(sound), PREAMBLE_SYMBOLS * wf.samples_per_symbol * rooms.RATE / wf.sample_rate
    at, count = (
        SILENCE + rng.integers(preamble, len(sound)),
        rng.choice([rng.integers(1, 961), int(961 ** rng.random())]),
    )
    return (
        np.r_[air[:at], np.zeros(count), air[at:]] if rng.integers(2) else np.r_[air[:at], air[at + count :]]
    )


def arrives(wf, air, payload):
    try:
        return csc_im.receive(csc_im.open_recording(air, sample_rate=rooms.RATE), wf).payload == payload
    except ValueError:
        return False


logging.disable(logging.WARNING)
with tempfile.TemporaryDirectory() as folder:
    for preset in "audio", "voice", "ultrasound":
        for size in 200, 10:
            wf, payload = csc_im.preset(preset), rng.bytes(size)
            sound = csc_im.transmit(wf, payload, Path(folder, "sent.wav"), code=True).read()
            mended = sum(arrives(wf, slipped(wf, sound), payload) for _ in range(trials))
            late = sum(
                arrives(wf, in_room(sound[round(0.6 * rooms.RATE) :]), payload) for _ in range(trials // 2)
            )
            print(
                f"{preset}, {size} bytes: {mended} of {trials} after a slip; {late} of {trials // 2} without 0.6 s"
            )
