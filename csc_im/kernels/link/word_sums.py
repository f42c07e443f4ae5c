"""This kernel gives each bit's exact log-likelihood ratio (LLR), as a sum over all words of one or two chirps.

    LLR = ln Σ_{words with the bit 0} P(word) exp(β · merit) - ln Σ_{words with the bit 1} P(word) exp(β · merit)

``ml.py`` defines the merit, and β = 2/(σ²√L). So exp(β · merit) is a product of three table entries: one for each
chirp, and one for their distance and relative phase. Words that share a first chirp have consecutive ranks, so they
are summed 16 at a time. The sums are kept for each value of four *fields* of the bits: the rank's high part, its
low part, and each chirp's PSK label. Those four short tables then give every bit's ratio.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, lane_numbers, load, repeat, store, total, where
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from .mapper import Codebook

# The low field has this many of a rank's bits, so that its two tables of 8 kB stay in the first-level cache.
_LOW_BITS = 10
# The sum over all words must reach _LEAST_TOTAL, and the sum for a bit's value is at least _LEAST_MASS. So ratios
# up to 1e200, or e^460, are exact in double precision, and larger ones saturate.
_LEAST_TOTAL = 1e-100
_LEAST_MASS = 1e-300
# If the sum over all words is too small, every exponent is divided by this and the sum is taken again.
_TEMPERING = 4.0


class Soft(NamedTuple):
    """These are the inputs and the soft outputs of a batch of n symbols."""

    slope: float  # This is β = 2/(σ²√L).
    outputs: np.ndarray  # (n, M) These are the matched filter's outputs d_m.
    leaks: np.ndarray  # (n or 1, M) This is leak(Δ), for each symbol or for all.
    priors: np.ndarray  # (n, p) These are the bits' prior LLRs.
    llrs: np.ndarray  # (n, p) The kernel writes the posterior LLRs here, which include the priors.


class BitField(NamedTuple):
    """A field is a run of a word's bits. Its two tables have an entry for each value of those bits."""

    priors: np.ndarray  # This is the value's prior probability, over that of the likeliest value.
    masses: np.ndarray  # This sums prior times likelihood over the words that have the value.


class Tables(NamedTuple):
    """These are one thread's tables of likelihoods, and its four fields."""

    chirps: np.ndarray  # (H, M) This is a chirp's factor, by its phase and index.
    pairs: np.ndarray  # (H, M) This is two chirps' cross factor, by relative phase and distance.
    low: BitField
    high: BitField
    first: BitField  # This is the PSK label of the chirp with the lower index. It is unused for L = 1.
    second: BitField  # This is the PSK label of the other chirp.


@allocating
def _new_field(bits: int) -> BitField:
    return BitField(aligned((1 << bits) + LANES, np.float64), aligned((1 << bits) + LANES, np.float64))


@step
def _start_field(field: BitField, priors: np.ndarray, scale: float) -> None:
    """Fill in a field's priors from its bits' prior LLRs times ``scale``, and clear its masses."""
    field.priors[0] = 1.0
    for place in range(len(priors)):
        prior, half = scale * priors[len(priors) - 1 - place], 1 << place
        zero, one = math.exp(min(prior, 0.0)), math.exp(min(-prior, 0.0))
        for value in range(half):
            field.priors[value + half] = field.priors[value] * one
            field.priors[value] *= zero
    for value in range(len(field.masses)):
        field.masses[value] = 0.0


@step
def _finish_field(field: BitField, scale: float, llrs: np.ndarray) -> None:
    """Write the LLRs of a field's bits, most significant first. Each bit is then summed out of the masses."""
    for place in range(len(llrs)):
        half, zeros, ones = 1 << (len(llrs) - 1 - place), _LEAST_MASS, _LEAST_MASS
        for value in range(half):
            zeros += field.masses[value]
            ones += field.masses[value + half]
            field.masses[value] += field.masses[value + half]
        llrs[place] = (math.log(zeros) - math.log(ones)) / scale


@step
def _fill_table(
    book: Codebook, values: np.ndarray, first: int, stop: int, slope: float, table: np.ndarray
) -> None:
    """Set table[h, m] = exp(slope · Re(conj(s_h) values[m])) for first ≤ m < stop, scaled to a peak of 1."""
    top = -np.inf
    for phase in range(len(book.points)):
        for m in range(first, stop):
            table[phase, m] = slope * (book.points[phase].conjugate() * values[m]).real
            top = max(top, table[phase, m])
    for phase in range(len(book.points)):
        for m in range(first, stop):
            table[phase, m] = math.exp(table[phase, m] - top)


@step
def _add_run(book: Codebook, tables: Tables, index: int, other: int, rank: int, count: int) -> float:
    """Add the words of ``count`` consecutive ranks to the fields' masses, at all phases, and return their sum.

    Their first chirp is at ``index``, and their second runs from ``other`` on. The ranks must share their high
    part.
    """
    psk, low, high, summed = len(book.points), rank & ((1 << _LOW_BITS) - 1), rank >> _LOW_BITS, 0.0
    for phase in range(psk if book.active > 1 else 1):
        label = phase ^ (phase >> 1)
        lead = tables.chirps[phase, index] * tables.first.priors[label] if book.active > 1 else 1.0
        for other_phase in range(psk):
            other_label, sums = other_phase ^ (other_phase >> 1), repeat(0.0)
            factor = lead * tables.second.priors[other_label] * tables.high.priors[high]
            chirps, pairs = tables.chirps[other_phase], tables.pairs[(other_phase - phase) & (psk - 1)]
            for at in range(0, count, LANES):
                terms = (
                    load(chirps, other + at)
                    * load(pairs, other - index + at)
                    * load(tables.low.priors, low + at)
                )
                terms = where(lane_numbers(np.float64) < count - at, terms * factor, 0.0)
                store(tables.low.masses, low + at, load(tables.low.masses, low + at) + terms)
                sums += terms
            mass = total(sums)
            tables.first.masses[label] += mass
            tables.second.masses[other_label] += mass
            summed += mass
    tables.high.masses[high] += summed
    return summed


@step
def _add_words(book: Codebook, tables: Tables) -> float:
    """Add all the words that are sent to the fields' masses, in the order of their ranks, and return their sum."""
    rank, summed, ranks = 0, 0.0, 1 << book.index_bits
    for index in range(book.shifts if book.active > 1 else 1):
        other = index + book.separation if book.active > 1 else 0
        stop = min(book.shifts, index + book.shifts - book.separation + 1)
        while other < stop and rank < ranks:
            count = min(stop - other, ranks - rank, (1 << _LOW_BITS) - (rank & ((1 << _LOW_BITS) - 1)))
            summed += _add_run(book, tables, index, other, rank, count)
            other, rank = other + count, rank + count
    return summed


@step
def _sum_symbol(book: Codebook, soft: Soft, symbol: int, tables: Tables) -> None:
    """Write one symbol's LLRs."""
    priors, llrs, scale = soft.priors[symbol], soft.llrs[symbol], 1.0
    low, labels, last = max(0, book.index_bits - _LOW_BITS), book.index_bits, len(llrs) - book.phase_bits
    while True:
        _fill_table(book, soft.outputs[symbol], 0, book.shifts, scale * soft.slope, tables.chirps)
        leak, slope = soft.leaks[min(symbol, len(soft.leaks) - 1)], -scale * soft.slope
        if book.active > 1:
            _fill_table(book, leak, book.separation, book.shifts - book.separation + 1, slope, tables.pairs)
        _start_field(tables.high, priors[:low], scale)
        _start_field(tables.low, priors[low:labels], scale)
        _start_field(tables.first, priors[labels:last], scale)
        _start_field(tables.second, priors[last:], scale)
        if not _add_words(book, tables) < _LEAST_TOTAL:
            break
        scale /= _TEMPERING
    _finish_field(tables.high, scale, llrs[:low])
    _finish_field(tables.low, scale, llrs[low:labels])
    _finish_field(tables.first, scale, llrs[labels:last])
    _finish_field(tables.second, scale, llrs[last:])


@allocating
def _sum_some(queue: np.ndarray, book: Codebook, soft: Soft) -> None:
    shape = len(book.points), book.shifts + LANES
    tables = Tables(
        chirps=aligned(shape, np.float64),
        pairs=aligned(shape, np.float64),
        low=_new_field(_LOW_BITS),
        high=_new_field(max(0, book.index_bits - _LOW_BITS)),
        first=_new_field(book.phase_bits),
        second=_new_field(book.phase_bits),
    )
    for phase in range(shape[0]):  # One chirp has no cross term, so for L = 1 this table stays at 1.
        for m in range(shape[1]):
            tables.pairs[phase, m] = 1.0
    while True:
        symbol, claimed = claim(queue, 1)
        if not claimed:
            return
        _sum_symbol(book, soft, symbol, tables)


@cached
@njit(parallel=True, nogil=True)
def sum_words(queue: np.ndarray, book: Codebook, soft: Soft) -> None:
    """Fill in ``soft.llrs`` for the symbols in the queue."""
    for _ in prange(queue[THREADS]):
        _sum_some(queue, book, soft)
