"""On the subcarriers, a chirp of index i is c_k times a *tone*, exp(-j2πki/M). This sums the tones of 16 frames.

They are made a segment of 32 subcarriers at a time. Within a segment a tone turns by a single-precision recurrence.
A double-precision one restarts it on each segment, so its error stays near 1e-6 whatever M is.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import LANES, convert, load, store
from ..runtime.memory import aligned
from ..runtime.rows import SEGMENT, first_subcarrier, put, stacked_rows


class ChirpTones(NamedTuple):
    """Each array has a stacked row for each tone, with a frame in each lane."""

    values: np.ndarray  # These are the tones' values at the start of the next segment.
    leaps: np.ndarray  # These factors move them on by a segment.
    steps: np.ndarray  # These factors move them on by a subcarrier.


@allocating
def new_chirp_tones(count: int) -> ChirpTones:
    shape = count, 2, LANES
    return ChirpTones(aligned(shape, np.float64), aligned(shape, np.float64), stacked_rows(count))


@step
def set_tone(
    roots: np.ndarray, tones: ChirpTones, lane: int, number: int, index: int, amplitude: complex
) -> None:
    """Set one of a frame's tones to amplitude · exp(-j2πk · index/M). Entry m of ``roots`` is exp(-j2πm/M)."""
    shifts = len(roots)
    put(tones.values, number, lane, amplitude * roots[first_subcarrier(shifts) * index % shifts])
    put(tones.leaps, number, lane, roots[SEGMENT * index % shifts])
    put(tones.steps, number, lane, roots[index])


@inline
def sum_tones(tones: ChirpTones, count: int, stacked: np.ndarray, start: int) -> None:
    """Write the sum of the first ``count`` tones on the next segment to the stacked rows from ``start`` on.

    Even and odd subcarriers have a recurrence each, so that the processor can overlap their multiplications.
    """
    for number in range(count):
        exact, advance = load(tones.values, number), load(tones.steps, number)
        store(tones.values, number, exact * load(tones.leaps, number))
        even = convert(exact, np.float32)
        odd, twice = even * advance, advance * advance
        for k in range(start, start + SEGMENT, 2):
            store(stacked, k, load(stacked, k) + even if number else even)
            store(stacked, k + 1, load(stacked, k + 1) + odd if number else odd)
            even, odd = even * twice, odd * twice
