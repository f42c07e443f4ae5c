"""Frequency shifting and resampling, of a stream or of a whole recording."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from ..support import checks
from ..support.notices import Refusal
from ..waveform.parameters import Waveform
from .layout import spooled
from .recording import Recording, Samples, blocks
from .sample_types import SampleType
from .sound import SOUND_RATE, conversion, one_microphone

# Two rates with a smaller relative difference count as equal, since they drift apart by one sample in a billion.
_SAME_RATE = 1e-9
# A recording that is this many times faster than its waveform is refused, since a rate's unit is probably wrong.
_MOST_RATIO = 1e5
_TABLE = 1 << 14  # The oscillator's table has this many samples.
# The impulse response of libsoxr's filter is negligible beyond this many samples at the lower rate.
_FILTER_REACH = 512
# A copy of a resampler chooses its starting point among this many input samples.
_RESTARTS = 1 << 14


def same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_RATE)


def check_rate(name: str, rate: float, wf: Waveform, tune: float = 0.0) -> None:
    """Refuse a sample rate that cannot hold the waveform when its centre lies ``tune`` Hz off the recording's."""
    if rate < wf.bandwidth and not same_rate(rate, wf.sample_rate):
        raise Refusal(
            f"{name} has {rate:g} samples a second, too few for a signal {wf.bandwidth:g} Hz wide; "
            "record faster, or correct `the input rate` or the waveform"
        )
    if rate > _MOST_RATIO * wf.sample_rate:
        raise Refusal(
            f"{name} has {rate:g} samples a second, and the waveform only {wf.sample_rate:g}; "
            "correct `the input rate` or the waveform"
        )
    checks.number("tune", tune, -rate / 2, rate / 2)


class Oscillator:
    """A mixer that multiplies sample n of a stream by exp(j2π · turns · n), with ``turns`` in cycles per sample.

    Each product depends only on n, so the result is the same however the stream is cut into blocks.
    """

    def __init__(self, turns: float) -> None:
        self.turns = turns
        self.table = np.exp(2j * np.pi * turns * np.arange(_TABLE)).astype(np.complex64)
        self.position = 0

    def mix(self, samples: np.ndarray) -> np.ndarray:
        mixed, done = np.empty(len(samples), np.complex64), 0
        while done < len(samples):
            pages, first = divmod(self.position, _TABLE)
            count = min(_TABLE - first, len(samples) - done)
            piece = mixed[done : done + count]
            np.multiply(samples[done : done + count], self.table[first : first + count], out=piece)
            piece *= np.complex64(np.exp(2j * np.pi * (self.turns * _TABLE * pages % 1)))
            done += count
            self.position += count
        return mixed


class _Resampler:
    """A stream of libsoxr that can be copied.

    The library's state cannot be copied, so a copy starts a new stream and feeds it the recent input again.
    """

    def __init__(self, from_rate: float, to_rate: float) -> None:
        self.rates, self.step = (from_rate, to_rate), from_rate / to_rate
        self.stream = soxr.ResampleStream(from_rate, to_rate, 2, "float32", quality="HQ")
        self.recent: deque[np.ndarray] = deque()
        self.first_kept = 0  # This is the index of the first input sample in ``recent``.
        self.given = 0  # This is the index of the next output sample.
        self.repeated = 0  # A copy skips this many outputs, which its original has already given.
        self.is_restarted = False  # This is true while a copy has yet to feed ``recent`` to its stream.

    @property
    def _latest_restart(self) -> int:
        """The latest input sample at which a new stream could start and still settle before the next output."""
        return max(0, math.floor(self.given * self.step - _FILTER_REACH * max(self.step, 1)))

    def resample(self, samples: np.ndarray, last: bool) -> np.ndarray:
        fed = np.concatenate([*self.recent, samples]) if self.is_restarted else samples
        self.is_restarted = False
        pairs = self.stream.resample_chunk(fed.view(np.float32).reshape(-1, 2), last)
        output = np.ascontiguousarray(pairs).reshape(-1).view(np.complex64)[self.repeated :]
        self.repeated = max(0, self.repeated - len(pairs))
        self.given += len(output)
        self.recent.append(samples.copy())
        while self.recent and self.first_kept + len(self.recent[0]) < self._latest_restart - _RESTARTS:
            self.first_kept += len(self.recent.popleft())
        return output

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "stream"}

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restart at the input sample that is nearest in time to an output sample. At usual rates, two coincide."""
        vars(self).update(state)
        self.stream = soxr.ResampleStream(*self.rates, 2, "float32", quality="HQ")
        starts = np.arange(max(self.first_kept, self._latest_restart - _RESTARTS), self._latest_restart + 1)
        start = int(starts[np.abs(starts / self.step - np.rint(starts / self.step)).argmin()])
        replayed = np.concatenate([np.zeros(0, np.complex64), *self.recent])[start - self.first_kept :]
        self.recent, self.first_kept = deque([replayed]), start
        self.repeated = self.given - round(start / self.step)
        self.is_restarted = True


class Converter:
    """A stream converter that shifts every frequency by ``shift_hz``, and then changes the rate with libsoxr.

    Output sample n is at time n / ``to_rate``: the filter adds no delay. It is flat over 91% of the lower rate,
    and rejects what would alias by 120 dB. Real samples are taken as complex, so a shift by minus their carrier
    gives their baseband. The output is in single precision.
    """

    def __init__(self, from_rate: float, to_rate: float, shift_hz: float = 0.0) -> None:
        self.oscillator = Oscillator(shift_hz / from_rate) if shift_hz else None
        self.resampler = None if same_rate(from_rate, to_rate) else _Resampler(from_rate, to_rate)

    def feed(self, block: np.ndarray) -> np.ndarray:
        """Take a block of input, and return the output samples that it completes."""
        samples = np.ascontiguousarray(block, np.complex64)
        if self.oscillator:
            samples = self.oscillator.mix(samples)
        return self._resample(samples, last=False)

    def flush(self) -> np.ndarray:
        """Return the remaining output at the end of the stream."""
        return self._resample(np.zeros(0, np.complex64), last=True)

    def stream(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the output of ``feed`` for each block, and then that of ``flush``."""
        yield from map(self.feed, blocks)
        yield self.flush()

    def _resample(self, samples: np.ndarray, last: bool) -> np.ndarray:
        return self.resampler.resample(samples, last) if self.resampler else samples


def to_sound(wf: Waveform, samples: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Convert baseband samples to real passband samples at 48 kHz."""
    carrier = Oscillator(wf.carrier / SOUND_RATE)
    for block in Converter(wf.sample_rate, SOUND_RATE).stream(samples):
        yield carrier.mix(block).real


def at_waveform_rate(recording: Recording, wf: Waveform, tune: float = 0.0) -> Recording:
    """Return the recording at the waveform's rate, with the frequency ``tune`` moved to 0 Hz.

    Sound is converted to baseband. Converted samples go to a temporary file, which allows random access with a
    constant use of memory.
    """
    rate, shift = conversion(recording, wf)
    check_rate(recording.name, rate, wf, tune - shift)
    if shift:
        recording = one_microphone(recording, wf)
    elif same_rate(rate, wf.sample_rate) and not tune:
        return recording
    converted = Converter(rate, wf.sample_rate, shift - tune).stream(blocks(recording))
    return as_converted(recording, spooled(converted, SampleType.parse("cf32")), wf, tune)


def as_converted(recording: Recording, samples: Samples, wf: Waveform, tune: float) -> Recording:
    """Return the recording with these samples in place of its own. They are at the waveform's rate and centre."""
    return dataclasses.replace(
        recording,
        _samples=samples,
        sample_rate=wf.sample_rate,
        carrier=recording.carrier and recording.carrier + tune,
        _packet_samples=None,
        _sound=False,
    )
