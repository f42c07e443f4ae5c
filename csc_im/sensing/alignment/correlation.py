"""This module cross-correlates a probe with a whole recording, a block at a time."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ...iq.recording import BLOCK, Recording, stretch
from ...radar.echoes import power
from ...support.progress import report

Prepare = Callable[[np.ndarray], np.ndarray]
# A bin above this multiple of the ninth decile of a spectrum's magnitudes is a tone, since signal and noise stay below.
_TONE = 3.0
# The normalisation assumes at least this share of a block's highest energy, or a scrap beside silence would fit well.
_LEAST_ENERGY = 0.5


def peaks(
    probes: list[np.ndarray],
    recording: Recording,
    span: tuple[int, int],
    prepare: Prepare = np.asarray,
) -> list[tuple[int, float]]:
    """Return for each probe the start within ``span`` at which it fits the recording best, and how well it fits.

    The probes are equally long. The fit is the correlation's power over what noise of the same energy would
    give. Each block of the recording first goes through ``prepare``.
    """
    length = len(probes[0])
    low, high = max(span[0], -length // 2), min(span[1], len(recording) - length // 2)
    size = fft.next_fast_len(min(max(high - low, 1), max(BLOCK, 2 * length)) + length)
    spectra = [fft.fft(unit(probe), size).conj() for probe in probes]
    best = [(low, 0.0)] * len(probes)
    for start in range(low, high, size - length):
        if high - low > BLOCK and recording.sample_rate:
            report("searching", start / recording.sample_rate)
        samples = unit(prepare(stretch(recording, start, size, centred=True)))
        count = min(size - length, high - start)
        running = np.r_[0, np.cumsum(power(samples), dtype=float)]
        energies = running[length : length + count] - running[:count]
        scale = length / np.maximum(energies, _LEAST_ENERGY * energies.max() + 1e-12)
        spectrum = fft.fft(samples, overwrite_x=True)
        for which, probe in enumerate(spectra):
            fits = power(fft.ifft(spectrum * probe, overwrite_x=True)[:count]) * scale
            place = int(fits.argmax())
            if fits[place] > best[which][1]:
                best[which] = start + place, float(fits[place])
    return best


def without_tones(samples: np.ndarray) -> np.ndarray:
    """Remove DC from the samples, and cut any spectral line down to the level of the rest."""
    spectrum = fft.fft(samples)
    sizes = np.abs(spectrum)
    limit = _TONE * np.quantile(sizes[:: 1 + 2 * (len(sizes) >> 13)], 0.9)
    lines = sizes > limit
    spectrum[lines] *= limit / sizes[lines]
    spectrum[0] = 0
    return fft.ifft(spectrum, overwrite_x=True)


def unit(samples: np.ndarray) -> np.ndarray:
    """Scale the samples to an energy of 1, unless they are silent."""
    return samples / np.float32(math.sqrt(power(samples).sum(dtype=float)) or 1)


def products(samples: np.ndarray) -> np.ndarray:
    """Return the differential signal x[n] x*[n-1], without the slow part that any two chirps share."""
    scaled = unit(samples) * np.float32(math.sqrt(len(samples)))
    steps = scaled * np.roll(scaled, 1).conj()
    return steps - np.roll(steps, 2)
