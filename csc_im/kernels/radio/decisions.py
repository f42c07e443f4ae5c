"""The tracker decides on the words that the ``ml`` detector gives, with a short cut for unambiguous ones."""

import math
from typing import NamedTuple

import numpy as np

from ..link.correlation import positions_above
from ..link.detector import GREEDY, ML, DetectorSpace, despread, detect, new_block, new_workspace
from ..link.greedy import fill_scores, nearest_phase
from ..link.mapper import INDICES, PHASES, Codebook, demap_word, far_enough, is_sent, new_count
from ..link.ml import Workspace, nearest_word, pair_value, peak_and_mean_power
from ..link.word_lists import Lister, Lists, list_words, new_lister
from ..runtime.jit import allocating, step
from ..runtime.lanes import load, store
from ..runtime.memory import aligned
from ..runtime.rows import entry
from .steering import set_word
from .track import GroupSpace, PacketState, TrackerSetup

# An output above this share of a chirp's expected output counts as a chirp. It lies a little above one half because
# noise is scored at its best PSK phase. It only decides when the short cut is tried.
_CHIRP_THRESHOLD = 0.55
# Outputs below this share mean that the channel estimate is wrong. The greedy word is then kept, because ``ml`` would
# try nearly every word.
_FADE_THRESHOLD = 0.3


class DecisionSpace(NamedTuple):
    """The detector works in these arrays."""

    block: DetectorSpace
    work: Workspace
    word: np.ndarray
    rank: np.ndarray
    lister: Lister


@allocating
def new_detection(setup: TrackerSetup) -> DecisionSpace:
    book = setup.book
    word = aligned((2, book.active), np.int64)
    return DecisionSpace(
        new_block(setup.shift_plan), new_workspace(book), word, new_count(book), new_lister(book)
    )


@step
def is_unambiguous(
    book: Codebook, outputs: np.ndarray, level: float, margin: float, work: Workspace, word: np.ndarray
) -> bool:
    """Return whether the outputs above ``level`` form a valid word that is provably the nearest.

    The proof holds if each chirp beats both the level and its own other phases by more than ``margin``, which bounds
    what the chirps' cross-correlation can change. The word is then left in ``word``.
    """
    fill_scores(book, outputs, work.score)
    if positions_above(work.score, book.shifts, level, work.positions) != book.active:
        return False
    psk = len(book.points)
    for chirp in range(book.active):
        index = work.positions[chirp]
        phase, runner_up = nearest_phase(book, entry(outputs, index)), level
        if psk > 1:
            runner_up = max(runner_up, pair_value(book, outputs, index, (phase + 1) & (psk - 1)))
            runner_up = max(runner_up, pair_value(book, outputs, index, (phase - 1) & (psk - 1)))
        crowded = book.active > 1 and not far_enough(book, index, work.positions[(chirp + 1) % book.active])
        if crowded or work.score[index] <= runner_up + margin:
            return False
        word[INDICES, chirp], word[PHASES, chirp] = index, phase
    return is_sent(book, word[INDICES])


@step
def decide(
    setup: TrackerSetup,
    track: PacketState,
    new_gains: bool,
    group: GroupSpace,
    detection: DecisionSpace,
    bits: np.ndarray,
) -> None:
    """Detect one symbol for each row of ``bits``, and give its lane the tones of the word that was decided."""
    book, block, work, word = setup.book, detection.block, detection.work, detection.word
    for k in range(book.shifts):
        if new_gains:
            store(block.gains, k, track.gains[k])
        store(block.spectra, k, load(group.received, k) * track.gains[k].conjugate())
    despread(book, setup.shift_plan, ML, new_gains, block)
    expected, margin = track.state[0].energy / math.sqrt(book.active), 0.0
    # Each pair of chirps can gain the peak cross-correlation in one word and lose it in another.
    if book.active > 1:
        peak = peak_and_mean_power(block.leaks[0], book.separation, book.shifts // 2 + 1)[0]
        margin = math.sqrt(peak) * book.active * (book.active - 1)
    for lane in range(len(bits)):
        outputs, leak = block.outputs[lane], block.leaks[lane]
        if not is_unambiguous(book, outputs, _CHIRP_THRESHOLD * expected, margin, work, word):
            detect(book, GREEDY, outputs, leak, work, word)
            if (
                max(work.score[word[INDICES, 0]], work.score[word[INDICES, book.active - 1]])
                > _FADE_THRESHOLD * expected
            ):
                nearest_word(book, outputs, leak, work, word[INDICES], word[PHASES])
        demap_word(book, word[INDICES], word[PHASES], bits[lane], detection.rank)
        set_word(setup, word, lane, group)


@step
def list_group(
    setup: TrackerSetup,
    track: PacketState,
    count: int,
    group: GroupSpace,
    detection: DecisionSpace,
    lists: Lists,
    first: int,
) -> None:
    """List the likeliest words of the symbols just decided, for the code's decoder.

    A symbol with excess energy, as from a burst of interference, is given that much more noise.
    """
    state, block, book = track.state[0], detection.block, setup.book
    for lane in range(count):
        variance = max(state.variance, (group.energies[lane] - state.energy) / book.shifts)
        outputs, leak = block.outputs[lane], block.leaks[lane]
        list_words(book, outputs, leak, variance, detection.work, detection.lister, lists, first + lane)
