"""Implement the batch functions and two sweeps in NumPy on one thread, as the baseline for ``benchmark``.

They are written for speed, with single precision, tables and no Python loop over frames. They skip the bit
mapper and the checks, draw evenly spaced words, and detect greedily, so they do a little less than the kernels.
"""

import math

import numpy as np
from scipy import fft

from ..channels.multipath.channel import CHANNELS, subcarrier_modes
from ..radar.echoes import SCAN_OVERSAMPLING, period_range
from ..waveform.parameters import Waveform, noise_variance

# A batch has about this many subcarriers in all, so that NumPy's arrays stay in the processor's cache.
_BATCH_NUMBERS = 100_000
# Starting from the scan's grid, this many Newton steps are enough to reach the Cramér–Rao bound.
_NEWTON_STEPS = 3


class PlainChain:
    def __init__(self, wf: Waveform) -> None:
        self.wf = wf
        self.rng = np.random.default_rng(0)
        self.batch = max(1, _BATCH_NUMBERS // wf.shifts)
        self.k = np.roll(wf.subcarriers, wf.subcarriers[0])  # The subcarriers are kept in DFT order.
        self.shaping = self._in_dft_order(wf.coefficients)
        self.mean, self.modes = map(self._in_dft_order, subcarrier_modes(wf, CHANNELS["fading"]))
        # The tone of shift i = side · a + b is the product of row a of ``coarse`` and row b of ``fine``.
        side = math.isqrt(wf.shifts) + 1
        self.side, steps = side, np.arange(side)[:, None] * self.k
        self.coarse = (self.shaping * np.exp(-2j * np.pi * steps * side / wf.shifts) / wf.active**0.5).astype(
            np.complex64
        )
        self.fine = np.exp(-2j * np.pi * steps / wf.shifts).astype(np.complex64)
        lags = np.arange(2 * wf.shifts) % wf.shifts
        allowed = (np.minimum(lags, wf.shifts - lags) >= wf.separation).astype(np.float32)
        self.allowed = np.lib.stride_tricks.sliding_window_view(allowed, wf.shifts)

    def _in_dft_order(self, values: np.ndarray) -> np.ndarray:
        return np.roll(values, self.wf.subcarriers[0], axis=-1).astype(np.complex64)

    def _normal(self, columns: int, variance: float) -> np.ndarray:
        parts = self.rng.standard_normal((self.batch, 2 * columns), np.float32)
        parts *= math.sqrt(variance / 2)
        return parts.view(np.complex64)

    def random_words(self) -> tuple[np.ndarray, np.ndarray]:
        """Return one batch of random indices and PSK symbols."""
        wf = self.wf
        start = self.rng.integers(wf.shifts, size=(self.batch, 1))
        indices = np.sort((start + np.arange(wf.active) * (wf.shifts // wf.active)) % wf.shifts)
        phases = self.rng.integers(wf.psk, size=indices.shape)
        return indices, np.exp(2j * np.pi * phases / wf.psk).astype(np.complex64)

    def _spread(self, indices: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        spectra = np.zeros((self.batch, self.wf.shifts), np.complex64)
        for index, symbol in zip(indices.T, symbols.T, strict=True):
            tone = self.coarse[index // self.side]
            tone *= self.fine[index % self.side]
            tone *= symbol[:, None]
            spectra += tone
        return spectra

    def _subcarriers(self, samples: np.ndarray) -> np.ndarray:
        return fft.fft(samples[:, self.wf.cp_size :], norm="forward")[:, self.k]

    def _detect(self, filtered: np.ndarray) -> np.ndarray:
        """Return the greedy detector's indices, from the matched-filtered subcarriers conj(H_k c_k) b_k."""
        outputs = fft.ifft(filtered, overwrite_x=True)
        score, found = np.abs(outputs.real if self.wf.psk <= 2 else outputs), []
        for _ in range(self.wf.active):
            found.append(score.argmax(1))
            score *= self.allowed[self.wf.shifts - found[-1]]
        return np.sort(np.transpose(found))

    def modulate(self, indices: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        grid = np.zeros((self.batch, self.wf.fft_size), complex)
        grid[:, self.k] = self._spread(indices, symbols)
        period = fft.ifft(grid, norm="forward", overwrite_x=True)
        return np.concatenate([period[:, self.wf.fft_size - self.wf.cp_size :], period], axis=1)

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        return self._detect(self._subcarriers(samples) * self.shaping.conj())

    def estimate_range(self, echo: np.ndarray, indices: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        matched = self._subcarriers(echo) * self._spread(indices, symbols).conj()
        return self._delays(matched) * period_range(self.wf)

    def index_errors(self, ebn0_db: float) -> int:
        """Simulate one batch in fading with the greedy detector, and count the frames with a wrong index."""
        wf, (indices, symbols) = self.wf, self.random_words()
        spectra = self._spread(indices, symbols)
        response = self.mean + np.einsum(
            "fm,mk->fk", self._normal(len(self.modes), 1), self.modes, optimize=True
        )
        spectra *= response
        spectra += self._normal(wf.shifts, noise_variance(wf, ebn0_db=ebn0_db))
        spectra *= (response * self.shaping).conj()
        return int((self._detect(spectra) != indices).any(1).sum())

    def _tones(self, delays: np.ndarray) -> np.ndarray:
        """Return exp(j2πk · delay) in DFT order, as the product of two short tables."""
        steps = 2j * np.pi * delays[:, None] * np.arange(self.side)
        first = self.wf.subcarriers[0]
        starts = np.exp(steps * self.side + 2j * np.pi * first * delays[:, None])
        tones = (starts[:, :, None] * np.exp(steps)[:, None]).reshape(self.batch, -1)
        return np.concatenate([tones[:, -first : self.wf.shifts], tones[:, :-first]], axis=1)

    def _delays(self, matched: np.ndarray) -> np.ndarray:
        """Estimate one target's delay in symbols, by a scan, Newton's method on the envelope, and the nearest lobe."""
        wf, carrier = self.wf, self.wf.carrier * self.wf.duration
        points = fft.next_fast_len(math.ceil(SCAN_OVERSAMPLING * wf.shifts), real=True)
        grid = np.zeros((self.batch, points), np.complex64)
        grid[:, self.k] = matched
        window = points * wf.cp_size // wf.fft_size + 1
        delays = np.abs(fft.ifft(grid, overwrite_x=True)[:, :window]).argmax(1) / points
        powers = np.vander(2j * np.pi * self.k, 3, increasing=True)
        for _ in range(_NEWTON_STEPS):
            z, slope, curve = ((matched * self._tones(delays)) @ powers).T
            shift = -(slope / z).real / (np.abs(slope / z) ** 2 + (curve / z).real)
            delays += shift
        phases = np.angle(((z + slope * shift) * np.exp(2j * np.pi * carrier * delays)) ** 2)
        return delays - phases / (4 * np.pi * carrier)

    def range_errors(self, snr_db: float) -> np.ndarray:
        """Simulate one batch with one target and the matched filter, and return the errors in metres."""
        wf, spectra = self.wf, self._spread(*self.random_words())
        truths = wf.cp_size / wf.fft_size * self.rng.uniform(0.1, 0.9, self.batch)
        echo = (
            self._tones(-truths) * spectra * np.exp(-2j * np.pi * wf.carrier * wf.duration * truths)[:, None]
        )
        matched = (echo + self._normal(wf.shifts, noise_variance(wf, snr_db=snr_db))) * spectra.conj()
        return (self._delays(matched) - truths) * period_range(wf)
