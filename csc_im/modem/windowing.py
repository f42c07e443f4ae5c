"""Windowing fades each symbol into the next, because a jump between them clicks and leaks into other channels."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ..support import checks
from ..waveform.parameters import Waveform

# A fade takes this share of the prefix by default. The rest of the prefix still guards against echoes.
USUAL_WINDOW = 1 / 8
MAX_WINDOW = 1 / 2


def checked_window(window: float) -> float:
    return checks.number("window, a share of the prefix,", window, 0, MAX_WINDOW)


def softened(
    wf: Waveform, blocks: Iterable[np.ndarray], window: float = USUAL_WINDOW
) -> Iterator[np.ndarray]:
    """Yield the windowed symbols of some blocks, and one more symbol in which the signal dies away.

    Each symbol is extended cyclically into the next one's prefix, under a raised cosine. Next to silence, the fade
    takes the whole prefix. A symbol's last N samples, which the receiver reads, stay as they are.
    """
    size, prefix = wf.samples_per_symbol, wf.cp_size
    before = silence = np.zeros(size, complex)
    for block in itertools.chain(blocks, [silence]):
        symbols = block.reshape(-1, size)
        faded = symbols.copy()
        for symbol, out in zip(symbols, faded, strict=True):
            length = round(prefix * window) if before.any() and symbol.any() else prefix
            rising = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / max(length, 1)) ** 2
            out[:length] = rising * symbol[:length] + (1 - rising) * before[prefix : prefix + length]
            before = symbol
        yield faded.ravel()
