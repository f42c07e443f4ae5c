"""The maximum-likelihood detector ``ml`` finds the nearest of the words that are really sent.

The paper's "ML detector", its equation 14, is our ``correlation``. That rule maximises only the first sum below, as
if the chirps were orthogonal. This one adds their cross terms. The *leak*

    leak(Δ) = Σ_k |H_k c_k|² exp(j2πkΔ/M) / √L

is the cross-correlation of two received chirps: what one chirp adds to the matched filter's output d_m, Δ shifts
away. The word nearest to the received b_k, with indices i_l and PSK symbols s_l, is the one with the largest

    merit = Σ_l Re(conj(s_l) d[i_l]) - Σ_{l<m} Re(conj(s_l) s_m leak(i_l - i_m)).

A *pair* is one chirp's index and phase, and its *value* is its term in the first sum. The greedy word's merit and
the *slack*, which is the largest |leak| between two legal chirps, give the least value that a pair of a better word
can have. Only the few pairs above that level are searched, by branch and bound. For L ≤ 2 the search always runs to
its end, so it is exact. For L > 2 it starts from a word that no change of one chirp improves, and stops after a
fixed number of steps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline, optional, step
from ..runtime.lanes import (
    LANES,
    fma,
    lane_numbers,
    larger,
    largest,
    load,
    power,
    repeat,
    store,
    total,
    where,
)
from ..runtime.rows import entry, strongest
from .correlation import positions_above
from .greedy import best_place, fill_scores, greedy, insert, nearest_phase
from .mapper import Codebook, far_enough, is_sent

# For L > 2 the search takes at most SHORT_SEARCH steps if the residual of its first word looks like noise, and
# otherwise at most LONG_SEARCH. Both are budgets of time, and not derived.
SHORT_SEARCH, LONG_SEARCH = 1 << 8, 1 << 17
# Up to this M the test of the residual cannot tell a wrong word from noise, so the long search always runs.
ALWAYS_LONG = 128
# A search that is given this number of steps runs to its end, because the count never falls to zero.
NO_LIMIT = -1
# The local search moves each chirp at most this many times. Two or three rounds usually settle a word.
MAX_ROUNDS = 8
# A residual whose peak power is below this share of the top score's square is only rounding error.
_NOTHING_LEFT = 1e-9
# The largest of M exponential noise powers exceeds ln M + x times their mean with a probability of about exp(-x).
# With this x, plain noise is taken for a wrong word once in 3000 frames.
_NOISE_MARGIN = 8


class Workspace(NamedTuple):
    """These are the working arrays of the three detectors, for one frame at a time."""

    score: np.ndarray  # (padded M + 16,) This is each index's value at its best phase.
    residual: np.ndarray  # This planar row holds d_m less the outputs of the whole word.
    alone: np.ndarray  # This planar row holds d_m less the outputs of all chirps but one.
    positions: np.ndarray  # (M,) These are the indices whose score is above some level.
    partners: np.ndarray  # (M,) ``correlation`` keeps its queue here.
    sums: np.ndarray  # (L, M + 1) ``correlation`` keeps its table here.
    values: np.ndarray  # These are the values of the listed pairs, largest first.
    codes: np.ndarray  # Each listed pair of index i and phase h is stored as i · H + h.
    trial_indices: np.ndarray  # (L,) This and ``trial_phases`` hold a candidate word.
    trial_phases: np.ndarray
    places: np.ndarray  # (L,) These are the positions of the candidate's pairs in the list.
    merits: np.ndarray  # (L + 1,) Entry n is the merit of the candidate's first n chirps.
    tops: np.ndarray  # (L + 1,) Entry n is the sum of the n largest values.


@inline
def overlap(book: Codebook, leak: np.ndarray, index: int, phase: int, other: int, other_phase: int) -> float:
    """Return the merit's cross term Re(conj(s) s' leak(i - i')) for the chirps (index, phase) and the other."""
    lag = index - other + (book.shifts if index < other else 0)
    return (book.points[np.uint64((other_phase - phase) & (len(book.points) - 1))] * entry(leak, lag)).real


@inline
def pair_value(book: Codebook, outputs: np.ndarray, index: int, phase: int) -> float:
    """Return Re(conj(s) d[i]) for the chirp with this index and phase."""
    return (book.points[np.uint64(phase)].conjugate() * entry(outputs, index)).real


@step
def word_merit(
    book: Codebook, outputs: np.ndarray, leak: np.ndarray, indices: np.ndarray, phases: np.ndarray
) -> float:
    """Return a word's merit, which is its log-likelihood up to a positive factor and a constant."""
    merit = 0.0
    for chirp in range(book.active):
        merit += pair_value(book, outputs, indices[chirp], phases[chirp])
        for other in range(chirp):
            merit -= overlap(book, leak, indices[chirp], phases[chirp], indices[other], phases[other])
    return merit


@step
def peak_and_mean_power(row: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    """Return the largest and the mean of |x|² over the entries ``start`` to ``stop`` - 1 of a planar row."""
    peak = summed = repeat(np.float32(0))
    for at in range(start, stop, LANES):
        powers = where(lane_numbers(np.float32) < stop - at, power(load(row, at)), 0.0)
        peak, summed = larger(powers, peak), summed + powers
    return np.float64(largest(peak)), total(summed) / (stop - start)


@step
def _add_chirp(
    book: Codebook, leak: np.ndarray, index: int, amplitude: complex, row: np.ndarray, out: np.ndarray
) -> None:
    """Set out[m] = row[m] + amplitude · leak(m - index), which adds one chirp's matched-filter outputs.

    ``leak`` must hold two periods. With real symbols, only the real parts are computed.
    """
    lag = book.shifts - index
    if len(book.points) <= 2:
        for at in range(0, book.shifts, LANES):
            store(out[0], at, fma(load(leak[0], lag + at), amplitude.real, load(row[0], at)))
    else:
        for at in range(0, book.shifts, LANES):
            store(out, at, fma(load(leak, lag + at), amplitude, load(row, at)))


@optional
def _search_locally(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    work: Workspace,
    indices: np.ndarray,
    phases: np.ndarray,
) -> None:
    """Move one chirp at a time to its best index and phase given the others, until no move raises the merit.

    It leaves d_m less the outputs of the final word in ``work.residual``, and overwrites ``work.score``.
    """
    residual = work.residual
    alone = work.alone
    moved = work.trial_indices
    turned = work.trial_phases
    active = book.active
    for chirp in range(active):
        _add_chirp(
            book, leak, indices[chirp], -book.points[phases[chirp]], residual if chirp else outputs, residual
        )
    settled = 0
    for visit in range(MAX_ROUNDS * active):
        chirp = visit % active
        index, phase = indices[chirp], phases[chirp]
        _add_chirp(book, leak, index, book.points[phase], residual, alone)
        fill_scores(book, alone, work.score)
        for other in range(active - 1):
            moved[other], turned[other] = indices[other + (other >= chirp)], phases[other + (other >= chirp)]
        place = best_place(book, work.score, moved, active - 1)
        facing = nearest_phase(book, entry(alone, place))
        insert(moved, turned, active - 1, place, facing)
        settled += 1
        better = pair_value(book, alone, place, facing) > pair_value(book, alone, index, phase)
        if better and is_sent(book, moved):
            _add_chirp(book, leak, place, -book.points[facing], alone, residual)
            settled = 0
            for other in range(active):
                indices[other], phases[other] = moved[other], turned[other]
        if settled == active:
            break


@step
def _list_pairs(book: Codebook, outputs: np.ndarray, level: float, phases_each: int, work: Workspace) -> int:
    """List the pairs whose value exceeds ``level``, largest first, and return how many there are.

    Each index contributes at most its ``phases_each`` nearest phases.
    """
    psk, values, codes, count = len(book.points), work.values, work.codes, 0
    found = positions_above(work.score, book.shifts, level, work.positions)
    for index in work.positions[:found]:
        nearest = nearest_phase(book, entry(outputs, index))
        for tried in range(min(phases_each, len(values) // found)):
            phase = (nearest + (tried + 1) // 2 * (1 if tried & 1 else -1)) & (psk - 1)
            values[count] = pair_value(book, outputs, index, phase)
            codes[count] = index * psk + phase
            count += values[count] > level
    gap = count
    while gap > 1:  # This is Shell's sort, which needs no extra memory.
        gap = max(1, gap * 5 // 11)
        for start in range(gap, count):
            value, code, at = values[start], codes[start], start
            while at >= gap and values[at - gap] < value:
                values[at], codes[at] = values[at - gap], codes[at - gap]
                at -= gap
            values[at], codes[at] = value, code
    return count


@step
def _branch_and_bound(
    book: Codebook,
    leak: np.ndarray,
    count: int,
    slack: float,
    best: float,
    steps: int,
    work: Workspace,
    indices: np.ndarray,
    phases: np.ndarray,
) -> None:
    """Search the first ``count`` listed pairs, depth first, for a sent word whose merit exceeds ``best``.

    A branch is cut if it would fall short even with the strongest pairs for its remaining chirps, and with
    ``slack`` for each cross term that is still open. The outermost loop chooses the weakest chirp, so a search that
    runs out of ``steps`` has tried all combinations of the strongest pairs.
    """
    active, bits, mask = book.active, book.phase_bits, len(book.points) - 1
    values = work.values
    codes = work.codes
    places = work.places
    merits = work.merits
    tops = work.tops
    merits[0] = tops[0] = 0.0
    for chirp in range(min(active, count)):
        tops[chirp + 1] = tops[chirp] + values[chirp]
    depth, places[0] = 0, active - 2
    while depth >= 0 and steps != 0:
        places[depth] += 1
        place, left, steps = places[depth], active - depth - 1, steps - 1
        open_pairs = (active * (active - 1) - depth * (depth - 1)) // 2
        if place >= (places[depth - 1] if depth else count) or (
            merits[depth] + values[place] + tops[left] + slack * open_pairs <= best
        ):
            depth -= 1
            continue
        index, phase, merit = codes[place] >> bits, codes[place] & mask, merits[depth] + values[place]
        for other in places[:depth]:
            if not far_enough(book, index, codes[other] >> bits):
                break
            merit -= overlap(book, leak, index, phase, codes[other] >> bits, codes[other] & mask)
        else:
            if left > 0:
                depth += 1
                merits[depth], places[depth] = merit, left - 2
            elif merit > best:
                for chirp in range(active):
                    code = codes[places[chirp]]
                    insert(work.trial_indices, work.trial_phases, chirp, code >> bits, code & mask)
                if is_sent(book, work.trial_indices):
                    best = merit
                    for chirp in range(active):
                        indices[chirp], phases[chirp] = work.trial_indices[chirp], work.trial_phases[chirp]


@step
def is_beyond_doubt(
    book: Codebook,
    outputs: np.ndarray,
    slack: float,
    work: Workspace,
    indices: np.ndarray,
    phases: np.ndarray,
) -> bool:
    """Return whether the greedy word is the ML word for every leak whose magnitude is at most ``slack``.

    It is if it is sent, and every other pair's value is below its weakest by more than the cross terms could make
    up.
    """
    weakest = np.inf
    for chirp in range(book.active):
        weakest = min(weakest, pair_value(book, outputs, indices[chirp], phases[chirp]))
    level = weakest - slack * book.active * (book.active - 1)
    if positions_above(work.score, book.shifts, level, work.positions) != book.active:
        return False
    return is_sent(book, indices) and _list_pairs(book, outputs, level, len(book.points), work) == book.active


@step
def nearest_word(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    work: Workspace,
    indices: np.ndarray,
    phases: np.ndarray,
) -> None:
    """Replace the greedy word in ``indices`` and ``phases`` by the one with the largest merit.

    ``work.score`` must hold the frame's scores, and ``leak`` must have room for a second period.
    """
    shifts, active, score = book.shifts, book.active, work.score
    top = np.float64(score[strongest(score, 0, shifts)])
    if not is_sent(book, indices):  # The search must start from a word that is sent.
        if active == 1 or book.last[0] > 0:  # Any word with an index below last[0] is sent.
            indices[0] = strongest(score, 0, book.last[0] + (active == 1))
            greedy(book, score, indices, phases, 1)
        else:
            for chirp in range(active):
                indices[chirp] = book.last[chirp]
        for chirp in range(active):
            phases[chirp] = nearest_phase(book, entry(outputs, indices[chirp]))
    if active == 1:
        return
    steps, phases_each, floor = NO_LIMIT, len(book.points), -np.inf
    if active > 2:
        for at in range(0, shifts, LANES):
            store(leak, shifts + at, load(leak, at))
        _search_locally(book, outputs, leak, work, indices, phases)
        fill_scores(book, outputs, score)
        peak, mean = peak_and_mean_power(work.residual, 0, shifts)
        if peak <= _NOTHING_LEFT * top * top:  # The word explains the outputs exactly.
            return
        steps = LONG_SEARCH
        # The square of a real Gaussian has a tail that reaches twice as far as a complex one's power.
        noise_peak = (math.log(shifts) + _NOISE_MARGIN) * mean * (2 if len(book.points) <= 2 else 1)
        if shifts > ALWAYS_LONG and peak < noise_peak:
            steps, phases_each, floor = SHORT_SEARCH, 1, top
            for index in indices:
                floor = min(floor, score[index] - math.sqrt(mean))
    best = word_merit(book, outputs, leak, indices, phases)
    slack = math.sqrt(peak_and_mean_power(leak, book.separation, shifts // 2 + 1)[0])
    level = max(floor, best - (active - 1) * top - slack * (active * (active - 1) // 2))
    count = _list_pairs(book, outputs, level, phases_each, work)
    _branch_and_bound(book, leak, count, slack, best, steps, work, indices, phases)
    if steps == LONG_SEARCH:
        _search_locally(book, outputs, leak, work, indices, phases)
