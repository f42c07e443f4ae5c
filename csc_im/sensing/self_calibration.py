"""Self-calibration: the radio's own phase, delay and gain at each time, fitted against what stands still.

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
_WORTHWHILE = 2.0  # A fuller correction must divide the unrest by this, which fitting mere noise does not.

Correction = Callable[[ChannelEstimate], ChannelEstimate]


def still_profile(estimate: ChannelEstimate) -> np.ndarray:
    """The tapered power of what stands still, over a symbol's delays."""
    wf = estimate.wf
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    return power(spectra_to_period(wf, estimate.still * band_taper(wf), points)).sum(0)


def turned_to(estimate: ChannelEstimate, response: np.ndarray) -> ChannelEstimate:
    """With each row turned to the phase of a response (antennas, M)."""
    likeness = (estimate.matched @ response.conj().astype(estimate.matched.dtype)[..., None]).sum(0)
    return estimate.times_factor(np.exp(-1j * np.angle(likeness)))


def return_at(estimate: ChannelEstimate, delay: float) -> np.ndarray:
    """The tapered response (antennas, M) of the return at a delay in symbols, in the row where it is strongest."""
    tapered = ramps(estimate.wf, delay) * band_taper(estimate.wf)
    gains = estimate.matched @ tapered.conj()
    strongest = gains[:, power(gains).sum(0).argmax()]
    return (strongest / (np.abs(strongest).max() or 1))[:, None] * tapered


def self_locked(estimate: ChannelEstimate) -> ChannelEstimate:
    """Each row turned to the phase of what stands still, which the middle row first stands in for."""
    return turned_to(estimate, turned_to(estimate, estimate.matched[:, len(estimate) // 2]).still)


def phase_locked(estimates: Iterable[ChannelEstimate | Silence]) -> Iterator[ChannelEstimate | Silence]:
    """Each row turned to the phase of what stood still just before, so that neighbours can be summed."""
    still = None
    for estimate in estimates:
        if isinstance(estimate, ChannelEstimate):
            estimate = self_locked(estimate) if still is None else turned_to(estimate, still)
            still = estimate.still
        yield estimate


def lags_against(estimate: ChannelEstimate, still: np.ndarray) -> np.ndarray:
    """Each row's delay in symbols against a response (antennas, M), by the peak of their cross-correlation."""
    wf = estimate.wf
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    sizes = sum(
        np.abs(spectra_to_period(wf, own * own_still.conj(), points))
        for own, own_still in zip(estimate.matched, still, strict=True)
    )
    return wrapped(vertices(np.asarray(sizes), np.argmax(sizes, axis=1)) / points)


def matched_to(estimate: ChannelEstimate, still: np.ndarray, by_antenna: bool) -> ChannelEstimate:
    """With each row moved, turned and scaled to match a response (antennas, M). The antennas share their delay."""
    moved = estimate.times_factor(ramps(estimate.wf, -lags_against(estimate, still)))
    heard, expected = moved.matched @ still.conj()[..., None], moved.weights @ power(still)[..., None]
    return moved.times_factor(ratio(expected, heard) if by_antenna else ratio(expected.sum(0), heard.sum(0)))


def _unrest(estimate: ChannelEstimate) -> float:
    """The median over Doppler of the map's noisiest delay, as a share of what stands still.

    A mover takes up a few Doppler bins, while an error that neighbouring times do not share fills them all.
    """
    tapered = estimate.moving * np.outer(time_taper(estimate.times), band_taper(estimate.wf))
    return float(ratio(median(power(fft.fft2(tapered)).sum(0).T).max(), still_profile(estimate).max()))


def steadying(sample: ChannelEstimate, delay: float | None) -> tuple[Correction, bool]:
    """What steadies rows like those of the sample, and whether it corrects their delay and gain as well as their phase.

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
    unrests = [_unrest(each(sample)) for each in choices]
    chosen = choices[int(np.argmax(np.array(unrests) <= _WORTHWHILE * min(unrests)))]
    return chosen, chosen is not held


def _strongest_paths(estimate: ChannelEstimate) -> np.ndarray:
    """The delays of the highest peaks of what stands still, but for noise and sidelobes."""
    wf, profile = estimate.wf, still_profile(estimate)
    tops = profile_peaks(profile)
    delays, highest = tops / len(profile), profile[tops[0]]
    sidelobes = highest * taper_sidelobes(np.abs(wrapped(delays - delays[0])) / cell(wf))
    least = np.minimum(np.maximum(4 * sidelobes, OVER_MEDIAN * median(profile)), highest)
    return delays[profile[tops] >= least][:MOST_PATHS]


def _changes_at_paths(estimate: ChannelEstimate) -> np.ndarray:
    """(rows, paths, 2): g and s, were each row the still response times exp(g + s·x) around that path's delay."""
    wf, still = estimate.wf, estimate.still
    # The data's ripple would raise the sidelobes, so it is evened out.
    evening = ratio(power(wf.coefficients), estimate.weights.mean(0))
    filters = (
        ramps(wf, -_strongest_paths(estimate)) * band_taper(wf) * np.minimum(evening, 2 * median(evening))
    )
    filters = (still @ filters.T).conj()[:, :, None] * filters  # (antennas, paths, M), steered to each path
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
    unrest = power(changes).mean(0)
    stands_still = unrest <= max(1, unrest.min())  # and is not the little that a mover leaves in the mean
    gains = np.where(changes == -1, 1, 1 + changes)
    return np.stack([np.log(gains), slopes / gains], -1)[:, stands_still]


def _common_change(changes: np.ndarray) -> np.ndarray:
    """(rows, 2): at each Doppler frequency, the mean over the paths, weighted by how steady their amplitudes are."""
    unsteadiness = power(fft.fft(changes.real, axis=0))
    noise = median(unsteadiness.T).T / np.log(2)
    unsteadiness = ndimage.maximum_filter1d(unsteadiness, 3, axis=0, mode="wrap")
    weights = 1 / np.maximum(
        noise + np.maximum(unsteadiness - _DISTURBED * noise, 0), np.finfo(np.float32).tiny
    )
    return fft.ifft((weights * fft.fft(changes, axis=0)).sum(1) / weights.sum(1), axis=0)


def focused(estimate: ChannelEstimate, delay: float) -> ChannelEstimate:
    """A burst without the errors that its still paths share. The return at a delay in symbols is one of them."""
    wf, lowest = estimate.wf, across_band(estimate.wf)[0]
    estimate = turned_to(estimate, return_at(estimate, delay))
    for _ in range(_ROUNDS):
        gains, slopes = _common_change(_changes_at_paths(estimate)).T
        slopes /= np.maximum(1, np.abs(slopes) / np.pi)  # half a cell a round, as far as a line holds
        onward = np.vander(np.exp(-slopes * cell(wf)), wf.shifts, increasing=True)  # over the subcarriers
        estimate = estimate.times_factor(np.exp(-gains - slopes * lowest)[:, None] * onward)
    return estimate
