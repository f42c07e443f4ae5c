"""Applying an amplifier, phase noise and Doppler to a stream of samples."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # SciPy defers the slow import of its signal module until its first use.
from scipy import fft

from ...waveform.parameters import Waveform
from ..hardware.amplifiers import Amplifier
from ..hardware.backoff import OVERSAMPLING, back_off
from ..hardware.phase_track import PhaseTrack
from ..multipath.doppler import clarke_shifts
from ..noise import complex_normal
from . import levels
from .propagation import Signal, Tape

# The stream is oversampled by the DFT in overlapping blocks of this many samples. A margin at each end of a block is
# then dropped, because the DFT's wrap-around distorts it.
_BLOCK, _MARGIN = 4096, 256
# The amplifier's drive is set on this many symbols, so that a preamble counts for little.
_DRIVE_SYMBOLS = 128
# A slow stream uses fewer symbols, so that it is delayed by only about this many seconds.
_DRIVE_SECONDS = 1.0


@functools.cache
def _taper() -> np.ndarray:
    """Return a window that tapers the outer half of each margin."""
    return scipy.signal.windows.tukey(_BLOCK, _MARGIN / _BLOCK)


def _oversampled(samples: np.ndarray, factor: int) -> np.ndarray:
    return scipy.signal.resample(samples, factor * len(samples))


def amplified(
    wf: Waveform, blocks: Iterable[np.ndarray], amplifier: Amplifier, backoff_db: float
) -> Iterator[np.ndarray]:
    """Pass a stream through an amplifier, and restore its mean power. Its first symbols set the drive.

    Spectral regrowth beyond half the sample rate is filtered out, as a receiver would do, and so does not alias.
    """
    symbols = min(_DRIVE_SYMBOLS, round(_DRIVE_SECONDS * wf.sample_rate / wf.samples_per_symbol))
    opening, blocks = levels.opening_of(iter(blocks), wf, symbols)
    if not len(opening):
        yield from blocks
        return
    factor = math.ceil(OVERSAMPLING * wf.shifts / wf.fft_size)
    rate, typical = factor * wf.sample_rate, _oversampled(opening[opening != 0].astype(complex), factor)
    driven = back_off(amplifier, backoff_db, typical, rate, wf.shifts / wf.duration)
    tape, kept = Tape(blocks, complex), _BLOCK - 2 * _MARGIN
    for start in itertools.count(0, kept):
        samples = tape(start - _MARGIN, _BLOCK)
        if tape.ended and start >= tape.end:
            return
        spectrum = driven.spectra(_oversampled(samples * _taper(), factor), rate)
        output = fft.ifft(np.r_[spectrum[: _BLOCK // 2], spectrum[-_BLOCK // 2 :]], norm="forward")
        yield output[_MARGIN:][: min(kept, tape.end - start)]


def with_phase_noise(source: Signal, track: PhaseTrack, sign: int) -> Signal:
    """Apply an oscillator's phase noise to a signal, as an upconverter (sign +1) or a downconverter (sign -1) does."""

    def mixed(start: int, count: int) -> np.ndarray:
        samples = source(start, count)
        samples *= np.exp(1j * sign * track(start, count))
        return samples

    return mixed


def _gain(turns: np.ndarray, amplitudes: np.ndarray, start: int, count: int) -> np.ndarray:
    """Return a sum of complex sinusoids, whose frequencies ``turns`` are in cycles per sample.

    Each sinusoid is the outer product of a coarse and a fine ramp, so it needs only about 2√count exponentials.
    """
    run = math.isqrt(count) + 1
    coarse = np.exp(2j * np.pi * (np.outer(np.arange(start, start + count, run), turns) % 1))
    fine = np.exp(2j * np.pi * np.outer(turns, np.arange(run)))
    return ((coarse * amplitudes) @ fine).ravel()[:count]


def varying(steady: Signal, fading: list[Signal], doppler: float, rng: np.random.Generator) -> Signal:
    """Return the sum of a channel's fixed part, shifted by ``doppler`` cycles per sample, and its fading paths.

    Each fading path is multiplied by a sum of sinusoids that has Clarke's spectrum.
    """
    gains = [functools.partial(_gain, np.array([doppler]), np.ones(1))]
    for _ in fading:
        shifts = clarke_shifts(doppler, rng.random())
        amplitudes = complex_normal(rng, shifts.shape) / math.sqrt(len(shifts))
        gains.append(functools.partial(_gain, shifts, amplitudes))

    def summed(start: int, count: int) -> np.ndarray:
        total = steady(start, count)
        total *= gains[0](start, count)
        for path, gain in zip(fading, gains[1:], strict=True):
            total += path(start, count) * gain(start, count)
        return total

    return summed
