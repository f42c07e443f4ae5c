"""A preset of sound through measured rooms, beside ggwave; then through codecs, and under speech or music.

    python bench/sound.py ROOM.wav ... [--preset NAME] [--over SPEECH_OR_MUSIC ...] [--trials N] [--snr DB] [--only ROW]

A room is an impulse response. The SNR is over the whole 24 kHz. Sound cards are 100 ppm apart, one way or the other.
The voice preset, and ggwave's dual-tone modes beside it, also pass a telephone's band.
It needs ``pip install ggwave`` for the comparison, and ffmpeg for the codecs.
"""

import argparse
import logging
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import ggwave
import numpy as np
import soundfile
import soxr
from scipy import signal

import csc_im

RATE, RNG = 48_000, np.random.default_rng(0)
GGWAVE_SPEEDS = "normal", "fast", "fastest"
GGWAVE_FIRST_MODE = {"audio": 0, "ultrasound": 3, "voice": 6}
TELEPHONE = signal.butter(6, (300, 3400), "bandpass", fs=RATE, output="sos")
GGWAVE_BYTES, GGWAVE_FRAME = 140, 1024  # its longest message, and the samples that it takes at a time
CODECS = {"MP3, 128 kbit/s": "128k mp3", "MP3, 64": "64k mp3", "Opus, 64": "64k opus", "Opus, 24": "24k opus"}
Spoiler = Callable[[np.ndarray], np.ndarray]


def read(path: Path | str) -> np.ndarray:
    samples, rate = soundfile.read(path, always_2d=True)
    return soxr.resample(samples[:, 0], rate, RATE)


def through(room: np.ndarray, sound: np.ndarray, snr_db: float, spoil: Spoiler | None) -> np.ndarray:
    heard = signal.fftconvolve(sound, room)
    heard = np.pad(heard / heard[: len(sound)].std(), (RNG.integers(RATE // 4, RATE), RATE))
    heard = soxr.resample(heard, RATE, RATE * (1 + RNG.choice([-1e-4, 1e-4])))
    heard += RNG.normal(size=len(heard)) * 10 ** (-snr_db / 20)
    heard = spoil(heard) if spoil else heard
    return (0.9 * heard / np.abs(heard).max()).astype(np.float32)


def with_csc_im(wf: csc_im.Waveform, folder: Path, air: Spoiler, **options: object) -> tuple[bool, float]:
    """Whether a file arrived, and its bits a second."""
    payload = RNG.bytes(200)
    csc_im.transmit(wf, payload, folder / "sent.wav", **options)
    sound = read(folder / "sent.wav")
    soundfile.write(folder / "heard.wav", air(sound), RATE)
    try:
        arrived = csc_im.receive(folder / "heard.wav", wf).payload == payload
    except ValueError:
        arrived = False
    return arrived, 8 * len(payload) * RATE / len(sound)


def with_ggwave(mode: int, air: Spoiler) -> tuple[bool, float]:
    text = RNG.bytes(GGWAVE_BYTES // 2).hex()
    sound = np.frombuffer(ggwave.encode(text, protocolId=mode, volume=20), np.float32)
    heard, listener, messages = air(sound), ggwave.init(), []
    for start in range(0, len(heard) - GGWAVE_FRAME, GGWAVE_FRAME):
        messages.append(ggwave.decode(listener, heard[start : start + GGWAVE_FRAME].tobytes()))
    ggwave.free(listener)
    return text.encode() in messages, 8 * len(text) * RATE / len(sound)


def coded(folder: Path, setting: str, sound: np.ndarray) -> np.ndarray:
    bit_rate, ending = setting.split()
    soundfile.write(folder / "plain.wav", 0.9 * sound / np.abs(sound).max(), RATE)
    command = ["ffmpeg", "-y", "-v", "error", "-i", "plain.wav", "-b:a", bit_rate, f"coded.{ending}"]
    subprocess.run(command, cwd=folder, check=True)
    return read(folder / f"coded.{ending}")


def covered(other: np.ndarray, level_db: float, sound: np.ndarray) -> np.ndarray:
    piece = np.resize(np.roll(other, RNG.integers(len(other))), len(sound))
    return sound + piece / piece.std() * 10 ** (level_db / 20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rooms", nargs="+", type=Path)
    parser.add_argument("--preset", choices=GGWAVE_FIRST_MODE, default="audio")
    parser.add_argument("--over", nargs="*", type=Path, default=[])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--snr", type=float, default=0)
    parser.add_argument("--only", default="", help="the rows whose names end so")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    ggwave.disableLog()
    rooms = [read(path) for path in options.rooms]
    with tempfile.TemporaryDirectory() as scratch:
        ours = partial(with_csc_im, csc_im.preset(options.preset), Path(scratch))
        line = partial(signal.sosfilt, TELEPHONE) if options.preset == "voice" else None
        rows: dict[str, tuple[Callable, Spoiler | None]] = {"csc-im": (ours, line)}
        rows["csc-im --code"] = partial(ours, code=True), line
        for mode, name in enumerate(GGWAVE_SPEEDS, GGWAVE_FIRST_MODE[options.preset]):
            rows[f"ggwave, {name}"] = partial(with_ggwave, mode), line
        rows |= {
            f"csc-im, {name}": (ours, partial(coded, Path(scratch), codec))
            for name, codec in CODECS.items()
            if options.preset == "audio"
        }
        for path in options.over:
            for level in (0, 10, 20):
                rows[f"csc-im, {path.stem} {level:+} dB"] = ours, partial(covered, read(path), level)
        print(
            f"Files that arrived of {options.trials}, in", " and ".join(path.stem for path in options.rooms)
        )
        for name, (send, spoil) in rows.items():
            if not name.endswith(options.only):
                continue
            airs = [partial(through, room, snr_db=options.snr, spoil=spoil) for room in rooms]
            results = np.array([[send(air) for _ in range(options.trials)] for air in airs])
            counts = "".join(f"{count:4.0f}" for count in results[..., 0].sum(1))
            print(f"{name:32}{results[..., 1].mean():5.0f} bit/s {counts}", flush=True)


if __name__ == "__main__":
    main()
