"""This kernel approximates each bit's log-likelihood ratio (LLR) by a sum over a symbol's likeliest words.

It serves where the exact sum of ``word_sums.py`` would have too many words. The words outside the list are taken to
be spread evenly over each bit's two values.
"""

import math

import numpy as np
from numba import njit, prange

from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import padded
from .detector import new_workspace
from .mapper import Codebook, new_count, word_bits
from .word_lists import Lists, list_words, listed_bits, new_lister, new_lists
from .word_sums import Soft


@step
def _to_planar(values: np.ndarray, row: np.ndarray) -> None:
    for m in range(len(values)):
        row[0, m], row[1, m] = values[m].real, values[m].imag


@step
def _sum_list(
    book: Codebook,
    lists: Lists,
    chances: np.ndarray,
    word: np.ndarray,
    rank: np.ndarray,
    bits: np.ndarray,
    masses: np.ndarray,
) -> None:
    """Set masses[v, n] to the sum of prior times likelihood over the words whose bit n is v.

    chances[v, n] is twice the prior probability that bit n is v, so that it is 1 for a bit without a prior.
    """
    for at in range(len(bits)):
        for value in range(2):
            masses[value, at] = lists.outside[0] * chances[value, at] / 2
    for number in range(lists.counts[0]):
        listed_bits(book, lists.codes[0, number], word, rank, bits)
        weight = np.float64(lists.weights[0, number])
        for at in range(len(bits)):
            weight *= chances[bits[at], at]
        for at in range(len(bits)):
            masses[bits[at], at] += weight


@allocating
def _list_some(queue: np.ndarray, book: Codebook, soft: Soft) -> None:
    size, rows = word_bits(book), aligned((2, 2, padded(book.shifts) + LANES), np.float32)
    work, lister, lists, rank = new_workspace(book), new_lister(book), new_lists(book, 1), new_count(book)
    bits, chances, masses = (
        aligned(size, np.uint8),
        aligned((2, size), np.float64),
        aligned((2, size), np.float64),
    )
    variance = 2 / (soft.slope * math.sqrt(book.active))
    while True:
        symbol, claimed = claim(queue, 1)
        if not claimed:
            return
        _to_planar(soft.outputs[symbol], rows[0])
        _to_planar(soft.leaks[min(symbol, len(soft.leaks) - 1)], rows[1])
        list_words(book, rows[0], rows[1], variance, work, lister, lists, 0)
        for at in range(size):
            chances[0, at] = 2 / (1 + math.exp(-soft.priors[symbol, at]))
            chances[1, at] = 2 / (1 + math.exp(soft.priors[symbol, at]))
        _sum_list(book, lists, chances, lister.word, rank, bits, masses)
        for at in range(size):
            soft.llrs[symbol, at] = math.log(masses[0, at]) - math.log(masses[1, at])


@cached
@njit(parallel=True, nogil=True)
def sum_lists(queue: np.ndarray, book: Codebook, soft: Soft) -> None:
    """Fill in ``soft.llrs`` for the symbols in the queue."""
    for _ in prange(queue[THREADS]):
        _list_some(queue, book, soft)
