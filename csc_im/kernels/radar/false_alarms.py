"""The probability that a peak is only noise decides how many targets an echo has."""

import math

from ..runtime.jit import step
from .delay_scan import Window
from .echo_sums import WEIGHT, WEIGHT_K, WEIGHT_K2, SummedEcho
from .peak_search import TAU

# σ² counts as at least this share of a peak's energy, so that zero never divides. The probability is nil by then.
_LEAST_NOISE = 1e-6


@step
def noise_chance(
    window: Window, echo: SummedEcho, peak: float, left: float, freedom: float, variance: float
) -> float:
    """Return the probability that noise alone puts a peak of this energy somewhere in the window.

    By Rice's formula, the envelope either starts above the level or crosses it at a rate set by the
    waveform's rms bandwidth. An unknown noise level (NaN) is judged from the energy ``left`` in ``freedom``
    complex dimensions, which makes the same formula exact for the ratio of the two.
    """
    mean = echo.totals[WEIGHT_K] / echo.totals[WEIGHT]
    span = (
        TAU
        * window.end
        * math.sqrt(max(0.0, echo.totals[WEIGHT_K2] / echo.totals[WEIGHT] - mean * mean) / math.pi)
    )
    if not math.isnan(variance):
        level = peak / max(variance, _LEAST_NOISE * peak, 1e-300)
        start = math.exp(-level)
        crossings = span * math.sqrt(level) * math.exp(-level)
    elif freedom < 2:
        return 1.0
    else:
        share = peak / max(left, peak)
        rate = span * math.exp(math.lgamma(freedom) - math.lgamma(freedom - 0.5)) * math.sqrt(share)
        start, crossings = (1 - share) ** (freedom - 1), rate * (1 - share) ** (freedom - 1.5)
    return start - (1 - start) * math.expm1(-crossings)
