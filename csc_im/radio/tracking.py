"""Following one packet: its timing, its carrier phase and its channel, from the preamble and then from decisions."""

import math

import numpy as np
from scipy import fft

from ..iq.recording import BLOCK, Recording, stretch
from ..kernels.radio.windows import align_bins, cut_windows
from ..kernels.runtime import batches
from ..link.detection import detect_scaled
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, samples_to_spectra, spectra_to_period
from .acquisition import Arrival
from .packets import BEACON_SYMBOLS, preamble_spectra

_MOST_TAPS = 64
_CACHED_SAMPLES = 1 << 16
_MEASURED = 24  # symbols of each block that update the estimates


def _inverse(matrix: np.ndarray) -> np.ndarray:
    (a, b), (c, d) = matrix.tolist()
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c)


class _Line:
    """A Kalman filter for a value that changes by a nearly constant rate from symbol to symbol."""

    def __init__(
        self, value: float, rate: float, spread: tuple[float, float], wander: tuple[float, float]
    ) -> None:
        self.origin, self.state = 0, np.array([value, rate])
        self.covariance = np.diag(np.square(spread))
        self.wander = np.diag(np.square(wander))

    def at(self, symbols: np.ndarray) -> np.ndarray:
        return self.state[0] + self.state[1] * (symbols - self.origin)

    def advance(self, symbol: int) -> None:
        steps = np.array([[1.0, symbol - self.origin], [0.0, 1.0]])
        self.covariance = steps @ (self.covariance + abs(symbol - self.origin) * self.wander) @ steps.T
        self.origin, self.state = symbol, steps @ self.state

    def correct(self, symbols: np.ndarray, errors: np.ndarray, variance: float, final: bool) -> None:
        """Take in measured errors. Unless ``final``, the same symbols will be measured again."""
        basis = np.array([np.ones(len(symbols)), symbols - self.origin])
        covariance = _inverse(_inverse(self.covariance) + basis @ basis.T / variance)
        self.state = self.state + covariance @ (basis @ errors) / variance
        self.covariance = covariance if final else self.covariance


def sparse_response(wf: Waveform, matched: np.ndarray, weights: np.ndarray, variance: float) -> np.ndarray:
    """H_k from Σ conj(w_k) b_k and Σ |w_k|², by least squares on the few delays that stand above the noise.

    The link works at SNRs far below 0 dB on each subcarrier, where an estimate for each would be mostly noise.
    """
    outputs, overlap = spectra_to_period(wf, np.array([matched, weights], complex), wf.fft_size)
    lags = np.arange(-4, min(wf.cp_size + 5, wf.fft_size - 4))
    powers = np.abs(outputs[lags]) ** 2
    level = max((math.log(len(lags)) + 1) * variance * overlap[0].real, 1e-3 * powers.max())
    taps = lags[np.argsort(-powers)[: min(_MOST_TAPS, max(1, np.sum(powers > level)))]]
    gram = overlap[(taps[:, None] - taps) % wf.fft_size] + 1e-3 * overlap[0].real * np.eye(len(taps))
    impulse = np.zeros(wf.fft_size, complex)
    impulse[taps] = np.linalg.solve(gram, outputs[taps])
    return samples_to_spectra(wf, impulse) * wf.fft_size


class Tracker:
    """Symbols are numbered from the marker's first.

    An ``agile`` tracker corrects itself after every symbol. It follows phase noise and motion, but is noisier and slow.
    """

    def __init__(self, wf: Waveform, recording: Recording, arrival: Arrival, agile: bool) -> None:
        self.wf, self.recording, length = wf, recording, wf.samples_per_symbol
        spin = 2 * math.pi * arrival.offset * length / wf.fft_size
        self.timing = _Line(
            arrival.window, length, (2.0, 1e-4 * length), (2e-2, 2e-4) if agile else (2e-3, 2e-5)
        )
        self.phase = _Line(0.0, spin, (3.0, 0.1), (0.15, 2e-3) if agile else (1e-2, 2e-4))
        self.longest, self.memory = (1, 16) if agile else (max(8, min(512, BLOCK // length)), 128)
        marker = len(preamble_spectra(wf)) - BEACON_SYMBOLS
        self.next_symbol = marker
        around = stretch(recording, max(0, int(arrival.window) - marker * length), 2 * marker * length)
        self.dc_offset = complex(around.mean())
        self.level = max(float(around.std()), 1e-30)  # dividing by it leaves the detector nothing to scale
        for first, final in ((0, False), (-marker, False), (-marker, True)):
            symbols = np.arange(first, marker)
            received = self._spectra(symbols)
            sent = preamble_spectra(wf)[BEACON_SYMBOLS + first :]
            matched = received * sent.conj()
            self.matched = matched.sum(0)
            self.weights = len(symbols) * np.abs(wf.coefficients) ** 2
            steady = np.sum(np.abs(self.matched) ** 2 / np.maximum(self.weights, 1e-300))
            energy = np.sum(np.abs(received).astype(float) ** 2)
            self.variance = max(energy - steady, 1e-12 * energy, 1e-100) / ((len(symbols) - 1) * wf.shifts)
            self.response = sparse_response(wf, self.matched, self.weights, self.variance)
            self._steer(symbols, matched, final)
        for symbol in range(marker if agile else 0):  # catch up with a phase that has wandered off the line
            self._learn(np.array([symbol]), preamble_spectra(wf)[None, BEACON_SYMBOLS + symbol])
        self.snr = np.sum(np.abs(self.response * wf.coefficients) ** 2) / (wf.shifts * self.variance)

    @property
    def frequency_offset(self) -> float:
        """In Hz."""
        return float(self.phase.state[1] / (2 * math.pi * self.timing.state[1]) * self.wf.sample_rate)

    @property
    def clock_offset(self) -> float:
        """Extra samples for each that was sent."""
        return float(self.timing.state[1] / self.wf.samples_per_symbol - 1)

    @property
    def position(self) -> int:
        """About where the next symbol starts in the recording."""
        return int(self.timing.at(np.array(self.next_symbol))) - self.wf.cp_size // 2

    def _spectra(self, symbols: np.ndarray) -> np.ndarray:
        """b_k of some consecutive symbols, with the expected offsets taken out."""
        wf, places = self.wf, self.timing.at(symbols)
        starts, spin = np.rint(places).astype(int), self.frequency_offset / wf.sample_rate
        delays = places - starts
        factors = np.exp(1j * (2 * np.pi * spin * delays - self.phase.at(symbols))) / self.level
        spectra = np.empty((len(symbols), wf.shifts), np.complex64)
        for some in batches.slices(len(symbols), wf.fft_size, _CACHED_SAMPLES):
            first = int(starts[some].min())
            samples = stretch(self.recording, first, int(starts[some].max()) - first + wf.fft_size)
            windows = np.empty((some.stop - some.start, wf.fft_size), np.complex64)
            cut_windows(samples, starts[some] - first, self.dc_offset, spin, windows)
            bins = fft.fft(windows, overwrite_x=True)
            align_bins(bins, int(wf.subcarriers[0]), delays[some], factors[some], spectra[some])
        return spectra

    def _steer(self, symbols: np.ndarray, matched: np.ndarray, final: bool) -> np.ndarray:
        """Measure each symbol's phase and delay against the channel, correct both lines, and return the phases."""
        wf, profile = self.wf, np.abs(self.response * self.wf.coefficients) ** 2
        energy = max(profile.sum(), 1e-100)
        centre = np.sum(profile * wf.subcarriers) / energy
        slopes = 2 * np.pi / wf.fft_size * (wf.subcarriers - centre)
        width = max(np.sum(profile * slopes**2) / energy, 1e-12)
        level, tilt = (
            np.einsum("sk,k->s", matched, self.response.conj() * factor) for factor in (1.0, slopes)
        )
        phases = np.angle(level)
        delays = np.clip(-(tilt * np.exp(-1j * phases)).imag / (energy * width), -2, 2)
        variance = max(self.variance / (2 * energy), 1e-6)
        self.timing.correct(symbols, delays, variance / width, final)
        self.phase.correct(symbols, phases + 2 * np.pi / wf.fft_size * centre * delays, variance, final)
        return phases

    def _learn(self, symbols: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        """Detect some symbols, and update every estimate from those decisions or from what is known to be ``sent``."""
        self.timing.advance(int(symbols[0]))
        self.phase.advance(int(symbols[0]))
        received = self._spectra(symbols)
        some = slice(None, None, -math.ceil(len(symbols) / _MEASURED))
        bits = detect_scaled(self.wf, received, (self.response * self.wf.coefficients)[None], "ml", 1)
        sent = bits_to_spectra(self.wf, bits[some], 1) if sent is None else sent[some]
        matched = received[some] * sent.conj()
        phases = self._steer(symbols[some], matched, final=True)
        if self.longest == 1:  # the line has taken up this phase, so the channel must not
            matched *= np.exp(-1j * phases[:, None])
        kept = min(1.0, max(0, self.memory - len(sent)) / self.weights.sum())
        self.matched = kept * self.matched + matched.sum(0)
        self.weights = kept * self.weights + (np.abs(sent) ** 2).sum(0)
        return bits

    def demodulate(self, count: int) -> np.ndarray:
        """The bits of the next ``count`` symbols, in blocks that lengthen as the estimates firm up."""
        decided, stop = [], self.next_symbol + count
        while self.next_symbol < stop:
            size = min(self.longest, 2 * self.next_symbol, stop - self.next_symbol)
            decided.append(self._learn(self.next_symbol + np.arange(size)))
            self.next_symbol += size
            if self.next_symbol < stop and (size > 1 or self.next_symbol % 4 == 0):
                self.response = sparse_response(self.wf, self.matched, self.weights, self.variance)
        return np.concatenate(decided)
