"""This module leaves out the rows of a channel estimate that clicks hit, and weights down subcarriers under a tone."""

import math

import numpy as np
from scipy import fft

from ..radar.echoes import power
from ..radar.sums import median, ratio
from .estimate import ChannelEstimate, row_sums, time_taper

# A row with this many times the median misfit was hit by a click, or is misaligned.
OUTLIER = 5.0
# It takes this many rows for their median misfit, or one subcarrier's noise, to be known well enough to act on.
_FEWEST_ROWS = 16
# A subcarrier is under a tone if its mean power passes the median by this many standard deviations.
_CLEARLY_NOISIER = 5.0
# The median of n tapered Doppler bins is as accurate as the mean of this share of n independent ones.
_MEDIAN_EFFICIENCY = 0.3
# A misfit below this share of a row's energy is only the rounding of single precision.
_ROUNDING = 1e-12


def without_outliers(estimate: ChannelEstimate) -> tuple[ChannelEstimate, np.ndarray, np.ndarray]:
    """Return the rows that hold something and fit about as well as the rest, their mask, and their misfit (M,)."""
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
    """Weight each subcarrier by its mean power over some samples: 1, or less by as much as that passes chance.

    The power of a whole echo counts as one sample, since the ripple that its paths make does not average out.
    """
    if not levels.any():
        return np.ones(len(levels))
    limit = np.median(levels[levels > 0]) * (1 + _CLEARLY_NOISIER / math.sqrt(samples))
    return np.where(levels > limit, ratio(limit, levels), 1.0)


def subcarrier_trust(misfit: np.ndarray, rows: int) -> np.ndarray:
    """Return the ``tone_weights`` for each subcarrier's misfit over some rows. Too few rows leave them all at 1."""
    return tone_weights(misfit, rows) if rows >= _FEWEST_ROWS else np.ones(len(misfit))


def without_interference(estimate: ChannelEstimate) -> ChannelEstimate:
    return without_tones(without_outliers(estimate)[0])


def without_tones(estimate: ChannelEstimate) -> ChannelEstimate:
    """Weight down tones. A subcarrier's noise is the median of its Doppler spectrum, of which movers fill little."""
    whitened = estimate.moving * ratio(time_taper(estimate.times)[:, None], np.sqrt(estimate.weights))
    # The scaling keeps the values within the range of single precision.
    scale = np.abs(whitened.view(whitened.real.dtype)).max() or 1
    sizes = np.abs(fft.fft((whitened * (1 / scale)).transpose(0, 2, 1).astype(np.complex64, order="C")))
    noise = (median(sizes).astype(float) ** 2).sum(0)
    return estimate.weighted(subcarrier_trust(noise, round(len(estimate) * _MEDIAN_EFFICIENCY)))
