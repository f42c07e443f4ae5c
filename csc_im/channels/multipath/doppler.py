"""Time-varying paths. A fading part has Clarke's Doppler spectrum, and a fixed part has the full Doppler shift."""

import math
from typing import NamedTuple

import numpy as np

from ...waveform.parameters import Waveform

# The Doppler shift may be at most this many subcarrier spacings.
MAX_SPACINGS = 4
# A term of the expansion is dropped if it holds less than this share of the power.
_NEGLIGIBLE = 1e-7
# Clarke's model is sampled at this many evenly spaced angles of arrival. They reproduce its autocorrelation J0 to
# rounding error, well beyond the largest allowed shift.
_ANGLES = 64


class Variation(NamedTuple):
    """A path's gain over the DFT window as the Karhunen–Loève expansion Σ_q a_q φ_q(t)."""

    shapes: np.ndarray  # The functions φ_q (terms, N) have unit mean power, and the strongest is first.
    spreads: np.ndarray  # These are the standard deviations of a_q for a fading path.
    shift: np.ndarray  # These are the a_q of a fixed path, whose phase is 0 in the middle of the window.


def check_doppler(wf: Waveform, doppler: float) -> None:
    if abs(doppler) * wf.duration > MAX_SPACINGS:
        raise ValueError(
            f"doppler is in Hz, and can be at most {MAX_SPACINGS} subcarrier spacings, "
            f"{MAX_SPACINGS / wf.duration:g} Hz; lower it"
        )


def clarke_shifts(doppler: float, offset: float = 0.5) -> np.ndarray:
    """Return the Doppler shifts of equally strong waves that arrive from all directions, as in Clarke's model."""
    return doppler * np.cos(np.pi * (np.arange(_ANGLES) + offset) / _ANGLES)


def variation(wf: Waveform, doppler: float, fades: bool, lead: int = 0) -> Variation:
    """Return the expansion over the DFT window and the ``lead`` samples before it."""
    times = (np.arange(-lead, wf.fft_size) - (wf.fft_size - 1) / 2) / wf.sample_rate
    tone = np.exp(2j * np.pi * doppler * times)
    if not (fades and doppler):
        return Variation(tone[None], np.ones(1), np.ones(1))
    angles = 2 * np.pi * np.outer(clarke_shifts(doppler), times)
    _, sizes, shapes = np.linalg.svd(np.cos(angles) + np.sin(angles), full_matrices=False)
    spreads = sizes / np.linalg.norm(sizes)
    kept = spreads**2 > _NEGLIGIBLE
    shapes = shapes[kept] * math.sqrt(len(times))
    # The SVD leaves each sign open, so it is fixed here to be the same on every platform.
    shapes *= np.where(shapes[:, -1:] < 0, -1, 1)
    return Variation(shapes, spreads[kept], shapes @ tone / len(times))
