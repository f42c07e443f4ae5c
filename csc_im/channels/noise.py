"""Additive white Gaussian noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..waveform.parameters import Waveform, noise_variance

Seed = int | np.random.Generator | None


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw circularly-symmetric complex Gaussian variates of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a whole number from 0, or a NumPy Generator, not {seed!r}") from None


def add_noise(
    wf: Waveform,
    samples: ArrayLike,
    *,
    snr_db: float | None = None,
    ebn0_db: float | None = None,
    seed: Seed = None,
) -> np.ndarray:
    """Add white noise to samples of any shape. Its variance is Nσ² per sample, which is σ² on each subcarrier.

    >>> import csc_im
    >>> noise = csc_im.add_noise(csc_im.Waveform(), np.zeros(100_000), snr_db=0, seed=0)
    >>> print(noise.var().round(1))  # N/M, since the noise fills the whole sample rate
    1.4
    """
    samples = checks.numeric("samples", samples)
    variance = noise_variance(wf, snr_db=snr_db, ebn0_db=ebn0_db)
    return samples + math.sqrt(wf.fft_size * variance) * complex_normal(generator(seed), samples.shape)
