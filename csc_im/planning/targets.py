"""Define radar cross-sections, and find the SNR at which a fluctuating target is detected."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ..support import checks
from ..support.notices import Refusal
from ..support.text import plain
from ..support.units import quantity

# The average over a log-normal cross-section has this many nodes, which reach five standard deviations each way.
_NODES = 201


class CrossSection(NamedTuple):
    mean_dbsm: float
    spread_db: float = 0.0  # This is the standard deviation of the log-normal fluctuation between bursts.


# These targets are those of 3GPP TR 38.901, section 7.9.2.
TARGETS = {
    "human": CrossSection(-1.37, 3.94),
    "drone": CrossSection(-12.81, 3.74),
    "vehicle": CrossSection(11.25, 3.41),
}


def as_cross_section(rcs: float | str) -> CrossSection:
    """Return the cross-section for a target's name, a number of square metres, or text such as ``-10 dBsm``."""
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
    """Return the mean SNR of a burst at which its peak exceeds ``level`` times the noise with this probability.

    The probability of detection is Marcum's Q function, averaged over the target's log-normal fluctuation.
    """
    deviations = np.linspace(-5, 5, _NODES)
    weights = stats.norm.pdf(deviations)
    # The second term makes the mean power of the gains 1.
    gains_db = spread_db * deviations - math.log(10) / 20 * spread_db**2

    def excess(snr_db: float) -> float:
        detected = stats.ncx2.sf(2 * level, 2, 2 * 10 ** ((snr_db + gains_db) / 10))
        return float(np.average(detected, weights=weights)) - probability

    return float(optimize.brentq(excess, -60, 60))
