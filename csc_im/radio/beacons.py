"""Spotting beacons in a stream, and their frequency offset modulo one subcarrier spacing.

A beacon repeats with period N whatever its frequency, its channel and the order of I and Q. So the periods of
a stretch as long as a beacon are correlated with each other, in all pairs. Pairs l periods apart agree in a
phase that turns l times as fast as the offset, and the best sum over offsets is the stretch's score.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..waveform.parameters import Waveform
from ..waveform.symbols import spectra_to_period
from .packets import BEACON_SYMBOLS

SIGHTED = 4.2  # standard deviations; noise scores this about once in 3000 periods
_LEAST_LAG = 2  # every prefix repeats after one period, so data would score at that lag
_SCORED_OFFSETS = 64  # five to a beacon's main lobe
_FINE_OFFSETS = 1024
_LEAST_VARIANCE = 1e-6  # stands in for that of silence
_TRUSTED = 6.0  # the score from which a beacon is rarely missed


class Sighting(NamedTuple):
    end: int  # the sample at which the beacon ends, to within a few periods
    fraction: float  # of a subcarrier spacing, from 0 to 1
    score: float


def beacon_periods(wf: Waveform) -> int:
    return BEACON_SYMBOLS * wf.samples_per_symbol // wf.fft_size


class BeaconWatch:
    """Finds beacons by their repetition. A sighting comes two beacons' lengths after the beacon began."""

    def __init__(self, wf: Waveform) -> None:
        self.size, self.periods = wf.fft_size, beacon_periods(wf)
        self.pending = np.zeros((self.periods - 1) * self.size, np.complex64)  # from the next stretch's start
        self.sums = np.zeros((2 * self.periods, self.periods), np.complex64)  # of the latest stretches
        self.scores = np.zeros(2 * self.periods)
        self.ended = -2 * self.periods  # the period with which the first of those ends

    def look(self, block: np.ndarray) -> list[Sighting]:
        samples = np.concatenate([self.pending, block])
        rows = samples[: len(samples) // self.size * self.size].reshape(-1, self.size)
        stretches = len(rows) - self.periods + 1
        self.pending = samples[stretches * self.size :]
        if not stretches:
            return []
        fresh = self._lag_sums(rows, stretches)
        sums = np.concatenate([self.sums, fresh])
        scores = np.concatenate([self.scores, fft.hfft(fresh, _SCORED_OFFSETS).max(1) / 2])
        sightings = []
        for at in self._peaks(scores):
            fraction = float(fft.hfft(sums[at], _FINE_OFFSETS).argmax()) / _FINE_OFFSETS
            sightings.append(Sighting((self.ended + at + 1) * self.size, fraction, float(scores[at])))
        self.sums, self.scores = sums[stretches:], scores[stretches:]
        self.ended += stretches
        return sightings

    def _lag_sums(self, rows: np.ndarray, stretches: int) -> np.ndarray:
        """Each stretch's correlations summed for each lag, in units of the deviation of their total in noise.

        That deviation comes from the correlations themselves, so coloured noise and data symbols score as
        white noise does.
        """
        sizes = np.sqrt(np.maximum(np.vecdot(rows, rows).real, 1e-36))
        pairs = np.zeros((self.periods, len(rows) + 1), np.complex64)  # by lag and first period, after a zero
        for lag in range(_LEAST_LAG, self.periods):
            later = rows[lag:]
            pairs[lag, 1 : 1 + len(later)] = np.vecdot(rows[:-lag], later) / (sizes[:-lag] * sizes[lag:])
        sums = self._within_stretches(pairs.cumsum(1), stretches)
        squares = self._within_stretches(np.cumsum(np.abs(pairs) ** 2, 1, float), stretches)
        return (sums / np.sqrt(squares.sum(0) / 2 + _LEAST_VARIANCE).astype(np.float32)).T

    def _within_stretches(self, running: np.ndarray, stretches: int) -> np.ndarray:
        """From running sums over pairs to those of each stretch, which has fewer pairs at longer lags."""
        ends = [row[self.periods - lag :][:stretches] for lag, row in enumerate(running)]
        return np.array(ends) - running[:, :stretches]

    def _peaks(self, scores: np.ndarray) -> list[int]:
        """The stretches that pass the threshold, and beat all those that overlap them."""
        middle = slice(self.periods, -self.periods)
        if not scores[middle].max() > SIGHTED:
            return []
        highest = ndimage.maximum_filter1d(scores, 2 * self.periods - 1)
        peaks = (scores > SIGHTED) & (scores == highest) & (scores > np.roll(scores, 1))
        return (np.flatnonzero(peaks[middle]) + self.periods).tolist()


class ChirpProbe:
    """Finds beacons near the centre frequency with the chirp's matched filter, in windows a few periods apart.

    A beacon's score falls with √N for the same energy, so long symbols can be decodable and yet go unseen.
    """

    _EVERY = 5  # periods, so that two probes fall inside every beacon
    _OFFSETS = np.arange(-5, 6) / 2  # subcarrier spacings
    _STEADY = 0.5  # the share of the periods' energy that must add up in phase

    def __init__(self, wf: Waveform) -> None:
        self.size, self.periods = wf.fft_size, beacon_periods(wf)
        self.chirp = spectra_to_period(wf, wf.coefficients, self.size)
        self.shifters = np.exp(2j * np.pi * np.outer(self._OFFSETS, np.arange(self.size) / self.size))
        self.shifters = self.shifters.astype(np.complex64)
        self.filter = fft.fft(self.chirp, norm="forward").conj().astype(np.complex64)
        self.threshold = math.log(len(self._OFFSETS) * wf.shifts) + 3  # passed by one probe of noise in ten
        self.pending = np.zeros(self.periods * self.size, np.complex64)
        self.start = -len(self.pending)

    @staticmethod
    def is_needed(wf: Waveform) -> bool:
        """Whether repetition could miss a beacon at an Eb/N0 of 0 dB, below which no packet arrives."""
        in_band = wf.bandwidth / wf.sample_rate > 0.25  # else the noise beside the band hides it too
        return (
            not in_band or wf.bits_per_symbol * (beacon_periods(wf) - 1.5) / math.sqrt(wf.fft_size) < _TRUSTED
        )

    def look(self, block: np.ndarray) -> list[Sighting]:
        samples, sightings = np.concatenate([self.pending, block]), []
        reach = (2 * self.periods + 1) * self.size
        while len(samples) >= reach:
            if sighting := self._probe(samples[:reach].reshape(-1, self.size)):
                sightings.append(sighting)
            samples = samples[self._EVERY * self.size :]
            self.start += self._EVERY * self.size
        self.pending = samples
        return sightings

    def _probe(self, rows: np.ndarray) -> Sighting | None:
        """Look for the chirp in the middle period, and follow a hit through those around it."""
        spectra = fft.fft(rows[self.periods] * self.shifters.conj(), norm="forward")
        powers = np.abs(fft.ifft(spectra * self.filter, overwrite_x=True)) ** 2
        offset, lag = divmod(int(powers.argmax()), self.size)
        if not powers[offset, lag] > self.threshold * powers.mean():
            return None
        run = self.periods - 1
        runs = sliding_window_view(np.vecdot(np.roll(self.chirp, lag) * self.shifters[offset], rows), run)
        sums = np.abs(fft.fft(runs, _FINE_OFFSETS)) ** 2
        begin, turns = divmod(int(sums.argmax()), _FINE_OFFSETS)
        if not sums[begin, turns] > self._STEADY * run * np.sum(np.abs(runs[begin]) ** 2):
            return None
        return Sighting(self.start + (begin + run) * self.size, turns / _FINE_OFFSETS, math.inf)
