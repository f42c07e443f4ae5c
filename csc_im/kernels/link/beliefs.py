"""The decoder: belief propagation between symbols' lists of words and the code's checks.

A message is a distribution over a hash's 256 values. An XOR convolves such distributions, so a check multiplies
their Walsh–Hadamard transforms. Words outside a list spread evenly over the hashes. The symbols take turns, and
each uses the newest messages, which halves the rounds. What is still wrong at the end is solved as erasures.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import allocating, cached, inline, optional, step
from ..runtime.lanes import LANES, larger, load, repeat, store
from ..runtime.memory import aligned
from ..runtime.tiles import load_tile, store_tile
from .erasures import Equations, new_equations, solve_erasures
from .mapper import INDICES, LIMB_BITS, Codebook, new_count, rank_combination, rank_pair
from .parity import EDGES, HASHES, TannerGraph, add_hashes, find_syndrome, hash_byte
from .word_lists import LIST_LENGTH, Lists, listed_bits

_MOST_ROUNDS = 40
_SHORT = (
    64  # symbols. In fewer, a belief soon comes back as evidence for itself, so messages move cautiously:
)
_DAMPING = 0.5  # each keeps this share of the last
_PATIENCE = 4  # rounds without fewer unmet checks, after which the beliefs have settled
_SURE = (
    1e-3,
    1e-7,
)  # doubts below which a symbol skips its turn, with no check of its own unmet and with one
_FLOOR = 1e-4  # of a check's message, whose mean is 1: single precision leaves nothing below it


class Beliefs(NamedTuple):
    """Working space for one block."""

    hashes: np.ndarray  # (n, length) of each listed word
    spectra: np.ndarray  # (4n, 256) the transform of each edge's message to its check
    incoming: np.ndarray  # (4, 256) the checks' messages to one symbol
    outgoing: np.ndarray  # (256,)
    rows: np.ndarray  # where a message's 16 rows of 16 begin
    choices: np.ndarray  # (n,) each symbol's likeliest listed word
    doubts: np.ndarray  # (n,) the odds against it
    syndrome: np.ndarray  # of the choices
    word: np.ndarray
    rank: np.ndarray
    nibbles: np.ndarray  # (limbs, 16, 16) the hashes of each value of each of a rank's nibbles
    octets: np.ndarray  # (8, 256) the same for the bytes of a whole word
    equations: Equations


@allocating
def new_beliefs(book: Codebook, code: TannerGraph) -> Beliefs:
    count, rows = len(code.checks), aligned(LANES, np.int64)
    for row in range(LANES):
        rows[row] = row * LANES
    return Beliefs(
        hashes=aligned((count, LIST_LENGTH), np.uint32),
        spectra=aligned((count * EDGES, HASHES), np.float32),
        incoming=aligned((EDGES, HASHES), np.float32),
        outgoing=aligned((EDGES, HASHES), np.float32),
        rows=rows,
        choices=aligned(count, np.int64),
        doubts=aligned(count, np.float64),
        syndrome=aligned(len(code.starts) - 1, np.uint8),
        word=aligned((2, book.active), np.int64),
        rank=new_count(book),
        nibbles=aligned((book.table.shape[2], 16, 16), np.int64),
        octets=aligned((8, 256), np.int64),
        equations=new_equations(book, code),
    )


@inline
def _transform_rows(values: np.ndarray) -> None:
    """The 16-point transform down the columns, as two passes of radix 4."""
    for gap, stride in ((LANES, 4 * LANES), (4 * LANES, LANES)):
        for at in range(0, 4 * stride, stride):
            a, b = load(values, at), load(values, at + gap)
            c, d = load(values, at + 2 * gap), load(values, at + 3 * gap)
            a, b, c, d = a + b, a - b, c + d, c - d
            store(values, at, a + c)
            store(values, at + gap, b + d)
            store(values, at + 2 * gap, a - c)
            store(values, at + 3 * gap, b - d)


@step
def walsh_hadamard(values: np.ndarray, rows: np.ndarray) -> None:
    """In place, on 16 rows of 16. The output is transposed, so doing it twice gives 256 times the input."""
    _transform_rows(values)
    store_tile(values, 0, LANES, load_tile(values, rows, 0, 0))
    _transform_rows(values)


@step
def _hear_checks(code: TannerGraph, symbol: int, beliefs: Beliefs) -> None:
    """What each of a symbol's checks makes of its other symbols."""
    for place in range(EDGES):
        check, message = code.checks[symbol, place], beliefs.incoming[place]
        for at in range(0, HASHES, 4 * LANES):
            a = b = c = d = repeat(np.float32(1))
            for edge in code.edges[code.starts[check] : code.starts[check + 1]]:
                if edge != symbol * EDGES + place:
                    other = beliefs.spectra[edge]
                    a, b = a * load(other, at), b * load(other, at + LANES)
                    c, d = c * load(other, at + 2 * LANES), d * load(other, at + 3 * LANES)
            store(message, at, a)
            store(message, at + LANES, b)
            store(message, at + 2 * LANES, c)
            store(message, at + 3 * LANES, d)
        walsh_hadamard(message, beliefs.rows)
        for at in range(0, HASHES, LANES):
            store(message, at, larger(load(message, at), _FLOOR))


@step
def _weigh_words(code: TannerGraph, lists: Lists, symbol: int, kept: float, beliefs: Beliefs) -> None:
    """Choose a symbol's word by the incoming messages, and tell each check what the other three imply."""
    incoming, outgoing, outside = beliefs.incoming, beliefs.outgoing, lists.outside[symbol]
    for place in range(EDGES):
        for at in range(0, HASHES, LANES):
            store(outgoing[place], at, 0.0)
    best, rest, choice = 0.0, outside, 0
    listed, weights = beliefs.hashes[symbol], lists.weights[symbol]
    for number in range(lists.counts[symbol]):
        hashes, weight = listed[np.uint64(number)], weights[np.uint64(number)]
        a, b, c, d = hash_byte(hashes, 0), hash_byte(hashes, 1), hash_byte(hashes, 2), hash_byte(hashes, 3)
        first, second, third, fourth = incoming[0, a], incoming[1, b], incoming[2, c], incoming[3, d]
        early, late = weight * first * second, weight * third * fourth
        outgoing[0, a] += late * second
        outgoing[1, b] += late * first
        outgoing[2, c] += early * fourth
        outgoing[3, d] += early * third
        belief = np.float64(early * third * fourth)
        rest += min(belief, best)
        if belief > best:
            best, choice = belief, number
    before, beliefs.choices[symbol] = beliefs.choices[symbol], choice
    change = beliefs.hashes[symbol, before] ^ beliefs.hashes[symbol, choice]
    add_hashes(code, symbol, change, beliefs.syndrome)
    beliefs.doubts[symbol] = rest / max(best, 1e-30)
    for place in range(EDGES):
        message, spectrum = outgoing[place], beliefs.spectra[symbol * EDGES + place]
        walsh_hadamard(message, beliefs.rows)
        scale = (1 - kept) / (message[0] + outside)
        for at in range(0, HASHES, LANES):
            store(spectrum, at, load(message, at) * scale + load(spectrum, at) * kept)
        spectrum[0] = 1.0


@optional
def _hash_pairs(
    book: Codebook, columns: np.ndarray, codes: np.ndarray, beliefs: Beliefs, symbol: int
) -> None:
    """``_hash_list`` for two chirps, whose bits fit in one number. That goes through a table a byte."""
    tables, hashes, size = beliefs.octets, beliefs.hashes[symbol], len(columns)
    for place in range(size):
        table, half = tables[place >> 3], 1 << (place & 7)
        for value in range(half):
            table[half + value] = table[value] ^ columns[size - 1 - place]
    bits, mask = book.phase_bits, len(book.points) - 1
    within = ((mask >> 1) << bits) | (mask >> 1)
    for number in range(len(codes)):
        low, high = codes[number, 0], codes[number, 1]
        phases = ((low & mask) << bits) | (high & mask)
        labels = phases ^ ((phases >> 1) & within)  # Gray's, of both at once
        word, hashed = (rank_pair(book, low >> bits, high >> bits) << (2 * bits)) | labels, 0
        for octet in range((size + 7) >> 3):
            hashed ^= tables[octet, (word >> (8 * octet)) & 255]
        hashes[number] = hashed


@optional
def _hash_list(book: Codebook, columns: np.ndarray, codes: np.ndarray, beliefs: Beliefs, symbol: int) -> None:
    """``hash_bits`` of each listed word, without spelling out its bits: its rank goes through a table a nibble."""
    tables, rank, indices = beliefs.nibbles, beliefs.rank, beliefs.word[INDICES]
    for place in range(book.index_bits):
        limb, bit = divmod(place, LIMB_BITS)
        table, half = tables[limb, bit >> 2], 1 << (bit & 3)
        for value in range(half):
            table[half + value] = table[value] ^ columns[book.index_bits - 1 - place]
    for number in range(len(codes)):
        hashes = 0
        for chirp in range(book.active):
            indices[chirp], phase = codes[number, chirp] >> book.phase_bits, codes[number, chirp]
            phase &= len(book.points) - 1
            last = book.index_bits + (chirp + 1) * book.phase_bits - 1
            for place in range(book.phase_bits):
                hashes ^= columns[last - place] * (((phase ^ (phase >> 1)) >> place) & 1)
        rank_combination(book, indices, rank)
        for limb in range(len(rank)):
            for nibble in range((min(LIMB_BITS, book.index_bits - limb * LIMB_BITS) + 3) >> 2):
                hashes ^= tables[limb, nibble, (rank[limb] >> (4 * nibble)) & 15]
        beliefs.hashes[symbol, number] = hashes


@step
def _start(book: Codebook, code: TannerGraph, lists: Lists, beliefs: Beliefs) -> None:
    """Hash the listed words, and send the checks what the channel alone says."""
    for check in range(len(beliefs.syndrome)):
        beliefs.syndrome[check] = 0
    for place in range(EDGES):
        for at in range(0, HASHES, LANES):
            store(beliefs.incoming[place], at, 1.0)
    for symbol in range(len(code.checks)):
        beliefs.choices[symbol] = beliefs.hashes[symbol, 0] = 0
        columns, codes = code.columns[symbol], lists.codes[symbol, : lists.counts[symbol]]
        if book.active == 2 and len(columns) <= LIMB_BITS:
            _hash_pairs(book, columns, codes, beliefs, symbol)
        else:
            _hash_list(book, columns, codes, beliefs, symbol)
        add_hashes(code, symbol, beliefs.hashes[symbol, 0], beliefs.syndrome)
        _weigh_words(code, lists, symbol, 0.0, beliefs)


@inline
def _is_settled(code: TannerGraph, symbol: int, beliefs: Beliefs) -> bool:
    """Whether another turn would tell a symbol and its checks nothing."""
    unmet = 0
    for place in range(EDGES):
        unmet += beliefs.syndrome[code.checks[symbol, place]] != 0
    return unmet < len(_SURE) and beliefs.doubts[symbol] < _SURE[unmet]


@step
def _unmet(beliefs: Beliefs) -> int:
    count = 0
    for value in beliefs.syndrome:
        count += value != 0
    return count


@step
def _propagate(code: TannerGraph, lists: Lists, kept: float, patience: int, beliefs: Beliefs) -> None:
    fewest, waited = _unmet(beliefs), 0
    for _ in range(_MOST_ROUNDS):
        if fewest == 0 or waited == patience:
            break
        for symbol in range(len(code.checks)):
            if not _is_settled(code, symbol, beliefs):
                _hear_checks(code, symbol, beliefs)
                _weigh_words(code, lists, symbol, kept, beliefs)
        unmet = _unmet(beliefs)
        fewest, waited = min(fewest, unmet), 0 if unmet < fewest else waited + 1


@step
def decode(book: Codebook, code: TannerGraph, lists: Lists, beliefs: Beliefs, bits: np.ndarray) -> bool:
    """Fill a block's ``bits`` (n, p) from its symbols' lists. Returns whether they meet every check."""
    _start(book, code, lists, beliefs)
    if len(bits) < _SHORT:
        _propagate(code, lists, _DAMPING, _MOST_ROUNDS, beliefs)
    else:
        _propagate(code, lists, 0.0, _PATIENCE, beliefs)
    for symbol in range(len(bits)):
        if lists.counts[symbol]:
            listed_bits(
                book, lists.codes[symbol, beliefs.choices[symbol]], beliefs.word, beliefs.rank, bits[symbol]
            )
    if find_syndrome(code, bits, beliefs.syndrome) == 0:
        return True
    return solve_erasures(book, code, lists, beliefs.doubts, beliefs.syndrome, beliefs.equations, bits)


@cached
@njit(nogil=True)
def decode_block(book: Codebook, code: TannerGraph, lists: Lists, bits: np.ndarray) -> bool:
    return decode(book, code, lists, new_beliefs(book, code), bits)
