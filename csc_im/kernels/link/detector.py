"""The receiver: an inverse DFT on 16 matched-filtered frames at once, then a detector on each frame."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.dft import Plan, idft, scratch_rows
from ..runtime.jit import allocating, step
from ..runtime.lanes import LANES, absolute, join, load, power, repeat, store
from ..runtime.memory import aligned
from ..runtime.rows import SEGMENT, entry, padded, planar_rows, stacked_rows
from .correlation import correlation
from .greedy import fill_scores, greedy, nearest_phase
from .mapper import INDICES, PHASES, Codebook
from .ml import Workspace, nearest_word

GREEDY, CORRELATION, ML = range(3)
_ROUNDING = 1e-4  # of leak(0), which is well above what single precision adds to a leak
MAX_LISTED = 1 << 21  # (index, phase) pairs that `ml` can weigh in one frame


class DetectorSpace(NamedTuple):
    """Sixteen frames on their way through the receiver."""

    gains: np.ndarray  # stacked H_k c_k
    spectra: np.ndarray  # stacked input of the next inverse DFT
    scratch: np.ndarray
    outputs: np.ndarray  # planar d_m of each frame
    leaks: np.ndarray  # planar leak(Δ) of each frame


@allocating
def new_block(plan: Plan) -> DetectorSpace:
    width = len(plan.order)
    return DetectorSpace(
        gains=stacked_rows(width),
        spectra=stacked_rows(width),
        scratch=stacked_rows(scratch_rows(plan)),
        outputs=planar_rows(LANES, width + LANES, np.float32),
        leaks=planar_rows(LANES, 2 * width + SEGMENT + LANES, np.float32),
    )


@allocating
def new_workspace(book: Codebook) -> Workspace:
    shifts, active, width = book.shifts, book.active, padded(book.shifts)
    pairs = shifts * len(book.points)
    listed = pairs if pairs < MAX_LISTED else MAX_LISTED
    return Workspace(
        score=aligned(width + LANES, np.float32),
        residual=aligned((2, width), np.float32),
        alone=aligned((2, width), np.float32),
        positions=aligned(shifts, np.int64),
        partners=aligned(shifts, np.int64),
        sums=aligned((active, shifts + 1), np.float64),
        values=aligned(listed, np.float64),
        codes=aligned(listed, np.int64),
        trial_indices=aligned(active, np.int64),
        trial_phases=aligned(active, np.int64),
        places=aligned(active, np.int64),
        merits=aligned(active + 1, np.float64),
        tops=aligned(active + 1, np.float64),
    )


@step
def fill_leaks(book: Codebook, plan: Plan, block: DetectorSpace) -> None:
    scale = 1 / math.sqrt(book.active)
    for k in range(book.shifts):
        store(block.spectra, k, join(power(load(block.gains, k)) * scale, 0.0))
    idft(plan, block.spectra, block.leaks, block.scratch)


@step
def bound_leaks(book: Codebook, gains: np.ndarray, slacks: np.ndarray) -> None:
    """For each lane, a bound on the leak between any two legal chirps, without a DFT.

    Second differences over the subcarriers multiply leak(Δ) by 4 sin²(πΔ/M), and no sum exceeds its terms' sizes.
    """
    before, present = power(load(gains, book.shifts - 2)), power(load(gains, book.shifts - 1))
    roughness = repeat(np.float32(0))
    for k in range(book.shifts):
        after = power(load(gains, k))
        roughness += absolute(before - present * 2 + after) + present * _ROUNDING
        before, present = present, after
    sine = math.sin(math.pi * book.separation / book.shifts)
    store(slacks, 0, roughness * (1 / (4 * (sine * sine) * math.sqrt(book.active))))


@step
def despread(book: Codebook, plan: Plan, detector: int, new_gains: bool, block: DetectorSpace) -> None:
    """Turn conj(H_k c_k) b_k in ``block.spectra`` into each frame's outputs and, for ``ml``, its leaks.

    With real symbols only the real parts of both matter, so the plan may be a real one.
    """
    idft(plan, block.spectra, block.outputs, block.scratch)
    if new_gains and detector == ML and book.active > 1:
        fill_leaks(book, plan, block)


@step
def detect(
    book: Codebook, detector: int, outputs: np.ndarray, leak: np.ndarray, work: Workspace, word: np.ndarray
) -> None:
    """Decide one frame's word: ascending legal indices, and their phase numbers."""
    indices, phases = word[INDICES], word[PHASES]
    fill_scores(book, outputs, work.score)
    greedy(book, work.score, indices, phases, 0)
    if detector == CORRELATION and book.active > 1 and book.separation > 1:
        correlation(book, work.score, work.positions, work.partners, work.sums, indices)
    for chirp in range(book.active):
        phases[chirp] = nearest_phase(book, entry(outputs, indices[chirp]))
    if detector == ML:
        nearest_word(book, outputs, leak, work, indices, phases)
