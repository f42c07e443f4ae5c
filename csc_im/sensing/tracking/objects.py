"""Grouping one burst's returns into objects, by quick shift (Vedaldi and Soatto, 2008).

Each return joins the nearest stronger one that could be part of the same object. Unlike in DBSCAN, a weak return
between two bodies joins only one of them, and so cannot chain them together.
"""

import math
import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.motion.track_filters import ANGLE, DISTANCE, RATE
from ..detections import Detection

_NUMBERS = operator.attrgetter(
    "distance", "rate", "angle", "distance_uncertainty", "rate_uncertainty", "angle_uncertainty", "gain_db", "snr_db"
)  # fmt: skip
# Noise may make two returns seem further apart than they are by so many standard deviations.
_SURE = 3.0


@dataclass(frozen=True)
class Measurements:
    """Points in distance, rate and, if there is one, angle.

    Attributes:
        values, variances: The coordinates (returns, 2 or 3), and their variances.
        powers, snrs: The gains and the SNRs, as ratios of power.
        extents: The metres from each point's nearest part to its farthest.
        counts: The number of detections that each point is made of.
    """

    values: np.ndarray
    variances: np.ndarray
    powers: np.ndarray
    snrs: np.ndarray
    extents: np.ndarray
    counts: np.ndarray

    def __len__(self) -> int:
        return len(self.values)


def as_measurements(detections: Sequence[Detection], axes: int) -> Measurements:
    table = np.array([_NUMBERS(each) for each in detections], float).reshape(-1, 8)
    values, deviations, (powers, snrs) = table[:, :axes], table[:, 3 : 3 + axes], 10 ** (table[:, 6:].T / 10)
    if not math.isfinite(values.sum() + deviations.sum() + table[:, 6:].sum()):
        raise ValueError("detections must hold finite numbers, and either all have an angle or none")
    count = len(detections)
    return Measurements(values.copy(), deviations**2, powers, snrs, np.zeros(count), np.ones(count, int))


def group(returns: Measurements, size: float, rate_spread: float, apart: Collection[int] = ()) -> list[int]:
    """List for each return the index of the one that leads its object. Those in ``apart`` lead their own."""
    values, variances, leaders = returns.values, returns.variances, list(range(len(returns)))
    if not size or len(returns) < 2:
        return leaders
    reaches = np.full_like(values, size)
    reaches[:, RATE] = rate_spread
    reaches[:, ANGLE:] /= np.maximum(values[:, DISTANCE, None], size / math.pi)
    doubts = _SURE**2 * (variances[:, None] + variances)
    gaps = ((values[:, None] - values) ** 2 / (reaches**2 + doubts)).sum(-1).tolist()
    order = np.argsort(-returns.powers, kind="stable").tolist()
    for rank, index in enumerate(order[1:], 1):
        nearest = min(order[:rank], key=gaps[index].__getitem__)
        if gaps[index][nearest] <= 1 and index not in apart:
            leaders[index] = leaders[nearest]
    return leaders


def merged(returns: Measurements, leaders: list[int]) -> Measurements:
    """Put each object at its centre of power. That wanders among its parts, so their scatter adds to its variance."""
    if len(set(leaders)) == len(returns):
        return returns
    members = np.equal.outer(sorted(set(leaders)), leaders)
    powers = members @ returns.powers
    shares = members * returns.powers / powers[:, None]
    centres = shares @ returns.values
    scatter = np.einsum("or,ora->oa", shares, (returns.values - centres[:, None]) ** 2)
    distances = returns.values[:, DISTANCE]
    return Measurements(
        values=centres,
        variances=shares**2 @ returns.variances + scatter,
        powers=powers,
        snrs=members @ returns.snrs,
        extents=np.where(members, distances, -np.inf).max(1) - np.where(members, distances, np.inf).min(1),
        counts=members.sum(1),
    )
