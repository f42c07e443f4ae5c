"""Generating an oscillator's phase noise over a stream of any length, from the lowest offset to half the rate.

The phase is a sum of frequency bands. Each is 16 times lower than the one before, and is generated at a 16 times
lower rate, so a wide range of offsets costs little. A band is an overlap-add of independent random blocks. They
overlap by half under sine windows, which keeps the power constant.
"""

import functools

import numpy as np
from scipy import fft

from ..noise import complex_normal
from .phase_noise import PhaseNoise

_BLOCK = 1 << 14  # A block has this many samples at its band's rate.
_DECIMATION = 16  # Each band's sample rate is this many times lower than that of the band above.
# A decimated band ends at this bin, so that the images from its linear interpolation stay at -60 dB.
_HIGHEST_BIN = _BLOCK // 32
# A band starts at this bin, which is far enough from 0 that the window does not smear a steep spectrum.
_LOWEST_BIN = _HIGHEST_BIN // _DECIMATION
_MOST_BANDS = 10  # So many bands span about 15 decades of offsets.
_WINDOW = np.sin(np.pi * (np.arange(_BLOCK) + 0.5) / _BLOCK)


class PhaseTrack:
    """A realisation of phase noise. Call it to get the phase in radians of ``count`` samples from ``start``."""

    def __init__(self, noise: PhaseNoise, rate: float, seed: list[int]) -> None:
        self.seed = seed
        self.amplitudes: list[np.ndarray] = []
        for band in range(_MOST_BANDS):
            spacing = rate / _DECIMATION**band / _BLOCK
            is_last = _LOWEST_BIN * spacing <= np.min(noise.offsets) or band == _MOST_BANDS - 1
            low, high = 0 if is_last else _LOWEST_BIN, _HIGHEST_BIN if band else _BLOCK // 2
            powers = np.zeros(_BLOCK // 2 + 1)
            end = high - _DECIMATION / 2 if band else high  # The band above begins at this bin.
            powers[low:high] = noise.integrals(np.clip(np.arange(low, high + 1) - 0.5, 0, end) * spacing)
            # Bin 0 covers both sides of 0 Hz, and the inverse real DFT uses only its real part, so its power is
            # doubled twice.
            powers[0] *= 4
            self.amplitudes.append(np.sqrt(powers))
            if is_last:
                break
        self._half = functools.lru_cache(maxsize=4 * _MOST_BANDS)(self._draw_half)

    def _block(self, band: int, number: int) -> np.ndarray:
        rng = np.random.default_rng([*self.seed, band, number % 2**63])
        amplitudes = self.amplitudes[band]
        return _WINDOW * fft.irfft(amplitudes * complex_normal(rng, amplitudes.shape), norm="forward")

    def _draw_half(self, band: int, number: int) -> np.ndarray:
        """Return half a block of one band's phase, which is the sum of the two blocks that overlap there."""
        return self._block(band, number - 1)[_BLOCK // 2 :] + self._block(band, number)[: _BLOCK // 2]

    def __call__(self, start: int, count: int) -> np.ndarray:
        phases, half = np.zeros(count), _BLOCK // 2
        for band in range(len(self.amplitudes)):
            step = _DECIMATION**band
            first, last = start // step, (start + count) // step + 1
            halves = [self._half(band, number) for number in range(first // half, last // half + 1)]
            samples = np.concatenate(halves)[first % half :][: last - first + 1]
            phases += np.interp((np.arange(count) + start % step) / step, np.arange(len(samples)), samples)
        return phases
