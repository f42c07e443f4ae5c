"""This module tests a trace for a periodic motion, by comparing peaks of its periodogram with a fitted power law.

Drift and random motion have most of their power at low frequencies, so a test against white noise would always
find a rhythm there (Vaughan, 2005).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal, special

from ...radar.sums import vertices
from .reflectors import even_times

FEWEST_CYCLES = 3
ANY_RATE = 0.0, math.inf
_FALSE_ALARM = 0.01  # The threshold aims to give a rhythm to this share of the traces without one.
# Only this many of the highest peaks are tested, which bounds the time.
_PEAKS = 8
# The periodogram is zero-padded to this many points in a bin.
_PADDING = 8
# The background is fitted from the peak's frequency over this ratio to its frequency times this ratio.
_BACKGROUND_RATIO = 6
# The background reaches at least this many bins above the peak, so that a slow rhythm has enough of it.
_BACKGROUND_BINS = 16
# A steady spectral line takes up this many bins on each side.
_GUARD_BINS = 1.5
# Breaths are taken to differ by this share of their length, which widens their spectral line.
_WANDER = 0.15
# By Rice's formula, noise has about so many times more high peaks between the bins than on them.
_BETWEEN_BINS = 3
# This taper keeps a line from leaking far, and leaves the bins all but independent.
_TAPER = "tukey", 0.25
# These exponents of a speed's power spectrum are tried, from random acceleration to white noise in position.
_SLOPES = np.linspace(-2, 2, 17)
# The spectrum may also be flat up to one of these multiples of the peak's frequency, and then fall.
_KNEES = 2 ** np.linspace(-2, 2, 9)[:, None]
_OTHER_LINE = 20.0  # Noise passes this many times its median once in a million bins.
_PARTS = 1, 2, 3  # A rhythm is sought in the whole, in its halves and in its thirds, overlapping by half.
_LASTING = 0.8  # A longer span is preferred if it keeps this share of the largest amplitude in a part.
# A rhythm below this share of the rms motion in its span is as likely an artefact of the radio.
_FAIR_SHARE = 0.01


class Rhythm(NamedTuple):
    """A rhythm has a frequency in Hz, the amplitude of a sine of its power, and the seconds that it spans."""

    frequency: float
    amplitude: float
    span: tuple[float, float]


def _p_value(powers: np.ndarray, peak: int) -> float:
    """Return the probability that the background gives so high a peak, as a steady line or as one that wanders.

    ``powers`` is the periodogram of the speed, with ``_PADDING`` points in a bin. The background is fitted by Whittle's
    likelihood, and the peak is compared with it by an F test.
    """
    cycles, last = peak / _PADDING, (len(powers) - 1) // _PADDING
    bins = np.arange(
        math.ceil(cycles / _BACKGROUND_RATIO),
        min(last, int(max(_BACKGROUND_RATIO * cycles, cycles + _BACKGROUND_BINS))),
    )
    width = max(_GUARD_BINS, _WANDER * cycles)
    is_line = np.abs(bins - cycles) <= width
    is_other = powers[bins * _PADDING] > _OTHER_LINE * ndimage.median_filter(
        powers[bins * _PADDING], _BACKGROUND_BINS
    )
    around = bins[~is_line & ~is_other & (np.abs(bins - 2 * cycles) > width)]  # A breath has a harmonic.
    if len(around) < 4:
        return 1.0
    levels = powers[around * _PADDING] + np.finfo(float).tiny
    # Taking differences weights each frequency by this sine.
    places = np.log(np.sin(np.pi / 2 * around / last) / np.sin(np.pi / 2 * cycles / last))
    shapes = np.vstack(
        [np.exp(np.outer(_SLOPES, places)), (1 + _KNEES**2) / (_KNEES**2 + np.exp(2 * places))]
    )
    heights = (levels / shapes).mean(1)
    background = heights[np.argmin(np.log(heights) + np.log(shapes).mean(1))]
    # The edge of a smooth motion's band is no peak.
    if len(below := levels[(places < 0) & (around >= cycles / 2)]):
        background = max(background, below.mean() / 2)
    # The background's bins count for less if they lie to one side, since the fit is then extrapolated.
    samples = len(around) / (1 + places.mean() ** 2 / places.var())
    line = powers[bins[is_line] * _PADDING]
    steady = special.fdtrc(2, 2 * samples, powers[peak] / background) * _BETWEEN_BINS
    wandering = special.fdtrc(2 * len(line), 2 * samples, line.mean() / background) if len(line) else 1
    # This correction for the number of bins gives each octave the same share of the false alarms.
    return float(2 * min(steady, wandering) * cycles * math.log(last))


def _clear_peak(values: np.ndarray, chance: float, limits: np.ndarray) -> float | None:
    """Return the frequency of the highest significant peak between two limits, all in cycles a sample."""
    points = _PADDING * len(values)
    powers = np.abs(fft.rfft(signal.detrend(values) * np.hanning(len(values)), points)) ** 2
    speeds = signal.detrend(np.diff(values), type="constant") * signal.get_window(_TAPER, len(values) - 1)
    of_speed = np.abs(fft.rfft(speeds, points)) ** 2
    peaks = signal.find_peaks(powers, distance=_GUARD_BINS * _PADDING)[0]
    peaks = peaks[
        (peaks >= max((FEWEST_CYCLES - 0.25) * _PADDING, limits[0] * points)) & (peaks <= limits[1] * points)
    ]
    for peak in peaks[np.argsort(-powers[peaks])[:_PEAKS]]:
        if _p_value(of_speed, peak) < chance:
            return float(vertices(powers, peak)) / points
    return None


def _amplitudes(values: np.ndarray, frequency: float) -> tuple[float, float]:
    """Return the amplitudes, less the noise, of the motion within a factor of 1.5 of a frequency and of all motion."""
    frequencies, densities = signal.periodogram(values, window=_TAPER, detrend="linear")
    is_near = np.abs(np.log(np.maximum(frequencies, 1e-300) / frequency)) < math.log(1.5)
    floor = np.median(densities) / math.log(2)
    near, whole = np.sum(densities[is_near] - floor) / len(values), values.var() - floor / 2
    return math.sqrt(2 * max(near, 0)), math.sqrt(2 * max(whole, 0))


def _spans(count: int, parts: int) -> Iterator[slice]:
    return (
        slice(half * count // (2 * parts), (half + 2) * count // (2 * parts)) for half in range(2 * parts - 1)
    )


def rhythm_of(times: np.ndarray, trace: np.ndarray, hertz: tuple[float, float] = ANY_RATE) -> Rhythm | None:
    """Find the largest rhythm between two frequencies, over the longest span that shows it well.

    Each span is judged on its own. Unless the frequencies are limited, a rhythm must be a fair share of its motion.
    """
    grid, found = even_times(times), []
    values, step = np.interp(grid, times, trace), float(grid[1] - grid[0])
    for parts in _PARTS:
        chance = _FALSE_ALARM / 2**parts / (2 * parts - 1)
        for span in _spans(len(grid), parts):
            if frequency := _clear_peak(values[span], chance, np.multiply(hertz, step)):
                amplitude, motion = _amplitudes(values[span], frequency)
                first, last = grid[span][[0, -1]].tolist()
                if amplitude >= _FAIR_SHARE * motion or hertz != ANY_RATE:
                    found.append(Rhythm(frequency / step, amplitude, (first, last)))
    largest = max((each.amplitude for each in found), default=0)
    return next((each for each in found if each.amplitude >= _LASTING * largest), None)
