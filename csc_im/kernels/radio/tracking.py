"""Following one packet: its timing, its carrier phase and its channel, from the preamble and then from decisions.

Symbols are numbered from the marker's first, and samples from that symbol's DFT window. The symbols go 16 at a
time, one in each lane, through the detector that ``demodulate`` runs. Each group's decisions steer the next.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..link.detector import GREEDY, ML, Block, despread, detect, new_block, new_workspace
from ..link.greedy import fill_scores
from ..link.mapper import Codebook, demap_word
from ..link.ml import Workspace
from ..link.spectrum import spread
from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import (
    LANES,
    conj,
    fma,
    imag,
    lane_numbers,
    load,
    power,
    real,
    repeat,
    store,
    total,
    where,
)
from ..runtime.memory import aligned
from ..runtime.rows import clear, entry, first_subcarrier, planar_rows, strongest, turn
from .lines import advance, correct, value_at
from .sparse_channel import Taps, new_taps, sparse_response
from .windows import Transform, align_bins, new_transform, transform_windows

MARKER = 8  # symbols. As many of the beacon's, just before them, are trained on too.
_FADED = 0.3  # of a chirp's expected output. Below it the channel is wrong, and `ml` would try every word.
_WIDEST_SLIP = 2.0  # samples; a larger measured delay is no longer in proportion to the true one
_LEAST_PHASE_VARIANCE = 1e-6  # keeps the filters adapting on a recording without noise

State = Any  # one record of STATE
STATE = np.dtype(
    [
        ("swapped", np.bool_),  # I and Q
        ("spin", float),  # turns a sample that are taken out before the phase is tracked
        ("scale", float),  # brings the samples to about unity
        ("group", np.int64),  # symbols between two corrections, up to 16
        ("memory", np.int64),  # symbols that the channel is averaged over
        ("refresh", np.int64),  # symbols between two estimates of the channel, at most
        ("next_symbol", np.int64),  # 0 until the preamble has been seen
        ("estimated_at", np.int64),
        ("held", float),  # symbols in the sums
        ("variance", float),  # σ²
        ("energy", float),  # Σ|H_k c_k|²
        ("centre", float),  # the mean k of that energy
        ("width", float),  # its variance, in (radians a sample)²
        ("jitter", float),  # Σ of the squared phase errors, less what noise explains
    ],
    align=True,
)


class Setup(NamedTuple):
    """What is the same for every packet of a waveform."""

    book: Codebook
    prefix: int
    window_plan: Plan  # of N points
    shift_plan: Plan  # of M points
    shaping: np.ndarray  # planar c_k
    training: np.ndarray  # planar w_k of the symbols -MARKER to MARKER - 1


class Track(NamedTuple):
    """What is known of one packet so far. The first three are arrays of one record."""

    state: np.ndarray
    timing: np.ndarray  # where each symbol's window starts
    phase: np.ndarray  # in radians, beyond the spin
    matched: np.ndarray  # planar Σ conj(w_k) b_k
    weights: np.ndarray  # planar Σ |w_k|²
    response: np.ndarray  # planar H_k


class Group(NamedTuple):
    """Working space for up to 16 symbols."""

    transform: Transform
    taps: Taps
    starts: np.ndarray
    received: np.ndarray  # planar b_k
    sent: np.ndarray  # planar w_k, known or decided
    phases: np.ndarray  # each symbol's error, as measured
    delays: np.ndarray
    variances: np.ndarray


@allocating
def _new_group(setup: Setup) -> Group:
    rows = planar_rows(2 * LANES, setup.shaping.shape[1], np.float64)
    measured = aligned((3, LANES), np.float64)
    transform, starts = new_transform(setup.window_plan), aligned(LANES, np.int64)
    return Group(
        transform, new_taps(), starts, rows[:LANES], rows[LANES:], measured[0], measured[1], measured[2]
    )


@step
def _receive(
    setup: Setup, track: Track, samples: np.ndarray, origin: int, first: int, count: int, group: Group
) -> None:
    """b_k of some symbols, with the expected offsets taken out. ``origin`` is where sample 0 lies in ``samples``."""
    state, timing, phase = track.state[0], track.timing[0], track.phase[0]
    size, shifts = setup.window_plan.sources.size, setup.book.shifts
    for lane in range(count):
        start = origin + int(np.rint(value_at(timing, first + lane)))
        group.starts[lane] = min(max(start, 0), len(samples) - size)
    drift = phase.rate / (2 * math.pi * timing.rate)
    lowest = state.spin + drift + first_subcarrier(shifts) / size
    starts = group.starts[:count]
    transform_windows(setup.window_plan, samples, starts, state.swapped, lowest, state.scale, group.transform)
    for lane in range(count):
        middle = starts[lane] - origin - first_subcarrier(size)
        turns = state.spin * middle + value_at(phase, first + lane) / (2 * math.pi)
        delay = value_at(timing, first + lane) - middle
        align_bins(group.transform.outputs[lane], shifts, delay / size, turn(-turns), group.received[lane])


@step
def _steer(setup: Setup, track: Track, first: int, count: int, final: bool, group: Group) -> None:
    """Measure each symbol's phase and delay against the channel, and correct both lines.

    A symbol counts for less if more is left of it than noise explains, as when a burst has hit it.
    """
    state, shifts = track.state[0], setup.book.shifts
    radians = 2 * math.pi / setup.window_plan.sources.size  # of one subcarrier in one sample
    for lane in range(count):
        received, sent = group.received[lane], group.sent[lane]
        levels, tilts, energies = repeat(0j), repeat(0j), repeat(0.0)
        for at in range(0, sent.shape[1], LANES):
            product = load(received, at) * conj(load(sent, at) * load(track.response, at))
            levels += product
            tilts = fma(
                product, lane_numbers(np.float64) + (at + first_subcarrier(shifts) - state.centre), tilts
            )
            energies += power(load(received, at))
        level = complex(total(real(levels)), total(imag(levels)))
        tilt = complex(total(real(tilts)), total(imag(tilts))) * radians
        size = math.sqrt(level.real**2 + level.imag**2)
        delay = -(tilt * level.conjugate()).imag / max(size * state.energy * state.width, 1e-300)
        noise = max(state.variance, (total(energies) - size * size / state.energy) / shifts)
        group.phases[lane] = math.atan2(level.imag, level.real)
        group.delays[lane] = min(_WIDEST_SLIP, max(-_WIDEST_SLIP, delay))
        group.variances[lane] = max(noise / (2 * state.energy), _LEAST_PHASE_VARIANCE)
        state.jitter += group.phases[lane] ** 2 - group.variances[lane]
    for lane in range(count):  # the phase is measured at the energy's centre, and tracked at k = 0
        group.phases[lane] += radians * state.centre * group.delays[lane]
    correct(track.phase[0], first, group.phases[:count], group.variances, final)
    for lane in range(count):
        group.variances[lane] /= state.width
    correct(track.timing[0], first, group.delays[:count], group.variances, final)


@step
def _add_to_sums(track: Track, count: int, factor: complex, group: Group) -> None:
    """Add the group's symbols, turned by ``factor``, to the channel's sums, which forget older ones."""
    state = track.state[0]
    kept = min(1.0, (state.memory - count) / max(state.held, 1.0))
    state.held = kept * state.held + count
    for at in range(0, track.matched.shape[1], LANES):
        matched, weights = repeat(0j), repeat(0.0)
        for lane in range(count):
            sent = load(group.sent[lane], at)
            matched = fma(load(group.received[lane], at), conj(sent), matched)
            weights += power(sent)
        store(track.matched, at, load(track.matched, at) * kept + matched * factor)
        store(track.weights, at, load(track.weights, at) * kept + weights)


@step
def _estimate_channel(setup: Setup, track: Track, group: Group) -> None:
    state, shifts = track.state[0], setup.book.shifts
    sparse_response(
        setup.window_plan,
        shifts,
        setup.prefix,
        track.matched,
        track.weights,
        state.variance,
        group.transform,
        group.taps,
        track.response,
    )
    energies = moments = squares = repeat(0.0)
    for at in range(0, track.response.shape[1], LANES):
        powers = power(load(track.response, at) * load(setup.shaping, at))
        k = lane_numbers(np.float64) + (at + first_subcarrier(shifts))
        energies, moments, squares = energies + powers, moments + powers * k, squares + powers * k * k
    state.energy = max(total(energies), 1e-100)
    state.centre = total(moments) / state.energy
    radians = 2 * math.pi / setup.window_plan.sources.size
    state.width = max((total(squares) / state.energy - state.centre**2) * radians**2, 1e-12)
    state.estimated_at = state.next_symbol


@step
def _recall(setup: Setup, first: int, count: int, group: Group) -> None:
    """What some symbols of the preamble are known to be."""
    for lane in range(count):
        for at in range(0, setup.shaping.shape[1], LANES):
            store(group.sent[lane], at, load(setup.training[MARKER + first + lane], at))


@step
def _noise_variance(setup: Setup, track: Track, count: int, group: Group) -> float:
    """σ² from what no steady channel explains of the group's symbols, which alone are in the sums."""
    energy = steady = 0.0
    for lane in range(count):
        for at in range(0, setup.shaping.shape[1], LANES):
            energy += total(power(load(group.received[lane], at)))
    for k in range(setup.book.shifts):
        steady += (track.matched[0, k] ** 2 + track.matched[1, k] ** 2) / max(track.weights[0, k], 1e-300)
    return max(energy - steady, 1e-12 * energy, 1e-100) / ((count - 1) * setup.book.shifts)


@step
def _train(setup: Setup, track: Track, samples: np.ndarray, origin: int, group: Group) -> None:
    """Estimate everything from the preamble: first from the marker alone, over which the phase cannot wrap."""
    state = track.state[0]
    state.next_symbol = MARKER
    for attempt in range(3):
        first = -MARKER if attempt else 0
        count = MARKER - first
        _receive(setup, track, samples, origin, first, count, group)
        _recall(setup, first, count, group)
        clear(track.matched)
        clear(track.weights)
        state.held = 0.0
        _add_to_sums(track, count, complex(1), group)
        state.variance = _noise_variance(setup, track, count, group)
        _estimate_channel(setup, track, group)
        state.jitter = 0.0
        _steer(setup, track, first, count, attempt == 2, group)
    if state.group == 1:  # go through the marker again, to catch up with a phase that has left the line
        state.next_symbol = 0


@step
def _decide(
    setup: Setup,
    track: Track,
    new_channel: bool,
    group: Group,
    block: Block,
    work: Workspace,
    word: np.ndarray,
    rank: np.ndarray,
    bits: np.ndarray,
) -> None:
    """Detect one symbol for each row of ``bits``, and rebuild what it must have sent."""
    book = setup.book
    faint = _FADED * track.state[0].energy / math.sqrt(book.active)
    if new_channel:
        for k in range(book.shifts):
            store(block.gains, k, entry(track.response, k) * entry(setup.shaping, k))
    for lane in range(len(bits)):
        received = group.received[lane]
        for k in range(book.shifts):
            block.spectra[k, 0, lane], block.spectra[k, 1, lane] = received[0, k], received[1, k]
    for k in range(book.shifts):
        filtered = load(block.spectra, k) * conj(load(block.gains, k))
        store(block.spectra, k, where(lane_numbers(np.float32) < len(bits), filtered, 0j))
    despread(book, setup.shift_plan, ML, new_channel, block)
    for lane in range(len(bits)):
        fill_scores(book, block.outputs[lane], work.score)
        faded = work.score[strongest(work.score, 0, book.shifts)] < faint
        detect(book, GREEDY if faded else ML, block.outputs[lane], block.leaks[lane], work, word)
        demap_word(book, word[0], word[1], bits[lane], rank)
        spread(book, setup.shaping, word[0], word[1], group.sent[lane])


@cached
@njit(nogil=True)
def follow_packet(setup: Setup, track: Track, samples: np.ndarray, origin: int, bits: np.ndarray) -> int:
    """Decode the next symbols, one for each row of ``bits``, as far as ``samples`` reach. Returns how many.

    ``origin`` is where the marker's first window lies in ``samples``. On the first call they must hold the
    preamble.
    """
    state, timing, group = track.state[0], track.timing[0], _new_group(setup)
    block, work = new_block(setup.shift_plan), new_workspace(setup.book)
    word = aligned((2, setup.book.active), np.int64)
    rank = aligned(setup.book.table.shape[2], np.int64)
    reach = len(samples) - origin - setup.window_plan.sources.size - 1  # the latest that a window can start
    if state.next_symbol == 0:
        _train(setup, track, samples, origin, group)
    done, new_channel = 0, True
    while done < len(bits):
        first, count = state.next_symbol, min(state.group, len(bits) - done)
        if not value_at(timing, first + count - 1) <= reach:
            break
        advance(timing, first)
        advance(track.phase[0], first)
        _receive(setup, track, samples, origin, first, count, group)
        if first < MARKER:
            _recall(setup, first, count, group)
        else:
            _decide(setup, track, new_channel, group, block, work, word, rank, bits[done : done + count])
            done, new_channel = done + count, False
        _steer(setup, track, first, count, True, group)
        # Corrected after every symbol, the line takes up that symbol's phase, so the channel must not.
        _add_to_sums(track, count, turn(-group.phases[0] / (2 * math.pi) if state.group == 1 else 0.0), group)
        state.next_symbol += count
        if state.next_symbol - state.estimated_at >= min(state.refresh, state.estimated_at):
            _estimate_channel(setup, track, group)
            new_channel = True
    return done
