"""Find a packet's timing and integer carrier frequency offset (CFO) from the marker that follows its beacon.

A chirp couples frequency with delay, and the marker tells them apart only modulo about eight subcarrier spacings. So
this module ranks the possible tunings, and the header's CRC decides among them.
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

# A candidate may be early or late by this many periods.
_SLACK_PERIODS = 4
# A marker's peak must be this many times the mean noise power. Noise passes that in one search of ten million.
_MARKER_THRESHOLD = 25.0
# Once a marker is found, a further path needs this many times the mean noise power.
_PATH_THRESHOLD = 10.0
# A further path also needs this share of the strongest one's power, -23 dB.
_FAINTEST_PATH = 0.005
# A tuning is tried if it has this share of the best one's power, since scalloping can cost the true one that much.
_RUNNER_UP_SHARE = 0.4
# One wide search covers at most this many cells of tuning and delay, which bounds its time and memory.
_MOST_CELLS = 1 << 22
# A wide search needs a peak of ln(cells) plus this, in noise powers. Noise passes that in one search of 400.
_SEARCH_MARGIN = 6.0


class Tuning(NamedTuple):
    """A tuning is a hypothesis for the CFO and for the order of I and Q."""

    offset: float  # The CFO is in subcarrier spacings, once I and Q are in order.
    swapped: bool = False


class Arrival(NamedTuple):
    """An arrival is a marker that was found at one tuning."""

    window: int  # The DFT window of the marker's first symbol should start at this sample.
    tuning: Tuning
    level: float  # The samples around the marker have this rms.
    strength: float  # This is the power of the marker's correlation peak.
    has_beacon: bool = True


def widest_offset(wf: Waveform) -> int:
    """Return the largest CFO that is searched, in subcarrier spacings: a quarter of the band, and a margin."""
    return wf.shifts // 4 + 3


class MarkerSearch:
    """This is the marker's matched filter, with the search over tunings."""

    def __init__(self, wf: Waveform) -> None:
        self.wf, size = wf, wf.fft_size
        marker = spectra_to_samples(wf, preamble_spectra(wf)[BEACON_SYMBOLS:]).ravel()
        self.length = len(marker)
        self.periods = fft.next_fast_len(math.ceil(len(marker) / size) + 2 * _SLACK_PERIODS)
        self.filter = fft.fft(marker, self.periods * size).conj().astype(np.complex64) / len(marker)
        self.chirp = fft.fft(spectra_to_period(wf, wf.coefficients, size), norm="forward").astype(
            np.complex64
        )
        # A search needs this many samples before a candidate's end, and the next number after it.
        self.before = (beacon_periods(wf) + 2 * _SLACK_PERIODS) * size
        self.after = (self.periods - _SLACK_PERIODS) * size

    def _derotated(self, history: SampleBuffer, first: int, periods: int, tuning: Tuning) -> np.ndarray:
        """Return some periods of samples, (periods, N), with the tuning's CFO and swap removed."""
        size, offset = self.wf.fft_size, tuning.offset
        rows = history.between(first, first + periods * size).reshape(periods, size)
        within = np.exp(-2j * np.pi * offset / size * np.arange(size)).astype(np.complex64)
        between = np.exp(-2j * np.pi * offset * np.arange(periods)).astype(np.complex64)
        return (rows.conj() if tuning.swapped else rows) * within * between[:, None]

    def find(self, history: SampleBuffer, candidate: Candidate, tuning: Tuning) -> Arrival | None:
        """Return the marker near a candidate at one tuning, if it stands clear of the noise."""
        size, first = self.wf.fft_size, candidate.end - _SLACK_PERIODS * self.wf.fft_size
        samples = self._derotated(history, first, self.periods, tuning).ravel()
        level = math.sqrt(np.vdot(samples, samples).real / len(samples))
        outputs = fft.ifft(fft.fft(samples, overwrite_x=True) * self.filter, overwrite_x=True)
        powers = np.abs(outputs[: 2 * _SLACK_PERIODS * size]).astype(float) ** 2
        peak, few = int(powers.argmax()), powers[:: max(1, size // 64)]
        # Noise power is exponentially distributed, so its mean is its median over ln 2.
        noise = np.partition(few, len(few) // 2)[len(few) // 2] / math.log(2)
        # Next to silence the median is too low, so the noise is taken to be at least as strong as these samples.
        if not (powers[peak] > _MARKER_THRESHOLD * max(noise, level**2 / self.length) and level):
            return None
        return Arrival(first + self._window(powers, peak, noise), tuning, level, float(powers[peak]))

    def _window(self, powers: np.ndarray, peak: int, noise: float) -> int:
        """Return the DFT window's start: the middle of those whose prefix covers nearly the most path power."""
        prefix = self.wf.cp_size
        silence = np.zeros(prefix + 1)
        paths = np.concatenate([silence, powers, silence])[peak : peak + 2 * prefix + 2]
        paths[paths < max(_PATH_THRESHOLD * noise, _FAINTEST_PATH * powers[peak])] = 0
        running = np.cumsum(paths)
        held = running[prefix + 1 :] - running[: prefix + 1]
        good = np.flatnonzero(held >= (1 - _FAINTEST_PATH) * held.max())
        return peak + int(good[len(good) // 2])

    def rank(self, history: SampleBuffer, candidate: Candidate, tunings: list[Tuning]) -> list[Arrival]:
        """Return the arrivals at those tunings where the marker is nearly strongest, best first."""
        found = [arrival for tuning in tunings if (arrival := self.find(history, candidate, tuning))]
        found.sort(key=lambda arrival: -arrival.strength)
        return [arrival for arrival in found if arrival.strength > _RUNNER_UP_SHARE * found[0].strength]

    def possible_tunings(self, history: SampleBuffer, candidate: Candidate, ranks: slice) -> list[Tuning]:
        """Return the tunings at which the mean of the beacon's periods correlates with the chirp.

        The integer CFOs are ranked by the power in their band, and only those of the given ``ranks`` are tried.
        """
        size, periods = self.wf.fft_size, beacon_periods(self.wf)
        tunings, peaks = [], []
        for swapped in (False, True):
            fraction = nearest_tuning(candidate, Tuning(0.0, swapped))
            rows = self._derotated(history, candidate.end - periods * size, periods, fraction)
            spectrum = fft.fft(rows.mean(0), norm="forward")
            wholes = self._ranked_offsets(spectrum)[ranks]
            filtered = spectrum[(np.arange(size) + wholes[:, None]) % size] * self.chirp.conj()
            noise = np.vecdot(filtered, filtered).real.max(initial=0)
            outputs = np.abs(fft.ifft(filtered, norm="forward", overwrite_x=True))
            peaks.extend(outputs.max(1).astype(float) ** 2 / max(noise, 1e-36))
            tunings += [Tuning(fraction.offset + whole, swapped) for whole in wholes.tolist()]
        best = max(peaks, default=0)
        if not best or best < math.log(len(tunings) * size) + _SEARCH_MARGIN:
            return []
        return [tuning for tuning, peak in zip(tunings, peaks, strict=True) if peak > _RUNNER_UP_SHARE * best]

    def _ranked_offsets(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the integer CFOs by falling power in their band, as many as ``_MOST_CELLS`` allows."""
        widest = widest_offset(self.wf)
        wholes = np.arange(-widest, widest + 1)
        powers = fft.ifft(fft.fft(np.abs(spectrum) ** 2.0) * fft.fft(np.abs(self.chirp) ** 2).conj()).real
        return wholes[np.argsort(-powers[wholes])[: max(1, _MOST_CELLS // len(spectrum))]]


def nearest_tuning(candidate: Candidate, expected: Tuning) -> Tuning:
    """Return the tuning that has the beacon's fractional CFO and is nearest to the expected one."""
    fraction = -candidate.fraction if expected.swapped else candidate.fraction
    return Tuning(fraction + round(expected.offset - fraction), expected.swapped)
