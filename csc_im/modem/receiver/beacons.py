"""Preamble detection: beacons in a stream, and their carrier frequency offset (CFO) modulo one subcarrier spacing.

A beacon repeats with period N whatever its frequency, its channel and the order of I and Q. So the periods of
a stretch as long as a beacon are correlated with each other, in all pairs. Pairs l periods apart agree in a
phase that turns l times as fast as the offset, and the best sum over offsets is the stretch's score. It is in
units of the deviation that the correlations themselves show, so coloured noise and data score as white noise does.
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

THRESHOLD = 4.2  # standard deviations; noise scores this about once in 3000 periods
_SCORED_OFFSETS = 64  # five to a beacon's main lobe
_FINE_OFFSETS = 1024
_TRUSTED = 8.0  # at an Eb/N0 of 0 dB without the code, which works a decibel below that


class Candidate(NamedTuple):
    end: int  # the sample at which the beacon ends, to within a few periods
    fraction: float  # of a subcarrier spacing, from 0 to 1
    score: float
    is_marker_only: bool = False  # so that it counts only if a header follows, at the expected tuning


def beacon_periods(wf: Waveform) -> int:
    return BEACON_SYMBOLS * wf.samples_per_symbol // wf.fft_size


class Watcher(ABC):
    """Goes through a history from one candidate to the next."""

    def __init__(self, wf: Waveform) -> None:
        self.size, self.periods = wf.fft_size, beacon_periods(wf)
        self.position = 0  # the next sample to look at; a candidate ends at most a beacon's length before it
        self.candidate: Candidate | None = None  # until it is taken

    def fork(self) -> Self:
        return copy.copy(self)

    @abstractmethod
    def look(self, history: SampleBuffer) -> None:
        """Go on until there is a candidate, or the history ends."""

    def pass_over(self, end: int) -> None:
        """Leave out the samples of a packet that has been read."""
        self.position = max(self.position, end)
        if self.candidate and self.candidate.end < end:
            self.candidate = None


class BeaconWatch(Watcher):
    """Finds beacons by their repetition."""

    def __init__(self, wf: Waveform) -> None:
        super().__init__(wf)
        width, count = padded(2 * self.size), self.periods
        angles = 2 * np.pi * np.outer(np.arange(count), np.arange(_SCORED_OFFSETS)) / _SCORED_OFFSETS
        self.watch = Watch(
            periods=np.zeros((count, width), np.float32),
            sizes=np.zeros(count),
            turned=np.zeros(width, np.float32),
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
    """Finds beacons near the centre frequency with the chirp's matched filter, in windows a few periods apart.

    A beacon's score falls with √N for the same energy, so long symbols can be decodable and yet go unseen.
    """

    _EVERY = 5  # periods, so that two probes fall inside every beacon
    _OFFSETS = np.arange(-6, 6) / 2  # subcarrier spacings
    _STEADY = 0.5  # the share of the periods' energy that must add up in phase

    def __init__(self, wf: Waveform) -> None:
        super().__init__(wf)
        self.chirp = spectra_to_period(wf, wf.coefficients, self.size)
        self.shifters = np.exp(2j * np.pi * np.outer(self._OFFSETS, np.arange(self.size) / self.size))
        self.shifters = self.shifters.astype(np.complex64)
        wholes = self.chirp * self.shifters[self._OFFSETS % 1 == 0]
        self.filters = fft.fft(wholes, norm="forward").conj().astype(np.complex64)
        self.halves = self.shifters[np.isin(self._OFFSETS, [0, 0.5])].conj()
        self.threshold = math.log(len(self._OFFSETS) * wf.shifts) + 3  # passed by one probe of noise in ten

    @staticmethod
    def is_needed(wf: Waveform) -> bool:
        """Whether repetition could miss the beacon of a packet that can be decoded."""
        in_band = wf.bandwidth / wf.sample_rate > 0.25  # else the noise beside the band hides it too
        return (
            not in_band or wf.bits_per_symbol * (beacon_periods(wf) - 1.5) / math.sqrt(wf.fft_size) < _TRUSTED
        )

    def look(self, history: SampleBuffer) -> None:
        around = self.periods * self.size
        while not self.candidate and self.position + self.size + around <= history.stop:
            rows = history.between(self.position - around, self.position + self.size + around)
            self.candidate = self._probe(rows.reshape(-1, self.size))
            self.position += self._EVERY * self.size

    def _probe(self, rows: np.ndarray) -> Candidate | None:
        """Look for the chirp in the middle period, and follow a hit through those around it."""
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
        if not sums[begin, turns] > self._STEADY * run * np.sum(np.abs(runs[begin]) ** 2):
            return None
        return Candidate(
            self.position + (begin + run - self.periods) * self.size, turns / _FINE_OFFSETS, math.inf
        )


class MarkerWatch(Watcher):
    """Finds the markers of sound whose beacon is missing, as when a wireless loudspeaker wakes late."""

    _OFFSETS = (
        np.arange(-3, 4) / 20
    )  # subcarrier spacings: half a marker's main lobe apart, out to about 300 ppm
    _SURE = 30.0  # times the mean power of the correlation, which noise passes once in 10^13 lags
    _LOOK = 6  # periods at a time

    def __init__(self, wf: Waveform) -> None:
        super().__init__(wf)
        marker = spectra_to_samples(wf, preamble_spectra(wf)[BEACON_SYMBOLS:]).ravel()
        self.length = fft.next_fast_len(len(marker) + self._LOOK * self.size)
        shifted = marker * np.exp(2j * np.pi * np.outer(self._OFFSETS, np.arange(len(marker)) / self.size))
        self.filters = fft.fft(shifted, self.length).conj().astype(np.complex64)

    def look(self, history: SampleBuffer) -> None:
        while not self.candidate and self.position + self.length <= history.stop:
            spectrum = fft.fft(history.between(self.position, self.position + self.length))
            powers = np.abs(fft.ifft(self.filters * spectrum)[:, : self._LOOK * self.size]).astype(float) ** 2
            offset, lag = divmod(int(powers.argmax()), powers.shape[1])
            if powers[offset, lag] > self._SURE * powers.mean():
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
