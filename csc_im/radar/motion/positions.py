"""A target's position, from its paths and angles at several links whose ends are at known places."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ...support import checks
from .geometry import checked_angles
from .searching import SURE

# The fit runs from so many random starts. Two ellipses cross at most 4 times, and three ellipsoids 8 times.
_STARTS = 48
# A position whose χ² is within this of the best is a rival, since its odds are above 1 in 250.
_AS_GOOD = 11.0
# Two positions are distinct if their squared Mahalanobis distance is above this, which is four standard deviations.
_DISTINCT = 16.0
# The Fisher matrix is singular if its smallest eigenvalue is below this share of its largest.
_SINGULAR = 1e-10


class Position(NamedTuple):
    """A ``point`` (dimensions,) in metres, and its ``covariance`` (dimensions, dimensions) in square metres."""

    point: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class _Links:
    """Each link's ends and array axis, and then all paths followed by all angles, NaN where not measured."""

    transmitters: np.ndarray
    receivers: np.ndarray
    axes: np.ndarray
    measured: np.ndarray
    deviations: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return ~np.isnan(self.measured)

    def _legs(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the lengths (2, links) and directions from both ends to the point, and its sine at each array."""
        legs = point - np.array([self.transmitters, self.receivers])
        lengths = np.maximum(np.linalg.norm(legs, axis=-1), 1e-100)
        directions = legs / lengths[..., None]
        return lengths, directions, np.clip((directions[1] * self.axes).sum(-1), -1, 1)

    def misfits(self, point: np.ndarray) -> np.ndarray:
        """Return the measurements' residuals at a point, in standard deviations."""
        lengths, _, sines = self._legs(point)
        paths = lengths.sum(0) - np.linalg.norm(self.transmitters - self.receivers, axis=-1)
        return ((np.r_[paths, np.arcsin(sines)] - self.measured) / self.deviations)[self.used]

    def slopes(self, point: np.ndarray) -> np.ndarray:
        lengths, directions, sines = self._legs(point)
        across = lengths[1] * np.sqrt(np.maximum(1 - sines**2, 1e-12))
        of_angles = (self.axes - sines[:, None] * directions[1]) / across[:, None]
        return (np.r_[directions.sum(0), of_angles] / self.deviations[:, None])[self.used]


def _vectors(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    vectors = checks.numeric(name, values, shape[-1], real=True).astype(float)
    if checks.common_shape(**{name: vectors.shape[:-1]}, paths=shape[:-1]) != shape[:-1]:
        raise ValueError(f"{name} must have shape {shape[-1:]} or {shape}, not {vectors.shape}")
    return np.broadcast_to(vectors, shape)


def _measurements(name: str, values: ArrayLike, deviations: ArrayLike | None, links: int) -> np.ndarray:
    """Return the values and their standard deviations, (2, links)."""
    if deviations is None:
        raise ValueError(f"give {name}_uncertainties too, the standard deviation of each {name}")
    parts = [checks.numeric(f"{name}s", each, real=True, finite=False) for each in (values, deviations)]
    if any(part.shape not in ((), (1,), (links,)) for part in parts):
        raise ValueError(f"{name}s and their uncertainties must have one entry for each of the {links} links")
    both = np.array([np.broadcast_to(part, links) for part in parts], float)
    given = ~np.isnan(both[0])
    if not (np.isfinite(both[:, given]).all() and (both[1, given] > 0).all()):
        raise ValueError(
            f"each {name} must be finite, or NaN if it was not measured, with an uncertainty above 0"
        )
    return np.where(given, both, [[np.nan], [1.0]])


def _solutions(links: _Links) -> list[tuple[float, np.ndarray]]:
    """Return the χ² and position that the fit reaches from each of many starts, best first."""
    ends = np.r_[links.transmitters, links.receivers]
    size = np.ptp(ends, axis=0).max() + np.nan_to_num(links.measured[: len(links.axes)]).max()
    starts = ends.mean(0) + size / 2 * np.random.default_rng(0).normal(size=(_STARTS, ends.shape[1]))
    fits = (optimize.least_squares(links.misfits, start, links.slopes, method="lm") for start in starts)
    return sorted(((2 * fit.cost, fit.x) for fit in fits), key=lambda fit: fit[0])


def _covariance(links: _Links, point: np.ndarray) -> np.ndarray:
    slopes = links.slopes(point)
    values, vectors = np.linalg.eigh(slopes.T @ slopes)
    farthest = np.linalg.norm(point - np.r_[links.transmitters, links.receivers], axis=1).max()
    if values[0] <= _SINGULAR * values[-1] or values[0] * farthest**2 < 1:
        raise ValueError(
            f"these links do not fix the position along {_text(vectors[:, 0])}; add a link or an angle that looks "
            "at the target from another side"
        )
    return (vectors / values) @ vectors.T


def _text(point: np.ndarray) -> str:
    return f"({', '.join(f'{round(value, 3) + 0.0:g}' for value in point)})"


def _choose(links: _Links, solutions: list[tuple[float, np.ndarray]], near: np.ndarray | None) -> Position:
    best, spare = solutions[0][0], links.used.sum() - links.axes.shape[1]
    if special.chdtrc(max(spare, 1), best) < SURE:
        raise ValueError(
            f"no position fits these measurements: the best is {best**0.5:.3g} standard deviations off. Check that "
            "they are of one target, that paths are those beyond the direct one, and their uncertainties"
        )
    rivals = [point for misfit, point in solutions if misfit < best + _AS_GOOD]
    point = rivals[0] if near is None else min(rivals, key=lambda each: np.linalg.norm(each - near))
    covariance = _covariance(links, point)
    for rival in rivals if near is None else ():
        if (rival - point) @ np.linalg.solve(covariance, rival - point) > _DISTINCT:
            raise ValueError(
                f"{_text(point)} and {_text(rival)} fit equally well; add a link, or choose with near or facing"
            )
    return Position(point, covariance)


def locate(
    transmitters: ArrayLike,
    receivers: ArrayLike,
    paths: ArrayLike,
    path_uncertainties: ArrayLike,
    *,
    angles: ArrayLike | None = None,
    angle_uncertainties: ArrayLike | None = None,
    axes: ArrayLike | None = None,
    facing: ArrayLike | None = None,
    near: ArrayLike | None = None,
) -> Position:
    """Return the position that best fits one target's paths and angles, and its covariance.

    A geometry that leaves a direction open, or in which a mirror image fits as well, is refused.

    Args:
        transmitters, receivers: Each link's ends in metres, (links, 2 or 3). One row may stand for all.
        paths: (links,) each path's length beyond the direct one's, which is twice a monostatic range. Like an
            angle, it is NaN if it was not measured.
        path_uncertainties, angle_uncertainties: Standard deviations.
        angles: At each receiver's array, in radians from broadside.
        axes: The direction of each array, toward its higher antennas.
        facing: The direction in which each receiver looks. Positions behind one are ruled out.
        near: A rough position, which chooses among those that fit equally well.

    >>> found = locate([0, 0], [6, 0], 2.0, 0.01, angles=0.0, angle_uncertainties=0.01, axes=[1, 0], facing=[0, 1])
    >>> found.point.round(3)
    array([6.  , 1.75])
    """
    ends = [
        np.atleast_2d(checks.numeric("the links' ends", each, real=True))
        for each in (transmitters, receivers)
    ]
    if any(each.ndim != 2 or each.shape[1] not in (2, 3) for each in ends):
        raise ValueError("transmitters and receivers must have shape (links, 2) or (links, 3)")
    count, dimensions = max(len(ends[0]), len(ends[1]), np.size(paths)), ends[0].shape[1]
    shape, of_angles = (count, dimensions), _measurements("angle", np.nan, 1.0, count)
    directions = np.zeros(shape)
    if angles is not None:
        of_angles = _measurements("angle", angles, angle_uncertainties, count)
        checked_angles("angles", np.nan_to_num(of_angles[0]))
        if axes is None or not np.linalg.norm(directions := _vectors("axes", axes, shape), axis=1).all():
            raise ValueError(
                "angles need axes: the direction of each receiver's array, toward its higher antennas"
            )
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    measured, deviations = np.c_[_measurements("path", paths, path_uncertainties, count), of_angles]
    links = _Links(
        _vectors("transmitters", ends[0], shape),
        _vectors("receivers", ends[1], shape),
        directions,
        measured,
        deviations,
    )
    if links.used.sum() < dimensions:
        raise ValueError(
            f"a position in {dimensions} dimensions needs {dimensions} paths or angles, not {links.used.sum()}; "
            "add a link or an angle"
        )
    solutions = _solutions(links)
    if facing is not None:
        front = _vectors("facing", facing, shape)
        solutions = [each for each in solutions if (((each[1] - links.receivers) * front).sum(1) >= 0).all()]
        if not solutions:
            raise ValueError("every position that fits is behind a receiver; check facing")
    return _choose(links, solutions, None if near is None else _vectors("near", near, (dimensions,)))
