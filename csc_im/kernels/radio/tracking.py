"""Following one packet: its timing, its carrier phase and its channel, from the preamble and then from decisions.

The symbols go 16 at a time, one in each lane, through the detector that ``demodulate`` runs. Each group's
decisions steer the next.
"""

import numpy as np
from numba import njit

from ..link.word_lists import Lists
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import load, total
from ..runtime.samples import PAIRS
from .decisions import decide, list_group, new_detection
from .lines import advance, value_at
from .sparse_channel import TapSpace, estimate_channel, new_taps
from .steering import add_to_sums, match, set_known, silence_tones, steer
from .track import MARKER, GroupSpace, PacketState, TrackerSetup, new_group
from .windows import receive

_TRAINING_ROUNDS = 3


@step
def _noise_variance(setup: TrackerSetup, track: PacketState, count: int, group: GroupSpace) -> float:
    """σ² from what no steady channel explains of the group's symbols, which alone are in the sums."""
    energy, steady = np.float64(total(load(group.energies, 0))), 0.0
    for k in range(setup.book.shifts):
        steady += (track.matched[k].real ** 2 + track.matched[k].imag ** 2) / max(track.weights[k], 1e-300)
    rounding = 1e-6 * energy  # of single precision
    return max(energy - steady, rounding, 1e-100) / ((count - 1) * setup.book.shifts)


@step
def _train(
    setup: TrackerSetup,
    track: PacketState,
    samples: np.ndarray,
    origin: int,
    group: GroupSpace,
    taps: TapSpace,
) -> None:
    """Estimate everything from the preamble: first from the marker alone, over which the phase cannot wrap."""
    state = track.state[0]
    state.next_symbol = MARKER
    for number in range(_TRAINING_ROUNDS):
        first = -MARKER if number and state.has_beacon else 0
        count = MARKER - first
        receive(setup, track, samples, origin, first, count, group)
        silence_tones(group)
        for lane in range(count):
            set_known(setup, first + lane, lane, group)
        match(group)
        state.held = state.jitter = 0.0
        add_to_sums(setup, track, count, 0.0, group)
        state.variance = _noise_variance(setup, track, count, group)
        estimate_channel(setup, track, group.bins, taps)
        steer(setup, track, first, count, number == _TRAINING_ROUNDS - 1, group)
    if state.group == 1:  # go through the marker again, to catch up with a phase that has left the line
        state.next_symbol = 0


@allocating
def _follow(
    setup: TrackerSetup, track: PacketState, samples: np.ndarray, origin: int, bits: np.ndarray, lists: Lists
) -> int:
    state, timing = track.state[0], track.timing[0]
    group, taps, detection = new_group(setup), new_taps(), new_detection(setup)
    reach = (
        len(samples) // 2 - origin - len(setup.window_plan.sources) - PAIRS - 1
    )  # the latest start of a window
    if state.next_symbol == 0:
        _train(setup, track, samples, origin, group, taps)
    done, new_gains = 0, True
    while done < len(bits):
        first, count = (
            state.next_symbol,
            min(state.group, len(bits) - done, state.pause_at - state.next_symbol),
        )
        if not count or not value_at(timing, first + count - 1) <= reach:
            break
        advance(timing, first)
        advance(track.phase[0], first)
        receive(setup, track, samples, origin, first, count, group)
        silence_tones(group)
        if first < MARKER:
            set_known(setup, first, 0, group)
        else:
            decide(setup, track, new_gains, group, detection, bits[done : done + count])
            if len(lists.counts):
                list_group(setup, track, count, group, detection, lists, len(lists.counts) - len(bits) + done)
            done, new_gains = done + count, False
        match(group)
        steer(setup, track, first, count, True, group)
        # Corrected after every symbol, the line takes up that symbol's phase, so the channel must not.
        add_to_sums(setup, track, count, group.phases[0] if state.group == 1 else 0.0, group)
        state.next_symbol += count
        if state.next_symbol - state.estimated_at >= min(state.refresh, state.estimated_at):
            estimate_channel(setup, track, group.bins, taps)
            new_gains = True
    return done


@cached
@njit(nogil=True)
def follow_packet(
    setup: TrackerSetup, track: PacketState, samples: np.ndarray, origin: int, bits: np.ndarray, lists: Lists
) -> int:
    """Decode the next symbols, one for each row of ``bits``, as far as ``samples`` reach. Returns how many.

    ``samples`` holds I and Q in turn, and ``origin`` is the one at which the marker's first window starts. On
    the first call they must hold the preamble. The last entries of ``lists``, if it has any, go with the rows
    of ``bits``.
    """
    return _follow(setup, track, samples, origin, bits, lists)
