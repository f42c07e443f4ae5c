"""Clicks and tones in a channel estimate: rows that they hit are left out, and subcarriers are weighted down."""

import math

import numpy as np
from scipy import fft

from ..radar.echoes import power
from ..radar.sums import median, ratio
from .estimate import ChannelEstimate, row_sums, time_taper

OUTLIER = 5.0  # a row with this many times the median misfit was hit by something, or is misaligned
_FEWEST_ROWS = 16  # for their median misfit, or a subcarrier's own noise, to mean anything
_CLEARLY_NOISIER = 5.0  # standard deviations of a subcarrier's mean misfit
_MEDIAN_EFFICIENCY = 0.3  # the median of n tapered bins is as good as the mean of so many n
_ROUNDING = 1e-12  # of the energy: a smaller misfit is that of single precision


def without_outliers(estimate: ChannelEstimate) -> tuple[ChannelEstimate, np.ndarray, np.ndarray]:
    """The rows that hold something and fit about as well as the others; which those are; and their misfit (M,)."""
    kept, misfits = estimate.energies > 0, estimate.misfits()
    if kept.sum() >= _FEWEST_ROWS:
        by_row = np.einsum("nk->n", misfits)
        rounding = _ROUNDING * estimate.totals[1] @ power(estimate.still).sum(0) / len(estimate)
        kept &= by_row <= OUTLIER * (np.median(by_row[kept]) + rounding)
    if not kept.all():
        estimate = estimate[kept]
        misfits = estimate.misfits()
    return estimate, kept, row_sums(misfits, np.zeros(len(estimate), int))[0]


def tone_weights(levels: np.ndarray, samples: int = 1) -> np.ndarray:
    """For each subcarrier's mean power over so many samples: 1, or less by as much as it passes what chance gives.

    The power of a whole echo counts as one sample, since the ripple that its paths make does not average out.
    """
    if not levels.any():
        return np.ones(len(levels))
    limit = np.median(levels[levels > 0]) * (1 + _CLEARLY_NOISIER / math.sqrt(samples))
    return np.where(levels > limit, ratio(limit, levels), 1.0)


def subcarrier_trust(misfit: np.ndarray, rows: int) -> np.ndarray:
    """The weights for each subcarrier's misfit over so many rows. Too few rows leave them all at 1."""
    return tone_weights(misfit, rows) if rows >= _FEWEST_ROWS else np.ones(len(misfit))


def without_interference(estimate: ChannelEstimate) -> ChannelEstimate:
    return without_tones(without_outliers(estimate)[0])


def without_tones(estimate: ChannelEstimate) -> ChannelEstimate:
    """Where targets move, a subcarrier's noise is the median of its Doppler spectrum, in which they are few."""
    whitened = estimate.moving * ratio(time_taper(estimate.times)[:, None], np.sqrt(estimate.weights))
    scale = np.abs(whitened.view(whitened.real.dtype)).max() or 1  # into single precision's range
    sizes = np.abs(fft.fft((whitened * (1 / scale)).transpose(0, 2, 1).astype(np.complex64, order="C")))
    noise = (median(sizes).astype(float) ** 2).sum(0)
    return estimate.weighted(subcarrier_trust(noise, round(len(estimate) * _MEDIAN_EFFICIENCY)))
