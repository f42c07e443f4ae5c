"""Measuring the power and the peak of a file or of a stream's start, to set the noise and the full scale."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ...iq.recording import BLOCK
from ...support.notices import notify
from ...waveform.parameters import Waveform

# Power is measured in pieces of this many samples, and a piece that is all zeros counts as silence.
_PIECE = 32
# A stream's power is estimated from this many symbols at its start.
_SYMBOLS_AHEAD = 16
_MOST_AHEAD = 1 << 21  # At most this many samples are buffered for that estimate.
# A notice is given if the whole stream's power differs from the estimate by more than this.
_POWER_TOLERANCE_DB = 1.0
# A notice is given once more than this share of the values has been clipped. Rarer clipping is negligible.
_CLIPPED_SHARE = 1e-4


class PowerMeter:
    """An accumulator of the mean power of samples, which leaves out silent stretches."""

    def __init__(self, blocks: Iterable[np.ndarray] = ()) -> None:
        self.energy, self.count = 0.0, 0
        for block in blocks:
            self.add(block)

    def add(self, block: np.ndarray) -> None:
        parts = np.ascontiguousarray(block).view(block.real.dtype)
        whole = len(parts) // (2 * _PIECE) * 2 * _PIECE
        for pieces in (parts[:whole].reshape(-1, 2 * _PIECE), parts[None, whole:]):
            energies = np.einsum("ij,ij->i", pieces, pieces)
            self.energy += float(energies.sum(dtype=float))
            self.count += int(np.count_nonzero(energies)) * pieces.shape[1] // 2

    def power(self, name: str) -> float:
        if not self.count:
            raise ValueError(f"{name} is silent, so no SNR can be set against it")
        return self.energy / self.count


def peak_of(blocks: Iterable[np.ndarray], as_sound: bool) -> float:
    """Return the largest I or Q. For sound, return the largest magnitude, which is the passband signal's peak."""
    values = (block if as_sound else block.view(block.real.dtype) for block in blocks)
    return max((float(np.abs(each).max(initial=0)) for each in values), default=0.0)


def _silence(count: int) -> Iterator[np.ndarray]:
    return (np.zeros(min(BLOCK, count - start), np.complex64) for start in range(0, count, BLOCK))


def opening_of(
    blocks: Iterator[np.ndarray], wf: Waveform, symbols: int = 0
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Return a stream's first symbols after any silence, and an iterator that still yields the whole stream.

    It takes ``symbols`` of them, but at least ``_SYMBOLS_AHEAD``.
    """
    wanted = min(max(symbols, _SYMBOLS_AHEAD) * wf.samples_per_symbol, _MOST_AHEAD)
    silent, count, held = 0, 0, []
    for block in blocks:
        if not count:
            first = int(np.argmax(block != 0)) if block.any() else len(block)
            silent, block = silent + first, block[first:]
        if len(block):
            held.append(block)
            count += len(block)
        if count >= wanted:
            break
    opening = np.concatenate(held)[:wanted] if held else np.zeros(0, np.complex64)
    return opening, itertools.chain(_silence(silent), held, blocks)


def watch_power(blocks: Iterable[np.ndarray], power: float, name: str) -> Iterator[np.ndarray]:
    """Yield a stream unchanged, and give a notice at its end if its power differed from the estimate ``power``."""
    meter = PowerMeter()
    for block in blocks:
        meter.add(block)
        yield block
    excess = 10 * math.log10(meter.power(name) / power)
    if abs(excess) > _POWER_TOLERANCE_DB:
        notify(
            "level",
            f"The noise was set against the first symbols of {name}, and the whole was {abs(excess):.1f} dB "
            f"{'stronger' if excess > 0 else 'weaker'}. A file is measured whole.",
        )


def limited(blocks: Iterable[np.ndarray], most: float) -> Iterator[np.ndarray]:
    """Clip a stream's I and Q to ±``most``, with one notice if that happens more than rarely."""
    clipped, count, told = 0, 0, False
    for block in blocks:
        parts = block.view(block.real.dtype)
        count += len(parts)
        if max(parts.max(), -parts.min()) > most:
            clipped += int(np.count_nonzero(np.abs(parts) > most))
            np.clip(parts, -most, most, out=parts)
        if clipped > _CLIPPED_SHARE * count and not told:
            notify(
                "clipped",
                "The stream grew after its scale was set, and is being clipped; a file never is.",
            )
            told = True
        yield block
