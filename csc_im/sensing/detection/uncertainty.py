"""Where each return is, and how surely, when it may not be the point target that was fitted."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.motion.batches import demodulate
from ...kernels.motion.bursts import AXES, DELAY, SINE, SPEED
from ...radar.echoes import power
from ...radar.motion.scenes import MEASURED
from .search import Clean

# The tapered fit's standard deviation is about so many times that of the untapered one.
_TAPER_SPREAD = 2.0
# The two fits disagree at so many of the untapered fit's standard deviations, which is four of their difference's.
_DISAGREEMENT = 6.5
# The noise in one complex dimension passes so many times its mean energy once in 10 000.
_SIGNIFICANT = 9.2


class Returns(NamedTuple):
    """Places and their standard deviations (returns, AXES); and the gains, energies and noise (returns,)."""

    places: np.ndarray
    deviations: np.ndarray
    gains: np.ndarray
    energies: np.ndarray
    noises: np.ndarray


def _width(residuals: np.ndarray, weights: np.ndarray, across: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """Return the rms widths in cells that returns of gain 1 show in their residuals along one axis, which spans ±½.

    Parts that lie d cells from the centre multiply a return by exp(-j2πdx) ≈ 1 - j2πdx - 2π²d²x². A point target's
    place cannot take up a tilt of the amplitude, or a curvature. A return wider than a cell has several peaks.
    """
    terms = min(3, int(np.count_nonzero(weights)))
    if terms < 2:
        return np.zeros(len(residuals))
    powers = across ** np.arange(terms)[:, None]
    # This matrix turns the powers into polynomials that are orthonormal under the weights.
    whitening = np.linalg.inv(np.linalg.qr((powers * np.sqrt(weights)).T, mode="r")).T
    parts = power(residuals @ (whitening @ powers).T)
    sizes = np.sqrt(parts) * np.abs(whitening.diagonal()) * (parts > _SIGNIFICANT * noises[:, None])
    tilt, curvature = sizes[:, 1], sizes[:, 2:].sum(1)
    return np.minimum(np.maximum(tilt / 2, np.sqrt(curvature / 2)) / math.pi, 1)


def _widths(search: Clean, places: np.ndarray, gains: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """Return the widths (returns, AXES) of some of the fitted returns, in the units of their places."""
    geometry, layout, residual = search.geometry, search.geometry.layout, search.efficient.residual
    planar = np.zeros((len(places), *residual.matched.shape[2:]))
    by_row = np.empty((len(places), *residual.matched.shape[:2]), complex)
    demodulate(layout, residual, places, planar, by_row)
    carrier, antennas, shifts = layout.window.carrier, geometry.antennas, geometry.wf.shifts
    by_subcarrier, over_time = (planar[:, 0] + 1j * planar[:, 1])[:, :shifts], residual.weights.sum(1)
    axes = (
        (DELAY, by_subcarrier, antennas * residual.weights.sum(0)[:shifts], geometry.wf.subcarriers),
        (SPEED, by_row.sum(1), antennas * over_time, carrier * layout.times),
        (SINE, by_row.sum(2), np.full(antennas, over_time.sum()), carrier * layout.antennas),
    )
    widths, noises = np.zeros((len(places), AXES)), noises / power(gains)
    for axis, summed, weights, coordinates in axes:
        widths[:, axis] = _width(summed / gains[:, None], weights, coordinates * layout.cells[axis], noises)
    return widths * layout.cells


def assess(search: Clean) -> Returns:
    """Return the untapered estimates at their Cramér–Rao bound, unless one of two tests shows that the model fails.

    A return whose untapered place is far from its tapered one has been pulled by something that was not fitted, and
    keeps the tapered one (Hausman's test). One that is wider than a point, as an unresolved pair is, is no surer
    than its width.
    """
    fit, robust = search.efficient, search.robust
    noises = search.noise_at(robust).energies / search.tapered.loss
    deviations, apart = np.sqrt(fit.variances * noises[:, None]), np.abs(fit.places - robust)
    is_pulled = (apart > _DISAGREEMENT * deviations)[:, MEASURED].any(1, keepdims=True)
    deviations = np.where(is_pulled, np.hypot(_TAPER_SPREAD * deviations, apart), deviations)
    if (clear := fit.energies > _SIGNIFICANT * noises).any():
        widths = _widths(search, fit.places[clear], fit.gains[clear], noises[clear])
        deviations[clear] = np.hypot(deviations[clear], widths)
    return Returns(np.where(is_pulled, robust, fit.places), deviations, fit.gains, fit.energies, noises)
