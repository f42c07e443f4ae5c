"""The channel estimate H[antenna, time, frequency]: what every source gives, and all later steps work on."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..radar.echoes import power
from ..radar.sums import cell, ratio
from ..waveform.parameters import Waveform

MARGIN_CELLS = 2  # a main lobe, so that a target at either end of the window is inside it


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """H as ``matched / weights``, where an entry's weight is inverse to the variance of its noise.

    In that form the *rows*, one for each time, can be summed, and an entry that nothing was sent on is simply 0.

    Attributes:
        wf: It gives the frequencies, the resolution in delay, and the window of delays in which targets lie.
        matched: Σ conj(w_k) b_k over the symbols of a row, (antennas, rows, M).
        weights: Σ |w_k|², (rows, M).
        times: The mean of each row's, in seconds and rising.
        symbols: How many each row holds.
    """

    wf: Waveform
    matched: np.ndarray
    weights: np.ndarray
    times: np.ndarray
    symbols: np.ndarray

    @classmethod
    def of_symbols(cls, wf: Waveform, sent: np.ndarray, heard: np.ndarray, times: np.ndarray) -> Self:
        """From w_k (symbols, M) and b_k (antennas, symbols, M)."""
        return cls(wf, sent.conj() * heard, power(sent), times, np.ones(len(times), int))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        matched, *others = zip(
            *((each.matched, each.weights, each.times, each.symbols) for each in parts), strict=True
        )
        return cls(parts[0].wf, np.concatenate(matched, axis=1), *map(np.concatenate, others))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(
            self.wf, self.matched[:, rows], self.weights[rows], self.times[rows], self.symbols[rows]
        )

    @functools.cached_property
    def still(self) -> np.ndarray:
        """The least-squares response (antennas, M) of what does not move."""
        return ratio(self.matched.sum(1, dtype=complex), self.weights.sum(0, dtype=float))

    @functools.cached_property
    def moving(self) -> np.ndarray:
        """``matched`` without that."""
        return self.matched - self.weights * self.still[:, None].astype(self.matched.dtype)

    def times_factor(self, factors: np.ndarray) -> Self:
        """H times some factors of size 1, or near it."""
        return dataclasses.replace(self, matched=self.matched * factors.astype(self.matched.dtype))

    def weighted(self, weights: np.ndarray) -> Self:
        """The same H, with its weights times these."""
        weights = weights.astype(self.weights.dtype)
        return dataclasses.replace(self, matched=self.matched * weights, weights=self.weights * weights)

    def divided(self, response: np.ndarray) -> Self:
        """H over a response (M,) or (antennas, 1, M). The antennas share their weights, so those take its rms."""
        common = power(response).reshape(-1, self.wf.shifts)
        common = (common.mean(0) * common.all(0)).astype(self.weights.dtype)
        return dataclasses.replace(self.times_factor(ratio(common, response)), weights=self.weights * common)

    def summed(self, seconds: float, start: float) -> Self:
        """With the rows summed that fall in the same so many seconds, counted from the start."""
        firsts = np.unique((self.times - start) // seconds, return_index=True)[1]
        symbols = np.add.reduceat(self.symbols, firsts)
        return type(self)(
            self.wf,
            np.add.reduceat(self.matched, firsts, axis=1, dtype=complex),
            np.add.reduceat(self.weights, firsts, dtype=float),
            start + np.add.reduceat((self.times - start) * self.symbols, firsts) / symbols,
            symbols,
        )


def across_band(wf: Waveform) -> np.ndarray:
    """Each subcarrier's distance from the middle of the band, in bandwidths."""
    return (wf.subcarriers - power(wf.coefficients) @ wf.subcarriers) * cell(wf)


def band_taper(wf: Waveform) -> np.ndarray:
    """Hann's window over the subcarriers that the chirp sweeps."""
    return np.cos(np.pi * np.clip(across_band(wf), -0.5, 0.5)) ** 2


def time_taper(times: np.ndarray) -> np.ndarray:
    """Hann's window over rising times, and above 0 at both ends."""
    length = np.ptp(times) * (len(times) + 1) / (len(times) - 1)
    return np.cos(np.pi * (times - (times[0] + times[-1]) / 2) / length) ** 2


def delay_limits(wf: Waveform) -> tuple[float, float]:
    """The delays at which targets are reported, in symbols: the prefix's, and a margin at each end."""
    end, margin = wf.cp_size / wf.fft_size, MARGIN_CELLS * cell(wf)
    return -margin, min(end + margin, 1 - margin)
