"""Radar cross-sections, and the SNR at which a target of one is detected."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ..support import checks
from ..support.notices import Refusal
from ..support.text import plain
from ..support.units import quantity

_NODES = 201  # of the average over a log-normal spread, out to five standard deviations


class CrossSection(NamedTuple):
    mean_dbsm: float
    spread_db: float = 0.0  # log-normal, from burst to burst


# 3GPP TR 38.901, 7.9.2
TARGETS = {
    "human": CrossSection(-1.37, 3.94),
    "drone": CrossSection(-12.81, 3.74),
    "vehicle": CrossSection(11.25, 3.41),
}


def as_cross_section(rcs: float | str) -> CrossSection:
    """From a name, square metres, or text such as ``-10 dBsm``."""
    if isinstance(rcs, str):
        text = plain(rcs).lower()
        if text in TARGETS:
            return TARGETS[text]
        try:
            number = quantity("rcs", text.removesuffix("dbsm").removesuffix("m2"))
        except ValueError:
            raise Refusal(
                f"`rcs` must be {', '.join(TARGETS)}, square metres, or such as -10dBsm; not {rcs}"
            ) from None
        if text.endswith("dbsm"):
            return CrossSection(checks.decibels("rcs", number))
        rcs = number
    return CrossSection(10 * math.log10(checks.number("rcs, in square metres,", rcs, 1e-20, 1e20)))


def needed_snr_db(level: float, spread_db: float, probability: float) -> float:
    """The mean SNR of a burst at which its peak passes ``level`` times the noise so often: Marcum's Q, averaged."""
    deviations = np.linspace(-5, 5, _NODES)
    weights = stats.norm.pdf(deviations)
    gains_db = spread_db * deviations - math.log(10) / 20 * spread_db**2  # whose mean power is 1

    def excess(snr_db: float) -> float:
        detected = stats.ncx2.sf(2 * level, 2, 2 * 10 ** ((snr_db + gains_db) / 10))
        return float(np.average(detected, weights=weights)) - probability

    return float(optimize.brentq(excess, -60, 60))
