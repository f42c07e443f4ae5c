"""Paths that vary in time. A fading part has Clarke's spectrum, and a fixed part is shifted by the whole Doppler."""

import math
from typing import NamedTuple

import numpy as np

from ...waveform.parameters import Waveform

MAX_SPACINGS = 4  # the largest Doppler shift, in subcarrier spacings
_NEGLIGIBLE = 1e-7  # of the power
_ANGLES = 64  # of arrival, evenly spread. They give J0 exactly, to rounding, well past the largest shift.


class Variation(NamedTuple):
    """A path's gain over the DFT window as Σ_q a_q φ_q(t), by Karhunen and Loève's expansion."""

    shapes: np.ndarray  # (terms, N) φ_q, of mean power 1, the strongest first
    spreads: np.ndarray  # the standard deviation of a_q for a fading path
    shift: np.ndarray  # a_q for a fixed path, whose phase is 0 in the middle of the window


def check_doppler(wf: Waveform, doppler: float) -> None:
    if abs(doppler) * wf.duration > MAX_SPACINGS:
        raise ValueError(
            f"doppler is in Hz, and can be at most {MAX_SPACINGS} subcarrier spacings, "
            f"{MAX_SPACINGS / wf.duration:g} Hz; lower it"
        )


def clarke_shifts(doppler: float, offset: float = 0.5) -> np.ndarray:
    """The shifts of equally strong waves from all around."""
    return doppler * np.cos(np.pi * (np.arange(_ANGLES) + offset) / _ANGLES)


def variation(wf: Waveform, doppler: float, fades: bool, lead: int = 0) -> Variation:
    """Over the DFT window, and ``lead`` samples before it."""
    times = (np.arange(-lead, wf.fft_size) - (wf.fft_size - 1) / 2) / wf.sample_rate
    tone = np.exp(2j * np.pi * doppler * times)
    if not (fades and doppler):
        return Variation(tone[None], np.ones(1), np.ones(1))
    angles = 2 * np.pi * np.outer(clarke_shifts(doppler), times)
    _, sizes, shapes = np.linalg.svd(np.cos(angles) + np.sin(angles), full_matrices=False)
    spreads = sizes / np.linalg.norm(sizes)
    kept = spreads**2 > _NEGLIGIBLE
    shapes = shapes[kept] * math.sqrt(len(times))
    shapes *= np.where(shapes[:, -1:] < 0, -1, 1)  # the same on every platform
    return Variation(shapes, spreads[kept], shapes @ tone / len(times))
