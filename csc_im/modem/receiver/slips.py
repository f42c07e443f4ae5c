"""Find and undo a *slip* in a coded packet: a place where a sound card dropped or inserted samples.

A delay shifts every chirp's index, so the symbols after a slip look as valid as those before it. The signal shows
only the slip's fraction of an index and of a PSK step, and a grid search on those brings the tracker back into lock.
The whole steps are then the ones that satisfy the most parity checks. This mends one slip in each block of the code.
"""

import itertools
import math

import numpy as np

from ...iq.sample_buffer import SampleBuffer
from ...kernels.link.parity import EDGES, TannerGraph
from ...link.code import Shape
from ...waveform.mapping import demap_bits, map_bits
from ...waveform.parameters import Waveform
from .tracking import Jump, SymbolTracker

# Lock is lost below this mean correlation with the decisions, which a phase error of 32° gives.
_LEAST_LOCK = 0.85
# A jump is tried on this many symbols.
_PROBE_SYMBOLS = 3
# The grid divides an index and a PSK step into this many parts. The tracker absorbs the error that is left.
_FRACTIONS, _PHASES = 6, 4
# A block gets up to this many searches, because a click looks like a slip until it has been searched.
_MOST_SEARCHES = 3
# A jump must raise the mean correlation by this much.
_LEAST_LOCK_GAIN = 0.1
# The parity checks locate a slip only to within this many symbols, so a fractional jump that near is the same slip.
_SAME_SLIP_SYMBOLS = 6
# A correction must mend more than this many checks, which the best of many wrong guesses may do by chance.
_CHANCE_CHECKS = 2


def _lock(tracker: SymbolTracker, history: SampleBuffer, jump: Jump, symbols: int) -> float:
    """Return the mean lock indicator over the next symbols if the tracker made this jump."""
    trial = tracker.fork()
    trial.jump(jump)
    trial.demodulate(history, np.zeros((symbols, tracker.wf.bits_per_symbol), np.uint8))
    return (trial.lock - tracker.lock) / symbols


def _best_jump(tracker: SymbolTracker, history: SampleBuffer, symbols: int) -> tuple[Jump, int] | None:
    """Return the fractional jump that best restores lock, or None if none helps.

    The jump lies within one index and one PSK step. With it comes the number of whole indices that moves the DFT
    window back onto the symbols.
    """
    wf, step = tracker.wf, tracker.wf.fft_size / tracker.wf.shifts

    def lock(jump: Jump, whole: int = 0) -> float:
        return _lock(tracker, history, Jump(jump.delay + whole * step, jump.phase), symbols)

    delays = step * (np.arange(_FRACTIONS) - _FRACTIONS // 2) / _FRACTIONS
    phases = 2 * np.pi / wf.psk * (np.arange(_PHASES) - _PHASES // 2) / _PHASES
    jump = max(itertools.starmap(Jump, itertools.product(delays, phases)), key=lock)
    wholes = range(-wf.shifts // 2, wf.shifts // 2, max(1, round(wf.cp_size / 2 / step)))
    whole = max(wholes, key=lambda each: lock(jump, each))
    return (jump, whole) if lock(jump, whole) > lock(Jump(0, 0)) + _LEAST_LOCK_GAIN else None


def _fractional_jumps(
    tracker: SymbolTracker, history: SampleBuffer, count: int
) -> tuple[dict[int, Jump], np.ndarray, np.ndarray]:
    """Return the fractional jumps that keep a tracker in lock, and the indices and PSK points that it then decides."""
    wf, jumps, searches = tracker.wf, {}, 0
    bits, retimed = np.zeros((count, wf.bits_per_symbol), np.uint8), np.zeros((count, 1), int)
    for number in range(count):
        ahead = min(_PROBE_SYMBOLS, count - number)
        is_lost = all(_lock(tracker, history, Jump(0, 0), symbols) < _LEAST_LOCK for symbols in (1, ahead))
        if is_lost and searches < _MOST_SEARCHES:
            searches += 1
            if best := _best_jump(tracker, history, ahead):
                jump, whole = best
                jumps[tracker.symbols] = jump
                tracker.jump(Jump(jump.delay + whole * wf.fft_size / wf.shifts, jump.phase))
                retimed[number:] += whole
        tracker.demodulate(history, bits[number : number + 1])
    indices, points = map_bits(wf, bits)
    return jumps, indices + retimed, points


def _check_terms(code: TannerGraph, bits: np.ndarray) -> np.ndarray:
    """Return what each symbol adds to each of its checks, (symbols, 4, ...), for bits (..., symbols, p)."""
    words = np.bitwise_xor.reduce(code.columns * bits, axis=-1).astype("<u4")
    return np.moveaxis(words[..., None].view(np.uint8), (-2, -1), (0, 1))


def _whole_steps(
    wf: Waveform, code: TannerGraph, indices: np.ndarray, points: np.ndarray
) -> tuple[int, int, int] | None:
    """Return from which symbol the decisions are off, and by how many indices and PSK steps, if they clearly are."""
    shifted = (indices - np.arange(wf.shifts)[:, None, None]) % wf.shifts
    turned = (points * np.exp(-2j * np.pi * each / wf.psk) for each in range(wf.psk))
    guesses = np.concatenate([_check_terms(code, demap_bits(wf, shifted, each)) for each in turned], axis=-1)
    syndromes = np.zeros((len(code.starts) - 1, guesses.shape[-1]), np.uint8)
    np.bitwise_xor.at(syndromes, code.checks, guesses[..., :1])
    failing = np.count_nonzero(syndromes, axis=0)
    fewest, found = failing[0] - _CHANCE_CHECKS, None
    for symbol in reversed(range(len(indices))):
        for place, check in zip(range(EDGES), code.checks[symbol], strict=True):
            failing -= syndromes[check] != 0
            syndromes[check] ^= guesses[symbol, place] ^ guesses[symbol, place, 0]
            failing += syndromes[check] != 0
        if failing.min() < fewest:
            fewest, found = failing.min(), (symbol, *divmod(int(failing.argmin()), wf.shifts)[::-1])
    return found


def _jumps_in_block(tracker: SymbolTracker, history: SampleBuffer, code: TannerGraph) -> dict[int, Jump]:
    """Return the jumps in one block of the code, by symbol, with their fractional and whole parts combined."""
    wf, first = tracker.wf, tracker.symbols
    jumps, decided, points = _fractional_jumps(tracker, history, len(code.checks))
    if found := _whole_steps(wf, code, decided, points):
        symbol, indices, steps = found
        at = min(jumps, key=lambda each: abs(each - first - symbol), default=first + symbol)
        at = at if abs(at - first - symbol) <= _SAME_SLIP_SYMBOLS else first + symbol
        delay, phase = jumps.get(at, Jump(0, 0))
        delay = math.remainder(delay + indices * wf.fft_size / wf.shifts, wf.fft_size)
        jumps[at] = Jump(delay, phase + 2 * np.pi * steps / wf.psk)
    return jumps


def expect_slips(tracker: SymbolTracker, history: SampleBuffer, shape: Shape) -> bool:
    """Give a watchful tracker the jumps in the coded symbols that come next, and return whether there are any."""
    scout, jumps = tracker.fork(), dict[int, Jump]()
    for block in shape.blocks:
        scout.jumps = _jumps_in_block(scout.fork(), history, shape.code(block))
        jumps |= scout.jumps
        scout.demodulate(history, np.zeros((block.stop - block.start, tracker.wf.bits_per_symbol), np.uint8))
    tracker.jumps |= jumps
    return bool(jumps)
