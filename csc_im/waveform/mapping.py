"""The mapper: bits to the chirp indices i_l and PSK symbols s_l of equation (2), and back.

A *word* is one symbol's indices and PSK symbols. The paper does not say which bits choose which combination. Here
they are its rank in lexicographic order. This module builds the table of counts, and ``kernels.link.mapper`` ranks.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.link import mapper
from ..kernels.runtime.dft_plans import roots_of_unity
from ..kernels.runtime.launch import launch
from ..support import checks
from .parameters import Waveform, chirp_title

# A thread is given at least this many words, since fewer are not worth the cost of waking it.
_GRAIN = 4096


def _running_sums(terms: np.ndarray) -> np.ndarray:
    """Return the cumulative sums of big integers, each stored as 62-bit limbs (n, limbs), least significant first.

    The limbs are split in half before they are summed, which leaves room for the carries in 64 bits.
    """
    bits = mapper.LIMB_BITS // 2
    mask = (1 << bits) - 1
    halves = np.stack([terms & mask, terms >> bits], -1).reshape(len(terms), -1).cumsum(0)
    for place in range(1, halves.shape[1]):
        halves[:, place] += halves[:, place - 1] >> bits
    halves &= mask
    return halves[:, 0::2] | halves[:, 1::2] << bits


def _count_table(shifts: int, active: int, separation: int) -> np.ndarray:
    """Build the table of counts (L + 1, M + 1, limbs) with which the mapper ranks combinations.

    Row r < L holds the binomial coefficients binom(n, r), and by Pascal's rule is the running sum of row r - 1. Entry n
    of row L counts the legal combinations whose first index is at least M - n.
    """
    limbs = math.comb(shifts, min(active, shifts // 2)).bit_length() // mapper.LIMB_BITS + 1
    table = np.zeros((active + 1, shifts + 1, limbs), np.int64)
    table[0, :, 0] = 1
    for row in range(1, active):
        table[row, 1:] = _running_sums(table[row - 1, :-1])
    room = np.minimum(np.arange(shifts), shifts - separation) - (active - 1) * (separation - 1)
    table[active, 1:] = _running_sums(table[active - 1, np.maximum(room, 0)] * (room >= 0)[:, None])
    return table


@functools.lru_cache(maxsize=8)
def codebook(wf: Waveform) -> mapper.Codebook:
    """Return the sizes and tables that the kernels need to map and demap a waveform's words."""
    if not wf.has_indices:
        raise ValueError(
            f"{chirp_title(wf)} has no indices, and is only a rival for sweeps and spectra; "
            "choose a chirp, or ofdm-im"
        )
    book = mapper.Codebook(
        shifts=wf.shifts,
        active=wf.active,
        separation=wf.separation,
        index_bits=wf.index_bits,
        phase_bits=wf.psk.bit_length() - 1,
        table=_count_table(wf.shifts, wf.active, wf.separation),
        last=np.zeros(wf.active, np.int64),
        points=roots_of_unity(wf.psk).round(15) + 0.0,
    )
    ones, count = np.ones(wf.bits_per_symbol, np.int64), np.empty(book.table.shape[2], np.int64)
    # The word of all ones has the last combination that is sent. A single word is mapped sooner without compiling.
    mapper.map_word(book, ones, book.last, np.empty_like(book.last), count)
    return book


def map_bits(wf: Waveform, bits: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Map bits (..., p) to the ascending chirp indices i_l (..., L) and PSK symbols s_l (..., L) of equation (2).

    The first p1 bits, most significant first, are the combination's rank in lexicographic order. The rest
    are each chirp's Gray label.

    >>> map_bits(Waveform(), [0] * 18 + [1, 0, 1])
    (array([  0, 363]), array([ 1.+0.j, -1.+0.j]))
    """
    return bits_to_words(wf, checks.bit_array(bits, wf.bits_per_symbol))


def bits_to_words(
    wf: Waveform, bits: np.ndarray, threads: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Do what ``map_bits`` does, for bits that are already checked."""
    book, batch = codebook(wf), bits.shape[:-1]
    indices, phases = (np.empty((math.prod(batch), wf.active), np.int64) for _ in range(2))
    launch(
        mapper.map_words,
        len(indices),
        book,
        checks.as_rows(bits, batch),
        indices,
        phases,
        threads=threads,
        grain=_GRAIN,
    )
    return indices.reshape(*batch, wf.active), book.points[phases].reshape(*batch, wf.active)


def demap_bits(wf: Waveform, indices: ArrayLike, symbols: ArrayLike) -> np.ndarray:
    """Map chirp indices (..., L), in any order, and their symbols (..., L) back to bits (..., p).

    Each symbol counts as the PSK point nearest in angle. A legal combination that is never sent has its rank
    taken modulo 2^p1.

    >>> import csc_im
    >>> "".join(map(str, csc_im.demap_bits(csc_im.Waveform(), [0, 363], [1, -1])))
    '000000000000000000101'
    """
    indices = checks.numeric("indices", indices, wf.active, real=True)
    symbols = checks.numeric("symbols", symbols, wf.active)
    if indices.size and (
        indices.min() < 0 or indices.max() >= wf.shifts or (indices != indices.astype(int)).any()
    ):
        raise ValueError(f"indices must be whole numbers from 0 to {wf.shifts - 1}")
    batch = checks.common_shape(indices=indices.shape[:-1], symbols=symbols.shape[:-1])
    indices = checks.as_rows(indices, batch, np.int64)
    symbols = checks.as_rows(symbols, batch, complex)
    if (indices[:, 1:] < indices[:, :-1]).any():
        order = np.argsort(indices)
        indices = np.take_along_axis(indices, order, 1)
        symbols = np.take_along_axis(symbols, order, 1)
    if (np.diff(indices, append=indices[:, :1] + wf.shifts) < wf.separation).any():
        raise ValueError(f"indices must be at least {wf.separation} apart, around the circle too")
    phases = np.rint(np.angle(symbols) * (wf.psk / (2 * np.pi))).astype(np.int64) & (wf.psk - 1)
    bits = np.empty((len(indices), wf.bits_per_symbol), np.uint8)
    launch(mapper.demap_words, len(bits), codebook(wf), indices, phases, bits, grain=_GRAIN)
    return bits.reshape(*batch, wf.bits_per_symbol)
