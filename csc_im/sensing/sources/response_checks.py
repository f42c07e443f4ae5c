"""Mistakes in someone's channel response that would give confident wrong answers, told from its delay profile."""

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import cell, profile_peaks, ratio
from ...support.notices import notify
from ...support.units import engineering
from ...waveform.symbols import spectra_to_period
from ..estimate import ChannelEstimate, band_taper, delay_limits

_OVER_NOISE = 10.0  # times the median of the mean profile, from which a peak of it is a return
_DEPTH = 2e-3  # of the strongest peak: -27 dB, just over Hann's first sidelobe
_APART = 3  # cells, from which two returns do not share a main lobe
_TOGETHER = 0.1  # of what either of two returns changes; if their ratio changes less, they move as one
_LEAST_CHANGE = 1e-8  # of a return's power, which is a phase of 0.1 mrad rms
_SLOWEST = 1.0  # seconds between measurements, from which the times are likely in another unit


def _returns(profiles: np.ndarray) -> np.ndarray:
    """The columns of the peaks, strongest first."""
    powers = power(profiles).mean(0)
    least = max(_OVER_NOISE * np.median(powers), _DEPTH * powers.max())
    peaks = profile_peaks(powers)
    return peaks[powers[peaks] > least]


def _change(gains: np.ndarray) -> float:
    """The share of their power that is not constant."""
    return float(gains.var() / power(gains).mean())


def _move_as_one(first: np.ndarray, second: np.ndarray) -> bool:
    least = min(_change(first), _change(second))
    return least > _LEAST_CHANGE and _change(first * second.conj()) < _TOGETHER * least


def tell_of_mistakes(sample: ChannelEstimate, interval: float, reach: float) -> None:
    """``sample`` has rows from all over the record, and ``reach`` is the metres in a second of delay."""
    wf, points = sample.wf, fft.next_fast_len(2 * sample.wf.shifts)
    if interval >= _SLOWEST:
        notify(
            "time_unit",
            f"The times are taken as seconds, so the measurements are {interval:.3g} s apart. In a file, name "
            "them time_ms or time_us for another unit.",
        )
    response = ratio(sample.matched[0], sample.weights)
    profiles = spectra_to_period(wf, response / (np.abs(response).max() or 1) * band_taper(wf), points)
    columns, earliest = _returns(profiles), delay_limits(wf)[0]
    delays = (columns / points - earliest) % 1 + earliest
    if not len(others := np.flatnonzero(np.abs(delays - delays[:1]) >= _APART * cell(wf))):
        return
    if delays.min() > 0.5:
        notify(
            "mirrored",
            "All returns lie in the far half of the window. If a delay τ adds exp(+j2πfτ) to this response, as in an "
            "FMCW radar's beat signal, distances and velocities are mirrored: conjugate it.",
        )
    if _move_as_one(profiles[:, columns[0]], profiles[:, columns[others[0]]]):
        first, second = (engineering(delays[at] * wf.duration * reach, "m") for at in (0, others[0]))
        notify(
            "common_phase",
            f"The strongest returns, at {first} and {second}, change as one. If they stand still, that is the "
            "radio's own phase, which passes for motion; give one's distance as `phase_reference`.",
        )
