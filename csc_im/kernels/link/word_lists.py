"""The soft demodulator lists a symbol's likeliest words, and estimates the total likelihood of all the others.

A word's likelihood is exp(β · merit), with the merit that ``ml.py`` defines and β = 2/(σ²√L). There are too many
words to sort, so each (index, phase) *pair* gets a whole-number *cost*: how far its log-likelihood lies below the
strongest pair's, in steps of half a nat. The list holds the words whose L costs add up to at most a limit. The
L-fold convolution of the costs' histogram predicts how many words have each total. That sets the limit so that the
list is about full, and gives the likelihood of the words beyond it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import allocating, cached, inline, optional, step
from ..runtime.lanes import LANES, lane_numbers, larger, load, reinterpret, repeat, total, where
from ..runtime.memory import aligned
from ..runtime.rows import entry, strongest
from .correlation import positions_above
from .greedy import fill_scores, greedy, insert, nearest_phase
from .mapper import INDICES, PHASES, Codebook, demap_word, far_enough, is_sent
from .ml import Workspace, overlap, pair_value, word_merit

# A list holds at most this many words. The length is a compromise between the decoder's time and its losses.
LIST_LENGTH = 768
# Costs count log-likelihoods in these fractions of a nat.
_COSTS_PER_NAT = 2
# A listed word costs at most this much more than the greedy one. Deeper lists take longer, and save few packets.
_DEPTH = 10 * _COSTS_PER_NAT
# If the greedy word would cost more than this, β is lowered as if the noise were stronger. That bounds the tables.
_MOST_GREEDY_COST = 40 * _COSTS_PER_NAT
_COSTS = _MOST_GREEDY_COST + _DEPTH + 1
# This is the likelihood that each cost stands for.
_WEIGHTS = np.exp(-np.arange(_COSTS) / _COSTS_PER_NAT)
# Only this many of an index's nearest phases are listed, which bounds the work for a large constellation.
_MOST_PHASES = 8
# The enumeration stops after this many steps, so that many illegal combinations cannot hold it up.
_MOST_VISITS = 16 * LIST_LENGTH
# A word's log-likelihood ratio to the greedy word is clipped here, so that its weight fits single precision.
_MOST_EXPONENT = 50.0
# A straight line between neighbouring powers of two exceeds 2^x by this factor on average.
_CHORD_EXCESS = 1.04
# The greedy word's shortfall counts as at least this share of the top score, so that β stays finite without noise.
_LEAST_SHORTFALL = 1e-4


class Lists(NamedTuple):
    """These are the word lists of n symbols. Each likelihood is relative to that of its symbol's greedy word."""

    counts: np.ndarray  # (n,) This is the number of listed words.
    codes: np.ndarray  # (n, length, L) Each chirp is stored as i · H + h, in ascending order.
    weights: np.ndarray  # (n, length) These are the listed words' likelihoods.
    outside: np.ndarray  # (n,) This is the total likelihood of the words that are not listed.
    slopes: np.ndarray  # (n,) This is the β that was used.
    references: np.ndarray  # (n,) This is β times the greedy word's merit.


class Lister(NamedTuple):
    """These are the working arrays for making one symbol's list."""

    found: np.ndarray  # (2, pairs) These are the code and the cost of each pair within the limit.
    ranked: np.ndarray  # (2, pairs) These are the same pairs, sorted by rising cost.
    histogram: np.ndarray  # After the sort, entry c counts the pairs that cost at most c.
    words: np.ndarray  # (2, costs) Row 0 is the expected number of words of each cost; row 1 is scratch.
    places: np.ndarray  # (L,) These are the positions of a word's chirps among the ranked pairs.
    merits: np.ndarray  # These are the merits of the listed words.
    word: np.ndarray


_CODE, _COST = range(2)


@allocating
def new_lists(book: Codebook, count: int) -> Lists:
    return Lists(
        counts=aligned(count, np.int64),
        codes=aligned((count, LIST_LENGTH, book.active), np.int32),
        weights=aligned((count, LIST_LENGTH), np.float32),
        outside=aligned(count, np.float64),
        slopes=aligned(count, np.float64),
        references=aligned(count, np.float64),
    )


@cached
@njit(nogil=True)
def empty_lists(book: Codebook, count: int) -> Lists:
    return new_lists(book, count)


@allocating
def new_lister(book: Codebook) -> Lister:
    pairs = book.shifts * min(len(book.points), _MOST_PHASES)
    return Lister(
        found=aligned((2, pairs), np.int32),
        ranked=aligned((2, pairs), np.int32),
        histogram=aligned(_COSTS + 1, np.int64),
        words=aligned((2, _COSTS), np.float64),
        places=aligned(book.active, np.int64),
        merits=aligned(LIST_LENGTH, np.float64),
        word=aligned((2, book.active), np.int64),
    )


@step
def _rank_pairs(
    book: Codebook, outputs: np.ndarray, top: float, beta: float, limit: int, work: Workspace, lister: Lister
) -> int:
    """Sort the pairs that cost at most ``limit`` by a counting sort, and return how many there are.

    ``top`` is the largest score. Only the nearer half of each index's phases are tried.
    """
    psk, count, histogram = len(book.points), 0, lister.histogram
    for cost in range(limit + 2):
        histogram[cost] = 0
    level = top - (limit + 0.5) / (_COSTS_PER_NAT * beta)
    for index in work.positions[: positions_above(work.score, book.shifts, level, work.positions)]:
        if psk == 2:  # For BPSK the score is the value, and the output's sign gives the phase.
            cost = min(int((top - work.score[index]) * _COSTS_PER_NAT * beta + 0.5), limit)
            lister.found[_CODE, count], lister.found[_COST, count] = 2 * index + (outputs[0, index] < 0), cost
            histogram[cost + 1] += 1
            count += 1
            continue
        value = entry(outputs, index)
        nearest = nearest_phase(book, value)
        side = 1 if (value * book.points[nearest].conjugate()).imag > 0 else -1
        for tried in range(max(1, min(psk // 2, _MOST_PHASES))):
            phase = (nearest + (tried + 1) // 2 * (side if tried & 1 else -side)) & (psk - 1)
            steps = max(0.0, (top - pair_value(book, outputs, index, phase)) * _COSTS_PER_NAT * beta + 0.5)
            if not steps < limit + 1:
                break
            lister.found[_CODE, count], lister.found[_COST, count] = index * psk + phase, int(steps)
            histogram[int(steps) + 1] += 1
            count += 1
    for cost in range(limit + 1):
        histogram[cost + 1] += histogram[cost]
    for number in range(count):  # This moves each entry of the histogram from its cost's start to its end.
        cost = lister.found[_COST, number]
        lister.ranked[_CODE, histogram[cost]] = lister.found[_CODE, number]
        lister.ranked[_COST, histogram[cost]] = cost
        histogram[cost] += 1
    return count


@step
def _weak_mass(book: Codebook, score: np.ndarray, top: float, beta: float, limit: int) -> float:
    """Return Σ exp(β (score - top)) over the indices that cost more than ``limit``, to within a few percent.

    The exponential is approximated on the bits of a float. Adding 2^15 + 127 to x leaves x + 127, with 8 bits of
    fraction, at the low end of the mantissa. Shifted up, those bits are a float that interpolates 2^x linearly.
    """
    level, masses = top - (limit + 0.5) / (_COSTS_PER_NAT * beta), repeat(np.float32(0))
    for at in range(0, book.shifts, LANES):
        scores = load(score, at)
        octaves = larger((scores - top) * (beta / math.log(2)), -126.0)
        mass = reinterpret(reinterpret(octaves + (2.0**15 + 127), np.uint32) << 15, np.float32)
        masses += where(scores > level, 0.0, where(lane_numbers(np.float32) < book.shifts - at, mass, 0.0))
    return total(masses) / _CHORD_EXCESS


@step
def _expect_words(book: Codebook, limit: int, weak_mass: float, lister: Lister) -> float:
    """Fill in the expected number of words of each cost, and return the estimated likelihood of all words.

    Both ignore the leaks between chirps, and count likelihoods relative to a word of cost zero.
    """
    words, sums, histogram = lister.words[0], lister.words[1], lister.histogram
    # Of the M^L ordered choices of indices, 2^p1 are sent combinations. Each chirp gets the L-th root of that share.
    share = 2.0 ** (book.index_bits / book.active) / book.shifts
    mass = weak_mass
    for cost in range(limit + 1):
        pairs = histogram[cost] - (histogram[cost - 1] if cost else 0)
        words[cost] = share * pairs
        mass += pairs * _WEIGHTS[cost]
    for _ in range(1, book.active):
        for cost in range(limit + 1):
            sums[cost], words[cost] = words[cost], 0.0
        for cost in range(limit + 1):
            pairs = histogram[cost] - (histogram[cost - 1] if cost else 0)
            for other in range(limit + 1 - cost if pairs else 0):
                words[cost + other] += share * pairs * sums[other]
    return (share * mass) ** book.active


@inline
def _add_word(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    beta: float,
    lister: Lister,
    lists: Lists,
    symbol: int,
) -> None:
    """Add the word of the pairs at ``lister.places`` to the list with its exact likelihood, if it is ever sent."""
    indices, phases, count = lister.word[INDICES], lister.word[PHASES], lists.counts[symbol]
    for chirp in range(book.active):
        code = lister.ranked[_CODE, lister.places[chirp]]
        insert(indices, phases, chirp, code >> book.phase_bits, code & (len(book.points) - 1))
    if is_sent(book, indices):
        exponent = beta * word_merit(book, outputs, leak, indices, phases) - lists.references[symbol]
        lists.weights[symbol, count] = math.exp(min(exponent, _MOST_EXPONENT))
        for chirp in range(book.active):
            lists.codes[symbol, count, chirp] = (indices[chirp] << book.phase_bits) + phases[chirp]
        lists.counts[symbol] += 1


@optional
def _enumerate(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    beta: float,
    pairs: int,
    limit: int,
    lister: Lister,
    lists: Lists,
    symbol: int,
) -> bool:
    """List the legal combinations of ranked pairs within the limit, depth first. Return whether all fitted."""
    codes, costs, places = lister.ranked[_CODE], lister.ranked[_COST], lister.places
    depth = spent = lists.counts[symbol] = 0
    places[0] = -1
    for _ in range(_MOST_VISITS):
        places[depth] += 1
        place = places[depth]
        if place == pairs or spent + (book.active - depth) * costs[place] > limit:
            if depth == 0:
                return True
            depth -= 1
            spent -= costs[places[depth]]
            continue
        legal = True
        for other in places[:depth]:
            legal = legal and far_enough(
                book, codes[place] >> book.phase_bits, codes[other] >> book.phase_bits
            )
        if legal and depth + 1 < book.active:
            depth, spent = depth + 1, spent + costs[place]
            places[depth] = place
        elif legal:
            if lists.counts[symbol] == LIST_LENGTH:
                break
            _add_word(book, outputs, leak, beta, lister, lists, symbol)
    return False


@optional
def _enumerate_pairs(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    beta: float,
    limit: int,
    lister: Lister,
    lists: Lists,
    symbol: int,
) -> bool:
    """Do what ``_enumerate`` does, for two chirps and several times as fast.

    Every candidate is written to the list, and the count moves on only if it is sent, which saves a branch.
    """
    codes, costs, words, merits = (
        lister.ranked[_CODE],
        lister.ranked[_COST],
        lists.codes[symbol],
        lister.merits,
    )
    bits, mask, count, fitted = book.phase_bits, len(book.points) - 1, 0, True
    last = book.last[0] * book.shifts + book.last[1]
    for first in range(lister.histogram[limit // 2]):
        if not fitted:
            break
        one = codes[first]
        value = pair_value(book, outputs, one >> bits, one & mask)
        for other in codes[first + 1 : lister.histogram[limit - costs[first]]]:
            if count == LIST_LENGTH:
                fitted = fitted and not far_enough(book, one >> bits, other >> bits)
                continue
            low, high = min(one, other), max(one, other)
            at = np.uint64(count)
            words[at, 0], words[at, 1] = low, high
            merit = value + pair_value(book, outputs, other >> bits, other & mask)
            merits[at] = merit - overlap(book, leak, high >> bits, high & mask, low >> bits, low & mask)
            gap, place = (high >> bits) - (low >> bits), (low >> bits) * book.shifts + (high >> bits)
            count += (gap >= book.separation) & (gap <= book.shifts - book.separation) & (place <= last)
    for number in range(count):
        lists.weights[symbol, number] = math.exp(
            min(beta * merits[number] - lists.references[symbol], _MOST_EXPONENT)
        )
    lists.counts[symbol] = count
    return fitted


@optional
def list_words(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    variance: float,
    work: Workspace,
    lister: Lister,
    lists: Lists,
    symbol: int,
) -> None:
    """Fill in one symbol's list from its matched-filter outputs, its leaks and the noise's variance σ²."""
    indices, phases = lister.word[INDICES], lister.word[PHASES]
    fill_scores(book, outputs, work.score)
    greedy(book, work.score, indices, phases, 0)
    top, shortfall = np.float64(work.score[strongest(work.score, 0, book.shifts)]), 0.0
    for chirp in range(book.active):
        phases[chirp] = nearest_phase(book, entry(outputs, indices[chirp]))
        shortfall += top - work.score[indices[chirp]]
    beta = min(
        2 / (variance * math.sqrt(book.active)),
        (_MOST_GREEDY_COST - 1) / _COSTS_PER_NAT / max(shortfall, _LEAST_SHORTFALL * abs(top), 1e-30),
    )
    lists.slopes[symbol] = beta
    lists.references[symbol] = beta * word_merit(book, outputs, leak, indices, phases)
    least = int(shortfall * beta * _COSTS_PER_NAT) + 1
    pairs = _rank_pairs(book, outputs, top, beta, least + _DEPTH, work, lister)
    weak_mass = _weak_mass(book, work.score, top, beta, least + _DEPTH)
    outside = _expect_words(book, least + _DEPTH, weak_mass, lister)
    expected, limit, listed_mass = 0.0, 0, 0.0
    for cost in range(least + _DEPTH + 1):
        expected += lister.words[0, cost]
        if cost > least and expected > LIST_LENGTH:
            break
        limit, listed_mass = cost, listed_mass + lister.words[0, cost] * _WEIGHTS[cost]
    if book.active == 2:
        fitted = _enumerate_pairs(book, outputs, leak, beta, limit, lister, lists, symbol)
    else:
        fitted = _enumerate(book, outputs, leak, beta, pairs, limit, lister, lists, symbol)
    if fitted:
        outside -= listed_mass
    lists.outside[symbol] = max(
        outside * math.exp(beta * shortfall), math.exp(-_MOST_GREEDY_COST / _COSTS_PER_NAT)
    )


@step
def listed_bits(
    book: Codebook, codes: np.ndarray, word: np.ndarray, rank: np.ndarray, bits: np.ndarray
) -> None:
    """Write the bits of the listed word ``codes``. ``word`` and ``rank`` are scratch."""
    indices, phases = word[INDICES], word[PHASES]
    for chirp in range(book.active):
        indices[chirp], phases[chirp] = codes[chirp] >> book.phase_bits, codes[chirp] & (len(book.points) - 1)
    demap_word(book, indices, phases, bits, rank)
