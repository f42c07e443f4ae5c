"""This module looks in a user's channel response for the mistakes that would give confident wrong answers."""

import dataclasses

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import OVERSAMPLING, cell, profile_peaks, ramps, vertices
from ...support.notices import notify
from ...waveform.symbols import spectra_to_period
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, band_taper, delay_limits
from ..self_calibration import lags_against
from .direct_path import WEAKEST_DIRECT

FOR_REAL_VALUES = (
    "give I + jQ, not magnitudes. For the real samples of an FMCW radar without Q, give the conjugate of their "
    "analytic signal: scipy.signal.hilbert(samples).conj()"
)
# Up to this many transmitters that take turns are recognised.
_MOST_TURNS = 4
# A peak of the mean delay profile is a return if it passes this many times the profile's median.
_OVER_NOISE = 10.0
# Returns change together if less than this share of their amplitude stands still.
_STILL_SHARE = 0.1
# A change below this share of a return's power, which is a phase of 0.1 mrad rms, is ignored.
_LEAST_CHANGE = 1e-8
# If measurements are this many seconds apart, their times are likely to be in another unit.
_LONGEST_INTERVAL = 1.0


def _best_antenna(sample: ChannelEstimate) -> ChannelEstimate:
    """Return the antenna that hears most, scaled to values of at most 1."""
    matched = sample.matched / (np.abs(sample.matched).max() or 1)
    return dataclasses.replace(sample, matched=matched[[power(matched).sum((1, 2)).argmax()]])


def _profile(sample: ChannelEstimate) -> np.ndarray:
    """Return the first antenna's mean tapered power over a symbol's delays."""
    points = fft.next_fast_len(OVERSAMPLING * sample.wf.shifts)
    return power(spectra_to_period(sample.wf, sample.matched[0] * band_taper(sample.wf), points)).mean(0)


def _returns(powers: np.ndarray) -> np.ndarray:
    """Return the indices of the peaks of a profile that stand above its noise and sidelobes, strongest first."""
    peaks = profile_peaks(powers)
    return peaks[powers[peaks] > max(_OVER_NOISE * np.median(powers), WEAKEST_DIRECT**2 * powers.max())]


def _change_as_one(sample: ChannelEstimate) -> bool:
    """Say whether the rest of one antenna's response changes as the gain of its strongest return does.

    The rest is regressed on that gain. What stands still gives a constant term, and the radio's own phase gives none.
    The rows are first brought to one delay, or the walk of a lone target would pass for a rest.
    """
    wf, measured = sample.wf, sample.weights.mean(0) > 0.5
    sample = sample.times_factor(ramps(wf, -lags_against(sample, sample.matched[:, len(sample) // 2])))
    sizes = np.sqrt(_profile(sample))
    strongest = ramps(wf, vertices(sizes, int(sizes.argmax())) / len(sizes))[measured]
    response = sample.matched[0][sample.weights[:, measured].all(1)][:, measured]
    if len(response) < 3 or not measured.any():
        return False
    gains = response @ strongest.conj() / len(strongest)
    rest, change, level = response - np.outer(gains, strongest), gains - gains.mean(), power(gains).mean()
    if gains.var() <= _LEAST_CHANGE * level:
        return False
    slopes = change.conj() @ rest / power(change).sum()
    constants = rest.mean(0) - slopes * gains.mean()
    misfit = (rest - np.outer(gains, slopes)).var(0).mean()
    noise = misfit / power(change).sum()
    following, still = power(slopes).mean() - noise, power(constants).mean() - noise * level
    # If the strongest return is not clear of the noise, the rows' delays were fitted to noise.
    is_clear = level * len(strongest) > _OVER_NOISE * misfit
    return bool(
        is_clear and following > max(WEAKEST_DIRECT**2, noise) and still < _STILL_SHARE**2 * following * level
    )


def tell_of_turns(sample: ChannelEstimate) -> None:
    """Give a notice if rows repeat a short cycle as no mover would: at several delays, or where something is still."""
    profiles = fft.ifft(_best_antenna(sample).matched[0] * band_taper(sample.wf))
    still = power(profiles.mean(0))
    for turns in range(2, min(_MOST_TURNS, len(sample) // _MOST_TURNS) + 1):
        cycles = profiles[: len(sample) // turns * turns].reshape(-1, turns, sample.wf.shifts)
        repeating = cycles.mean(0).var(0)
        telling = repeating if len(_returns(repeating)) > 1 else np.minimum(repeating, still / _STILL_SHARE)
        least = max(_OVER_NOISE * len(still) * np.median(repeating), WEAKEST_DIRECT**2 * still.sum())
        if telling.sum() > (1 - _STILL_SHARE) * profiles.var(0).sum() and repeating.sum() > least:
            notify(
                "taking_turns",
                f"What stands still repeats every {turns} times, as if transmitters took turns, and that passes for "
                f"fast motion. Give one transmitter's rows and times, such as [::{turns}].",
            )
            return


def tell_of_mistakes(sample: ChannelEstimate, interval: float, reach: float, is_steadied: bool) -> None:
    """Give a notice of times in another unit, of a mirrored response, and of the radio's own changing phase.

    ``sample`` has rows from all over the record, and ``reach`` is the metres in a second of delay.
    """
    wf = sample.wf
    if interval >= _LONGEST_INTERVAL:
        notify(
            "time_unit",
            f"The times are taken as seconds, so the measurements are {interval:.3g} s apart. In a file, name "
            "them time_ms or time_us for another unit.",
        )
    sample = _best_antenna(sample)
    powers = _profile(sample)
    if not len(columns := _returns(powers)):
        return
    earliest = delay_limits(wf)[0]
    delays = (columns / len(powers) - earliest) % 1 + earliest
    beyond_leakage = delays[delays >= 0]  # Mirrored leakage lies just before zero.
    if np.ptp(delays) >= (MAIN_LOBE_CELLS + 1) * cell(wf) and beyond_leakage.min() > 0.5:
        notify(
            "mirrored",
            "All returns but any leakage lie in the far half of the window. If a delay τ adds exp(+j2πfτ) to this "
            "response, as in an FMCW radar's beat signal, distances and velocities are mirrored: conjugate it.",
        )
    if not is_steadied and _change_as_one(sample):
        notify(
            "common_phase",
            "The returns change as one. If they stand still, that is the radio's own clock or gain, which passes for "
            f"motion: give the distance of one as `phase_reference={delays[0] * wf.duration * reach:.3g}`, or count "
            "from the first with `zero=direct`.",
        )
