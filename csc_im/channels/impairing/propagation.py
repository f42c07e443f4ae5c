"""Applying a delay, multipath and a clock offset to a stream of samples.

Each step is a ``Signal``, which is a function that returns any stretch of its output, and asks the previous step for
the input that it needs. Stretches must be requested in order. Their values do not depend on how the input was cut
into blocks.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from ...iq.sample_buffer import SampleBuffer
from ...kernels.radio.resample import RUN, resample
from ...waveform.parameters import Waveform

# A signal takes a start and a count, and returns those samples in a new array.
Signal = Callable[[int, int], np.ndarray]
# This takes a packet's number, and returns its paths' delays in seconds and their complex amplitudes.
Paths = Callable[[int], tuple[np.ndarray, np.ndarray]]
# The resampler tabulates its pulse at this many fractional delays, and interpolates linearly between them.
_FRACTIONS = 256
# By Kaiser's design formulas, a window with this β gives a stopband 90 dB down, and the pulse then needs about
# 3/δ taps on each side for a transition band that takes the share δ of the sample rate.
_KAISER_BETA, _REACH_TIMES_TRANSITION = 9, 3
# The taps on each side stay within these bounds. The upper one limits the work for a nearly full band.
_LEAST_REACH, _MOST_REACH = 24, 512


class Mover(NamedTuple):
    """The path of a moving target, whose delay changes at a constant rate."""

    delay: float  # This is the delay in samples at the start of the stream.
    rate: float  # The delay grows by this many samples in each sample.
    gain: float


class Tape:
    """A ``Signal`` that reads blocks of samples as they are needed, and is silent before and after them.

    It forgets the samples that lie more than ``memory`` before the latest start.
    """

    def __init__(self, blocks: Iterable[np.ndarray], dtype: type, memory: int = 0) -> None:
        self.blocks, self.buffer, self.memory = iter(blocks), SampleBuffer(dtype=dtype), memory
        self.ended = False

    @property
    def end(self) -> int:
        """Return how many samples have been read."""
        return self.buffer.stop

    def __call__(self, start: int, count: int) -> np.ndarray:
        self.buffer.forget_before(start - self.memory)
        while not self.ended and self.end < start + count:
            if (block := next(self.blocks, None)) is None:
                self.ended = True
            else:
                self.buffer.append(block)
        return self.buffer[start : start + count]


def _reach(wf: Waveform) -> int:
    """Return half the length of an interpolation pulse that is flat over the waveform's band."""
    needed = math.ceil(_REACH_TIMES_TRANSITION / (1 - wf.shifts / wf.fft_size))
    return min(_MOST_REACH, max(_LEAST_REACH, needed))


def _pulses(fractions: np.ndarray, reach: int) -> np.ndarray:
    """Return Kaiser-windowed sincs (fractions, 2 · reach), each centred its fraction after tap ``reach - 1``."""
    times = np.arange(1 - reach, reach + 1) - fractions[:, None]
    window = special.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (times / reach) ** 2)))
    return np.sinc(times) * window / special.i0(_KAISER_BETA)


def _convolved(samples: np.ndarray, response: np.ndarray, taps: int) -> np.ndarray:
    """Return the full convolution with a filter of ``taps`` taps whose DFT is ``response``, by overlap-save."""
    step, count = len(response) - taps + 1, len(samples) + taps - 1
    padded = np.zeros(-(-count // step) * step + taps - 1, samples.dtype)
    padded[taps - 1 :][: len(samples)] = samples
    spectra = fft.fft(sliding_window_view(padded, len(response))[::step])
    spectra *= response
    return fft.ifft(spectra, overwrite_x=True)[:, taps - 1 :].ravel()[:count]


def multipath(
    wf: Waveform, source: Signal, paths: Paths, period: int | None, delay: float, longest: int
) -> Signal:
    """Filter each packet of ``period`` samples by its own paths, and delay the result by ``delay`` samples.

    ``longest`` is the largest delay of any path, in samples.
    """
    reach, (whole_delay, fraction) = _reach(wf), divmod(delay, 1)
    length, lead = longest + 2 * reach + 2, reach - 1 - int(whole_delay)
    # The DFT is at least six times as long as the filter, so that little work goes into the overlap.
    size = 1 << (6 * length).bit_length()

    @functools.lru_cache(maxsize=2)
    def response(packet: int, dtype: np.dtype) -> np.ndarray:
        delays, amplitudes = paths(packet)
        wholes, fractions = np.divmod(delays * wf.sample_rate + fraction, 1)
        taps = np.zeros(size, complex)
        places = wholes.astype(int)[:, None] + np.arange(2 * reach)
        np.add.at(taps, places, amplitudes[:, None] * _pulses(fractions, reach))
        return fft.fft(taps).astype(dtype)

    def signal(start: int, count: int) -> np.ndarray:
        first = start + lead - length + 1  # This is the first input sample that affects the output.
        samples = source(first, count + length - 1)
        out, at = np.zeros(count + 2 * length, samples.dtype), max(-first, 0)
        while at < len(samples):
            packet = (first + at) // period if period else 0
            piece = samples[at : (packet + 1) * period - first if period else None]
            filtered = _convolved(piece, response(packet, samples.dtype), length)
            out[at:][: len(filtered)] += filtered
            at += len(piece)
        return out[length - 1 :][:count]

    return signal


def resampled(wf: Waveform, source: Signal, ratio: float, delay: float) -> Signal:
    """Delay the signal by ``delay`` samples, and resample it with a clock that is ``ratio`` times as fast."""
    if ratio == 1 and delay == round(delay):
        return lambda start, count: source(start - round(delay), count)
    reach = _reach(wf)
    rows = _pulses(np.linspace(0, 1, _FRACTIONS + 1), reach)
    pulses = np.stack([rows[:-1], np.diff(rows, axis=0)], axis=1).astype(np.float32)

    def signal(start: int, count: int) -> np.ndarray:
        whole, fraction = divmod(start / ratio - delay, 1)
        samples = source(int(whole) - reach, math.ceil(count / ratio) + 2 * reach + RUN + 4)
        out = np.empty(count + RUN, np.complex64)
        parts = samples.astype(np.complex64, copy=False).view(np.float32)
        resample(parts, 1 + fraction, 1 / ratio, pulses, out.view(np.float32))
        return out[:count]

    return signal


def moving(wf: Waveform, source: Signal, movers: tuple[Mover, ...], delay: float) -> Signal:
    """Sum the paths of moving targets, and delay the result by ``delay`` samples.

    Each path scales the signal in time, and its changing carrier phase gives the Doppler shift.
    """
    paths = [
        resampled(wf, source, 1 / (1 - mover.rate), mover.delay + delay * (1 - mover.rate))
        for mover in movers
    ]

    def signal(start: int, count: int) -> np.ndarray:
        summed, times = np.zeros(count, np.complex64), np.arange(start, start + count) - delay
        for mover, path in zip(movers, paths, strict=True):
            delays = mover.delay + mover.rate * (times if mover.rate else times[:1])
            if times[0] > 0 and not min(0, mover.delay) <= delays[0] <= max(wf.cp_size, mover.delay):
                raise ValueError(
                    f"a target leaves the prefix's window within {times[0] / wf.sample_rate:.3g} s; "
                    "start it farther from that end, slow it, or send less"
                )
            angles = (2 * np.pi * (wf.carrier / wf.sample_rate * delays % 1)).astype(np.float32)
            summed += path(start, count) * (mover.gain * (np.cos(angles) - 1j * np.sin(angles)))
        return summed

    return signal
