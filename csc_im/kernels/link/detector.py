"""The constrained detector decides which word a frame carried. It is equation 14, extended from two chirps to L:

    maximise Σ_l Re{d[i_l] conj(s_l)} over the s_l, and over the indices i_l that are at least S apart,

where d_m = Σ_k conj(H_k c_k) b_k exp(j2πkm/M) is the matched filter's output for shift m. The paper writes it with a
tilde, to tell it from the sent d_m of equation 4. ``despread`` computes it, and ``detect`` applies one of three rules:

- ``correlation`` solves equation 14 exactly. It is what the paper calls its "ML detector".
- ``greedy`` is the paper's low-complexity form: the best shift, and then the best that is far enough from it.
- ``ml`` is not in the paper. It adds the chirps' cross-correlation, and excludes the words that are never sent.

Twin in NumPy: ``Scheme.despread``, ``detect_correlation`` and ``detect_greedy`` in docs/paper_in_numpy.py.
Kernels: the functions here are steps, which two ``@njit(parallel=True)`` kernels call. Those are
``symbol_batches.detect_words`` for ``demodulate``, and ``sweep_frames.simulate_link`` for ``sweep_ber``.

The inverse DFT does the same arithmetic for every frame, so 16 frames go through it together, one in each *lane* of
the processor's vectors. Its input is *stacked*: a row holds one subcarrier of all 16. A decision branches differently
for each frame, so the output is transposed to give each frame a *planar* row of its own, with the real parts before
the imaginary ones. docs/frame.md introduces lanes and steps.
"""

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
# The bound on the leaks is widened by this share of leak(0), which is well above single precision's rounding.
_ROUNDING = 1e-4
# The `ml` detector can weigh so many pairs of an index and a phase in one frame. It limits their memory to 32 MB.
MAX_LISTED = 1 << 21


class DetectorSpace(NamedTuple):
    """These arrays hold 16 frames on their way through the receiver."""

    gains: np.ndarray  # These stacked rows hold H_k c_k.
    spectra: np.ndarray  # These stacked rows are the input of the next inverse DFT.
    scratch: np.ndarray  # The inverse DFT works in these stacked rows.
    outputs: np.ndarray  # Each frame has a planar row of d_m.
    leaks: np.ndarray  # Each frame has a planar row of leak(Δ).


@allocating
def new_block(plan: Plan) -> DetectorSpace:
    """Allocate the arrays for one block of 16 frames."""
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
    """Allocate the scratch that the detectors need for one frame."""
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
def chirp_cross_correlation(book: Codebook, plan: Plan, block: DetectorSpace) -> None:
    """Fill ``block.leaks`` with the cross-correlation of two received chirps that are Δ shifts apart.

    It is the inverse DFT of |H_k c_k|² / √L. The detectors call it leak(Δ), since it is what one chirp adds to
    the other's output. This overwrites ``block.spectra``.
    """
    scale = 1 / math.sqrt(book.active)
    for k in range(book.shifts):
        store(block.spectra, k, join(power(load(block.gains, k)) * scale, 0.0))
    idft(plan, block.spectra, block.leaks, block.scratch)


@step
def bound_leaks(book: Codebook, gains: np.ndarray, slacks: np.ndarray) -> None:
    """Give each frame an upper bound on |leak(Δ)| between any two legal chirps, without a DFT.

    Taking second differences of |H_k c_k|² over k multiplies leak(Δ) by 4 sin²(πΔ/M). So the sum of the differences'
    magnitudes, divided by that factor at Δ = S, bounds it.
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
    """Turn conj(H_k c_k) b_k in ``block.spectra`` into each frame's d_m.

    For ``ml`` it also finds the chirps' cross-correlation, if the frames have ``new_gains``. With real symbols only the
    real parts of both matter, so the plan may be one that computes only those.
    """
    idft(plan, block.spectra, block.outputs, block.scratch)
    if new_gains and detector == ML and book.active > 1:
        chirp_cross_correlation(book, plan, block)


@step
def detect(
    book: Codebook, detector: int, outputs: np.ndarray, leak: np.ndarray, work: Workspace, word: np.ndarray
) -> None:
    """Decide one frame's word from its ``outputs`` d_m, and write the ascending indices and their phase numbers.

    The greedy word comes first for every rule, since the other two start from it. Where the separation rules nothing
    out, it already solves equation 14.
    """
    indices, phases = word[INDICES], word[PHASES]
    fill_scores(book, outputs, work.score)
    greedy(book, work.score, indices, phases, 0)
    if detector == CORRELATION and book.active > 1 and book.separation > 1:
        correlation(book, work.score, work.positions, work.partners, work.sums, indices)
    for chirp in range(book.active):
        phases[chirp] = nearest_phase(book, entry(outputs, indices[chirp]))
    if detector == ML:
        nearest_word(book, outputs, leak, work, indices, phases)
