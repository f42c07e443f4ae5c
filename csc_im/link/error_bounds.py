"""The union bound on the ML block error rate in AWGN."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..kernels.runtime.dft_plans import roots_of_unity
from ..support import checks
from ..waveform.mapping import bits_to_words, codebook
from ..waveform.parameters import Waveform, noise_variance
from ..waveform.symbols import despread

# Up to this many bits a symbol, all pairs of words are listed. There are then about half a million.
ENUMERATED_BITS = 10
# For two chirps the bound builds M × M tables, whose memory sets this limit on M.
MAX_PAIR_SHIFTS = 4096
# The pairs of words that differ in both chirps add little to the bound, so this many random pairs stand for them.
_SAMPLED_PAIRS = 1 << 16


def chirp_correlation(wf: Waveform, gains: np.ndarray | None = None) -> np.ndarray:
    """Compute g(Δ) = Σ_k |c_k|² exp(j2πkΔ/M), the correlation of two chirps Δ = 0 … M - 1 shifts apart.

    Given ``gains`` H_k c_k in place of c_k, it is their correlation after the channel.
    """
    return despread(wf, np.abs(wf.coefficients if gains is None else gains) ** 2)


def has_union_bound(wf: Waveform) -> bool:
    return (
        wf.active == 1
        or wf.bits_per_symbol <= ENUMERATED_BITS
        or (wf.active == 2 and wf.shifts <= MAX_PAIR_SHIFTS)
    )


def _distances(wf: Waveform, bits: np.ndarray, other_bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared Euclidean distance of each pair of words, and how many chirps the two have in common.

    A chirp is common if both its index and its PSK symbol are the same.
    """
    # One thread maps the words, since compiling the parallel kernel would take longer than the mapping.
    indices, symbols = bits_to_words(wf, bits, threads=1)
    others, other_symbols = bits_to_words(wf, other_bits, threads=1)
    same = (indices[:, :, None] == others[:, None]) & (symbols[:, :, None] == other_symbols[:, None])
    indices = np.hstack([indices, others])
    symbols = np.hstack([symbols, -other_symbols])
    g = chirp_correlation(wf)
    squared = sum(
        (symbols[:, [i]].conj() * symbols * g[indices[:, [i]] - indices]).real.sum(1)
        for i in range(2 * wf.active)
    )
    return np.maximum(squared, 0) / wf.active, same.sum((1, 2))


def _summed_autocorrelations(marks: np.ndarray) -> np.ndarray:
    """Return the sum of the circular autocorrelations of boolean rows.

    An autocorrelation's second difference is minus the autocorrelation of the row's first difference. The rows have few
    edges, so correlating those and integrating twice is fast, and exact.
    """
    size = marks.shape[1]
    rows, places = np.divmod(np.flatnonzero(marks != np.roll(marks, 1, axis=1)), size)
    signs, bends = np.where(marks[rows, places], 1, -1), np.zeros(size)
    # Each pass pairs every edge with the one that comes ``apart`` edges later in its row.
    for apart in range(np.bincount(rows, minlength=1).max()):
        first = np.flatnonzero(rows[apart:] == rows[: len(rows) - apart])
        for way in (1, -1) if apart else (1,):
            lags = way * (places[first + apart] - places[first]) % size
            np.add.at(bends, lags, -signs[first] * signs[first + apart])
    slopes = np.cumsum(bends) - bends[0] / 2
    return marks.sum() + np.cumsum(slopes) - slopes


def _single_changes(wf: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance spectrum of the pairs of words that differ in one chirp, for L ≤ 2.

    Such a pair's distance depends only on how far that chirp's index and phase change. Row c of ``sent`` marks the
    indices that are sent together with a chirp at c, so the rows' autocorrelations count the changes of index by each
    lag.
    """
    last, indices = codebook(wf).last, np.arange(wf.shifts, dtype=np.int32)
    sent = (indices <= last[0])[None]
    if wf.active == 2:
        lags = indices - indices[:, None]
        sent = (lags >= wf.separation) & (lags <= wf.shifts - wf.separation)
        sent &= (indices[:, None] < last[0]) | ((indices[:, None] == last[0]) & (indices <= last[1]))
        sent |= sent.T
    by_lag = _summed_autocorrelations(sent)
    squared = 2 * (1 - np.outer(chirp_correlation(wf), roots_of_unity(wf.psk)).real) / wf.active
    return np.maximum(squared, 0).ravel()[1:], np.repeat(by_lag / 2**wf.index_bits, wf.psk)[1:]


@functools.lru_cache(maxsize=4)
def distance_spectrum(wf: Waveform, enumerated_bits: int = ENUMERATED_BITS) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared distances between words, and the mean number of neighbours that a word has at each."""
    size = wf.bits_per_symbol
    if size <= enumerated_bits:
        words = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.uint8)
        squared, _ = _distances(wf, *(words[side] for side in np.triu_indices(2**size, 1)))
        return squared, np.full(len(squared), 2 / 2**size)
    squared, counts = _single_changes(wf)
    if wf.active == 2:
        doubles, shared = _distances(
            wf, *np.random.default_rng(0).integers(2, size=(2, _SAMPLED_PAIRS, size), dtype=np.uint8)
        )
        squared = np.r_[squared, doubles[shared == 0]]
        counts = np.r_[counts, np.full(np.sum(shared == 0), 2**size / _SAMPLED_PAIRS)]
    return squared, counts


def union_bound(wf: Waveform, ebn0_db: ArrayLike) -> np.ndarray:
    """Compute the union bound, the mean over sent words x of Σ_x' Q(|x - x'| / √(2σ²)), capped at 1.

    It bounds the block error rate of ``ml`` in AWGN, and has the shape of ``ebn0_db``.

    The sum is exact for L = 1, and for any waveform of up to 10 bits. For L = 2, with M up to 4096, the words that
    differ in one chirp are summed exactly. Those that differ in both have about twice the squared distance, and their
    small part is estimated from a fixed sample of 65 536 pairs.

    >>> print(f"{union_bound(Waveform(), 6):.1e}")
    1.5e-07
    """
    if not has_union_bound(wf):
        raise ValueError(
            f"the union bound needs active = 1, or active = 2 with shifts up to {MAX_PAIR_SHIFTS}, "
            f"or at most {ENUMERATED_BITS} bits a symbol"
        )
    levels = checks.numeric("ebn0_db", ebn0_db, real=True)
    squared, counts = distance_spectrum(wf)
    bounds = [
        np.sum(counts * special.ndtr(-np.sqrt(squared / (2 * noise_variance(wf, ebn0_db=x)))))
        for x in levels.ravel().tolist()
    ]
    return np.minimum(bounds, 1.0).reshape(levels.shape)
