"""The check that an echo holds still: what is left of its segments once their mean is gone, by delay and Doppler."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...radar.echoes import power
from ...radar.sums import cell, profile_peaks, ratio, vertices, wrapped
from ...waveform.parameters import Waveform
from ...waveform.symbols import spectra_to_period
from ..summing import SegmentSums

_OVER_MEDIAN = 40.0  # times the map's median, which noise passes once in 10^12 cells
_CLEAR_STEP = (
    22.0  # the same for a step, which is sought only where there is a return, so in far fewer places
)
_LEAST_SPREAD = 0.05  # so that a few segments at either end cannot make a step
_JITTER = 0.03  # a return may change by this share of itself and still count as steady
_SIDELOBES = 0.05  # of the strongest change; weaker ones may be part of it
_APART_CELLS = 3
_AROUND_CELLS = 10  # each way: several times the width of one change
_MOST_CHANGES = 3
_FEWEST_SEGMENTS = 4
_FEWEST_TURNS = 1.5  # in the time seen; a slower change has no frequency of its own


class Change(NamedTuple):
    """A return that does not hold still."""

    delay: float  # in symbols
    size: float  # against the strongest steady return
    doppler: float  # in Hz, or NaN if it is too slow to tell
    clear_after: float  # the seconds of echo in which it stands clear of the noise


def find_changes(wf: Waveform, segments: SegmentSums, depth: float) -> list[Change]:
    """The changes no weaker than ``depth`` times the strongest return, strongest first.

    Merged segments are too long for fast targets, so the first ones, which are short, are looked at too.
    """
    views = [(segments.matched, segments.weights, segments.span), *filter(None, [segments.finest])]
    found = sorted(
        (each for view in views for each in _changes(wf, *view, depth)), key=lambda each: -each.size
    )
    changes: list[Change] = []
    for change in found:
        gaps = wrapped(np.array([change.delay - other.delay for other in changes]))
        if np.all(np.abs(gaps) > _APART_CELLS * cell(wf)) and change.size > _SIDELOBES * found[0].size:
            changes.append(change)
    return changes[:_MOST_CHANGES]


def _steps(left: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At each delay, the power of the largest difference between the times before and after any one moment."""
    before = np.cumsum(weights) / weights.sum()
    spread = before * (1 - before)
    return (power(np.cumsum(left, axis=0)) / np.maximum(spread, _LEAST_SPREAD)[:, None]).max(0)


def _noise(powers: np.ndarray, per_cell: float) -> np.ndarray:
    """The map's median around each delay. A lossy codec's noise follows the chirps, so it gathers near returns."""
    around = ndimage.median_filter(
        np.median(powers, axis=0), 2 * round(_AROUND_CELLS * per_cell) + 1, mode="wrap"
    )
    return np.maximum(around, np.median(powers))


def _changes(
    wf: Waveform, matched: np.ndarray, weights: np.ndarray, span: float, depth: float
) -> list[Change]:
    filled = np.flatnonzero(weights.any(1))
    if len(filled) < _FEWEST_SEGMENTS:
        return []
    matched, weights = matched[: filled[-1] + 1], weights[: filled[-1] + 1]
    taper = np.hanning(wf.shifts + 2)[1:-1]
    taper = (taper / (taper @ weights.sum(0, dtype=float))).astype(np.float32)
    points = fft.next_fast_len(2 * wf.shifts)
    steady = np.abs(spectra_to_period(wf, matched.sum(0) * taper, points))
    left = spectra_to_period(wf, (matched - weights * ratio(matched.sum(0), weights.sum(0))) * taper, points)
    powers = power(fft.fft(left, 2 * len(left), axis=0))
    dopplers, noise = fft.fftfreq(len(powers), span), _noise(powers, cell(wf) * points)
    steps = _steps(left, weights.sum(1, dtype=float))
    stepping = (steps > _CLEAR_STEP * noise) & (steady**2 > _CLEAR_STEP * noise)
    sizes = np.sqrt(np.maximum(powers.max(0), steps * stepping))
    reach = 2 * math.ceil(_APART_CELLS * cell(wf) * points / 2) + 1
    least = np.maximum(_JITTER * ndimage.maximum_filter1d(steady, reach, mode="wrap"), depth * steady.max())
    tops, is_clear = profile_peaks(sizes, reach // 2), stepping | (sizes**2 > _OVER_MEDIAN * noise)
    changes, seconds = [], len(left) * span
    for place in tops[((sizes > least) & is_clear)[tops]]:
        peak = sizes[place]
        doppler = dopplers[powers[:, place].argmax()]
        changes.append(
            Change(
                delay=float(wrapped(vertices(sizes, place) / points)),
                size=float(peak / steady.max()),
                doppler=doppler if abs(doppler) * seconds > _FEWEST_TURNS else math.nan,
                clear_after=seconds * _OVER_MEDIAN * float(noise[place] / peak**2),
            )
        )
    return changes
