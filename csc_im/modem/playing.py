"""A payload as a signal for a device: a loudspeaker or a radio."""

import contextlib
import itertools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..iq.device import Card
from ..iq.radio import Radio
from ..iq.radio_tuning import RadioSettings
from ..iq.recording import Recording, blocks
from ..iq.resampling import Converter
from ..iq.soapy import TX
from ..iq.sound import SOUND_RATE, is_sound, why_not_sound
from ..iq.writing import Progress
from ..support.interrupts import at_any_end
from ..support.notices import Refusal
from ..support.writing import FilePath
from ..waveform.parameters import Waveform
from ..waveform.symbols import modulate
from .headsets import tell_of_low_rates
from .transmitter import transmit
from .windowing import USUAL_WINDOW, softened

# A device sends short coded packets, twice. A click or a dropout then costs one packet, which the other copy replaces.
ROBUST: dict[str, Any] = {"code": True, "packet_bytes": 128, "copies": 2, "level": 0.5}
# A radio's packets are longer, since short ones take the receiver twice the time for each sample.
_RADIO_PACKET_BYTES = 1024
# A sound of more than so many seconds is refused, since it is held in memory.
_LONGEST_SOUND = 3600.0
# A sonar's loop lasts at least so many seconds, which is twice the span in which it looks for motion.
_SONAR_LOOP_SECONDS = 60.0
# So many random symbols, at least and at most, part two copies of a message, so that a lag is unambiguous.
_FILLER_SYMBOLS = 24, 56
# A radio sends silence for so many seconds first, while its oscillator and amplifier settle.
_LEAD_IN = 0.05
# It ends with so many zeros, which push the signal out of the 15 buffers of 2^17 samples that a HackRF's driver holds.
_FLUSHING_SAMPLES = 1 << 21
# Those zeros last at least and at most so many seconds.
_FLUSHING_SECONDS = 0.25, 2.0
# Sample rates that differ by less than this share are not converted, since the receiver follows such a clock offset.
_CLOCK_OFFSET = 20e-6


def check_playable(wf: Waveform) -> None:
    if not is_sound(wf):
        cause = why_not_sound(wf) or "This waveform is not sound"
        raise Refusal(f"{cause[0].lower()}{cause[1:]}; give `preset` audio, voice or ultrasound")


def check_for_radio(wf: Waveform) -> None:
    if is_sound(wf):
        raise Refusal("this waveform is sound, which a radio does not carry; give `preset=sdr`")


def effective_rate(radio: Radio) -> float:
    """Return the rate to convert a radio's samples from or to, which is the waveform's own if that is near enough."""
    wanted = radio.wf.sample_rate
    return wanted if math.isclose(radio.rate, wanted, rel_tol=_CLOCK_OFFSET) else radio.rate


def _refuse_long(done: float, total: float | None) -> None:
    if total and total > _LONGEST_SOUND:
        raise ValueError(
            f"that would play for {total / 3600:.2g} hours; sound suits messages of a few kilobytes"
        )


@contextlib.contextmanager
def _transmitted(wf: Waveform, payload: bytes | FilePath, name: str, **options: Any) -> Iterator[Recording]:
    """Make a payload's signal in a temporary file, whose ``name`` gives the format."""
    folder = tempfile.TemporaryDirectory(prefix="csc-im-", ignore_cleanup_errors=True)
    with at_any_end(folder.cleanup):
        progress = _refuse_long if is_sound(wf) else None
        yield transmit(wf, payload, Path(folder.name, name), **options, progress=progress)


def play_sound(
    wf: Waveform,
    payload: bytes | FilePath,
    device: str | None,
    repeat: bool,
    progress: Progress,
    **options: Any,
) -> float:
    """Play a payload, and return its seconds. The options are those of ``transmit``, over the ``ROBUST`` ones."""
    check_playable(wf)
    with _transmitted(wf, payload, "sound.wav", **ROBUST | options) as recording:
        sound = recording.read()
    card = Card(device, sound)
    tell_of_low_rates(card, wf)
    card.play_through(progress)
    while repeat:
        card.play_through(progress)
    return len(sound) / SOUND_RATE


def _silence(samples: float) -> Iterator[np.ndarray]:
    block = np.zeros(1 << 14, np.complex64)
    return itertools.repeat(block, math.ceil(samples / len(block)))


def play_on_radio(
    wf: Waveform,
    payload: bytes | FilePath,
    settings: RadioSettings,
    repeat: bool,
    progress: Progress,
    **options: Any,
) -> float:
    """Do the same on a radio. Its symbols fade into each other by default, which keeps the spectrum narrow."""
    check_for_radio(wf)
    window = options.get("window") or USUAL_WINDOW
    options = (
        ROBUST | {"packet_bytes": _RADIO_PACKET_BYTES} | options | {"datatype": "ci16", "window": window}
    )
    with _transmitted(wf, payload, "signal", **options) as recording, Radio(settings, wf, (TX,)) as radio:
        rounds = itertools.repeat(recording) if repeat else [recording]
        samples = itertools.chain.from_iterable(map(blocks, rounds))
        signal = itertools.chain(
            _silence(_LEAD_IN * radio.rate),
            Converter(wf.sample_rate, effective_rate(radio)).stream(samples),
            _silence(np.clip(_FLUSHING_SAMPLES, *np.multiply(_FLUSHING_SECONDS, radio.rate))),
        )
        seconds = len(recording) / wf.sample_rate
        radio.play_through(signal, lambda done: progress(done, None if repeat else seconds))
    return seconds


def sensing_loop(wf: Waveform, message: bytes | None, samples: float | None = None) -> np.ndarray:
    """Return one round of baseband samples with a peak of 1: random symbols, with any message between them.

    Late echoes repeat with the data, and would pass for motion if that repeated soon. So the round has at least so
    many ``samples``, or by default as many as a sonar needs.
    """
    rng, packets = np.random.default_rng(0), list[np.ndarray]()
    if message is not None:
        with _transmitted(
            wf, message, "packets", code=True, packet_bytes=ROBUST["packet_bytes"]
        ) as recording:
            packets = [recording.read()]
    least = samples or _SONAR_LOOP_SECONDS * wf.sample_rate

    def parts() -> Iterator[np.ndarray]:
        count = 0
        while count < least:
            bits = rng.integers(2, size=(rng.integers(*_FILLER_SYMBOLS), wf.bits_per_symbol))
            for part in (modulate(wf, bits).ravel(), *packets):
                count += len(part)
                yield part / part.std()

    loop = np.concatenate([each.astype(np.complex64) for each in softened(wf, parts())])[
        : -wf.samples_per_symbol
    ]
    return loop / np.abs(loop).max()
