"""From a beacon to its packet's timing and integer CFO, by the marker that follows it.

A chirp confuses frequency with delay, and the marker tells them apart only modulo about eight subcarrier
spacings. So this module ranks the tunings that could be, and the header's CRC has the last word.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...iq.sample_buffer import SampleBuffer
from ...waveform.parameters import Waveform
from ...waveform.symbols import spectra_to_period, spectra_to_samples
from ..packets import BEACON_SYMBOLS, preamble_spectra
from .beacons import Candidate, beacon_periods

_SLACK = 4  # periods by which a candidate may be early or late
_SURE = 25.0  # times the noise's mean power; noise passes it in one search of ten million
_PATH = 10.0  # the same for a further path of a marker that is sure
_FAINTEST_PATH = 0.005  # of the strongest one's power
_RIVAL = 0.4  # the least power of a tuning worth trying, over the best one's; sampling can cost that much
_MOST_CELLS = 1 << 22  # tunings times delays of one wide search
_SURE_MARGIN = 6.0  # noise passes ln(cells) plus this in one wide search of 400


class Tuning(NamedTuple):
    offset: float  # in subcarrier spacings, once I and Q are in order
    swapped: bool = False


class Arrival(NamedTuple):
    window: int  # where the DFT window of the marker's first symbol should start
    tuning: Tuning
    level: float  # the rms of the samples there
    strength: float  # the marker's correlation, as a power
    has_beacon: bool = True


def widest_offset(wf: Waveform) -> int:
    """The mistuning in subcarrier spacings that is searched: a quarter of the band, and a margin."""
    return wf.shifts // 4 + 3


class MarkerSearch:
    def __init__(self, wf: Waveform) -> None:
        self.wf, size = wf, wf.fft_size
        marker = spectra_to_samples(wf, preamble_spectra(wf)[BEACON_SYMBOLS:]).ravel()
        self.length = len(marker)
        self.periods = fft.next_fast_len(math.ceil(len(marker) / size) + 2 * _SLACK)
        self.filter = fft.fft(marker, self.periods * size).conj().astype(np.complex64) / len(marker)
        self.chirp = fft.fft(spectra_to_period(wf, wf.coefficients, size), norm="forward").astype(
            np.complex64
        )
        self.before = (beacon_periods(wf) + 2 * _SLACK) * size  # samples needed before a candidate's end
        self.after = (self.periods - _SLACK) * size  # and after it

    def _turned_back(self, history: SampleBuffer, first: int, periods: int, tuning: Tuning) -> np.ndarray:
        """Some periods (periods, N) of samples at the tuning's frequency."""
        size, offset = self.wf.fft_size, tuning.offset
        rows = history.between(first, first + periods * size).reshape(periods, size)
        within = np.exp(-2j * np.pi * offset / size * np.arange(size)).astype(np.complex64)
        between = np.exp(-2j * np.pi * offset * np.arange(periods)).astype(np.complex64)
        return (rows.conj() if tuning.swapped else rows) * within * between[:, None]

    def find(self, history: SampleBuffer, candidate: Candidate, tuning: Tuning) -> Arrival | None:
        """The marker near a candidate at one tuning, if it stands clear of the noise."""
        size, first = self.wf.fft_size, candidate.end - _SLACK * self.wf.fft_size
        samples = self._turned_back(history, first, self.periods, tuning).ravel()
        level = math.sqrt(np.vdot(samples, samples).real / len(samples))
        outputs = fft.ifft(fft.fft(samples, overwrite_x=True) * self.filter, overwrite_x=True)
        powers = np.abs(outputs[: 2 * _SLACK * size]).astype(float) ** 2
        peak, few = int(powers.argmax()), powers[:: max(1, size // 64)]
        noise = np.partition(few, len(few) // 2)[len(few) // 2] / math.log(2)  # the mean, from the median
        # Beside silence the median is too low, and noise as strong as these samples is the better guide.
        if not (powers[peak] > _SURE * max(noise, level**2 / self.length) and level):
            return None
        return Arrival(first + self._window(powers, peak, noise), tuning, level, float(powers[peak]))

    def _window(self, powers: np.ndarray, peak: int, noise: float) -> int:
        """Place the prefix over the paths: in the middle of the positions that hold nearly the most power."""
        prefix = self.wf.cp_size
        silence = np.zeros(prefix + 1)
        paths = np.concatenate([silence, powers, silence])[peak : peak + 2 * prefix + 2]
        paths[paths < max(_PATH * noise, _FAINTEST_PATH * powers[peak])] = 0
        running = np.cumsum(paths)
        held = running[prefix + 1 :] - running[: prefix + 1]
        good = np.flatnonzero(held >= (1 - _FAINTEST_PATH) * held.max())
        return peak + int(good[len(good) // 2])

    def rank(self, history: SampleBuffer, candidate: Candidate, tunings: list[Tuning]) -> list[Arrival]:
        """The tunings at which the marker is nearly strongest, best first."""
        found = [arrival for tuning in tunings if (arrival := self.find(history, candidate, tuning))]
        found.sort(key=lambda arrival: -arrival.strength)
        return [arrival for arrival in found if arrival.strength > _RIVAL * found[0].strength]

    def possible_tunings(self, history: SampleBuffer, candidate: Candidate, ranks: slice) -> list[Tuning]:
        """The tunings at which the beacon's periods, added up, look like the chirp.

        The whole offsets are ranked by the power in their band, and only those of the given ``ranks`` are tried.
        """
        size, periods = self.wf.fft_size, beacon_periods(self.wf)
        tunings, peaks = [], []
        for swapped in (False, True):
            fraction = nearest_tuning(candidate, Tuning(0.0, swapped))
            rows = self._turned_back(history, candidate.end - periods * size, periods, fraction)
            spectrum = fft.fft(rows.mean(0), norm="forward")
            wholes = self._fullest_bands(spectrum)[ranks]
            filtered = spectrum[(np.arange(size) + wholes[:, None]) % size] * self.chirp.conj()
            noise = np.vecdot(filtered, filtered).real.max(initial=0)
            outputs = np.abs(fft.ifft(filtered, norm="forward", overwrite_x=True))
            peaks.extend(outputs.max(1).astype(float) ** 2 / max(noise, 1e-36))
            tunings += [Tuning(fraction.offset + whole, swapped) for whole in wholes.tolist()]
        best = max(peaks, default=0)
        if not best or best < math.log(len(tunings) * size) + _SURE_MARGIN:
            return []
        return [tuning for tuning, peak in zip(tunings, peaks, strict=True) if peak > _RIVAL * best]

    def _fullest_bands(self, spectrum: np.ndarray) -> np.ndarray:
        """The whole offsets, from the one with the most power in its band, as far as they are affordable."""
        widest = widest_offset(self.wf)
        wholes = np.arange(-widest, widest + 1)
        powers = fft.ifft(fft.fft(np.abs(spectrum) ** 2.0) * fft.fft(np.abs(self.chirp) ** 2).conj()).real
        return wholes[np.argsort(-powers[wholes])[: max(1, _MOST_CELLS // len(spectrum))]]


def nearest_tuning(candidate: Candidate, expected: Tuning) -> Tuning:
    """The tuning that agrees with the beacon's fraction of a spacing, and is nearest to the one expected."""
    fraction = -candidate.fraction if expected.swapped else candidate.fraction
    return Tuning(fraction + round(expected.offset - fraction), expected.swapped)
