"""Importance sampling pushes the noise toward an error and deepens the fade, and weights the frame to undo both.

A *neighbour* of the sent word has one chirp (i, s) replaced by (i', s'), which covers the PSK neighbours and every
other shift. Let v be the difference of the two chirps at the receiver. The detector prefers the neighbour once the
noise along v passes a margin. The noise is drawn from a Gaussian mixture with one component, or *part*, for each
neighbour, and one part that is not shifted. A neighbour's part is centred on its margin, at λv, and its probability
follows how likely plain noise is to reach that margin.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.memory import aligned
from ..runtime.rows import entry
from .mapper import INDICES, PHASES, Codebook, far_enough

# This share of the frames gets plain noise. Such a defensive mixture caps a frame's noise weight, here at 10.
UNSHIFTED = 0.1
# A neighbour gets no part if it is less likely than the likeliest so far by this many nats, a factor of 7e10.
_NEGLIGIBLE = 25.0


class Tilts(NamedTuple):
    """Fades are drawn from an equal mixture of exponentially tilted distributions.

    Each is the true distribution times exp(-θ · received energy), normalised. The first has θ = 0, and is the true
    one.
    """

    thetas: np.ndarray  # (laws,) This is each distribution's θ.
    log_norms: np.ndarray  # (laws,) This is its normaliser, ln E[exp(-θ · energy)].
    centres: np.ndarray  # (laws, modes) This is the mean of each mode's Gaussian variate.
    spreads: np.ndarray  # (laws, modes) This is that variate's standard deviation.


class Mixture(NamedTuple):
    """These are the shifted parts of one frame's noise distribution, with one entry for each neighbour."""

    chirps: np.ndarray  # This says which of the word's L chirps the neighbour replaces.
    indices: np.ndarray  # This is the new chirp's index.
    phases: np.ndarray  # This is the new chirp's phase number.
    shifts: np.ndarray  # The part's mean is this multiple λ of v.
    lengths: np.ndarray  # This is the squared distance |v|².
    shares: np.ndarray  # This is the part's probability.
    clean: np.ndarray  # (M,) These are the frame's outputs d_m without noise.


@allocating
def new_mixture(book: Codebook, needed: bool) -> Mixture:
    """Allocate room for every neighbour of a word, or for none if importance sampling is not ``needed``."""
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
    """Return Re⟨v, x⟩, from the matched-filter outputs of a signal x at the new and the old index."""
    return (book.points[phase].conjugate() * at_new - book.points[old_phase].conjugate() * at_old).real


@step
def build_mixture(
    book: Codebook, leak: np.ndarray, word: np.ndarray, nearest: bool, variance: float, mixture: Mixture
) -> int:
    """Fill in the mixture for one frame, and return its number of shifted parts.

    ``nearest`` says that the detector is ``ml``, whose margin lies halfway to the neighbour. A part's probability
    is proportional to exp(-λ²|v|²/σ²), the Chernoff bound on the noise's reaching that margin.
    """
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
                if not nearest:  # The paper's detectors ignore the leaks, which move their boundary.
                    margin = max(0.0, -_along(book, clean[index], phase, clean[old], old_phase))
                exponent = margin * margin / (length * variance)
                if exponent < closest + _NEGLIGIBLE:
                    closest = min(closest, exponent)
                    mixture.chirps[count], mixture.indices[count], mixture.phases[count] = chirp, index, phase
                    mixture.shifts[count], mixture.lengths[count] = margin / length, length
                    shares[count] = exponent  # It becomes a probability once ``closest`` is known.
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
    """Return the part that a uniform ``draw`` selects, or -1 for the unshifted one."""
    for part in range(count):
        draw -= mixture.shares[part]
        if draw < 0:
            return part
    return -1


@step
def noise_weight(
    book: Codebook, outputs: np.ndarray, word: np.ndarray, variance: float, mixture: Mixture, count: int
) -> float:
    """Return the true density of a frame's noise n over the mixture's density.

    A part's density over the true one is exp((2λ Re⟨v, n⟩ - λ²|v|²)/σ²), so the matched filter's outputs suffice.
    """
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
    """Return the true density of a fade with this received energy over the mixture's density."""
    ratio = 0.0
    for law in range(len(tilts.thetas)):
        ratio += math.exp(-tilts.thetas[law] * energy - tilts.log_norms[law])
    return len(tilts.thetas) / ratio
