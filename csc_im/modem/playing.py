"""A payload as sound for a real loudspeaker."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..iq.sound import is_sound, why_not_sound
from ..support.notices import Refusal
from ..support.writing import FilePath
from ..waveform.parameters import Waveform
from ..waveform.symbols import modulate
from .transmitter import transmit
from .windowing import softened

# Short coded packets, twice: a click or a dropout then costs one packet, which the other copy makes up for.
ROBUST: dict[str, Any] = {"code": True, "packet_bytes": 128, "copies": 2, "level": 0.5}
_LONGEST = 3600.0  # seconds
_LOOP_SECONDS = 60.0  # at least
_FILLER_SYMBOLS = 24, 56  # between two copies of a message; the first ones let a sonar find its echo


def check_playable(wf: Waveform) -> None:
    if not is_sound(wf):
        cause = why_not_sound(wf) or "This waveform is not sound"
        raise Refusal(f"{cause[0].lower()}{cause[1:]}; give `preset` audio, voice or ultrasound")


def _refuse_long(done: float, total: float | None) -> None:
    if total and total > _LONGEST:
        raise ValueError(
            f"that would play for {total / 3600:.2g} hours; sound suits messages of a few kilobytes"
        )


def as_sound(wf: Waveform, payload: bytes | FilePath, **options: Any) -> np.ndarray:
    """Samples at 48 kHz. The options are those of ``transmit``, over the ``ROBUST`` ones."""
    check_playable(wf)
    with tempfile.TemporaryDirectory(prefix="csc-im-") as folder:
        return transmit(
            wf, payload, Path(folder, "sound.wav"), **ROBUST | options, progress=_refuse_long
        ).read()


def sonar_loop(wf: Waveform, message: bytes | None) -> np.ndarray:
    """One round of a sonar's baseband samples, with a peak of 1: random symbols, with any message between them.

    A room's late echoes repeat with the data, and would pass for motion if that repeated soon.
    """
    rng, packets = np.random.default_rng(0), list[np.ndarray]()
    if message is not None:
        with tempfile.TemporaryDirectory(prefix="csc-im-") as folder:
            out, size = Path(folder, "packets"), ROBUST["packet_bytes"]
            packets = [transmit(wf, message, out, code=True, packet_bytes=size, progress=_refuse_long).read()]
    parts: list[np.ndarray] = []
    while sum(len(each) for each in parts) < _LOOP_SECONDS * wf.sample_rate:
        bits = rng.integers(2, size=(rng.integers(*_FILLER_SYMBOLS), wf.bits_per_symbol))
        parts += [each / each.std() for each in (modulate(wf, bits).ravel(), *packets)]
    loop = np.concatenate(list(softened(wf, parts)))[: -wf.samples_per_symbol]
    return loop / np.abs(loop).max()
