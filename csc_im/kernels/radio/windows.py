"""Take up to 16 symbols from a stream's samples to their subcarriers, with the predicted offsets removed."""

import math

import numpy as np

from ..runtime.dft import ROW, transform
from ..runtime.jit import step
from ..runtime.lanes import conj, convert, join, load, power, repeat, store
from ..runtime.rows import first_subcarrier, put, turn
from ..runtime.samples import PAIRS
from ..runtime.tiles import load_tile
from .kalman import value_at
from .track import GroupSpace, PacketState, TrackerSetup


@step
def _transform_windows(
    setup: TrackerSetup, track: PacketState, samples: np.ndarray, group: GroupSpace
) -> None:
    """Take the DFT of each lane's window, after removing the frequency offset about the window's middle."""
    state, plan = track.state[0], setup.window_plan
    turns = -state.cfo - track.phase[0].rate / (2 * math.pi * track.timing[0].rate)
    size, factor, onward = len(plan.sources), turn(turns * first_subcarrier(len(plan.sources))), turn(turns)
    factor *= state.scale / size
    for first in range(0, size, PAIRS):
        tile = load_tile(samples, group.starts, 0, 2 * first)
        for n in range(PAIRS):
            if first + n < size:
                values = join(tile[2 * n], tile[2 * n + 1])
                store(
                    group.bins, plan.sources[first + n], (conj(values) if state.swapped else values) * factor
                )
                factor *= onward
    transform(plan, group.bins)


@step
def receive(
    setup: TrackerSetup,
    track: PacketState,
    samples: np.ndarray,
    origin: int,
    first: int,
    count: int,
    group: GroupSpace,
) -> None:
    """Fill ``group.received`` and ``group.energies`` for ``count`` symbols from ``first`` on.

    Spare lanes get zeros. ``samples`` interleaves I and Q, and the packet's sample 0 is the complex sample
    ``origin``. A window starts on a whole sample, and a phase ramp across the subcarriers corrects the remaining
    fraction.
    """
    state, size, shifts = track.state[0], len(setup.window_plan.sources), setup.book.shifts
    store(group.tones, 0, 0j)
    for lane in range(count):
        place = value_at(track.timing[0], first + lane)
        start = min(max(origin + int(np.rint(place)), 0), len(samples) // 2 - size - PAIRS)
        middle = start - origin - first_subcarrier(size)
        carrier = state.cfo * middle + value_at(track.phase[0], first + lane) / (2 * math.pi)
        delay = (place - middle) / size
        group.starts[lane] = 2 * start
        put(group.tones, 0, lane, turn(first_subcarrier(shifts) * delay - carrier))
        put(group.steps, 0, lane, turn(delay))
    _transform_windows(setup, track, samples, group)
    factors, steps, energies = load(group.tones, 0), load(group.steps, 0), repeat(np.float32(0))
    for k in range(shifts):
        values = load(group.bins, setup.window_plan.order[k] // ROW) * convert(factors, np.float32)
        store(group.received, k, values)
        energies += power(values)
        factors *= steps
    store(group.energies, 0, energies)
