"""The channel estimate H[antenna, time, frequency]: what every source gives, and all later steps work on."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from ..kernels.radio.estimate_rows import add_misfits, add_rows, match_symbols
from ..radar.echoes import power
from ..radar.sums import cell, ratio
from ..waveform.parameters import Waveform

# Noise passes this many times its median power less than once in 10^7 cells.
OVER_MEDIAN = 25.0
# The main lobe of Hann's taper reaches so many resolution cells each way.
MAIN_LOBE_CELLS = 2
# The window of delays is widened by a main lobe, so that a target at either end is inside it.
MARGIN_CELLS = MAIN_LOBE_CELLS


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """H as ``matched / weights``, where an entry's weight is inverse to the variance of its noise.

    In that form the *rows*, one for each time, can be summed, and an entry that nothing was sent on is simply 0.

    Attributes:
        wf: It gives the frequencies, the resolution in delay, and the window of delays in which targets lie.
        matched: Σ conj(w_k) b_k over the symbols of a row, (antennas, rows, M).
        weights: Σ |w_k|², (rows, M).
        times: Each row's mean time, in seconds and rising.
        symbols: The number of symbols in each row.
    """

    wf: Waveform
    matched: np.ndarray
    weights: np.ndarray
    times: np.ndarray
    symbols: np.ndarray

    @classmethod
    def of_symbols(
        cls, wf: Waveform, sent: np.ndarray, heard: Sequence[np.ndarray] | np.ndarray, times: np.ndarray
    ) -> Self:
        """Make one row of each symbol, from the sent w_k (symbols, M) and the heard b_k (antennas, symbols, M)."""
        kind = np.result_type(sent, heard[0], np.complex64)
        sent = for_kernels(sent, kind)
        matched, weights = np.empty((len(heard), *sent.shape), kind), np.empty(sent.shape, sent.real.dtype)
        for own, own_matched in zip(heard, matched, strict=True):
            match_symbols(sent, for_kernels(own, kind), own_matched, weights)
        return cls(wf, matched, weights, times, np.ones(len(times), int))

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
        """Return the rows of a slice, or of a mask."""
        if isinstance(rows, slice):
            matched = self.matched[:, rows]
        elif rows.all():
            return self
        else:
            matched = self.matched.compress(rows, axis=1)  # Indexing would interleave the antennas.
        return type(self)(self.wf, matched, self.weights[rows], self.times[rows], self.symbols[rows])

    @property
    def energies(self) -> np.ndarray:
        """The energy that was sent in each row."""
        return np.einsum("nk->n", self.weights)

    @functools.cached_property
    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums over all rows of ``matched`` (antennas, M) and of ``weights`` (M,)."""
        slots = np.zeros(len(self), np.int64)
        return row_sums(self.matched, slots)[:, 0], row_sums(self.weights, slots)[0]

    @functools.cached_property
    def still(self) -> np.ndarray:
        """The least-squares response (antennas, M) of what does not move."""
        return ratio(*self.totals)

    @functools.cached_property
    def moving(self) -> np.ndarray:
        """What is left of ``matched`` once the still response is taken out."""
        return self.matched - self.weights * self.still[:, None].astype(self.matched.dtype)

    def misfits(self) -> np.ndarray:
        """Return the energy (rows, M) that ``still`` leaves unexplained."""
        kind = self.matched.dtype
        weights = for_kernels(self.weights, self.matched.real.dtype)
        misfits = np.zeros_like(weights)
        for matched, still in zip(for_kernels(self.matched, kind), self.still.astype(kind), strict=True):
            add_misfits(matched, weights, still, misfits)
        return misfits

    def times_factor(self, factors: np.ndarray) -> Self:
        """Multiply H by factors of magnitude near 1, which leave the weights as they are."""
        return dataclasses.replace(self, matched=self.matched * factors.astype(self.matched.dtype))

    def weighted(self, weights: np.ndarray) -> Self:
        """Return the same H, with its weights multiplied by these."""
        if (weights == 1).all():
            return self
        weights = weights.astype(self.weights.dtype)
        return dataclasses.replace(self, matched=self.matched * weights, weights=self.weights * weights)

    def divided(self, response: np.ndarray) -> Self:
        """Divide H by a response (M,) or (antennas, 1, M). The weights are shared, so they take its mean power."""
        common = power(response).reshape(-1, self.wf.shifts)
        common = (common.mean(0) * common.all(0)).astype(self.weights.dtype)
        return dataclasses.replace(self.times_factor(ratio(common, response)), weights=self.weights * common)

    def in_slots(self, slots: np.ndarray) -> Self:
        """Sum the rows that have the same slot. The slots rise from 0."""
        start = self.times[0]
        symbols = np.bincount(slots, self.symbols).astype(int)
        times = start + np.bincount(slots, (self.times - start) * self.symbols) / symbols
        return type(self)(
            self.wf, row_sums(self.matched, slots), row_sums(self.weights, slots), times, symbols
        )


@dataclass(frozen=True)
class Silence:
    """A live source's promise that its next row comes no earlier than this time, so that no burst need wait for it."""

    until: float


def without_silences(stream: Iterable[ChannelEstimate | Silence]) -> Iterator[ChannelEstimate]:
    return (each for each in stream if isinstance(each, ChannelEstimate))


def for_kernels(values: np.ndarray, kind: DTypeLike | None = None) -> np.ndarray:
    """Make an array contiguous and writable, since any other kind would make Numba compile a kernel again."""
    values = np.ascontiguousarray(values, kind)
    return values if values.flags.writeable else values.copy()


def row_sums(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Sum (..., rows, M) into (..., slots, M) in double precision. The rows' slots rise from 0."""
    *batch, rows, shifts = values.shape
    sums = np.zeros((math.prod(batch), slots[-1] + 1 if rows else 1, shifts), np.result_type(values, float))
    for own, own_sums in zip(values.reshape(len(sums), rows, shifts), sums, strict=True):
        add_rows(for_kernels(own).view(own.real.dtype), for_kernels(slots, np.int64), own_sums.view(float))
    return sums.reshape(*batch, -1, shifts)


@functools.lru_cache(maxsize=4)
def across_band(wf: Waveform) -> np.ndarray:
    """Return each subcarrier's distance from the middle of the band, in bandwidths."""
    return (wf.subcarriers - power(wf.coefficients) @ wf.subcarriers) * cell(wf)


@functools.lru_cache(maxsize=4)
def band_taper(wf: Waveform) -> np.ndarray:
    """Return Hann's window over the subcarriers that the chirp sweeps."""
    return np.cos(np.pi * np.clip(across_band(wf), -0.5, 0.5)) ** 2


def taper_sidelobes(cells: np.ndarray) -> np.ndarray:
    """Return the envelope of the power in the sidelobes of Hann's window, so many cells from a peak of 1."""
    cells = np.maximum(cells, MAIN_LOBE_CELLS)
    return 1 / (np.pi * cells * (cells**2 - 1)) ** 2


def time_taper(times: np.ndarray) -> np.ndarray:
    """Return Hann's window over rising times, widened so that it is above 0 at both ends."""
    length = (times[-1] - times[0]) * (len(times) + 1) / (len(times) - 1)
    return np.cos(np.pi * (times - (times[0] + times[-1]) / 2) / length) ** 2


def delay_limits(wf: Waveform) -> tuple[float, float]:
    """Return the limits in symbols of the delays that are reported, which are the prefix and a margin at each end."""
    end, margin = wf.cp_size / wf.fft_size, MARGIN_CELLS * cell(wf)
    return -margin, min(end + margin, 1 - margin)
