"""The nearest of the words that are really sent.

With leak(Δ) = Σ_k |H_k c_k|² exp(j2πkΔ/M) / √L, what one chirp adds to the output Δ shifts away, the nearest
word is the one with the largest

    merit = Σ_l Re(conj(s_l) d[i_l]) - Σ_{l<m} Re(conj(s_l) s_m leak(i_l - i_m)).

A good first word and the largest leak between two legal chirps bound how weak a chirp of a better word can
be. The (index, phase) pairs above that level are searched by branch and bound, strongest first. For L ≤ 2
the search always runs to its end, so it is exact. For L > 2 it is a list search: it starts from a word that
no change of one chirp improves, and stops after a number of steps.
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

SHORT_SEARCH, LONG_SEARCH = 1 << 8, 1 << 17  # steps, for L > 2
ALWAYS_LONG = 128  # up to this M a misfit cannot be told from noise
NO_LIMIT = -1  # on the steps
MAX_ROUNDS = 8  # of moving each chirp in turn; two or three usually settle a word
_NOTHING_LEFT = 1e-9  # a residual's power, over the top score's, that is only rounding
_NOISE_MARGIN = 8  # nepers above ln M, which the largest of M noise powers passes once in 3000 frames


class Workspace(NamedTuple):
    score: np.ndarray  # (padded M + 16,)
    residual: np.ndarray  # planar d less the whole word
    alone: np.ndarray  # planar d less all chirps but one
    positions: np.ndarray  # (M,) those whose score is above some level
    partners: np.ndarray  # (M,) the queue of ``correlation``
    sums: np.ndarray  # (L, M + 1) its table
    values: np.ndarray  # Re(conj(s) d[i]) of each listed pair
    codes: np.ndarray  # its i · H + h
    trial_indices: np.ndarray  # (L,) a word on trial
    trial_phases: np.ndarray
    places: np.ndarray  # (L,) where its chirps are in the list
    merits: np.ndarray  # (L + 1,) of its first chirps
    tops: np.ndarray  # (L + 1,) sums of the strongest values


@inline
def overlap(book: Codebook, leak: np.ndarray, index: int, phase: int, other: int, other_phase: int) -> float:
    lag = index - other + (book.shifts if index < other else 0)
    return (book.points[np.uint64((other_phase - phase) & (len(book.points) - 1))] * entry(leak, lag)).real


@inline
def pair_value(book: Codebook, outputs: np.ndarray, index: int, phase: int) -> float:
    return (book.points[np.uint64(phase)].conjugate() * entry(outputs, index)).real


@step
def word_merit(
    book: Codebook, outputs: np.ndarray, leak: np.ndarray, indices: np.ndarray, phases: np.ndarray
) -> float:
    merit = 0.0
    for chirp in range(book.active):
        merit += pair_value(book, outputs, indices[chirp], phases[chirp])
        for other in range(chirp):
            merit -= overlap(book, leak, indices[chirp], phases[chirp], indices[other], phases[other])
    return merit


@step
def peak_and_mean_power(row: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    peak = summed = repeat(np.float32(0))
    for at in range(start, stop, LANES):
        powers = where(lane_numbers(np.float32) < stop - at, power(load(row, at)), 0.0)
        peak, summed = larger(powers, peak), summed + powers
    return np.float64(largest(peak)), total(summed) / (stop - start)


@step
def _add_chirp(
    book: Codebook, leak: np.ndarray, index: int, amplitude: complex, row: np.ndarray, out: np.ndarray
) -> None:
    """out = row plus one chirp's outputs. Real symbols need only the real parts."""
    lag = book.shifts - index
    if len(book.points) <= 2:
        for at in range(0, book.shifts, LANES):
            store(out[0], at, fma(load(leak[0], lag + at), amplitude.real, load(row[0], at)))
    else:
        for at in range(0, book.shifts, LANES):
            store(out, at, fma(load(leak, lag + at), amplitude, load(row, at)))


@optional
def _polish(
    book: Codebook,
    outputs: np.ndarray,
    leak: np.ndarray,
    work: Workspace,
    indices: np.ndarray,
    phases: np.ndarray,
) -> None:
    """Move one chirp at a time to its best place given the others. Leaves d minus the word in ``residual``."""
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
    """List the pairs whose value exceeds ``level``, strongest first, up to ``phases_each`` for an index."""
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
    while gap > 1:  # Shell's sort, which needs no memory
        gap = max(1, gap * 5 // 11)
        for start in range(gap, count):
            value, code, at = values[start], codes[start], start
            while at >= gap and values[at - gap] < value:
                values[at], codes[at] = values[at - gap], codes[at - gap]
                at -= gap
            values[at], codes[at] = value, code
    return count


@step
def _search(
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
    """Branch and bound over the list, weakest chirp outermost, so that an early stop has tried the top in full."""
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
    """Whether a greedy word is the nearest for any leaks up to ``slack``: no other pair comes close to its own."""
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
    """Improve the greedy word. ``work.score`` holds its scores; ``leak`` has room for a second period."""
    shifts, active, score = book.shifts, book.active, work.score
    top = np.float64(score[strongest(score, 0, shifts)])
    if not is_sent(book, indices):
        if active == 1 or book.last[0] > 0:  # a word with a chirp below last[0] is sent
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
        _polish(book, outputs, leak, work, indices, phases)
        fill_scores(book, outputs, score)
        peak, mean = peak_and_mean_power(work.residual, 0, shifts)
        if peak <= _NOTHING_LEFT * top * top:  # the word explains everything
            return
        steps = LONG_SEARCH
        noise_peak = (math.log(shifts) + _NOISE_MARGIN) * mean * (2 if len(book.points) <= 2 else 1)
        if shifts > ALWAYS_LONG and peak < noise_peak:
            steps, phases_each, floor = SHORT_SEARCH, 1, top
            for index in indices:
                floor = min(floor, score[index] - math.sqrt(mean))
    best = word_merit(book, outputs, leak, indices, phases)
    slack = math.sqrt(peak_and_mean_power(leak, book.separation, shifts // 2 + 1)[0])
    level = max(floor, best - (active - 1) * top - slack * (active * (active - 1) // 2))
    count = _list_pairs(book, outputs, level, phases_each, work)
    _search(book, leak, count, slack, best, steps, work, indices, phases)
    if steps == LONG_SEARCH:
        _polish(book, outputs, leak, work, indices, phases)
