"""The error-correcting code: a non-binary LDPC code whose variables are whole symbols.

A wrong chirp spoils half of a word's bits at once, which is why each symbol is one variable. A symbol enters four
parity checks, each through a random linear hash of its bits. A check is met when its symbols' hashes XOR to zero.

The first few bits of each symbol are parity bits, which are set to meet one of its checks, so a coded symbol is still
a legal word. They are the top bits of the combination's rank, which a likely error never changes alone. They can
therefore be left out of earlier checks, and encoding takes a single pass.

Everything here is part of packet version 2, which docs/formats.md defines, and may not change.
"""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from ..kernels.link.parity import EDGES, TannerGraph, encode_block
from ..waveform.parameters import Waveform

# A payload's and a header's symbols give this many bits to parity, but never more than half of their bits.
PAYLOAD_PARITY, HEADER_PARITY = 4, 8
# A check has at most this many bits, so that a symbol's four hashes fit in one 32-bit word.
_CHECK_BITS = 8
# A block has at most this many symbols. Longer blocks gain less than 0.1 dB.
_LONGEST_BLOCK = 1024
# A symbol's columns are drawn at most this many times, until they are linearly independent. With 21 columns of 32
# bits, one draw in 2^11 is dependent.
_MOST_DRAWS = 4


class Shape(NamedTuple):
    """The layout of a coded message: how many symbols it has, and how many of each symbol's bits are parity."""

    bits_per_symbol: int
    parity_bits: int
    symbols: int

    @property
    def blocks(self) -> list[slice]:
        """The message is cut into these blocks of nearly equal length, each of which is a codeword."""
        count = -(-self.symbols // _LONGEST_BLOCK)
        return [slice(n * self.symbols // count, (n + 1) * self.symbols // count) for n in range(count)]

    def code(self, block: slice) -> TannerGraph:
        return _build(self.bits_per_symbol, self.parity_bits, block.stop - block.start)


def is_codable(wf: Waveform) -> bool:
    return wf.bits_per_symbol > 1


def check_codable(wf: Waveform) -> None:
    if not is_codable(wf):
        raise ValueError("a symbol of one bit has no room for the code; lower the separation, or raise psk")


def _owners(parity_bits: int) -> int:
    """Return the number of symbols whose parity bits together meet one check."""
    return _CHECK_BITS // parity_bits


def parity_bits_for(bits_per_symbol: int, wanted: int) -> int:
    return min(wanted, bits_per_symbol // 2)


def shape_for(wf: Waveform, bits: int, parity_bits: int = PAYLOAD_PARITY) -> Shape:
    """Return the shortest layout that holds ``bits`` bits of data and gives each symbol four different checks."""
    parity_bits = parity_bits_for(wf.bits_per_symbol, parity_bits)
    symbols = max(-(-bits // (wf.bits_per_symbol - parity_bits)), EDGES * _owners(parity_bits))
    return Shape(wf.bits_per_symbol, parity_bits, symbols)


def _random_words(label: str, shape: tuple[int, int]) -> np.ndarray:
    """Return pseudo-random 32-bit words that are the same everywhere: the label's SHAKE128, read little-endian."""
    data = hashlib.shake_128(label.encode("ascii")).digest(4 * shape[0] * shape[1])
    return np.frombuffer(data, "<u4").astype(np.uint32).reshape(shape)


def _choose_checks(symbols: int, owners: int) -> np.ndarray:
    """Choose the four checks (symbols, 4) that each symbol enters.

    The symbols are dealt to the checks four times: once in their own order, so that a burst of errors hits many checks,
    and then in three shuffled orders. A symbol that is dealt the same check twice takes the next one.
    """
    count = -(-symbols // owners)
    keys = _random_words(f"csc-im checks {symbols}", (EDGES - 1, symbols))
    checks = np.vstack([np.arange(symbols), keys.argsort(kind="stable").argsort()]).T % count
    for place in range(1, EDGES):
        while (repeats := (checks[:, :place] == checks[:, place, None]).any(1)).any():
            checks[repeats, place] = (checks[repeats, place] + 1) % count
    return np.ascontiguousarray(checks)


def _hashes(label: str, size: int, parity_bits: int, checks: np.ndarray) -> np.ndarray:
    """Draw the columns (symbols, p) of the parity-check matrix. A column has one byte for each of its four checks.

    A parity bit sets a single bit of its symbol's first check, and otherwise enters only later checks.
    """
    symbols, widths = len(checks), parity_bits * np.bincount(checks[:, 0])
    words = _random_words(label, (symbols, size))
    shifts = _CHECK_BITS * np.arange(EDGES)
    hashes = (words[:, :, None] >> shifts) & ((1 << widths[checks]) - 1)[:, None, :]
    hashes[:, :parity_bits] *= (checks > checks[:, :1])[:, None, :]
    lowest = np.arange(symbols) // len(widths) * parity_bits
    hashes[:, :parity_bits, 0] = 1 << (lowest[:, None] + np.arange(parity_bits))
    return (hashes << shifts).sum(-1)


def _are_dependent(columns: np.ndarray) -> np.ndarray:
    """Tell for each symbol whether its columns are linearly dependent over GF(2), by Gaussian elimination."""
    rest = columns.copy()
    for at in range(rest.shape[1]):
        later = rest[:, at + 1 :]
        np.minimum(later, later ^ rest[:, at, None], out=later)
    return (rest == 0).any(1)


@functools.lru_cache(maxsize=8)
def _build(size: int, parity_bits: int, symbols: int) -> TannerGraph:
    """Build the Tanner graph of one block of ``symbols`` symbols with ``size`` bits each."""
    checks, label = _choose_checks(symbols, _owners(parity_bits)), f"csc-im hashes {symbols} {size}"
    columns = _hashes(label, size, parity_bits, checks)
    # Dependent columns are drawn again. With them the checks could not tell two words of a symbol apart, and its
    # erasure would often lose the block.
    for draw in range(1, _MOST_DRAWS if size <= EDGES * _CHECK_BITS else 0):
        if (again := _are_dependent(columns)).any():
            columns[again] = _hashes(f"{label} {draw}", size, parity_bits, checks)[again]
    return TannerGraph(
        parity_bits=parity_bits,
        checks=checks,
        columns=columns,
        edges=checks.ravel().argsort(kind="stable"),
        starts=np.r_[0, np.bincount(checks.ravel()).cumsum()],
    )


def encode(shape: Shape, bits: np.ndarray) -> np.ndarray:
    """Encode a message's data bits into its symbols' bits (symbols, p). Each symbol starts with its parity bits."""
    words = np.zeros((shape.symbols, shape.bits_per_symbol), np.uint8)
    words[:, shape.parity_bits :] = bits.reshape(shape.symbols, -1)
    for block in shape.blocks:
        encode_block(shape.code(block), words[block])
    return words
