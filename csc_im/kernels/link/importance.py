"""Importance sampling: push the noise toward an error, deepen the fade, and weigh the frame to undo both.

A *neighbour* of the sent word has one chirp (i, s) replaced by (i', s'), which covers the PSK neighbours and
every other shift. With v the difference of the two chirps at the receiver, the detector prefers the neighbour
once the noise along v passes a margin. The noise is drawn from a mixture with one part for each neighbour,
centred on that margin and weighted by how likely plain noise is to reach it, and one unshifted part.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from ..runtime.rows import entry
from .mapper import INDICES, PHASES, Codebook, far_enough

UNSHIFTED = 0.1  # the share of frames with plain noise, which caps a noise weight at 10
_NEGLIGIBLE = 25.0  # neighbours this many nepers less likely than the likeliest get no part of their own


class Tilts(NamedTuple):
    """A mixture of fade laws, each the true one times exp(-θ · received energy). Row 0 is the true law."""

    thetas: np.ndarray  # (laws,)
    log_norms: np.ndarray  # (laws,) ln E[exp(-θ · energy)]
    centres: np.ndarray  # (laws, modes) the mean of each mode's variate
    spreads: np.ndarray  # (laws, modes) its standard deviation


class Mixture(NamedTuple):
    """The parts of one frame's noise law."""

    chirps: np.ndarray  # the chirp that each replaces
    indices: np.ndarray  # its new index
    phases: np.ndarray  # its new phase
    shifts: np.ndarray  # λ, in units of v
    lengths: np.ndarray  # |v|²
    shares: np.ndarray
    clean: np.ndarray  # (M,) d_m without noise


@allocating
def new_mixture(book: Codebook, needed: bool) -> Mixture:
    parts = book.active * book.shifts * len(book.points) if needed else 0
    return Mixture(
        chirps=aligned(parts, np.int64),
        indices=aligned(parts, np.int64),
        phases=aligned(parts, np.int64),
        shifts=aligned(parts, np.float64),
        lengths=aligned(parts, np.float64),
        shares=aligned(parts, np.float64),
        clean=aligned(book.shifts, np.complex128),
    )


@inline
def _leak_at(book: Codebook, leak: np.ndarray, lag: int) -> complex:
    return entry(leak, lag + book.shifts if lag < 0 else lag)


@inline
def _along(book: Codebook, at_new: complex, phase: int, at_old: complex, old_phase: int) -> float:
    """Re⟨v, x⟩, from the matched-filter outputs of x at the new and the old index."""
    return (book.points[phase].conjugate() * at_new - book.points[old_phase].conjugate() * at_old).real


@step
def build_mixture(
    book: Codebook, leak: np.ndarray, word: np.ndarray, nearest: bool, variance: float, mixture: Mixture
) -> int:
    """Fill in the parts for one frame and return their number. ``nearest`` says the detector is ``ml``."""
    shares, clean = mixture.shares, mixture.clean
    root, count, closest = math.sqrt(book.active), 0, np.inf
    for index in range(book.shifts):
        clean[index] = 0
        for chirp in range(book.active):
            clean[index] += book.points[word[PHASES, chirp]] * _leak_at(
                book, leak, index - word[INDICES, chirp]
            )
    for chirp in range(book.active):
        old, old_phase = word[INDICES, chirp], word[PHASES, chirp]
        for index in range(book.shifts):
            legal, lowest = True, index
            for other in range(book.active):
                if other != chirp:
                    legal = legal and far_enough(book, index, word[INDICES, other])
                    lowest = min(lowest, word[INDICES, other])
            if not legal or (nearest and lowest > book.last[0]):
                continue
            shared = book.points[old_phase] * _leak_at(book, leak, index - old)
            for phase in range(len(book.points)):
                length = 2 * root * (leak[0, 0] - (book.points[phase].conjugate() * shared).real)
                if (index == old and phase == old_phase) or not length > 0:
                    continue
                margin = length / (2 * root)
                if not nearest:  # the other chirps' leakage moves the paper's decision boundary
                    margin = max(0.0, -_along(book, clean[index], phase, clean[old], old_phase))
                exponent = margin * margin / (length * variance)
                if exponent < closest + _NEGLIGIBLE:
                    closest = min(closest, exponent)
                    mixture.chirps[count], mixture.indices[count], mixture.phases[count] = chirp, index, phase
                    mixture.shifts[count], mixture.lengths[count] = margin / length, length
                    shares[count] = exponent  # until the closest is known
                    count += 1
    summed = 0.0
    for part in range(count):
        shares[part] = math.exp(closest - shares[part])
        summed += shares[part]
    for part in range(count):
        shares[part] *= (1 - UNSHIFTED) / summed
    return count


@step
def choose_part(mixture: Mixture, count: int, draw: float) -> int:
    """The part that a uniform draw selects, or -1 for the unshifted one."""
    for part in range(count):
        draw -= mixture.shares[part]
        if draw < 0:
            return part
    return -1


@step
def noise_weight(
    book: Codebook, outputs: np.ndarray, word: np.ndarray, variance: float, mixture: Mixture, count: int
) -> float:
    """The true density of a frame's noise over the mixture's. The matched filter has all that this needs."""
    shares, clean = mixture.shares, mixture.clean
    ratio = UNSHIFTED if count else 1.0
    for part in range(count):
        chirp, index, shift = mixture.chirps[part], mixture.indices[part], mixture.shifts[part]
        old = word[INDICES, chirp]
        at_new = entry(outputs, index) - clean[index]
        at_old = entry(outputs, old) - clean[old]
        along = _along(book, at_new, mixture.phases[part], at_old, word[PHASES, chirp])
        if shares[part] > 0:
            ratio += shares[part] * math.exp(shift * (2 * along - shift * mixture.lengths[part]) / variance)
    return 1 / ratio


@step
def fade_weight(tilts: Tilts, energy: float) -> float:
    """The true density of a fade over the mixture's."""
    ratio = 0.0
    for law in range(len(tilts.thetas)):
        ratio += math.exp(-tilts.thetas[law] * energy - tilts.log_norms[law])
    return len(tilts.thetas) / ratio
