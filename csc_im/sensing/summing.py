"""This module sums an aligned echo's symbols, over all its time and in segments of it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..radar.echoes import power
from ..radar.sums import EchoSums, ramps, ratio
from ..waveform.parameters import Waveform
from .alignment.alignment import AlignedSymbols
from .estimate import ChannelEstimate, row_sums
from .interference import subcarrier_trust, without_outliers

# A symbol belongs to a beacon if its correlation with the continuation of the one before passes this.
_BEACON_CORRELATION = 0.8
# A segment begins with this many symbols.
_FIRST_SEGMENT = 4
# All segments together hold about this many values, which bounds their memory.
_MOST_VALUES = 1 << 19


class SegmentSums:
    """These are sums over equal spans of time. When they run out, neighbours merge, so that memory stays flat."""

    def __init__(self, wf: Waveform) -> None:
        count = 2 * int(np.clip(_MOST_VALUES // wf.shifts // 2, 4, 256))
        self.matched: np.ndarray = np.zeros((count, wf.shifts), np.complex64)
        self.weights: np.ndarray = np.zeros((count, wf.shifts), np.float32)
        self.span = _FIRST_SEGMENT * wf.samples_per_symbol / wf.sample_rate
        self.start = math.nan
        self.wf, self.finest = wf, list[ChannelEstimate]()

    def add(self, estimate: ChannelEstimate) -> None:
        times, matched, weights = estimate.times, estimate.matched[0], estimate.weights
        if math.isnan(self.start):
            self.start = times[0] - self.span / _FIRST_SEGMENT / 2
        while times.max() - self.start >= len(self.matched) * self.span:
            self.finest = self.finest or self.views()
            self.matched, self.weights = (
                np.concatenate([each[::2] + each[1::2], np.zeros_like(each[::2])])
                for each in (self.matched, self.weights)
            )
            self.span *= 2
        slots = np.maximum.accumulate(np.maximum((times - self.start) // self.span, 0)).astype(int)
        used = slice(slots[0], slots[-1] + 1)
        self.matched[used] += row_sums(matched, slots - slots[0])
        self.weights[used] += row_sums(weights, slots - slots[0])

    def views(self) -> list[ChannelEstimate]:
        """Return the segments; and, if they have merged, the first short ones too, which show faster targets."""
        times, counts = self.span * np.arange(len(self.matched)), np.ones(len(self.matched), int)
        segments = ChannelEstimate(self.wf, self.matched[None], self.weights, times, counts)
        return [segments[segments.energies > 0], *self.finest]


class Summed(NamedTuple):
    """This holds the sums, scaled to symbols of unit power; the count of symbols; and the sums by segment."""

    sums: EchoSums
    symbols: int
    segments: list[ChannelEstimate]


def sum_symbols(wf: Waveform, blocks: Iterable[AlignedSymbols]) -> Summed:
    """Sum conj(w_k) b_k and |w_k|², leaving out symbols that misfit and weighting down subcarriers under a tone."""
    matched, segments, symbols = np.zeros(wf.shifts, complex), SegmentSums(wf), 0
    weights, false_weights, energies = np.zeros((3, wf.shifts))
    for block in blocks:
        sent = block.sent if (block.gains == 1).all() else block.sent * block.gains[:, None]
        estimate = ChannelEstimate.of_symbols(wf, sent, block.echo[None], block.times)
        estimate, used, misfit = without_outliers(estimate)
        if not used.any():
            continue
        if (fresh := ~is_beacon(wf, sent)[used]).any():
            segments.add(estimate[fresh])
        (part,), part_weights = estimate.totals
        energies += misfit + ratio(power(part), part_weights)
        matched += part
        weights += part_weights
        false_weights += block.noise * power(block.gains[used]).sum()
        symbols += len(estimate)
    scatter = np.maximum(energies - ratio(power(matched), weights), 0)
    tone_weight = subcarrier_trust(scatter, symbols)
    # Part of a recorded reference's power is its own noise.
    signal_share = np.maximum(1 - ratio(false_weights, weights), 0)
    level = np.sum(weights * signal_share) / symbols if symbols else 1.0
    sums = EchoSums(
        matched * tone_weight * signal_share / level,
        weights * tone_weight * signal_share**2 / level,
        float(scatter @ tone_weight) / level,
        max(symbols - 1, 0) * int(np.count_nonzero(weights)),
    )
    return Summed(sums, symbols, segments.views())


def is_beacon(wf: Waveform, sent: np.ndarray) -> np.ndarray:
    """Mark the symbols that repeat one chirp. Distortion repeats with them, like a return that comes and goes."""
    continued = ramps(wf, wf.cp_size / wf.fft_size).astype(np.complex64)
    repeats = (
        np.abs(np.vecdot(sent[:-1], sent[1:] * continued))
        > _BEACON_CORRELATION * np.vecdot(sent[1:], sent[1:]).real
    )
    return np.r_[False, repeats] | np.r_[repeats, False]
