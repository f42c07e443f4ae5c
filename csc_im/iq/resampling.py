"""Bringing samples to another centre frequency and sample rate, as a stream or as a whole recording."""

import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from ..support import checks
from ..waveform.parameters import Waveform
from .layout import spooled
from .recording import Recording, blocks
from .sample_types import SampleType
from .sound import conversion, one_microphone

_SAME_RATE = 1e-9  # rates this close drift apart by one sample in a billion
_MOST_RATIO = 1e5  # beyond this, a rate's unit is more likely wrong than meant
_TABLE = 1 << 14  # samples of the oscillator that are computed once


def same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_RATE)


def check_rate(name: str, rate: float, wf: Waveform, tune: float = 0.0) -> None:
    """Refuse a sample rate that cannot hold the waveform when its centre lies ``tune`` Hz off the recording's."""
    if rate < wf.bandwidth and not same_rate(rate, wf.sample_rate):
        raise ValueError(
            f"{name} has {rate:g} samples a second, too few for a signal {wf.bandwidth:g} Hz wide; "
            "record faster, or correct the input rate or the waveform"
        )
    if rate > _MOST_RATIO * wf.sample_rate:
        raise ValueError(
            f"{name} has {rate:g} samples a second, and the waveform only {wf.sample_rate:g}; "
            "correct the input rate or the waveform"
        )
    checks.number("tune", tune, -rate / 2, rate / 2)


class Oscillator:
    """Multiplies a stream by exp(j2π · turns · n). Each product depends on n alone, not on the blocks."""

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


class Converter:
    """Adds ``shift_hz`` to every frequency of a stream, and then changes its rate with libsoxr.

    Output sample n is at time n / ``to_rate``: the filter adds no delay. It is flat over 91% of the lower rate,
    and rejects what would alias by 120 dB. Real samples are taken as complex, so a shift by minus their carrier
    gives their baseband. The output is in single precision.
    """

    def __init__(self, from_rate: float, to_rate: float, shift_hz: float = 0.0) -> None:
        self.oscillator = Oscillator(shift_hz / from_rate) if shift_hz else None
        self.resampler = None
        if not same_rate(from_rate, to_rate):
            self.resampler = soxr.ResampleStream(from_rate, to_rate, 2, "float32", quality="HQ")

    def feed(self, block: np.ndarray) -> np.ndarray:
        """The output that this block completes."""
        samples = np.ascontiguousarray(block, np.complex64)
        if self.oscillator:
            samples = self.oscillator.mix(samples)
        return self._resample(samples, last=False)

    def flush(self) -> np.ndarray:
        """The rest of the output, at the stream's end."""
        return self._resample(np.zeros(0, np.complex64), last=True)

    def stream(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """``feed`` each block, and then ``flush``."""
        yield from map(self.feed, blocks)
        yield self.flush()

    def __getstate__(self) -> dict[str, object]:
        """libsoxr's state cannot be copied, so a copy has nothing to flush and must not be fed."""
        return vars(self) | {"resampler": None}

    def _resample(self, samples: np.ndarray, last: bool) -> np.ndarray:
        if self.resampler is None:
            return samples
        pairs = self.resampler.resample_chunk(samples.view(np.float32).reshape(-1, 2), last)
        return np.ascontiguousarray(pairs).reshape(-1).view(np.complex64)


def at_waveform_rate(recording: Recording, wf: Waveform, tune: float = 0.0) -> Recording:
    """The recording at the waveform's rate, with the frequency ``tune`` moved to zero. Sound goes to baseband.

    One that needs converting goes to a temporary file, so that it can be read anywhere in flat memory.
    """
    rate, shift = conversion(recording, wf)
    check_rate(recording.name, rate, wf, tune - shift)
    if shift:
        recording = one_microphone(recording, wf)
    elif same_rate(rate, wf.sample_rate) and not tune:
        return recording
    converted = Converter(rate, wf.sample_rate, shift - tune).stream(blocks(recording))
    return dataclasses.replace(
        recording,
        _samples=spooled(converted, SampleType.parse("cf32")),
        sample_rate=wf.sample_rate,
        carrier=recording.carrier and recording.carrier + tune,
        _packet_samples=None,
        _sound=False,
    )
