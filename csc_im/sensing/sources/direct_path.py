"""The direct path, which is the first to arrive, as the reference for delay, phase and gain.

Two ends that share no clock turn and delay all paths alike. That is undone as in radar's multiple-scatterer
autofocus (Attia and Steinberg, 1989): each path that stands still measures it, and a path whose amplitude is steady
is trusted most. Oscillators leave amplitudes alone, while a mover on a path, or a shadow, does not.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ...radar.echoes import power
from ...radar.flat_fit import fit_flat, joint_search
from ...radar.sums import (
    OVERSAMPLING,
    EchoSums,
    cell,
    median,
    profile_peaks,
    ramps,
    ratio,
    vertex_offset,
    wrapped,
)
from ...waveform.symbols import spectra_to_period
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, Silence, across_band, band_taper, taper_sidelobes

WEAKEST_DIRECT = 10 ** (
    -25 / 20
)  # of the strongest path's amplitude; the taper's sidelobes are 6 dB below this
_OVER_MEDIAN = 25.0  # times the median of a profile, which noise passes once in 10^7 cells
_MOST_PATHS = 8  # that serve as references, or are fitted to place the direct path
_ROUNDS = 3  # of the autofocus, which is linearised
_DISTURBED = (
    4.0  # times its mean, which the highest of three bins of a periodogram of noise passes once in twenty
)


def _profile(estimate: ChannelEstimate) -> np.ndarray:
    """The tapered power of what stands still, over a symbol's delays."""
    wf = estimate.wf
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    return power(spectra_to_period(wf, estimate.still * band_taper(wf), points)).sum(0)


def first_arrival(estimate: ChannelEstimate) -> float:
    """The delay in symbols of the earliest clear path. The rows may have any phases."""
    wf, profile = estimate.wf, _profile(_self_locked(estimate))
    top, points = int(profile.argmax()), len(profile)
    before = top - np.arange(points * wf.cp_size // wf.fft_size + 1)
    earlier, here, later = (profile.take(before + step, mode="wrap") for step in (-1, 0, 1))
    clear = here > max(WEAKEST_DIRECT**2 * profile[top], _OVER_MEDIAN * median(profile))
    first = np.flatnonzero(clear & (here >= earlier) & (here >= later)).max(initial=0)
    low, peak, high = np.sqrt([earlier[first], here[first], later[first]])
    between = np.clip(vertex_offset(low, peak, high), -1, 1)
    return float(wrapped((before[first] + between) / points))


def _self_locked(estimate: ChannelEstimate) -> ChannelEstimate:
    """Each row turned to the phase of what stands still, which the middle row first stands in for."""
    return turned_to(estimate, turned_to(estimate, estimate.matched[:, len(estimate) // 2]).still)


def phase_locked(estimates: Iterable[ChannelEstimate | Silence]) -> Iterator[ChannelEstimate | Silence]:
    """Each row turned to the phase of what stood still just before, so that neighbours can be summed."""
    still = None
    for estimate in estimates:
        if isinstance(estimate, ChannelEstimate):
            estimate = _self_locked(estimate) if still is None else turned_to(estimate, still)
            still = estimate.still
        yield estimate


def turned_to(estimate: ChannelEstimate, response: np.ndarray) -> ChannelEstimate:
    """With each row turned to the phase of a response (antennas, M)."""
    likeness = (estimate.matched @ response.conj().astype(estimate.matched.dtype)[..., None]).sum(0)
    return estimate.times_factor(np.exp(-1j * np.angle(likeness)))


def _strongest_paths(estimate: ChannelEstimate) -> np.ndarray:
    """The delays of the highest peaks of what stands still, but for noise and sidelobes."""
    wf, profile = estimate.wf, _profile(estimate)
    tops = profile_peaks(profile)
    delays, highest = tops / len(profile), profile[tops[0]]
    sidelobes = highest * taper_sidelobes(np.abs(wrapped(delays - delays[0])) / cell(wf))
    least = np.minimum(np.maximum(4 * sidelobes, _OVER_MEDIAN * median(profile)), highest)
    return delays[profile[tops] >= least][:_MOST_PATHS]


def _changes_at_paths(estimate: ChannelEstimate) -> np.ndarray:
    """(rows, paths, 2): g and s, were each row the still response times exp(g + s·x) around that path's delay."""
    wf, still = estimate.wf, estimate.still
    evening = ratio(
        power(wf.coefficients), estimate.weights.mean(0)
    )  # the data's ripple would raise the sidelobes
    filters = (
        ramps(wf, -_strongest_paths(estimate)) * band_taper(wf) * np.minimum(evening, 2 * median(evening))
    )
    filters = (still @ filters.T).conj()[
        :, :, None
    ] * filters  # (antennas, paths, M), which steer to each path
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


def direct_response(estimate: ChannelEstimate) -> np.ndarray:
    """The direct path's size and delay in a focused estimate, as its response (M,).

    The taper's peak is pulled by paths beside it, so a joint fit places it, unless that splits it in two.
    """
    wf, matched, weights = (
        estimate.wf,
        estimate.matched.sum(1, dtype=complex),
        estimate.weights.sum(0, dtype=float),
    )
    delay, taper = first_arrival(estimate), band_taper(wf)
    sums = EchoSums(matched[power(matched).sum(1).argmax()], weights, 0.0, 0.0)
    window = delay - MAIN_LOBE_CELLS * cell(wf), delay + wf.cp_size / wf.fft_size
    returns = fit_flat(wf, joint_search(wf, None)._replace(most=_MOST_PATHS), sums, window)
    strong = np.abs(returns.gains) > WEAKEST_DIRECT * np.abs(returns.gains).max(initial=0)
    near = returns.delays[strong & (np.abs(returns.delays - delay) < cell(wf))]
    response = ramps(wf, float(near[0]) if len(near) == 1 else delay)
    return response * np.sqrt(power(matched @ (taper * response.conj())).mean()) / (weights @ taper)


def against_direct_path(estimate: ChannelEstimate) -> ChannelEstimate:
    """A burst whose direct path is near delay 0, with that path held still, at delay 0 and with a gain of 1."""
    wf = estimate.wf
    taper, lowest = band_taper(wf), across_band(wf)[0]
    direct = estimate.matched @ taper
    estimate = turned_to(estimate, direct[:, power(direct).sum(0).argmax(), None] * taper)
    for _ in range(_ROUNDS):
        gains, slopes = _common_change(_changes_at_paths(estimate)).T
        slopes /= np.maximum(1, np.abs(slopes) / np.pi)  # half a cell a round, as far as a line holds
        onward = np.vander(np.exp(-slopes * cell(wf)), wf.shifts, increasing=True)  # over the subcarriers
        estimate = estimate.times_factor(np.exp(-gains - slopes * lowest)[:, None] * onward)
    return estimate.divided(direct_response(estimate))
