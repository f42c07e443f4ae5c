"""The tracker's decisions: the words that ``ml`` gives, with a short cut for those that are beyond doubt."""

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

# Shares of the output that a chirp is expected to have.
_PLAIN = 0.55  # midway between noise and a chirp, whose noise is in one direction where noise's is in any
_FADED = 0.3  # below it the channel's estimate is wrong, and `ml` would try every word


class DecisionSpace(NamedTuple):
    """The detector's working space."""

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
def is_plain(
    book: Codebook, outputs: np.ndarray, level: float, margin: float, work: Workspace, word: np.ndarray
) -> bool:
    """Whether the outputs above ``level`` are a word that is sent, and provably the nearest. If so it is in ``word``.

    It is if each chirp beats the level, and its own other phases, by more than the ``margin`` that leaks can make up.
    """
    fill_scores(book, outputs, work.score)
    if positions_above(work.score, book.shifts, level, work.positions) != book.active:
        return False
    psk = len(book.points)
    for chirp in range(book.active):
        index = work.positions[chirp]
        phase, rival = nearest_phase(book, entry(outputs, index)), level
        if psk > 1:
            rival = max(rival, pair_value(book, outputs, index, (phase + 1) & (psk - 1)))
            rival = max(rival, pair_value(book, outputs, index, (phase - 1) & (psk - 1)))
        crowded = book.active > 1 and not far_enough(book, index, work.positions[(chirp + 1) % book.active])
        if crowded or work.score[index] <= rival + margin:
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
    """Detect one symbol for each row of ``bits``, and give its lane the tones that it must have had."""
    book, block, work, word = setup.book, detection.block, detection.work, detection.word
    for k in range(book.shifts):
        if new_gains:
            store(block.gains, k, track.gains[k])
        store(block.spectra, k, load(group.received, k) * track.gains[k].conjugate())
    despread(book, setup.shift_plan, ML, new_gains, block)
    expected, margin = track.state[0].energy / math.sqrt(book.active), 0.0
    if book.active > 1:  # each pair of chirps may gain the largest leak in one word, and lose it in the other
        peak = peak_and_mean_power(block.leaks[0], book.separation, book.shifts // 2 + 1)[0]
        margin = math.sqrt(peak) * book.active * (book.active - 1)
    for lane in range(len(bits)):
        outputs, leak = block.outputs[lane], block.leaks[lane]
        if not is_plain(book, outputs, _PLAIN * expected, margin, work, word):
            detect(book, GREEDY, outputs, leak, work, word)
            if (
                max(work.score[word[INDICES, 0]], work.score[word[INDICES, book.active - 1]])
                > _FADED * expected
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
    """List the likeliest words of the symbols just decided. One that a burst has hit gets that burst's noise."""
    state, block, book = track.state[0], detection.block, setup.book
    for lane in range(count):
        variance = max(state.variance, (group.energies[lane] - state.energy) / book.shifts)
        outputs, leak = block.outputs[lane], block.leaks[lane]
        list_words(book, outputs, leak, variance, detection.work, detection.lister, lists, first + lane)
