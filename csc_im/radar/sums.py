"""All that many symbols say about an echo that holds still: one weighted response over the subcarriers."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..waveform.parameters import Waveform
from .echoes import power

OVERSAMPLING = 4  # of a profile over delay: a peak then stands at most 3% above its nearest point


@dataclass(frozen=True)
class EchoSums:
    """``matched_sums`` over many symbols, weighted so that every subcarrier has the same noise.

    Attributes:
        matched: Σ conj(w_k) b_k, (M,).
        weights: Σ |w_k|², (M,).
        scatter: The energy that no response can explain: how the symbols differ from their mean.
        freedom: The complex dimensions that ``scatter`` lies in. A single symbol has none.
    """

    matched: np.ndarray
    weights: np.ndarray
    scatter: float
    freedom: float

    @property
    def response(self) -> np.ndarray:
        """The least-squares H_k, or 0 where nothing was sent."""
        return ratio(self.matched, self.weights)

    @property
    def explained(self) -> float:
        """The energy of ``response``."""
        return float(np.sum(self.weights * power(self.response)))

    def without(self, response: np.ndarray) -> "EchoSums":
        """The sums of an echo that lacks these returns."""
        return dataclasses.replace(self, matched=self.matched - self.weights * response)

    def divided(self, response: np.ndarray) -> "EchoSums":
        """The sums had the symbols been sent through ``response`` already."""
        return dataclasses.replace(
            self, matched=self.matched * response.conj(), weights=self.weights * power(response)
        )


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, or 0 where the bottom is."""
    return top / np.where(bottom == 0, np.inf, bottom)


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis. A single split is vectorised, and several times as fast as ``np.median``'s three."""
    half = values.shape[-1] // 2
    split = np.partition(values, half)
    return split[..., half] if values.shape[-1] % 2 else (split[..., :half].max(-1) + split[..., half]) / 2


def profile_peaks(profile: np.ndarray, reach: int = 1) -> np.ndarray:
    """The indices of a circular profile's maxima within so many points, highest first. A flat one has a single peak."""
    ring = np.pad(profile, reach, "wrap")
    tops = np.flatnonzero(
        (profile > ring[reach - 1 : -reach - 1]) & (profile >= ring[reach + 1 :][: len(profile)])
    )
    tops = tops[profile[tops] >= ring[tops[:, None] + np.arange(2 * reach + 1)].max(1)]
    return tops[np.argsort(-profile[tops])] if len(tops) else np.zeros(1, int)


def vertex_offset(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Steps from the middle of three evenly spaced values to the top of their parabola; 0 if they lie on a line."""
    return ratio(before - after, 2 * (before - 2 * peak + after))


def around(values: np.ndarray, points: np.ndarray | int) -> np.ndarray:
    """The values before, at and after some points of a circular profile, or one point in each of several profiles."""
    places = np.add.outer([-1, 0, 1], points) % values.shape[-1]
    return values[places] if values.ndim == 1 else values[np.arange(len(values)), places]


def vertices(values: np.ndarray, tops: np.ndarray | int) -> np.ndarray:
    """Where the parabolas ``around`` such points have their tops, no further than one step from them."""
    return tops + np.clip(vertex_offset(*around(values, tops).astype(float)), -1, 1)


def ramps(wf: Waveform, delays: np.ndarray | float) -> np.ndarray:
    """exp(-j2πku) (..., M) for delays u (...) in symbols."""
    return np.exp(-2j * np.pi * np.multiply.outer(delays, wf.subcarriers))


def delay_grid(wf: Waveform) -> np.ndarray:
    """The delays of ``over_delay``, in symbols. The second half are the negative ones."""
    return fft.fftfreq(fft.next_fast_len(OVERSAMPLING * wf.shifts))


def cell(wf: Waveform) -> float:
    """One resolution cell, in symbols."""
    return 1 / (wf.bandwidth * wf.duration)


def wrapped(delays: np.ndarray) -> np.ndarray:
    """Delays in symbols, brought within half a symbol of zero."""
    return (delays + 0.5) % 1 - 0.5
