"""This kernel decodes a tail-biting convolutional code by maximum likelihood, for the coded rivals.

A codeword's path ends in the state where it began. One Viterbi pass that may begin in any state gives, for each
state, an upper bound on the metric of the codewords that end there. The states are then tried in the order of their
bounds, until none is left that could win. That is exact, and seldom takes more than a second pass.

A state holds the latest input bits, with the newest as its highest bit.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.jit import allocating, cached, step
from ..runtime.memory import aligned

# This path metric stands for minus infinity, in a state that no path reaches.
_UNREACHED = -1e300


class Trellis(NamedTuple):
    """This holds the code's outputs, and the working arrays of a Viterbi pass."""

    outputs: np.ndarray  # (2 · states,) Each value of the shift register gives these coded bits.
    metrics: np.ndarray  # (2, states) These are the survivors' metrics before and after a step.
    choices: np.ndarray  # (steps, states) This is the oldest bit of each survivor's previous state.
    bounds: np.ndarray  # (states,) This bounds the metric of the codewords that end in each state.


@step
def _viterbi(trellis: Trellis, branches: np.ndarray, start: int) -> None:
    """Run one Viterbi pass from the state ``start``, or from any state if that equals the number of states.

    The final metrics are left in row ``steps`` mod 2 of ``trellis.metrics``.
    """
    states = len(trellis.bounds)
    for state in range(states):
        trellis.metrics[0, state] = 0.0 if start in (states, state) else _UNREACHED
    for at in range(len(branches)):
        before, after = trellis.metrics[at & 1], trellis.metrics[1 - (at & 1)]
        for state in range(states):
            previous = 2 * state & (states - 1)
            even = before[previous] + branches[at, trellis.outputs[2 * state]]
            odd = before[previous + 1] + branches[at, trellis.outputs[2 * state + 1]]
            after[state], trellis.choices[at, state] = max(even, odd), odd > even


@step
def _trace_back(trellis: Trellis, state: int, bits: np.ndarray) -> None:
    """Write the input bits of the survivor that ends in ``state``."""
    states = len(trellis.bounds)
    for at in range(len(bits) - 1, -1, -1):
        bits[at] = 2 * state >= states
        state = (2 * state & (states - 1)) + (1 if trellis.choices[at, state] else 0)


@step
def _decode(trellis: Trellis, branches: np.ndarray, bits: np.ndarray) -> None:
    """Write the input bits of one frame's likeliest tail-biting codeword."""
    last, best = trellis.metrics[len(branches) & 1], _UNREACHED
    _viterbi(trellis, branches, len(last))
    for state in range(len(last)):
        trellis.bounds[state] = last[state]
    while True:
        state = 0
        for other in range(len(last)):
            if trellis.bounds[other] > trellis.bounds[state]:
                state = other
        if trellis.bounds[state] <= best:
            return
        trellis.bounds[state] = _UNREACHED
        _viterbi(trellis, branches, state)
        if last[state] > best:
            best = last[state]
            _trace_back(trellis, state, bits)


@allocating
def _decode_all(outputs: np.ndarray, branches: np.ndarray, bits: np.ndarray) -> None:
    states = len(outputs) // 2
    trellis = Trellis(
        outputs,
        aligned((2, states), np.float64),
        aligned((bits.shape[1], states), np.uint8),
        aligned(states, np.float64),
    )
    for frame in range(len(bits)):
        _decode(trellis, branches[frame], bits[frame])


@cached
@njit(nogil=True)
def decode_tail_biting(outputs: np.ndarray, branches: np.ndarray, bits: np.ndarray) -> None:
    """Decode some frames into ``bits`` (frames, steps).

    ``branches`` (frames, steps, outputs) holds the log-likelihood of each pattern of coded bits at each step.
    """
    _decode_all(outputs, branches, bits)
