"""An oscillator's phase over a stream of any length, with its noise from the table's lowest offset to half the rate.

It is a sum of bands, each 16 times lower and slower than the last, so that hertz and gigahertz cost alike. A band is
a run of independent blocks, which overlap by half under sine windows, so that its power is steady.
"""

import functools

import numpy as np
from scipy import fft

from ..noise import complex_normal
from .phase_noise import PhaseNoise

_BLOCK = 1 << 14
_SLOWER = 16  # from one band to the next
_HIGHEST_BIN = _BLOCK // 32  # of a slower band, so that straight lines between its samples add only -60 dB
_LOWEST_BIN = _HIGHEST_BIN // _SLOWER  # far enough from 0 for the window not to blur a steep spectrum
_MOST_BANDS = 10
_WINDOW = np.sin(np.pi * (np.arange(_BLOCK) + 0.5) / _BLOCK)


class PhaseTrack:
    """Call it for the phase in radians at ``count`` samples from ``start``."""

    def __init__(self, noise: PhaseNoise, rate: float, seed: list[int]) -> None:
        self.seed = seed
        self.amplitudes: list[np.ndarray] = []
        for band in range(_MOST_BANDS):
            spacing = rate / _SLOWER**band / _BLOCK
            is_last = _LOWEST_BIN * spacing <= np.min(noise.offsets) or band == _MOST_BANDS - 1
            low, high = 0 if is_last else _LOWEST_BIN, _HIGHEST_BIN if band else _BLOCK // 2
            powers = np.zeros(_BLOCK // 2 + 1)
            end = high - _SLOWER / 2 if band else high  # where the band above begins
            powers[low:high] = noise.integrals(np.clip(np.arange(low, high + 1) - 0.5, 0, end) * spacing)
            powers[0] *= 4  # both sides of 0 Hz, in the one part of that bin that counts
            self.amplitudes.append(np.sqrt(powers))
            if is_last:
                break
        self._half = functools.lru_cache(maxsize=4 * _MOST_BANDS)(self._draw_half)

    def _block(self, band: int, number: int) -> np.ndarray:
        rng = np.random.default_rng([*self.seed, band, number % 2**63])
        amplitudes = self.amplitudes[band]
        return _WINDOW * fft.irfft(amplitudes * complex_normal(rng, amplitudes.shape), norm="forward")

    def _draw_half(self, band: int, number: int) -> np.ndarray:
        return self._block(band, number - 1)[_BLOCK // 2 :] + self._block(band, number)[: _BLOCK // 2]

    def __call__(self, start: int, count: int) -> np.ndarray:
        phases, half = np.zeros(count), _BLOCK // 2
        for band in range(len(self.amplitudes)):
            step = _SLOWER**band
            first, last = start // step, (start + count) // step + 1
            halves = [self._half(band, number) for number in range(first // half, last // half + 1)]
            samples = np.concatenate(halves)[first % half :][: last - first + 1]
            phases += np.interp((np.arange(count) + start % step) / step, np.arange(len(samples)), samples)
        return phases
