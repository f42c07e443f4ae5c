"""Symbols that fade into each other, because the ear hears each jump between two as a click."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ..waveform.parameters import Waveform

_SHARE_OF_PREFIX = 1 / 8  # for a fade between two symbols; the rest still guards against echoes


def softened(wf: Waveform, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The symbols in some blocks, and a last one in which the sound dies away.

    Each goes on cyclically into the next one's prefix, under a raised cosine. Beside silence the fade takes the
    whole prefix. A symbol's last N samples, which the receiver reads, stay as they are.
    """
    size, prefix = wf.samples_per_symbol, wf.cp_size
    before = silence = np.zeros(size, complex)
    for block in itertools.chain(blocks, [silence]):
        symbols = block.reshape(-1, size)
        faded = symbols.copy()
        for symbol, out in zip(symbols, faded, strict=True):
            length = round(prefix * _SHARE_OF_PREFIX) if before.any() and symbol.any() else prefix
            rising = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / max(length, 1)) ** 2
            out[:length] = rising * symbol[:length] + (1 - rising) * before[prefix : prefix + length]
            before = symbol
        yield faded.ravel()
