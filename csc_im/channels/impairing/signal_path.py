"""The whole way from one radio's samples to another's, with the noise and the scale set for a file or a pipe."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...iq.recording import Recording, blocks, check_values
from ...iq.resampling import Converter, Oscillator, check_rate, same_rate
from ...iq.sound import conversion
from ...iq.streams import Stream
from ...kernels.radio.white_noise import white_noise
from ...waveform.parameters import Waveform
from ..hardware.phase_track import PhaseTrack
from ..hardware.setup import IDEAL, Hardware
from . import levels
from .hardware import amplified, turned, varying
from .propagation import Mover, Paths, Signal, Tape, moving, multipath, resampled

FADES, _NOISE, _SENDER, _RECEIVER, _MOTION = range(5)  # what a seed is joined with, for each kind of draw
_AT_ONCE = 1 << 15  # samples, which stay in a core's cache
_LONGEST_WAIT = 0.1  # seconds of a slow stream that are worked on at once
_STREAM_MARGIN = 2.0  # for peaks of a stream that are higher than those of its opening


class Strength(NamedTuple):
    """What the noise and the scale are to be."""

    noise: float  # its power, as a share of the signal's
    gain: complex
    peak: float | None  # what the largest sample is brought to, whatever the gain
    as_sound: bool

    def filling(self, trial: Iterable[np.ndarray]) -> complex:
        """The gain that brings some samples to the peak."""
        largest = levels.peak_of(trial, self.as_sound)
        return self.gain * self.peak / largest if largest and self.peak else self.gain


@dataclass(frozen=True)
class Air:
    """All that is done to the samples, but for the noise's level and the last gain."""

    wf: Waveform
    paths: Paths | None
    tail: int  # the longest path, in samples
    period: int | None  # samples for which the paths hold
    delay: float  # in samples
    ratio: float  # of the receiver's clock to the sender's
    spin: float  # turns a sample
    seed: int
    dtype: type
    movers: tuple[tuple[Mover, ...], ...] = ()  # for each antenna, in place of the paths
    hardware: Hardware = IDEAL
    monostatic: bool = False  # whether the receiver has the sender's oscillator
    fading: tuple[Paths, ...] = ()  # paths that vary by the hardware's Doppler, beside the fixed ones

    def length(self, given: int) -> int:
        return math.ceil((given + self.delay + self.tail) * self.ratio)

    def _signals(self, sent: Signal) -> list[Signal]:
        """One for each antenna, between the two oscillators."""
        noise, rate = self.hardware.phase_noise, self.wf.sample_rate
        if noise is None:
            return self._propagated(sent)
        sender = PhaseTrack(noise, rate, [self.seed, _SENDER])
        receiver = sender if self.monostatic else PhaseTrack(noise, rate, [self.seed, _RECEIVER])
        return [turned(heard, receiver, -1) for heard in self._propagated(turned(sent, sender, 1))]

    def _filtered(self, sent: Signal, paths: Paths) -> Signal:
        return multipath(self.wf, sent, paths, self.period, self.delay, self.tail)

    def _propagated(self, sent: Signal) -> list[Signal]:
        if self.movers:
            heard = [moving(self.wf, sent, movers, self.delay) for movers in self.movers]
        elif self.paths:
            heard = [self._filtered(sent, self.paths)]
            if self.fading:
                fading, rng = (
                    [self._filtered(sent, path) for path in self.fading],
                    np.random.default_rng([self.seed, _MOTION]),
                )
                heard = [varying(heard[0], fading, self.hardware.doppler / self.wf.sample_rate, rng)]
        else:
            return [resampled(self.wf, sent, self.ratio, self.delay)]
        return [resampled(self.wf, signal, self.ratio, 0.0) for signal in heard]

    def apply(self, samples: Iterable[np.ndarray], deviation: float, gain: complex) -> Iterator[np.ndarray]:
        """Blocks (samples,), or (samples, antennas) for an array."""
        size = max(min(_AT_ONCE, round(_LONGEST_WAIT * self.wf.sample_rate)), self.wf.fft_size, 4 * self.tail)
        if self.hardware.amplifier:
            samples = amplified(self.wf, samples, self.hardware.amplifier, self.hardware.backoff_db)
        tape = Tape(
            samples, self.dtype, memory=size if self.movers else 0
        )  # each mover reads at its own delay
        signals = self._signals(tape)
        oscillators = [Oscillator(self.spin) for _ in signals]
        key = np.random.SeedSequence([self.seed, _NOISE]).generate_state(4)
        for number in itertools.count():
            heard = [signal(number * size, size) for signal in signals]
            count = min(size, self.length(tape.end) - number * size) if tape.ended else size
            if count <= 0:
                return
            for antenna, oscillator in enumerate(oscillators):
                block = oscillator.mix(heard[antenna][:count]) if self.spin else heard[antenna][:count]
                if deviation:
                    noise = white_noise(key, number * len(signals) + antenna, size, deviation)
                    block += noise.reshape(-1).view(np.complex64)[:count]
                block *= gain
                heard[antenna] = block
            yield heard[0] if len(heard) == 1 else np.stack(heard, axis=1)


def _baseband(stream: Stream, wf: Waveform) -> Iterator[np.ndarray]:
    """A pipe's samples, checked and at the waveform's rate."""
    rate, shift = conversion(stream.recording, wf)
    check_rate(stream.name, rate, wf, -shift)

    def checked() -> Iterator[np.ndarray]:
        start = 0
        for block in stream.blocks:
            yield check_values(stream.name, block, start)
            start += len(block)

    if same_rate(rate, wf.sample_rate) and not shift:
        return checked()
    return Converter(rate, wf.sample_rate, shift).stream(checked())


def from_file(recording: Recording, air: Air, strength: Strength) -> Iterator[np.ndarray]:
    deviation, gain = 0.0, strength.gain
    if strength.noise:
        deviation = math.sqrt(strength.noise * levels.PowerMeter(blocks(recording)).power(recording.name))
    if strength.peak:
        gain = strength.filling(air.apply(blocks(recording), deviation, gain))
    yield from air.apply(blocks(recording), deviation, gain)


def from_pipe(stream: Stream, air: Air, strength: Strength) -> Iterator[np.ndarray]:
    """A pipe can be read only once, so its opening stands for the whole."""
    samples, deviation, gain = _baseband(stream, air.wf), 0.0, strength.gain
    if strength.noise or strength.peak:
        opening, samples = levels.opening_of(samples, air.wf)
    if strength.noise:
        power = levels.PowerMeter([opening]).power(stream.name)
        samples, deviation = (
            levels.watch_power(samples, power, stream.name),
            math.sqrt(strength.noise * power),
        )
    if not strength.peak:
        yield from air.apply(samples, deviation, gain)
        return
    trial = list(dataclasses.replace(air, delay=air.delay % 1).apply([opening], deviation, gain))
    if air.period and air.paths:
        trial.append(gain * opening)  # in case the first packet lies in a deep fade
    gain = strength.filling(trial) / _STREAM_MARGIN
    yield from levels.limited(air.apply(samples, deviation, gain), strength.peak)
