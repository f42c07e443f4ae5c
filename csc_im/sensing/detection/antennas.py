"""Antennas that hear far less than the others. The fit would explain the gap in the array by ghosts at other angles."""

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import median
from ..estimate import OVER_MEDIAN, ChannelEstimate

# Below this share of the median antenna's power, an antenna's ghosts pass the sidelobe mask.
_WEAK = 0.25
# One of two antennas is kept down to this share, since without it there is no angle.
_DEAD = 0.01


def working_antennas(estimate: ChannelEstimate, clutter: bool) -> np.ndarray:
    """Tell which antennas hear the burst's returns about as well as the others do."""
    antennas = len(estimate.matched)
    if antennas == 1 or not (levels := estimate.matched.any((1, 2)).astype(float)).any():
        return np.ones(antennas, bool)
    values = estimate.moving if clutter else estimate.matched
    scale = np.abs(values.real).max() or 1.0  # This brings them into single precision's range.
    spectra = power(fft.fft2((values / scale).astype(np.complex64))).reshape(antennas, -1)
    total = spectra.sum(0)
    if (is_return := total > OVER_MEDIAN * median(total)).any():
        levels = (spectra[:, is_return] / total[is_return]).mean(1)
    usual = np.sort(levels[levels > 0])[np.count_nonzero(levels) // 2]
    return levels >= usual * (_WEAK if antennas > 2 else _DEAD)
