"""Sound carries the waveform as a real passband signal, x(t) = Re(p(t) exp(j2π f_c t)).

Stereo is stored as left + j·right. The positive frequencies of that signal hold the two channels 90° apart, so they
do not cancel, whether the channels are equal, in antiphase, or one is silent.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support import checks
from ..support.notices import Refusal
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform
from .recording import Recording, Samples, blocks, is_real

SOUND_RATE = 48_000  # Sound is written with this many samples a second.
SPEED_OF_SOUND = 343.0  # This is in m/s, for air at 20 °C.
FASTEST_WAVE = 3e8  # This is the speed of light in m/s, rounded up as users may write it.


class Conversion(NamedTuple):
    """The settings that bring samples to a waveform's baseband, as ``Converter(rate, wf.sample_rate, shift)``."""

    rate: float  # This is the sample rate of the input, in Hz.
    shift: float  # This frequency shift is minus the carrier for sound, and 0 for IQ.


def is_sound(wf: Waveform) -> bool:
    """Return whether a sound card can play the waveform at its carrier."""
    half_band = wf.shifts / wf.duration / 2
    return half_band < wf.carrier < SOUND_RATE / 2 - half_band


def why_not_sound(wf: Waveform) -> str | None:
    """Return a message if the carrier is an audio frequency but the band does not fit, and otherwise None."""
    half_band = wf.shifts / wf.duration / 2
    if is_sound(wf) or not 0 < wf.carrier < SOUND_RATE or half_band > SOUND_RATE:
        return None
    low, high = (f"{each / 1e3:.3g}" for each in (wf.carrier - half_band, wf.carrier + half_band))
    return f"This `carrier` puts the band at {low} to {high} kHz, and sound holds only 0 to {SOUND_RATE / 2e3:g} kHz"


def speed_of(wf: Waveform, wave_speed: float | None) -> float:
    """Return the given wave speed in m/s, or else the speed of sound or of light, whichever suits the waveform."""
    if wave_speed is None:
        return SPEED_OF_SOUND if is_sound(wf) else SPEED_OF_LIGHT
    return checks.number("wave_speed", wave_speed, 1, FASTEST_WAVE)


def conversion(recording: Recording, wf: Waveform) -> Conversion:
    """Return the conversion of a recording to the waveform's baseband.

    Two channels that could be either stereo sound or IQ are taken as sound if the waveform is an audio one.
    """
    rate = recording.sample_rate or wf.sample_rate
    if not (is_sound(wf) if recording._sound is None else recording._sound):
        return Conversion(rate, 0.0)
    low, high = wf.carrier - wf.bandwidth / 2, wf.carrier + wf.bandwidth / 2
    if low <= 0 or (2 * high > rate and not is_sound(wf)):
        raise ValueError(
            f"{recording.name} is sound or real-valued, and this waveform needs complex IQ samples; "
            "for sound, use the audio preset"
        )
    if 2 * high > rate:
        other = ", or give `the input type` iq if it is IQ" if recording._sound is None else ""
        raise Refusal(
            f"{recording.name} has {rate:g} samples a second, too few for sound up to {high:.0f} Hz; "
            f"record at {SOUND_RATE}{other}"
        )
    return Conversion(rate, -wf.carrier)


@dataclass(frozen=True)
class _Microphone:
    """One channel of a recording of sound, at twice its amplitude."""

    samples: Samples
    right: bool

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, span: slice) -> np.ndarray:
        values = self.samples[span]
        return 2 * (values.imag if self.right else values.real)


def band_energies(
    stereo: Iterable[Sequence[np.ndarray] | np.ndarray], rate: float, wf: Waveform
) -> np.ndarray:
    """Return each channel's energy in the waveform's band, summed over blocks of shape (2, samples)."""
    energies = np.zeros(2)
    for block in stereo:
        frequencies = np.fft.rfftfreq(len(block[0]), 1 / rate)
        spectra = np.fft.rfft(block)[:, np.abs(frequencies - wf.carrier) < wf.bandwidth / 2]
        energies += np.sum(np.abs(spectra) ** 2, axis=1)
    return energies


def one_microphone(recording: Recording, wf: Waveform) -> Recording:
    """Keep the channel that is louder in the waveform's band, because two microphones show each path twice.

    Its amplitude is doubled, because half of a real signal's amplitude lies at negative frequencies.
    """
    stereo = ([block.real, block.imag] for block in (() if is_real(recording) else blocks(recording)))
    left, right = band_energies(stereo, recording.sample_rate or wf.sample_rate, wf)
    return dataclasses.replace(recording, _samples=_Microphone(recording._samples, right > left))
