"""Whether a trace is periodic: a peak of its periodogram against a power law through the bins around it.

Drift and random motion have most of their power at low frequencies, so a test against white noise would always
find a rhythm there (Vaughan, 2005).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ...radar.sums import vertex_offset
from ..detection.cfar import Noise
from .reflectors import even_times

FEWEST_CYCLES = 3
_FALSE_ALARM = 0.01  # the probability that a trace without a rhythm is given one
_PEAKS = 8  # the highest, which are tested
_PADDING = 8  # points of the periodogram in a bin
_REACH, _LEAST_REACH = (
    3,
    16,
)  # the background is taken out to this factor each way, and at least so many bins up
_GUARD, _WANDER = (
    2.5,
    0.1,
)  # it leaves out Hann's main lobe, in bins, and this share by which a rate may wander
_MOST_BINS = 256  # of the background, evenly chosen
_EFFICIENCY = 0.25  # independent samples that a bin is worth, after Hann's taper and a median
_STEEPEST = -4.0  # the exponent of a random acceleration's spectrum
_PARTS = 1, 2, 3  # a rhythm is sought in the whole, in its halves and in its thirds, overlapping by half
_LASTING = 0.8  # of the largest amplitude in a part, which a longer span must keep to be preferred


class Rhythm(NamedTuple):
    frequency: float  # Hz
    amplitude: float  # of the sine that has the same power
    span: tuple[float, float]  # the seconds from and to which it was found


def _excess(powers: np.ndarray, peak: int, chance: float) -> float:
    """A peak over its threshold. ``powers`` has ``_PADDING`` points in a bin."""
    cycles, last = peak / _PADDING, (len(powers) - 1) // _PADDING
    bins = np.arange(math.ceil(cycles / _REACH), min(last, int(max(_REACH * cycles, cycles + _LEAST_REACH))))
    bins = bins[np.abs(bins - cycles) > max(_GUARD, _WANDER * cycles)]
    bins = bins[:: 1 + len(bins) // _MOST_BINS]
    if len(bins) < 4:
        return 0.0
    levels, places = np.log(powers[bins * _PADDING] + np.finfo(float).tiny), np.log(bins / cycles)
    low, high = np.triu_indices(
        len(bins), 1
    )  # Theil and Sen's slope; SciPy's adds an interval, which is slow
    slope = np.clip(np.median((levels[high] - levels[low]) / (places[high] - places[low])), _STEEPEST, 0)
    samples = (
        _EFFICIENCY * len(bins) / (1 + places.mean() ** 2 / places.var())
    )  # fewer, if they lie to one side
    background = Noise(math.exp(np.median(levels - slope * places)) / math.log(2), max(samples, 1.0))
    share = 1 / (cycles * math.log(last))  # of the false alarms, so that each octave has as many
    return float(powers[peak] / background.thresholds(-math.log(chance * share)))


def _clear_peak(values: np.ndarray, chance: float) -> float | None:
    """The highest peak that passes, in cycles a step."""
    points = _PADDING * len(values)
    powers = np.abs(fft.rfft(signal.detrend(values) * np.hanning(len(values)), points)) ** 2
    peaks = signal.find_peaks(powers, distance=_GUARD * _PADDING)[0]
    peaks = peaks[peaks >= (FEWEST_CYCLES - 0.25) * _PADDING]
    for peak in peaks[np.argsort(-powers[peaks])[:_PEAKS]]:
        if _excess(powers, peak, chance) > 1:
            return float(peak + vertex_offset(*powers[peak - 1 : peak + 2])) / points
    return None


def _amplitude(values: np.ndarray, frequency: float) -> float:
    """Of the part between two thirds and three halves of the frequency, less the noise that the rest shows."""
    frequencies, densities = signal.periodogram(values, window=("tukey", 0.25), detrend="linear")
    is_near = np.abs(np.log(np.maximum(frequencies, 1e-300) / frequency)) < math.log(1.5)
    floor = np.median(densities) / math.log(2)
    return math.sqrt(2 * max(np.sum(densities[is_near] - floor), 0) / len(values))


def _spans(count: int, parts: int) -> Iterator[slice]:
    return (
        slice(half * count // (2 * parts), (half + 2) * count // (2 * parts)) for half in range(2 * parts - 1)
    )


def rhythm_of(times: np.ndarray, trace: np.ndarray) -> Rhythm | None:
    """The largest rhythm, over the longest span that shows it well."""
    grid, found = even_times(times), []
    values, step = np.interp(grid, times, trace), float(grid[1] - grid[0])
    for parts in _PARTS:
        for span in _spans(len(grid), parts):
            if frequency := _clear_peak(values[span], _FALSE_ALARM / len(_PARTS) / (2 * parts - 1)):
                first, last = grid[span][[0, -1]].tolist()
                found.append(Rhythm(frequency / step, _amplitude(values[span], frequency), (first, last)))
    largest = max((each.amplitude for each in found), default=0)
    return next((each for each in found if each.amplitude >= _LASTING * largest), None)
