"""The code's checks. Each says that some symbols' hashes XOR to zero; ``link.code`` builds them.

A symbol enters four checks, with a linear hash of up to 8 bits in each. The four are kept as the bytes of one word.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import cached, inline, step
from ..runtime.memory import aligned

EDGES = 4  # checks of each symbol
HASHES = 256  # values that one hash can take


class TannerGraph(NamedTuple):
    """An *edge* is symbol · 4 plus the place of a check among the symbol's own."""

    parity_bits: int  # the first of each symbol
    checks: np.ndarray  # (n, 4) the first is the one that the symbol's parity bits satisfy
    columns: np.ndarray  # (n, p) the hashes of each bit alone
    edges: np.ndarray  # (4n,) by check
    starts: np.ndarray  # (checks + 1,) where each check's edges begin


@inline
def hash_byte(hashes: int, place: int) -> int:
    return (hashes >> (8 * place)) & (HASHES - 1)


@inline
def hash_bits(columns: np.ndarray, bits: np.ndarray) -> int:
    hashes = 0
    for at in range(len(bits)):
        hashes ^= columns[at] * bits[at]
    return hashes


@inline
def add_hashes(code: TannerGraph, symbol: int, hashes: int, syndrome: np.ndarray) -> None:
    for place in range(EDGES):
        syndrome[code.checks[symbol, place]] ^= hash_byte(hashes, place)


@step
def find_syndrome(code: TannerGraph, bits: np.ndarray, syndrome: np.ndarray) -> int:
    """Each check's XOR for some symbols' bits (n, p). Returns how many are not zero."""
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
    """Set the parity bits of a block (n, p). Each clears one bit of its own check, and touches only later ones."""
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
