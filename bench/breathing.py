"""A chest in measured rooms, with the audio preset: the errors of ``displacement`` in range, rate and amplitude.

    python bench/breathing.py ROOM.wav ... [--trials N] [--seconds S] [--seed N]

The chest moves ±4 mm near 0.7 m, 30 dB under the direct path. Reverberation is 15 dB and noise 20 dB under it. Every
second trial has sound cards 60 ppm apart. A still chest is tried as often, and should be given no rate.
"""

import argparse
import functools
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr

import csc_im

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import rooms

BYTES_A_SECOND = 42


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rooms", nargs="+", type=Path)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    rng, wf = np.random.default_rng(options.seed), csc_im.preset("audio")
    with tempfile.TemporaryDirectory() as folder:
        csc_im.transmit(
            wf, rng.bytes(int(BYTES_A_SECOND * options.seconds)), sent := Path(folder, "sent.wav")
        )
        sound = soundfile.read(sent)[0]
        for path in options.rooms:
            response, rate = soundfile.read(path, always_2d=True)
            room, errors, invented = (
                rooms.with_direct_path(soxr.resample(response[:, 0], rate, rooms.RATE)),
                [],
                0,
            )
            for trial in range(options.trials):
                distance, per_minute = rng.uniform(0.65, 0.75), rng.uniform(10, 25)
                moving, still = (
                    csc_im.displacement(
                        sent,
                        csc_im.open_recording(
                            rooms.heard(rng, sound, room, ranges, ppm=60 * (trial % 2)),
                            sample_rate=rooms.RATE,
                        ),
                    )
                    for size in (4e-3, 0)
                    for ranges in [
                        functools.partial(
                            rooms.chest, distance=distance, amplitude=size, per_minute=per_minute
                        )
                    ]
                )
                found = np.array([moving.distance, moving.cycles_per_minute, moving.amplitude], float)
                errors.append((found - [distance, per_minute, 4e-3]) * [1e3, 1, 100 / 4e-3])
                invented += still.cycles_per_minute is not None
            print(
                f"{path.stem}: the largest errors in mm, cycles a minute and % are {np.abs(errors).max(0).round(2)};"
            )
            print(
                f"  the mean of the last is {np.mean(errors, 0)[2]:.1f}%; {invented} still chests were given a rate"
            )


if __name__ == "__main__":
    main()
