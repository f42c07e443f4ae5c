"""These steps compute the parity checks of the LDPC code, which ``link.code`` builds.

Each symbol is one variable of the code, and enters four checks. What it contributes to a check is a *hash*: a
linear function over GF(2) from its p bits to at most 8 bits. A check is met if its symbols' hashes XOR to zero. A
symbol's four hashes are kept as the bytes of one 32-bit word.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import cached, inline, step
from ..runtime.memory import aligned

# Each symbol enters this many checks. The packet format fixes the number.
EDGES = 4
# A hash of 8 bits takes this many values.
HASHES = 256


class TannerGraph(NamedTuple):
    """This is the code of a block of n symbols. The edge to a symbol's check number j is numbered 4 · symbol + j."""

    parity_bits: int  # Each symbol begins with this many parity bits.
    checks: np.ndarray  # (n, 4) These are each symbol's checks. Its parity bits satisfy the first.
    columns: np.ndarray  # (n, p) These are each bit's four hashes: its column of the check matrix.
    edges: np.ndarray  # (4n,) These are the edges, sorted by check.
    starts: np.ndarray  # (checks + 1,) Each check's edges begin here in ``edges``.


@inline
def hash_byte(hashes: int, place: int) -> int:
    """Return the hash for a symbol's check number ``place``, out of the word that holds all four."""
    return (hashes >> (8 * place)) & (HASHES - 1)


@inline
def hash_bits(columns: np.ndarray, bits: np.ndarray) -> int:
    """Return the four hashes of a symbol's bits, as one word."""
    hashes = 0
    for at in range(len(bits)):
        hashes ^= columns[at] * bits[at]
    return hashes


@inline
def add_hashes(code: TannerGraph, symbol: int, hashes: int, syndrome: np.ndarray) -> None:
    """XOR a symbol's four hashes into its checks' entries of the syndrome."""
    for place in range(EDGES):
        syndrome[code.checks[symbol, place]] ^= hash_byte(hashes, place)


@step
def find_syndrome(code: TannerGraph, bits: np.ndarray, syndrome: np.ndarray) -> int:
    """Write the syndrome of a block's bits (n, p), and return how many checks are unmet."""
    for check in range(len(syndrome)):
        syndrome[check] = 0
    for symbol in range(len(bits)):
        add_hashes(code, symbol, hash_bits(code.columns[symbol], bits[symbol]), syndrome)
    unmet = 0
    for value in syndrome:
        unmet += value != 0
    return unmet


@step
def set_parity(code: TannerGraph, bits: np.ndarray, syndrome: np.ndarray) -> None:
    """Set the parity bits of a block (n, p) so that every check is met. ``syndrome`` is scratch.

    Each parity bit flips one bit of its symbol's first check, and otherwise enters only later checks. So one pass
    through the checks suffices.
    """
    find_syndrome(code, bits, syndrome)
    for check in range(len(syndrome)):
        for symbol in range(check, len(bits), len(syndrome)):
            for at in range(code.parity_bits):
                if syndrome[check] & hash_byte(code.columns[symbol, at], 0):
                    bits[symbol, at] ^= 1
                    add_hashes(code, symbol, code.columns[symbol, at], syndrome)


@cached
@njit(nogil=True)
def encode_block(code: TannerGraph, bits: np.ndarray) -> None:
    set_parity(code, bits, aligned(len(code.starts) - 1, np.uint8))
