"""95% intervals for a mean over frames, from its sums.

Each end is a quantile of the beta or gamma law that has the mean and variance of the sample with one frame
added: a harmless one for the lower end, a worst one for the upper. For errors that are simply counted this
is exactly Clopper and Pearson's interval. For bursts and weights it stays wide while the events are few.
"""

import math

from scipy import special

TAIL = 0.025


def share_interval(frames: int, total: float, squares: float) -> tuple[float, float]:
    """For values in [0, 1], such as the share of a frame's bits that are wrong.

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
    """For values with no known upper limit, where the largest seen stands in for the worst."""

    def end(extra: float, probability: float) -> float:
        mean = (total + extra) / (frames + 1)
        variance = (squares + extra * extra) / (frames + 1) - mean * mean
        if mean <= 0 or variance <= 0:
            return mean
        shape = (frames + 1) * mean * mean / variance
        return float(special.gammaincinv(shape, probability)) * mean / shape

    return end(0.0, TAIL), end(largest, 1 - TAIL)


def signed_interval(frames: int, total: float, squares: float) -> tuple[float, float]:
    """Student's, for values of either sign. One frame says nothing of the spread, so its own size stands in."""
    mean = total / frames
    variance = max(squares - total * mean, 0.0) / (frames - 1) if frames > 1 else squares
    half = float(special.stdtrit(max(frames - 1, 1), 1 - TAIL)) * math.sqrt(variance / frames)
    return mean - half, mean + half
