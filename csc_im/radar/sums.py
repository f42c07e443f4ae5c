"""The sufficient statistics of a static echo over many symbols, and helpers for profiles over delay."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..waveform.parameters import Waveform
from .echoes import power

# A profile over delay has this many points for each subcarrier. For a flat spectrum, the scalloping loss is then at
# most 1 - sinc(1/8), or 3%.
OVERSAMPLING = 4


@dataclass(frozen=True)
class EchoSums:
    """The ``matched_sums`` of many symbols, weighted so that every subcarrier has the same noise.

    Attributes:
        matched: This is Σ conj(w_k) b_k, (M,).
        weights: This is Σ |w_k|², (M,).
        scatter: This is the residual energy that no response can explain, since it differs from symbol to symbol.
        freedom: ``scatter`` has this many complex degrees of freedom. A single symbol leaves none.
    """

    matched: np.ndarray
    weights: np.ndarray
    scatter: float
    freedom: float

    @property
    def response(self) -> np.ndarray:
        """This is the least-squares estimate of H_k, or 0 where nothing was sent."""
        return ratio(self.matched, self.weights)

    @property
    def explained(self) -> float:
        """This is the part of the received energy that the least-squares response explains."""
        return float(np.sum(self.weights * power(self.response)))

    def without(self, response: np.ndarray) -> "EchoSums":
        """Return the sums of the same echo with ``response`` subtracted from its channel."""
        return dataclasses.replace(self, matched=self.matched - self.weights * response)

    def divided(self, response: np.ndarray) -> "EchoSums":
        """Return the sums with ``response`` counted as part of what was sent, which divides it out of the channel."""
        return dataclasses.replace(
            self, matched=self.matched * response.conj(), weights=self.weights * power(response)
        )


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Return top / bottom, or 0 where the bottom is 0."""
    return top / np.where(bottom == 0, np.inf, bottom)


def median(values: np.ndarray) -> np.ndarray:
    """Return the median along the last axis.

    NumPy vectorises a partition at one point, which is several times as fast as the three points of ``np.median``.
    """
    half = values.shape[-1] // 2
    split = np.partition(values, half)
    return split[..., half] if values.shape[-1] % 2 else (split[..., :half].max(-1) + split[..., half]) / 2


def profile_peaks(profile: np.ndarray, reach: int = 1) -> np.ndarray:
    """Return the indices of a circular profile's local maxima, highest first.

    A maximum is the highest value within ``reach`` points to each side. A flat profile has a single peak, at index 0.
    """
    ring = np.pad(profile, reach, "wrap")
    tops = np.flatnonzero(
        (profile > ring[reach - 1 : -reach - 1]) & (profile >= ring[reach + 1 :][: len(profile)])
    )
    tops = tops[profile[tops] >= ring[tops[:, None] + np.arange(2 * reach + 1)].max(1)]
    return tops[np.argsort(-profile[tops])] if len(tops) else np.zeros(1, int)


def vertex_offset(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Interpolate a peak by the parabola through three evenly spaced values.

    Return the vertex's offset in steps from the middle value, or 0 if the three lie on a line.
    """
    return ratio(before - after, 2 * (before - 2 * peak + after))


def around(values: np.ndarray, points: np.ndarray | int) -> np.ndarray:
    """Return the values (3, ...) before, at and after some points of a circular profile.

    If ``values`` holds several profiles, ``points`` has one point for each.
    """
    places = np.add.outer([-1, 0, 1], points) % values.shape[-1]
    return values[places] if values.ndim == 1 else values[np.arange(len(values)), places]


def vertices(values: np.ndarray, tops: np.ndarray | int) -> np.ndarray:
    """Refine the indices of peaks by parabolic interpolation, moving each by at most one step."""
    return tops + np.clip(vertex_offset(*around(values, tops).astype(float)), -1, 1)


def ramps(wf: Waveform, delays: np.ndarray | float) -> np.ndarray:
    """Return the phase ramps exp(-j2πku) (..., M) of delays u (...) in symbols.

    A ramp is the paper's delay vector t in equation (9), without the carrier's phase.
    """
    return np.exp(-2j * np.pi * np.multiply.outer(delays, wf.subcarriers))


def delay_grid(wf: Waveform) -> np.ndarray:
    """Return the delays in symbols of an oversampled profile, in the DFT's order: the second half are negative."""
    return fft.fftfreq(fft.next_fast_len(OVERSAMPLING * wf.shifts))


def cell(wf: Waveform) -> float:
    """Return one resolution cell, 1/bandwidth, in symbols."""
    return 1 / (wf.bandwidth * wf.duration)


def wrapped(delays: np.ndarray) -> np.ndarray:
    """Wrap delays in symbols to within half a symbol of zero."""
    return (delays + 0.5) % 1 - 0.5
