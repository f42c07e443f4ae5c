"""An amplifier, oscillators and motion, applied to a stream of samples."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # which loads its slow signal module only at the first use
from scipy import fft

from ...waveform.parameters import Waveform
from ..hardware.amplifiers import Amplifier
from ..hardware.backoff import OVERSAMPLING, back_off
from ..hardware.phase_track import PhaseTrack
from ..multipath.doppler import clarke_shifts
from ..noise import complex_normal
from . import levels
from .propagation import Signal, Tape

_BLOCK, _MARGIN = (
    4096,
    256,
)  # samples that are oversampled at once, and those at each end that are then dropped
_DRIVE_SYMBOLS = 128  # that set the drive, so that a preamble counts for little
_DRIVE_SECONDS = 1.0  # but a slow stream is not held up for longer


@functools.cache
def _taper() -> np.ndarray:
    """Over the outer half of each margin."""
    return scipy.signal.windows.tukey(_BLOCK, _MARGIN / _BLOCK)


def _oversampled(samples: np.ndarray, factor: int) -> np.ndarray:
    return scipy.signal.resample(samples, factor * len(samples))


def amplified(
    wf: Waveform, blocks: Iterable[np.ndarray], amplifier: Amplifier, backoff_db: float
) -> Iterator[np.ndarray]:
    """The stream through an amplifier, at its former mean power. Its first symbols set the drive.

    Regrowth beyond half the sample rate is filtered out, as a receiver would, and does not fold back.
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


def turned(source: Signal, track: PhaseTrack, sign: int) -> Signal:
    """A signal mixed up (+1) or down (-1) by an oscillator."""

    def mixed(start: int, count: int) -> np.ndarray:
        samples = source(start, count)
        samples *= np.exp(1j * sign * track(start, count))
        return samples

    return mixed


def _gain(turns: np.ndarray, amplitudes: np.ndarray, start: int, count: int) -> np.ndarray:
    """A sum of waves, each of so many turns a sample. Products of two short ramps spare the exponentials."""
    run = math.isqrt(count) + 1
    coarse = np.exp(2j * np.pi * (np.outer(np.arange(start, start + count, run), turns) % 1))
    fine = np.exp(2j * np.pi * np.outer(turns, np.arange(run)))
    return ((coarse * amplitudes) @ fine).ravel()[:count]


def varying(steady: Signal, fading: list[Signal], doppler: float, rng: np.random.Generator) -> Signal:
    """The sum of a channel's fixed part, shifted by ``doppler`` turns a sample, and its fading paths."""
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
