"""Detect beacons in a stream, and estimate their carrier frequency offset (CFO) modulo one subcarrier spacing.

A beacon repeats every N samples, whatever its CFO, its channel and the order of I and Q. So all pairs of periods in a
window as long as a beacon are correlated. The correlation of periods that are l apart has l times the phase that the
CFO adds in one period. The window's *score* is the coherent sum of the correlations at the best CFO. It is divided by
the standard deviation that the correlations themselves show, so that coloured noise and data score as white noise
does.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...iq.sample_buffer import SampleBuffer
from ...iq.sound import is_sound
from ...kernels.radio.repetition import TALLY, Watch, watch_periods
from ...kernels.runtime.rows import padded
from ...waveform.parameters import Waveform
from ...waveform.symbols import spectra_to_period, spectra_to_samples
from ..packets import BEACON_SYMBOLS, preamble_spectra

# A beacon must score this many standard deviations. Noise does so about once in 3000 periods.
THRESHOLD = 4.2
# The score tries this many CFOs in one subcarrier spacing, which puts five in a beacon's main lobe.
_SCORED_OFFSETS = 64
# A detected beacon's CFO is then estimated on a grid of this many points.
_FINE_OFFSETS = 1024
# Repetition alone is relied on if a beacon's expected score is this high at an uncoded Eb/N0 of 0 dB. That leaves
# a margin over THRESHOLD for coded packets, which decode about a decibel lower.
_LEAST_EXPECTED_SCORE = 8.0
# The signal must also fill this share of the sampled band, or the noise beside it hides the repetition.
_LEAST_OCCUPANCY = 0.25


class Candidate(NamedTuple):
    """A candidate is a place where a packet may begin."""

    end: int  # The beacon ends at this sample, to within a few periods.
    fraction: float  # This is the CFO modulo one subcarrier spacing, from 0 to 1.
    score: float  # This is in standard deviations, or infinite if a matched filter found it.
    # Without a beacon, it counts only if a header follows at the expected tuning.
    is_marker_only: bool = False


def beacon_periods(wf: Waveform) -> int:
    """Return how many whole periods of N samples a beacon has."""
    return BEACON_SYMBOLS * wf.samples_per_symbol // wf.fft_size


class Watcher(ABC):
    """A watcher is a detector that scans the stream, and waits at each candidate until that is taken."""

    def __init__(self, wf: Waveform) -> None:
        self.size, self.periods = wf.fft_size, beacon_periods(wf)
        # The scan goes on from this sample. A candidate ends at most one beacon's length before it.
        self.position = 0
        self.candidate: Candidate | None = None

    def fork(self) -> Self:
        return copy.copy(self)

    @abstractmethod
    def look(self, history: SampleBuffer) -> None:
        """Scan until there is a candidate, or until the history ends."""

    def pass_over(self, end: int) -> None:
        """Skip the samples before ``end``, which belong to a packet that has been read."""
        self.position = max(self.position, end)
        if self.candidate and self.candidate.end < end:
            self.candidate = None


class BeaconWatch(Watcher):
    """This watcher finds beacons by their repetition."""

    def __init__(self, wf: Waveform) -> None:
        super().__init__(wf)
        width, count = padded(2 * self.size), self.periods
        angles = 2 * np.pi * np.outer(np.arange(count), np.arange(_SCORED_OFFSETS)) / _SCORED_OFFSETS
        self.watch = Watch(
            periods=np.zeros((count, width), np.float32),
            inverse_norms=np.zeros(count),
            quadrature=np.zeros(width, np.float32),
            pairs=np.zeros((count, count), complex),
            sums=np.zeros(count, complex),
            best_sums=np.zeros(count, complex),
            tally=np.zeros(1, TALLY),
            cosines=np.cos(angles, dtype=np.float32),
            sines=np.sin(angles, dtype=np.float32),
        )
        self._forget_best()

    def fork(self) -> Self:
        twin = super().fork()
        twin.watch = Watch(*(each.copy() for each in self.watch))
        return twin

    def _forget_best(self) -> None:
        self.watch.tally["best"], self.watch.tally["age"] = THRESHOLD, -1

    def look(self, history: SampleBuffer) -> None:
        if self.candidate:
            return
        count = max(0, history.stop - self.position) // self.size
        samples = history.between(self.position, self.position + count * self.size).view(np.float32)
        self.position += self.size * watch_periods(self.watch, samples.reshape(count, 2 * self.size))
        (tally,) = self.watch.tally
        if tally["age"] == self.periods:
            fraction = float(fft.hfft(self.watch.best_sums, _FINE_OFFSETS).argmax()) / _FINE_OFFSETS
            self.candidate = Candidate(
                self.position - self.periods * self.size, fraction, float(tally["best"])
            )
            self._forget_best()

    def pass_over(self, end: int) -> None:
        if end > self.position:
            self._forget_best()
        super().pass_over(end)


class ChirpProbe(Watcher):
    """This watcher finds beacons near the centre frequency by the chirp's matched filter, every few periods.

    The repetition score falls as 1/√N for the same energy, so long symbols can be decodable and yet be missed.
    """

    _PROBE_PERIODS = 5  # Probes lie this many periods apart, so that two fall inside every beacon.
    _OFFSETS = np.arange(-6, 6) / 2  # The filter is tried at these CFOs, in subcarrier spacings.
    _LEAST_COHERENCE = 0.5  # This share of the periods' energy must add up in phase.

    def __init__(self, wf: Waveform) -> None:
        super().__init__(wf)
        self.chirp = spectra_to_period(wf, wf.coefficients, self.size)
        self.shifters = np.exp(2j * np.pi * np.outer(self._OFFSETS, np.arange(self.size) / self.size))
        self.shifters = self.shifters.astype(np.complex64)
        wholes = self.chirp * self.shifters[self._OFFSETS % 1 == 0]
        self.filters = fft.fft(wholes, norm="forward").conj().astype(np.complex64)
        self.halves = self.shifters[np.isin(self._OFFSETS, [0, 0.5])].conj()
        # About one probe of noise in ten passes this threshold.
        self.threshold = math.log(len(self._OFFSETS) * wf.shifts) + 3

    @staticmethod
    def is_needed(wf: Waveform) -> bool:
        """Return whether the repetition score could miss the beacon of a packet that can be decoded."""
        expected_score = wf.bits_per_symbol * (beacon_periods(wf) - 1.5) / math.sqrt(wf.fft_size)
        return wf.bandwidth / wf.sample_rate <= _LEAST_OCCUPANCY or expected_score < _LEAST_EXPECTED_SCORE

    def look(self, history: SampleBuffer) -> None:
        around = self.periods * self.size
        while not self.candidate and self.position + self.size + around <= history.stop:
            rows = history.between(self.position - around, self.position + self.size + around)
            self.candidate = self._probe(rows.reshape(-1, self.size))
            self.position += self._PROBE_PERIODS * self.size

    def _probe(self, rows: np.ndarray) -> Candidate | None:
        """Look for the chirp in the middle period, and confirm a hit by its coherence with the periods around it."""
        spectra = fft.fft(rows[self.periods] * self.halves, norm="forward")
        filtered = (self.filters[:, None] * spectra).reshape(-1, self.size)
        powers = np.abs(fft.ifft(filtered, overwrite_x=True)) ** 2
        offset, lag = divmod(int(powers.argmax()), self.size)
        if not powers[offset, lag] > self.threshold * powers.mean():
            return None
        run = self.periods - 1
        runs = sliding_window_view(np.vecdot(np.roll(self.chirp, lag) * self.shifters[offset], rows), run)
        sums = np.abs(fft.fft(runs, _FINE_OFFSETS)) ** 2
        begin, turns = divmod(int(sums.argmax()), _FINE_OFFSETS)
        if not sums[begin, turns] > self._LEAST_COHERENCE * run * np.sum(np.abs(runs[begin]) ** 2):
            return None
        return Candidate(
            self.position + (begin + run - self.periods) * self.size, turns / _FINE_OFFSETS, math.inf
        )


class MarkerWatch(Watcher):
    """This watcher finds markers in sound whose beacon is missing, as when a wireless loudspeaker wakes late."""

    # These CFOs, in subcarrier spacings, lie half a marker's main lobe apart, and reach about 300 ppm.
    _OFFSETS = np.arange(-3, 4) / 20
    # A peak must be this many times the correlation's mean power. Noise reaches that once in 10^13 lags.
    _THRESHOLD = 30.0
    _BLOCK_PERIODS = 6  # Each FFT searches this many periods.

    def __init__(self, wf: Waveform) -> None:
        super().__init__(wf)
        marker = spectra_to_samples(wf, preamble_spectra(wf)[BEACON_SYMBOLS:]).ravel()
        self.length = fft.next_fast_len(len(marker) + self._BLOCK_PERIODS * self.size)
        shifted = marker * np.exp(2j * np.pi * np.outer(self._OFFSETS, np.arange(len(marker)) / self.size))
        self.filters = fft.fft(shifted, self.length).conj().astype(np.complex64)

    def look(self, history: SampleBuffer) -> None:
        while not self.candidate and self.position + self.length <= history.stop:
            spectrum = fft.fft(history.between(self.position, self.position + self.length))
            powers = (
                np.abs(fft.ifft(self.filters * spectrum)[:, : self._BLOCK_PERIODS * self.size]).astype(float)
                ** 2
            )
            offset, lag = divmod(int(powers.argmax()), powers.shape[1])
            if powers[offset, lag] > self._THRESHOLD * powers.mean():
                self.candidate = Candidate(
                    self.position + lag, self._OFFSETS[offset] % 1, math.inf, is_marker_only=True
                )
            self.position += powers.shape[1]


def watchers_for(wf: Waveform) -> list[Watcher]:
    return [
        BeaconWatch(wf),
        *([ChirpProbe(wf)] if ChirpProbe.is_needed(wf) else []),
        *([MarkerWatch(wf)] if is_sound(wf) else []),
    ]
