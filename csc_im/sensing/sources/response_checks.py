"""Mistakes in someone's channel response that would give confident wrong answers, told from its delay profile."""

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import OVERSAMPLING, cell, profile_peaks, ramps, ratio, vertex_offset, wrapped
from ...support.notices import notify
from ...support.units import engineering
from ...waveform.symbols import spectra_to_period
from ..estimate import ChannelEstimate, band_taper, delay_limits

_OVER_NOISE = 10.0  # times the median of the mean profile, from which a peak of it is a return
_DEPTH = 2e-3  # of the strongest peak: -27 dB, just over Hann's first sidelobe
_APART = 3  # Returns this many cells apart do not share a main lobe.
_TOGETHER = 0.1  # If less than this share of the other returns stands still, they change with the strongest.
_LEAST_CHANGE = 1e-8  # of a return's power, which is a phase of 0.1 mrad rms
_SLOWEST = 1.0  # seconds between measurements, from which the times are likely in another unit


def _returns(powers: np.ndarray) -> np.ndarray:
    """The columns of a profile's peaks, strongest first."""
    peaks = profile_peaks(powers)
    return peaks[powers[peaks] > max(_OVER_NOISE * np.median(powers), _DEPTH * powers.max())]


def _change_as_one(response: np.ndarray, strongest: np.ndarray) -> bool:
    """Whether the rest of a response (rows, M) changes as the gain of its strongest return does.

    The rest is regressed on that gain. What stands still gives a constant term, and the radio's own phase gives none.
    """
    gains = response @ strongest.conj() / len(strongest)
    rest, change, level = response - np.outer(gains, strongest), gains - gains.mean(), power(gains).mean()
    if gains.var() <= _LEAST_CHANGE * level:
        return False
    slopes = change.conj() @ rest / power(change).sum()
    constants = rest.mean(0) - slopes * gains.mean()
    noise = (rest - np.outer(gains, slopes)).var(0).mean() / power(change).sum()
    following = power(slopes).mean() - noise
    still = power(constants).mean() - noise * level
    return bool(following > max(_DEPTH, noise) and still < _TOGETHER * following * level)


def tell_of_mistakes(sample: ChannelEstimate, interval: float, reach: float, is_steadied: bool) -> None:
    """``sample`` has rows from all over the record, and ``reach`` is the metres in a second of delay."""
    wf, points = sample.wf, fft.next_fast_len(OVERSAMPLING * sample.wf.shifts)
    if interval >= _SLOWEST:
        notify(
            "time_unit",
            f"The times are taken as seconds, so the measurements are {interval:.3g} s apart. In a file, name "
            "them time_ms or time_us for another unit.",
        )
    response = ratio(sample.matched[power(sample.matched).sum((1, 2)).argmax()], sample.weights)
    response /= np.abs(response).max() or 1
    powers = power(spectra_to_period(wf, response * band_taper(wf), points)).mean(0)
    if not len(columns := _returns(powers)):
        return
    earliest = delay_limits(wf)[0]
    delays = (columns / points - earliest) % 1 + earliest
    beyond_leakage = delays[np.abs(wrapped(delays)) >= _APART * cell(wf)]
    if np.ptp(delays) >= _APART * cell(wf) and len(beyond_leakage) > 1 and beyond_leakage.min() > 0.5:
        notify(
            "mirrored",
            "All returns but any leakage lie in the far half of the window. If a delay τ adds exp(+j2πfτ) to this "
            "response, as in an FMCW radar's beat signal, distances and velocities are mirrored: conjugate it.",
        )
    between = vertex_offset(*np.sqrt(powers.take(columns[0] + np.arange(-1, 2), mode="wrap"))) / points
    measured = sample.weights.all(0)
    strongest = ramps(wf, delays[0] + between)[measured]
    if not is_steadied and measured.any() and _change_as_one(response[:, measured], strongest):
        notify(
            "common_phase",
            f"The other returns change as one with the strongest, at {engineering(delays[0] * wf.duration * reach, 'm')}. "
            "If they stand still, that is the radio's own clock or gain, which passes for motion. `zero=direct` takes "
            "it out, and so does a still return's distance as `phase_reference`.",
        )
