"""This module estimates the offsets of clock and frequency from the lags and gains of an echo's groups.

Between jumps a lag runs along a straight line, whose slope is the clock offset, and so does a phase, whose slope
is the frequency offset. Neither is corrected unless it stands clear of its own error, so an echo that shares its
oscillators is left exactly as it is.
"""

import math
from typing import NamedTuple

import numpy as np

# An offset or a step is significant if it passes this many standard deviations.
_SURE = 4.0
# A step of the lag below the first number of samples is never a jump, and one above the second always is.
_LEAST_JUMP, _SURE_JUMP = 0.2, 0.6
# A jump within this of a whole number of samples is rounded to that number.
_WHOLE = 0.04
# A drift must reach this many samples over the recording, since the symbols' own content moves a peak by less.
_LEAST_WALK = 0.01
# A change of the gain below this share, or of its phase below this many radians, is left uncorrected.
_LEAST_CHANGE = 0.02
# Over a wait of this many times the usual one between groups, whole turns of the phase could be missed.
_PAUSE = 2.5
# The median of |x| is this many standard deviations for a normal x.
_NORMAL_MEDIAN = 0.6745
# A stretch of this many symbols is longer than the preamble and header, which all packets share.
_OWN_SYMBOLS = 48
# Lags within this many symbols of each other cannot be a whole packet apart.
_NEAR_SYMBOLS = 16


class Timing(NamedTuple):
    """This describes the lags of the groups that are ``kept``, in samples."""

    kept: np.ndarray  # It is false beside a jump, where a group may hold both lags.
    stretches: np.ndarray  # This counts the jumps before each kept group.
    lag: float  # This is the lag at the time when both recordings had begun.
    drifts: np.ndarray  # This is each kept group's lag, less ``lag``.
    slope: float
    error: float  # This is the standard deviation of ``lag`` against the mean of the groups.


class FittedLine(NamedTuple):
    slope: float
    error: float  # This is the slope's standard deviation.
    scatter: float  # This is the values' standard deviation about the line.


def _parallel_lines(times: np.ndarray, values: np.ndarray, stretches: np.ndarray) -> FittedLine:
    """Fit by least squares one slope that all stretches share, with an intercept for each."""
    counts = np.bincount(stretches)
    times, values = (each - _means(each, stretches)[stretches] for each in (times, values))
    spare = len(times) - np.count_nonzero(counts) - 1
    if spare < 2:
        return FittedLine(0.0, math.inf, 0.0)
    slope = times @ values / (times @ times)
    scatter = math.sqrt(np.sum((values - slope * times) ** 2) / spare)
    doubt = 1 + (_SURE / spare) ** 2  # A few values can lie on a line by chance.
    return FittedLine(slope, doubt * scatter / math.sqrt(times @ times), scatter)


def _means(values: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    return np.bincount(stretches, values) / np.maximum(np.bincount(stretches), 1)


def _jumps(times: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Mark where the lag jumps between a group and the next."""
    steps, waits = np.diff(lags), np.maximum(np.diff(times), 1)
    small = np.abs(steps) < _SURE_JUMP + 1e-3 * waits
    if not small.any():
        return ~small
    surprises = np.abs(steps - np.median((steps / waits)[small]) * waits)
    usual = np.median(surprises[small]) / _NORMAL_MEDIAN
    return surprises > np.clip(1.5 * _SURE * usual, _LEAST_JUMP, _SURE_JUMP)


def fit_timing(
    times: np.ndarray, lags: np.ndarray, symbols: np.ndarray, length: int, loop: int, expected: float
) -> Timing:
    """Fit the jumps and the drift, given each group's time in the echo, its lag and its count of symbols.

    Args:
        length, loop: The samples in a symbol, and in all that was sent.
        expected: The lag if the recordings began together.
    """
    rounds = np.r_[0, np.cumsum(np.rint(np.diff(lags) / loop))] * loop
    jumps = _jumps(times, lags - rounds)
    kept = ~(np.r_[False, jumps] | np.r_[jumps, False])
    if not kept.any():
        kept = ~kept
    stretches = np.r_[0, np.cumsum(jumps)][kept]
    times, lags, rounds = times[kept], (lags - rounds)[kept], rounds[kept]
    line = _parallel_lines(times, lags, stretches)
    drifting = abs(line.slope) > _SURE * line.error and abs(line.slope) * np.ptp(times) > _LEAST_WALK
    slope = line.slope if drifting else 0.0
    levels = _means(lags - slope * times, stretches)
    first = _first_sure_stretch(levels, np.bincount(stretches, symbols[kept]), length, expected)
    counts = np.maximum(np.bincount(stretches), 1)
    errors = line.scatter * np.sqrt(1 / counts + 1 / counts[first])
    shifts = levels - levels[first]
    whole = np.abs(shifts - np.rint(shifts)) < _WHOLE + _SURE * errors
    shifts = np.where(whole, np.rint(shifts), shifts)
    began = max(0.0, levels[first] + rounds[stretches == first][0])
    error = line.error * abs(times.mean() - began) if drifting else 0.0
    if not whole[stretches].all():
        error = math.hypot(error, _WHOLE / _SURE, line.scatter / math.sqrt(counts[first]))
    offset = rounds[stretches == first][0]
    drifts = shifts[stretches] + slope * (times - began) + rounds - offset
    return Timing(kept, stretches, levels[first] + offset + slope * began, drifts, slope, error)


def _first_sure_stretch(levels: np.ndarray, symbols: np.ndarray, length: int, expected: float) -> int:
    """Choose the first stretch, unless that has matched the preamble of the wrong packet."""
    sure = int(np.argmax(symbols >= min(_OWN_SYMBOLS, symbols.max())))
    likely = (np.abs(levels - levels[sure]) < _NEAR_SYMBOLS * length) | (np.abs(levels - expected) < length)
    return int(np.argmax((symbols > 0) & likely))


def fit_turns(
    times: np.ndarray, lengths: np.ndarray, gains: np.ndarray, stretches: np.ndarray, removed: float
) -> float:
    """Return the frequency offset in cycles a sample, or 0. The gains have had ``removed`` of it taken out."""
    waits, steps = np.diff(times), np.angle(gains[1:] * gains[:-1].conj())
    if not len(waits):
        return 0.0
    pauses = waits > _PAUSE * np.maximum(np.median(waits), np.maximum(lengths[1:], lengths[:-1]))
    breaks = (np.diff(stretches) != 0) | pauses
    line = _parallel_lines(times, np.r_[0, np.cumsum(steps)], np.r_[0, np.cumsum(breaks)])
    rate = 2 * np.pi * removed + line.slope
    if math.isinf(line.error):
        return removed if abs(rate) * np.ptp(times) > 1 else 0.0
    turning = abs(rate) > _SURE * line.error and abs(rate) * np.ptp(times) > _LEAST_CHANGE
    return rate / (2 * np.pi) if turning else 0.0


def gain_noise(gains: np.ndarray) -> float:
    """Estimate the rms error of a group's gain from the median step between neighbours, which jumps do not disturb."""
    return (
        float(np.median(np.abs(np.diff(gains)))) / math.sqrt(2 * math.log(2)) if len(gains) > 1 else math.inf
    )


def wanders(gains: np.ndarray) -> bool:
    """Say whether the gains change by more than their noise."""
    mean = gains.mean()
    return bool(np.var(gains) > 2 * gain_noise(gains) ** 2 + abs(_LEAST_CHANGE * mean) ** 2)


def is_steady(times: np.ndarray, lags: np.ndarray, gains: np.ndarray) -> bool:
    """Say whether the lags and the phases of some groups run along straight lines, and their level holds."""
    phases = np.unwrap(np.angle(gains))
    line = _parallel_lines(times, phases, np.zeros(len(times), int))
    return not _jumps(times, lags).any() and not wanders(
        gains * np.exp(-1j * line.slope * (times - times[0]))
    )


def is_continued(lag: float, lags: np.ndarray) -> bool:
    """Say whether evenly spaced lags go on from one that was measured half a step before the first."""
    return bool(abs(lags[0] - np.median(np.diff(lags)) / 2 - lag) < _LEAST_JUMP)
