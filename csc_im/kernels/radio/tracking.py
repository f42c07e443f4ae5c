"""Track a packet's timing, carrier phase and channel, first from its preamble and then from the decisions.

Up to 16 symbols at a time, one in each SIMD lane, go through the detector that ``demodulate`` runs. The decisions on
each group correct the estimates for the next.
"""

import numpy as np
from numba import njit

from ..link.word_lists import Lists
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import load, total
from ..runtime.samples import PAIRS
from .decisions import decide, list_group, new_detection
from .kalman import predict, value_at
from .sparse_channel import TapSpace, estimate_channel, new_taps
from .steering import add_to_sums, clear_tones, correct_offsets, match, set_preamble_symbol
from .track import MARKER, GroupSpace, PacketState, TrackerSetup, new_group
from .windows import receive

# Training alternates this often between the channel and the offsets, since each estimate needs the other.
_TRAINING_ROUNDS = 3


@step
def _noise_variance(setup: TrackerSetup, track: PacketState, count: int, group: GroupSpace) -> float:
    """Estimate σ² from the residual of a constant channel. The sums must hold only this group's symbols."""
    energy, steady = np.float64(total(load(group.energies, 0))), 0.0
    for k in range(setup.book.shifts):
        steady += (track.matched[k].real ** 2 + track.matched[k].imag ** 2) / max(track.weights[k], 1e-300)
    rounding = 1e-6 * energy  # Single precision cannot resolve a smaller residual.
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
    """Estimate the channel, the noise and the offsets from the preamble.

    The first round uses only the marker, which is too short for the phase to wrap.
    """
    state = track.state[0]
    state.next_symbol = MARKER
    for number in range(_TRAINING_ROUNDS):
        first = -MARKER if number and state.has_beacon else 0
        count = MARKER - first
        receive(setup, track, samples, origin, first, count, group)
        clear_tones(group)
        for lane in range(count):
            set_preamble_symbol(setup, first + lane, lane, group)
        match(group)
        state.held = state.jitter = 0.0
        add_to_sums(setup, track, count, 0.0, group)
        state.variance = _noise_variance(setup, track, count, group)
        estimate_channel(setup, track, group.bins, taps)
        correct_offsets(setup, track, first, count, number == _TRAINING_ROUNDS - 1, group)
    # A symbol-by-symbol tracker goes through the marker again, to catch up with a phase that is not linear in time.
    if state.group == 1:
        state.next_symbol = 0


@allocating
def _follow(
    setup: TrackerSetup, track: PacketState, samples: np.ndarray, origin: int, bits: np.ndarray, lists: Lists
) -> int:
    state, timing = track.state[0], track.timing[0]
    group, taps, detection = new_group(setup), new_taps(), new_detection(setup)
    latest_start = len(samples) // 2 - origin - len(setup.window_plan.sources) - PAIRS - 1
    if state.next_symbol == 0:
        _train(setup, track, samples, origin, group, taps)
    done, new_gains = 0, True
    while done < len(bits):
        first = state.next_symbol
        count = min(state.group, len(bits) - done, state.pause_at - first)
        if not count or not value_at(timing, first + count - 1) <= latest_start:
            break
        predict(timing, first)
        predict(track.phase[0], first)
        receive(setup, track, samples, origin, first, count, group)
        clear_tones(group)
        if first < MARKER:
            set_preamble_symbol(setup, first, 0, group)
        else:
            decide(setup, track, new_gains, group, detection, bits[done : done + count])
            if len(lists.counts):
                list_group(setup, track, count, group, detection, lists, len(lists.counts) - len(bits) + done)
            done, new_gains = done + count, False
        match(group)
        correct_offsets(setup, track, first, count, True, group)
        # A filter that is updated at every symbol absorbs that symbol's phase error, so the channel must not.
        add_to_sums(setup, track, count, group.phases[0] if state.group == 1 else 0.0, group)
        state.next_symbol += count
        # The interval between channel estimates doubles until it reaches ``refresh``.
        if state.next_symbol - state.estimated_at >= min(state.refresh, state.estimated_at):
            estimate_channel(setup, track, group.bins, taps)
            new_gains = True
    return done


@cached
@njit(nogil=True)
def follow_packet(
    setup: TrackerSetup, track: PacketState, samples: np.ndarray, origin: int, bits: np.ndarray, lists: Lists
) -> int:
    """Decode one symbol for each row of ``bits``, as far as ``samples`` reach, and return how many were decoded.

    ``samples`` interleaves I and Q, and the marker's first DFT window starts at the complex sample ``origin``. On the
    first call they must hold the preamble. If ``lists`` is not empty, its last entries receive the likeliest words
    for the rows of ``bits``.
    """
    return _follow(setup, track, samples, origin, bits, lists)
