"""Where each return is, and how surely, when it may not be the point target that was fitted."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.motion.bursts import AXES, DELAY, SINE, SPEED
from ...radar.motion.scenes import MEASURED, responses
from .search import Clean

_TAPER_SPREAD = 2.0  # the tapered fit's standard deviation, in those of the untapered
_DISAGREEMENT = 6.5  # of the latter, which is four standard deviations of the difference between the two
_SIGNIFICANT = 9.2  # energy over the noise, which one complex dimension passes once in 10 000
_WIDEST = 1.0  # cell; a wider return has more than one peak


class Returns(NamedTuple):
    """Places and their standard deviations (returns, AXES); and the gains, energies and noise (returns,)."""

    places: np.ndarray
    deviations: np.ndarray
    gains: np.ndarray
    energies: np.ndarray
    noises: np.ndarray


def _width(residual: np.ndarray, weights: np.ndarray, across: np.ndarray, noise: float) -> float:
    """The rms width in cells that a return of gain 1 shows in its residual along one axis, which spans ±½.

    Parts that lie d cells from the centre multiply it by exp(-j2πdx) ≈ 1 - j2πdx - 2π²d²x². A point target's place
    cannot take up a tilt of the amplitude, or a curvature.
    """
    used = weights > 0
    if used.sum() < 2:
        return 0.0
    roots = np.sqrt(weights[used])
    basis, triangle = np.linalg.qr(
        np.vander(across[used], min(3, used.sum()), increasing=True) * roots[:, None]
    )
    parts = basis.T @ (residual[used] / roots)
    sizes = np.abs(parts / triangle.diagonal()) * (np.abs(parts) ** 2 > _SIGNIFICANT * noise)
    tilt, curvature = sizes[1], sizes[2:].sum()  # two points have none
    return min(_WIDEST, max(tilt / (2 * math.pi), math.sqrt(curvature / 2) / math.pi))


def _widths(search: Clean, place: np.ndarray, gain: complex, noise: float) -> np.ndarray:
    geometry, layout, shifts = search.geometry, search.geometry.layout, search.geometry.wf.shifts
    planar, weights = search.efficient.residual[..., :shifts], search.plain.burst.weights[:, :shifts]
    inverse = responses(geometry, place[None, None], np.array([[1 / gain.conjugate()]]), threads=1)[0].conj()
    residual = (planar[:, :, 0] + 1j * planar[:, :, 1]) * inverse
    carrier, antennas = layout.window.carrier, geometry.antennas
    axes = (
        (DELAY, residual.sum((0, 1)), antennas * weights.sum(0), geometry.wf.subcarriers),
        (SPEED, residual.sum((0, 2)), antennas * weights.sum(1), carrier * layout.times),
        (SINE, residual.sum((1, 2)), np.full(antennas, weights.sum()), carrier * layout.antennas),
    )
    widths, cells = np.zeros(AXES), layout.cells
    for axis, summed, along, coordinates in axes:
        widths[axis] = _width(summed, along, coordinates * cells[axis], noise / abs(gain) ** 2) * cells[axis]
    return widths


def assess(search: Clean) -> Returns:
    """The untapered estimates at their Cramér–Rao bound, where the model holds. Two tests show where it does not.

    A return whose untapered place is far from its tapered one has been pulled by something that was not fitted, and
    keeps the tapered one (Hausman's test). And one that is wider than a point, as an unresolved pair is, is no surer
    than its width.
    """
    fit, robust = search.efficient, search.robust
    noises = search.noise_at(robust)
    deviations, apart = np.sqrt(fit.variances * noises[:, None]), np.abs(fit.places - robust)
    is_pulled = (apart > _DISAGREEMENT * deviations)[:, MEASURED].any(1, keepdims=True)
    deviations = np.where(is_pulled, np.hypot(_TAPER_SPREAD * deviations, apart), deviations)
    for index in np.flatnonzero(fit.energies > _SIGNIFICANT * noises):
        widths = _widths(search, fit.places[index], complex(fit.gains[index]), noises[index])
        deviations[index] = np.hypot(deviations[index], widths)
    return Returns(np.where(is_pulled, robust, fit.places), deviations, fit.gains, fit.energies, noises)
