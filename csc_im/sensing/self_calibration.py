"""Self-calibration fits the radio's own phase, delay and gain at each time against what stands still.

Two ends that share no clock turn and delay all paths alike. Rows are first matched to a still response as they come,
so that neighbours can be summed. Each burst is then focused as in radar's multiple-scatterer autofocus (Attia and
Steinberg, 1989): each path that stands still measures the error, and a path whose amplitude is steady is trusted
most. Oscillators leave amplitudes alone, while a mover on a path, or a shadow, does not.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ..radar.echoes import power
from ..radar.sums import OVERSAMPLING, cell, median, profile_peaks, ramps, ratio, vertices, wrapped
from ..waveform.symbols import spectra_to_period
from .estimate import (
    OVER_MEDIAN,
    ChannelEstimate,
    Silence,
    across_band,
    band_taper,
    taper_sidelobes,
    time_taper,
)

MOST_PATHS = 8  # So many paths serve as references, or are fitted to place the direct path.
_ROUNDS = 3  # The autofocus is linearised, so it is repeated.
# The highest of three bins of a periodogram of noise passes this many times its mean once in 20.
_DISTURBED = 4.0
# A fuller correction must divide the incoherent power by this, which fitting mere noise does not.
_WORTHWHILE = 2.0

Correction = Callable[[ChannelEstimate], ChannelEstimate]


def still_profile(estimate: ChannelEstimate) -> np.ndarray:
    """Return the tapered power of what stands still, over a symbol's delays."""
    wf = estimate.wf
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    return power(spectra_to_period(wf, estimate.still * band_taper(wf), points)).sum(0)


def turned_to(estimate: ChannelEstimate, response: np.ndarray) -> ChannelEstimate:
    """Turn each row to the phase of a response (antennas, M)."""
    likeness = (estimate.matched @ response.conj().astype(estimate.matched.dtype)[..., None]).sum(0)
    return estimate.times_factor(np.exp(-1j * np.angle(likeness)))


def return_at(estimate: ChannelEstimate, delay: float) -> np.ndarray:
    """Return the tapered response (antennas, M) of the path at a delay in symbols, from its strongest row."""
    tapered = ramps(estimate.wf, delay) * band_taper(estimate.wf)
    gains = estimate.matched @ tapered.conj()
    strongest = gains[:, power(gains).sum(0).argmax()]
    return (strongest / (np.abs(strongest).max() or 1))[:, None] * tapered


def self_locked(estimate: ChannelEstimate) -> ChannelEstimate:
    """Turn each row to the phase of what stands still, for which the middle row first stands in."""
    return turned_to(estimate, turned_to(estimate, estimate.matched[:, len(estimate) // 2]).still)


def phase_locked(estimates: Iterable[ChannelEstimate | Silence]) -> Iterator[ChannelEstimate | Silence]:
    """Turn each row to the phase of what stood still just before, so that neighbours can be summed."""
    still = None
    for estimate in estimates:
        if isinstance(estimate, ChannelEstimate):
            estimate = self_locked(estimate) if still is None else turned_to(estimate, still)
            still = estimate.still
        yield estimate


def lags_against(estimate: ChannelEstimate, still: np.ndarray) -> np.ndarray:
    """Return each row's delay in symbols against a response (antennas, M), from the peak of their correlation."""
    wf = estimate.wf
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    sizes = sum(
        np.abs(spectra_to_period(wf, own * own_still.conj(), points))
        for own, own_still in zip(estimate.matched, still, strict=True)
    )
    return wrapped(vertices(np.asarray(sizes), np.argmax(sizes, axis=1)) / points)


def matched_to(estimate: ChannelEstimate, still: np.ndarray, by_antenna: bool) -> ChannelEstimate:
    """Delay, turn and scale each row to match a response (antennas, M). The antennas share their delay."""
    moved = estimate.times_factor(ramps(estimate.wf, -lags_against(estimate, still)))
    heard, expected = moved.matched @ still.conj()[..., None], moved.weights @ power(still)[..., None]
    return moved.times_factor(ratio(expected, heard) if by_antenna else ratio(expected.sum(0), heard.sum(0)))


def _incoherence(estimate: ChannelEstimate) -> float:
    """Return the median over Doppler of the map's noisiest delay, as a share of the power that stands still.

    A mover takes up a few Doppler bins, while an error that neighbouring times do not share fills them all.
    """
    tapered = estimate.moving * np.outer(time_taper(estimate.times), band_taper(estimate.wf))
    return float(ratio(median(power(fft.fft2(tapered)).sum(0).T).max(), still_profile(estimate).max()))


def steadying(sample: ChannelEstimate, delay: float | None) -> tuple[Correction, bool]:
    """Choose a correction for rows like the sample's, and say whether it covers delay and gain as well as phase.

    The return at a ``delay`` in symbols, if one is given, is known to stand still. The simplest correction that
    serves is taken, since each takes a little from a mover beside the still returns.
    """
    reference = None if delay is None else return_at(sample, delay)

    def held(estimate: ChannelEstimate) -> ChannelEstimate:
        return estimate if reference is None else turned_to(estimate, reference)

    def matching(by_antenna: bool) -> Correction:
        still = held(matched_to(sample, sample.matched[:, sample.energies.argmax()], by_antenna)).still
        still = still * ramps(sample.wf, lags_against(sample, still).mean())
        return lambda estimate: held(matched_to(estimate, still, by_antenna))

    choices = [held] * (delay is not None) + [matching(False)] + [matching(True)] * (len(sample.matched) > 1)
    incoherences = [_incoherence(each(sample)) for each in choices]
    chosen = choices[int(np.argmax(np.array(incoherences) <= _WORTHWHILE * min(incoherences)))]
    return chosen, chosen is not held


def _strongest_paths(estimate: ChannelEstimate) -> np.ndarray:
    """Return the delays of the highest peaks of what stands still, without those of noise and sidelobes."""
    wf, profile = estimate.wf, still_profile(estimate)
    tops = profile_peaks(profile)
    delays, highest = tops / len(profile), profile[tops[0]]
    sidelobes = highest * taper_sidelobes(np.abs(wrapped(delays - delays[0])) / cell(wf))
    least = np.minimum(np.maximum(4 * sidelobes, OVER_MEDIAN * median(profile)), highest)
    return delays[profile[tops] >= least][:MOST_PATHS]


def _changes_at_paths(estimate: ChannelEstimate) -> np.ndarray:
    """Fit each row, around each path's delay, as the still response times exp(g + s·x), where x runs across the band.

    The result (rows, paths, 2) holds g and s.
    """
    wf, still = estimate.wf, estimate.still
    # The data's ripple would raise the sidelobes, so it is evened out.
    evening = ratio(power(wf.coefficients), estimate.weights.mean(0))
    filters = (
        ramps(wf, -_strongest_paths(estimate)) * band_taper(wf) * np.minimum(evening, 2 * median(evening))
    )
    # The filters (antennas, paths, M) are steered to each path.
    filters = (still @ filters.T).conj()[:, :, None] * filters
    powers = across_band(wf) ** np.arange(3)[:, None, None]
    heard: Any = sum(
        each @ (powers[:2] * own).reshape(-1, wf.shifts).T
        for each, own in zip(estimate.moving, filters, strict=True)
    )
    moments = estimate.weights @ (powers * (filters * still[:, None]).sum(0)).reshape(-1, wf.shifts).T
    plain, sloped = heard.reshape(len(estimate), 2, -1).transpose(1, 0, 2)
    zeroth, first, second = moments.reshape(len(estimate), 3, -1).transpose(1, 0, 2)
    solved = np.stack([second * plain - first * sloped, zeroth * sloped - first * plain])
    changes, slopes = ratio(solved, zeroth * second - first**2)
    fluctuation = power(changes).mean(0)
    # A peak that fluctuates by more than its own size is only what a mover leaves in the mean.
    stands_still = fluctuation <= max(1, fluctuation.min())
    gains = np.where(changes == -1, 1, 1 + changes)
    return np.stack([np.log(gains), slopes / gains], -1)[:, stands_still]


def _common_change(changes: np.ndarray) -> np.ndarray:
    """Average g and s over the paths at each Doppler frequency, weighting each by how steady its amplitude is."""
    unsteadiness = power(fft.fft(changes.real, axis=0))
    noise = median(unsteadiness.T).T / np.log(2)
    unsteadiness = ndimage.maximum_filter1d(unsteadiness, 3, axis=0, mode="wrap")
    weights = 1 / np.maximum(
        noise + np.maximum(unsteadiness - _DISTURBED * noise, 0), np.finfo(np.float32).tiny
    )
    return fft.ifft((weights * fft.fft(changes, axis=0)).sum(1) / weights.sum(1), axis=0)


def focused(estimate: ChannelEstimate, delay: float) -> ChannelEstimate:
    """Take out of a burst the errors that its still paths share. The return at a delay in symbols is one of them."""
    wf, lowest = estimate.wf, across_band(estimate.wf)[0]
    estimate = turned_to(estimate, return_at(estimate, delay))
    for _ in range(_ROUNDS):
        gains, slopes = _common_change(_changes_at_paths(estimate)).T
        # A round shifts by at most half a cell, which is as far as the linearisation holds.
        slopes /= np.maximum(1, np.abs(slopes) / np.pi)
        # This is exp(-s·x) from the lowest subcarrier up.
        onward = np.vander(np.exp(-slopes * cell(wf)), wf.shifts, increasing=True)
        estimate = estimate.times_factor(np.exp(-gains - slopes * lowest)[:, None] * onward)
    return estimate
