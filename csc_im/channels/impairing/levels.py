"""How strong a signal is, for setting noise and full scale against it, in a file or at the start of a stream."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ...iq.recording import BLOCK
from ...support.notices import notify
from ...waveform.parameters import Waveform

_PIECE = 32  # samples; one that is all zeros counts as silence
_SYMBOLS_AHEAD = 16  # whose power stands for a stream's
_MOST_AHEAD = 1 << 21  # samples that are held for that
_WORTH_TELLING_DB = 1.0
_CLIPPED_SHARE = 1e-4  # of the values, which costs far less than any noise worth adding


class PowerMeter:
    """The mean power of samples, leaving out silent stretches."""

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
    """The largest I or Q, or the largest magnitude if the samples will turn on a carrier."""
    values = (block if as_sound else block.view(block.real.dtype) for block in blocks)
    return max((float(np.abs(each).max(initial=0)) for each in values), default=0.0)


def _silence(count: int) -> Iterator[np.ndarray]:
    return (np.zeros(min(BLOCK, count - start), np.complex64) for start in range(0, count, BLOCK))


def opening_of(
    blocks: Iterator[np.ndarray], wf: Waveform, symbols: int = 0
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """The first symbols of a stream that are not silent, at least the usual number, and the whole stream again."""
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
    """Pass a stream on, and say at its end if ``power`` was not its own."""
    meter = PowerMeter()
    for block in blocks:
        meter.add(block)
        yield block
    excess = 10 * math.log10(meter.power(name) / power)
    if abs(excess) > _WORTH_TELLING_DB:
        notify(
            "level",
            f"The noise was set against the first symbols of {name}, and the whole was {abs(excess):.1f} dB "
            f"{'stronger' if excess > 0 else 'weaker'}. A file is measured whole.",
        )


def limited(blocks: Iterable[np.ndarray], most: float) -> Iterator[np.ndarray]:
    """Clip a stream's I and Q at full scale, and say so once that is more than rare."""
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
