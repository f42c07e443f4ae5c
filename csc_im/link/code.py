"""The error-correcting code: a non-binary LDPC code over whole symbols, which leaves each a legal word.

A wrong chirp spoils half of a word's bits at once, so each symbol is one variable. It enters four checks, and
gives up its first few bits to satisfy one of them. Those are the top bits of the combination's rank, which a
likely error never changes alone. So they can be left out of earlier checks, which makes encoding one pass.

Everything here is part of packet version 2, and may not change.
"""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from ..kernels.link.parity import EDGES, TannerGraph, encode_block
from ..waveform.parameters import Waveform

PAYLOAD_PARITY, HEADER_PARITY = 4, 8  # bits of each symbol, but never more than half of them
_CHECK_BITS = 8
_LONGEST_BLOCK = 1024  # symbols; longer ones gain under a tenth of a decibel
_MOST_DRAWS = 4  # of a symbol's hashes; at 21 bits, one draw in 2000 fails


class Shape(NamedTuple):
    """How some bits are laid over coded symbols."""

    bits_per_symbol: int
    parity_bits: int
    symbols: int

    @property
    def blocks(self) -> list[slice]:
        """Runs of symbols that are coded by themselves, as nearly equal as can be."""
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
    """The symbols whose parity bits make up one check."""
    return _CHECK_BITS // parity_bits


def parity_bits_for(bits_per_symbol: int, wanted: int) -> int:
    return min(wanted, bits_per_symbol // 2)


def shape_for(wf: Waveform, bits: int, parity_bits: int = PAYLOAD_PARITY) -> Shape:
    """The fewest symbols that hold some bits, and give each symbol four different checks."""
    parity_bits = parity_bits_for(wf.bits_per_symbol, parity_bits)
    symbols = max(-(-bits // (wf.bits_per_symbol - parity_bits)), EDGES * _owners(parity_bits))
    return Shape(wf.bits_per_symbol, parity_bits, symbols)


def _random_words(label: str, shape: tuple[int, int]) -> np.ndarray:
    """SHAKE128 of a label, as little-endian words of 32 bits."""
    data = hashlib.shake_128(label.encode("ascii")).digest(4 * shape[0] * shape[1])
    return np.frombuffer(data, "<u4").astype(np.uint32).reshape(shape)


def _choose_checks(symbols: int, owners: int) -> np.ndarray:
    """Symbols are dealt to the checks in their own order, so that a burst hits many, and in three shuffled ones.

    A symbol that meets a check twice takes the next.
    """
    count = -(-symbols // owners)
    keys = _random_words(f"csc-im checks {symbols}", (EDGES - 1, symbols))
    checks = np.vstack([np.arange(symbols), keys.argsort(kind="stable").argsort()]).T % count
    for place in range(1, EDGES):
        while (repeats := (checks[:, :place] == checks[:, place, None]).any(1)).any():
            checks[repeats, place] = (checks[repeats, place] + 1) % count
    return np.ascontiguousarray(checks)


def _hashes(label: str, size: int, parity_bits: int, checks: np.ndarray) -> np.ndarray:
    """(symbols, p) words, each with one bit's hashes in its symbol's four checks."""
    symbols, widths = len(checks), parity_bits * np.bincount(checks[:, 0])
    words = _random_words(label, (symbols, size))
    shifts = _CHECK_BITS * np.arange(EDGES)
    hashes = (words[:, :, None] >> shifts) & ((1 << widths[checks]) - 1)[:, None, :]
    hashes[:, :parity_bits] *= (checks > checks[:, :1])[:, None, :]
    lowest = np.arange(symbols) // len(widths) * parity_bits
    hashes[:, :parity_bits, 0] = 1 << (lowest[:, None] + np.arange(parity_bits))
    return (hashes << shifts).sum(-1)


def _are_dependent(columns: np.ndarray) -> np.ndarray:
    """For each symbol, whether some of its words XOR to zero, by Gaussian elimination."""
    rest = columns.copy()
    for at in range(rest.shape[1]):
        later = rest[:, at + 1 :]
        np.minimum(later, later ^ rest[:, at, None], out=later)
    return (rest == 0).any(1)


@functools.lru_cache(maxsize=8)
def _build(size: int, parity_bits: int, symbols: int) -> TannerGraph:
    checks, label = _choose_checks(symbols, _owners(parity_bits)), f"csc-im hashes {symbols} {size}"
    columns = _hashes(label, size, parity_bits, checks)
    # The checks could not tell two words of such a symbol apart, and its erasure would often lose the block.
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
    """The symbols' bits (symbols, p), from all those that follow the parity bits."""
    words = np.zeros((shape.symbols, shape.bits_per_symbol), np.uint8)
    words[:, shape.parity_bits :] = bits.reshape(shape.symbols, -1)
    for block in shape.blocks:
        encode_block(shape.code(block), words[block])
    return words
