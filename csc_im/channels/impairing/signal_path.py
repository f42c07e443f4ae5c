"""The signal path from a transmitter's samples to a receiver's, with noise and scaling for a file or a pipe."""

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
from .hardware import amplified, varying, with_phase_noise
from .propagation import Mover, Paths, Signal, Tape, moving, multipath, resampled

# Each kind of random draw combines the seed with its own number, which makes the draws independent.
FADES, _NOISE, _SENDER, _RECEIVER, _MOTION = range(5)
_AT_ONCE = 1 << 15  # Blocks have this many samples, so that they stay in a core's cache.
_LONGEST_WAIT = 0.1  # A slow stream uses blocks of this many seconds, to keep its latency low.
# A pipe's scale leaves this factor of headroom, since later peaks may be higher than those at its start.
_STREAM_MARGIN = 2.0


class OutputLevels(NamedTuple):
    """The noise level and the scale of the output."""

    noise: float  # This is the noise power, as a share of the signal's power.
    gain: complex
    peak: float | None  # If it is given, the largest sample is scaled to this, whatever the gain.
    as_sound: bool

    def filling(self, trial: Iterable[np.ndarray]) -> complex:
        """Return the gain that brings the largest of some trial samples to ``peak``. They already include ``gain``."""
        largest = levels.peak_of(trial, self.as_sound)
        return self.gain * self.peak / largest if largest and self.peak else self.gain


@dataclass(frozen=True)
class SignalPath:
    """Everything that happens to the samples, apart from the noise level and the final gain.

    Attributes:
        tail: The delay of the longest path, in samples.
        period: The number of samples after which the paths are drawn anew, or None if they never are.
        delay: A further delay of all the paths, in samples.
        ratio: The receiver's sample clock divided by the transmitter's.
        cycles_per_sample: The carrier frequency offset.
        movers: The moving paths of each antenna. If there are any, they replace ``paths``.
        monostatic: Whether the receiver shares the transmitter's oscillator.
        fading: The paths that vary with the hardware's Doppler, in addition to the fixed ``paths``.
    """

    wf: Waveform
    paths: Paths | None
    tail: int
    period: int | None
    delay: float
    ratio: float
    cycles_per_sample: float
    seed: int
    dtype: type
    movers: tuple[tuple[Mover, ...], ...] = ()
    hardware: Hardware = IDEAL
    monostatic: bool = False
    fading: tuple[Paths, ...] = ()

    def length(self, given: int) -> int:
        return math.ceil((given + self.delay + self.tail) * self.ratio)

    def _signals(self, sent: Signal) -> list[Signal]:
        """Return each antenna's signal, including the phase noise of the transmitter and of the receiver."""
        noise, rate = self.hardware.phase_noise, self.wf.sample_rate
        if noise is None:
            return self._propagated(sent)
        sender = PhaseTrack(noise, rate, [self.seed, _SENDER])
        receiver = sender if self.monostatic else PhaseTrack(noise, rate, [self.seed, _RECEIVER])
        return [
            with_phase_noise(heard, receiver, -1)
            for heard in self._propagated(with_phase_noise(sent, sender, 1))
        ]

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
        """Yield the output in blocks of shape (samples,), or (samples, antennas) for an array.

        ``deviation`` is the standard deviation of the noise, and ``gain`` applies to the signal and the noise.
        """
        size = max(min(_AT_ONCE, round(_LONGEST_WAIT * self.wf.sample_rate)), self.wf.fft_size, 4 * self.tail)
        if self.hardware.amplifier:
            samples = amplified(self.wf, samples, self.hardware.amplifier, self.hardware.backoff_db)
        # Moving paths read the input at different delays, so the tape must remember earlier samples.
        tape = Tape(samples, self.dtype, memory=size if self.movers else 0)
        signals = self._signals(tape)
        oscillators = [Oscillator(self.cycles_per_sample) for _ in signals]
        key = np.random.SeedSequence([self.seed, _NOISE]).generate_state(4)
        for number in itertools.count():
            heard = [signal(number * size, size) for signal in signals]
            count = min(size, self.length(tape.end) - number * size) if tape.ended else size
            if count <= 0:
                return
            for antenna, oscillator in enumerate(oscillators):
                block = (
                    oscillator.mix(heard[antenna][:count])
                    if self.cycles_per_sample
                    else heard[antenna][:count]
                )
                if deviation:
                    noise = white_noise(key, number * len(signals) + antenna, size, deviation)
                    block += noise.reshape(-1).view(np.complex64)[:count]
                block *= gain
                heard[antenna] = block
            yield heard[0] if len(heard) == 1 else np.stack(heard, axis=1)


def _baseband(stream: Stream, wf: Waveform) -> Iterator[np.ndarray]:
    """Yield a pipe's samples, checked for damage and converted to the waveform's rate."""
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


def from_file(recording: Recording, chain: SignalPath, output_levels: OutputLevels) -> Iterator[np.ndarray]:
    """Yield the output for a file. Earlier passes over the whole file measure its power and the output's peak."""
    deviation, gain = 0.0, output_levels.gain
    if output_levels.noise:
        deviation = math.sqrt(
            output_levels.noise * levels.PowerMeter(blocks(recording)).power(recording.name)
        )
    if output_levels.peak:
        gain = output_levels.filling(chain.apply(blocks(recording), deviation, gain))
    yield from chain.apply(blocks(recording), deviation, gain)


def from_pipe(stream: Stream, chain: SignalPath, output_levels: OutputLevels) -> Iterator[np.ndarray]:
    """Yield the output for a pipe. It can be read only once, so its first symbols set the noise and the scale."""
    samples, deviation, gain = _baseband(stream, chain.wf), 0.0, output_levels.gain
    if output_levels.noise or output_levels.peak:
        opening, samples = levels.opening_of(samples, chain.wf)
    if output_levels.noise:
        power = levels.PowerMeter([opening]).power(stream.name)
        samples, deviation = (
            levels.watch_power(samples, power, stream.name),
            math.sqrt(output_levels.noise * power),
        )
    if not output_levels.peak:
        yield from chain.apply(samples, deviation, gain)
        return
    trial = list(dataclasses.replace(chain, delay=chain.delay % 1).apply([opening], deviation, gain))
    if chain.period and chain.paths:
        # The input's own peak counts too, in case the first packet lies in a deep fade.
        trial.append(gain * opening)
    gain = output_levels.filling(trial) / _STREAM_MARGIN
    yield from levels.limited(chain.apply(samples, deviation, gain), output_levels.peak)
