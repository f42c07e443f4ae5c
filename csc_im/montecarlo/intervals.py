"""Compute 95% confidence intervals for a mean over frames, from the sum of the values and of their squares.

Each limit is a quantile of the beta or gamma distribution that has the mean and variance of the sample after one
frame is added: a frame of value 0 for the lower limit, and one of the worst value for the upper limit. For values
of 0 or 1 this is exactly the Clopper–Pearson interval. For bursts of bit errors and for importance weights, the
interval stays wide while the events are few.
"""

import math

from scipy import special

# Each side of a two-sided 95% interval leaves out this probability.
TAIL = 0.025


def share_interval(frames: int, total: float, squares: float) -> tuple[float, float]:
    """Return the interval for the mean of values in [0, 1], such as the fraction of a frame's bits that are wrong.

    >>> [round(end, 4) for end in share_interval(100, 5, 5)]
    [0.0164, 0.1128]
    """

    def end(extra: int, probability: float) -> float:
        mean = (total + extra) / (frames + 1)
        variance = (squares + extra) / (frames + 1) - mean * mean
        if not 0 < mean < 1 or variance <= 0:
            return mean
        size = (frames + 1) * mean * (1 - mean) / variance
        return float(special.betaincinv(mean * size, (1 - mean) * size, probability))

    return end(0, TAIL), end(1, 1 - TAIL)


def mean_interval(frames: int, total: float, squares: float, largest: float) -> tuple[float, float]:
    """Return the interval for the mean of unbounded values that are not negative.

    The largest value that was seen stands in for the worst possible one.
    """

    def end(extra: float, probability: float) -> float:
        mean = (total + extra) / (frames + 1)
        variance = (squares + extra * extra) / (frames + 1) - mean * mean
        if mean <= 0 or variance <= 0:
            return mean
        shape = (frames + 1) * mean * mean / variance
        return float(special.gammaincinv(shape, probability)) * mean / shape

    return end(0.0, TAIL), end(largest, 1 - TAIL)


def signed_interval(frames: int, total: float, squares: float) -> tuple[float, float]:
    """Return Student's t interval for the mean of values of either sign.

    A single frame gives no estimate of the variance, so its own square is used instead.
    """
    mean = total / frames
    variance = max(squares - total * mean, 0.0) / (frames - 1) if frames > 1 else squares
    half = float(special.stdtrit(max(frames - 1, 1), 1 - TAIL)) * math.sqrt(variance / frames)
    return mean - half, mean + half
