"""H_k from Σ conj(w_k) b_k and Σ |w_k|², by least squares on the few delays that stand above the noise.

The link works at SNRs far below 0 dB on each subcarrier, where an estimate for each would be mostly noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.dft import Plan, idft
from ..runtime.jit import allocating, step
from ..runtime.lanes import store
from ..runtime.memory import aligned
from ..runtime.rows import add_ramp, clear, entry, first_subcarrier
from .windows import Transform

MOST_TAPS = 64  # the solution costs their cube
_SKIRT = 4  # delays tried on each side of the prefix, for the skirts of paths at its ends
_FAINTEST = 1e-3  # of the strongest delay's power; fainter ones do not change a decision
_RIDGE = 1e-3  # the delays are closer than the band resolves, so their equations need it


class Taps(NamedTuple):
    """Working space."""

    lags: np.ndarray  # strongest first
    powers: np.ndarray
    gains: np.ndarray
    factor: np.ndarray  # of the normal equations


@allocating
def new_taps() -> Taps:
    return Taps(
        aligned(MOST_TAPS + 1, np.int64),
        aligned(MOST_TAPS + 1, np.float64),
        aligned(MOST_TAPS, np.complex128),
        aligned((MOST_TAPS, MOST_TAPS), np.complex128),
    )


@step
def _choose_taps(outputs: np.ndarray, size: int, prefix: int, noise: float, taps: Taps) -> int:
    """List the strongest delays that noise of this mean power would seldom reach, and at least one."""
    stop, top = min(prefix + _SKIRT + 1, size - _SKIRT), 0.0
    for lag in range(-_SKIRT, stop):
        value = entry(outputs, lag % size)
        top = max(top, value.real**2 + value.imag**2)
    level, count = min(top, max((math.log(stop + _SKIRT) + 1) * noise, _FAINTEST * top)), 0
    for lag in range(-_SKIRT, stop):
        value = entry(outputs, lag % size)
        power, place = value.real**2 + value.imag**2, count
        if power >= level:
            while place > 0 and taps.powers[place - 1] < power:
                taps.lags[place], taps.powers[place] = taps.lags[place - 1], taps.powers[place - 1]
                place -= 1
            taps.lags[place], taps.powers[place] = lag, power
            count = min(count + 1, MOST_TAPS)
    return count


@step
def _solve(outputs: np.ndarray, overlap: np.ndarray, size: int, count: int, taps: Taps) -> None:
    """The taps' gains, by Cholesky's method. Two taps overlap by the transform of the weights at their distance."""
    lags, gains, factor = taps.lags, taps.gains, taps.factor
    for a in range(count):
        for b in range(a + 1):
            rest = entry(overlap, (lags[a] - lags[b]) % size) * (1 + _RIDGE if a == b else 1.0)
            for c in range(b):
                rest -= factor[a, c] * factor[b, c].conjugate()
            factor[a, b] = rest * factor[b, b].real if b < a else 1 / math.sqrt(rest.real)  # kept inverted
        rest = entry(outputs, lags[a] % size)
        for b in range(a):
            rest -= factor[a, b] * gains[b]
        gains[a] = rest * factor[a, a].real
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            gains[a] -= factor[b, a].conjugate() * gains[b]
        gains[a] *= factor[a, a].real


@step
def sparse_response(
    plan: Plan,
    shifts: int,
    prefix: int,
    matched: np.ndarray,
    weights: np.ndarray,
    variance: float,
    transform: Transform,
    taps: Taps,
    response: np.ndarray,
) -> None:
    """Fill the planar ``response`` from the planar sums and σ². ``plan`` is of N points."""
    size, inputs = plan.sources.size, transform.inputs
    for row in range(size):
        store(inputs, row, 0j)
    lowest = first_subcarrier(shifts) - first_subcarrier(size)
    for k in range(shifts):  # the first lane takes the matched sums to delays, and the second the weights
        inputs[lowest + k, 0, 0], inputs[lowest + k, 1, 0] = matched[0, k], matched[1, k]
        inputs[lowest + k, 0, 1] = weights[0, k]
    idft(plan, inputs, transform.outputs, transform.scratch)
    outputs, overlap = transform.outputs[0], transform.outputs[1]
    count = _choose_taps(outputs, size, prefix, variance * overlap[0, 0], taps)
    _solve(outputs, overlap, size, count, taps)
    clear(response)
    for tap in range(count):
        add_ramp(response, first_subcarrier(shifts), -taps.lags[tap] / size, taps.gains[tap])
