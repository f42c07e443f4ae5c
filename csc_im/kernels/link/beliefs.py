"""The LDPC decoder runs belief propagation between the symbols' lists of words and the code's checks.

``parity.py`` describes the checks and their hashes. A message is a distribution over a hash's 256 values. The
distribution of an XOR is a convolution, so a check multiplies its messages' Walsh–Hadamard transforms. The words
outside a list are taken to be spread evenly over the hashes. The schedule is serial: the symbols take turns, and
each uses the newest messages, which halves the number of rounds. If checks are still unmet at the end,
``erasures.py`` solves for the least certain symbols.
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

# The decoder gives every symbol at most this many turns, which bounds its time on a block that is lost.
_MOST_ROUNDS = 40
# A block of fewer symbols than this has short cycles, around which a belief soon returns as evidence for itself.
# So its messages are damped: each new one keeps the share _DAMPING of the last.
_SHORT_BLOCK = 64
_DAMPING = 0.5
# A longer block is given up after this many rounds in a row that do not lower the number of unmet checks.
_PATIENCE = 4
# A symbol skips its turn if the odds against its word are below the first of these and all its checks are met, or
# below the second and one is unmet. They were chosen to save time.
_SETTLED_ODDS = 1e-3, 1e-7
# A check's message has a mean of 1, and is raised to at least this. Smaller entries are lost in the rounding of
# single precision.
_FLOOR = 1e-4


class Beliefs(NamedTuple):
    """These are the decoder's working arrays for one block of n symbols."""

    hashes: np.ndarray  # (n, length) These are the four hashes of each listed word.
    spectra: np.ndarray  # (4n, 256) This is the transform of each edge's message to its check.
    incoming: np.ndarray  # (4, 256) These are the checks' messages to the current symbol.
    outgoing: np.ndarray  # (4, 256) These are that symbol's messages to its checks.
    rows: np.ndarray  # (16,) A message is transposed as 16 rows of 16, which begin here.
    choices: np.ndarray  # (n,) This is the position of each symbol's likeliest word in its list.
    doubts: np.ndarray  # (n,) These are the odds against that word.
    syndrome: np.ndarray  # This is the syndrome of the chosen words.
    word: np.ndarray
    rank: np.ndarray  # This and ``word`` are the mapper's scratch.
    nibbles: np.ndarray  # (limbs, 16, 16) These are the hashes of each value of each nibble of a rank.
    octets: np.ndarray  # (8, 256) These are the hashes of each value of each byte of a word.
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
    """Apply the 16-point Walsh–Hadamard transform down the columns of 16 rows, in two passes of radix 4."""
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
    """Apply the 256-point Walsh–Hadamard transform in place, on the values as 16 rows of 16.

    The output is left transposed, which saves a transposition. Applying it twice still gives 256 times the input.
    """
    _transform_rows(values)
    store_tile(values, 0, LANES, load_tile(values, rows, 0, 0))
    _transform_rows(values)


@step
def _update_checks(code: TannerGraph, symbol: int, beliefs: Beliefs) -> None:
    """Compute the messages from a symbol's four checks to it, into ``beliefs.incoming``.

    Each is the distribution of the XOR of the check's other symbols. Four vectors go through the edges together, so
    that their multiplications overlap.
    """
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
def _update_symbol(code: TannerGraph, lists: Lists, symbol: int, kept: float, beliefs: Beliefs) -> None:
    """Choose a symbol's likeliest word given the incoming messages, and update its messages to the checks.

    The message to a check is extrinsic: it weights each word by its likelihood and by the other three checks'
    messages. ``kept`` is the share of the old message that remains.
    """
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
        # An even distribution adds only to the transform's entry 0, which is the total and is scaled to 1.
        scale = (1 - kept) / (message[0] + outside)
        for at in range(0, HASHES, LANES):
            store(spectrum, at, load(message, at) * scale + load(spectrum, at) * kept)
        spectrum[0] = 1.0


@optional
def _hash_pairs(
    book: Codebook, columns: np.ndarray, codes: np.ndarray, beliefs: Beliefs, symbol: int
) -> None:
    """Do what ``_hash_list`` does, for two chirps whose bits fit one integer, with a table for each byte."""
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
        labels = phases ^ ((phases >> 1) & within)  # This Gray-codes both phases at once.
        word, hashed = (rank_pair(book, low >> bits, high >> bits) << (2 * bits)) | labels, 0
        for octet in range((size + 7) >> 3):
            hashed ^= tables[octet, (word >> (8 * octet)) & 255]
        hashes[number] = hashed


@optional
def _hash_list(book: Codebook, columns: np.ndarray, codes: np.ndarray, beliefs: Beliefs, symbol: int) -> None:
    """Compute ``hash_bits`` of each listed word from its rank, with a table for each nibble."""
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
    """Hash the listed words, and send the checks the first messages, which come from the channel alone."""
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
        _update_symbol(code, lists, symbol, 0.0, beliefs)


@inline
def _is_settled(code: TannerGraph, symbol: int, beliefs: Beliefs) -> bool:
    """Return whether a symbol is so certain that another turn would hardly change its messages."""
    unmet = 0
    for place in range(EDGES):
        unmet += beliefs.syndrome[code.checks[symbol, place]] != 0
    return unmet < len(_SETTLED_ODDS) and beliefs.doubts[symbol] < _SETTLED_ODDS[unmet]


@step
def _count_unmet(beliefs: Beliefs) -> int:
    count = 0
    for value in beliefs.syndrome:
        count += value != 0
    return count


@step
def _propagate(code: TannerGraph, lists: Lists, kept: float, patience: int, beliefs: Beliefs) -> None:
    """Run rounds until all checks are met, or ``patience`` rounds in a row bring no fewer unmet checks."""
    fewest, waited = _count_unmet(beliefs), 0
    for _ in range(_MOST_ROUNDS):
        if fewest == 0 or waited == patience:
            break
        for symbol in range(len(code.checks)):
            if not _is_settled(code, symbol, beliefs):
                _update_checks(code, symbol, beliefs)
                _update_symbol(code, lists, symbol, kept, beliefs)
        unmet = _count_unmet(beliefs)
        fewest, waited = min(fewest, unmet), 0 if unmet < fewest else waited + 1


@step
def decode(book: Codebook, code: TannerGraph, lists: Lists, beliefs: Beliefs, bits: np.ndarray) -> bool:
    """Fill in a block's ``bits`` (n, p) from its symbols' lists, and return whether they meet every check."""
    _start(book, code, lists, beliefs)
    if len(bits) < _SHORT_BLOCK:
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
