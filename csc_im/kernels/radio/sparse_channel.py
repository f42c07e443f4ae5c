"""H_k from Σ conj(w_k) b_k and Σ |w_k|², by least squares on the few delays that stand above the noise.

The link works at SNRs far below 0 dB on each subcarrier, where an estimate for each would be mostly noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.dft import ROW, Plan, transform
from ..runtime.jit import allocating, inline, step
from ..runtime.lanes import store
from ..runtime.memory import aligned
from ..runtime.rows import first_subcarrier, put
from .track import PacketState, TrackerSetup

_MATCHED, _WEIGHTS = range(2)  # the lanes in which the two sums are taken to delays
MOST_TAPS = 64  # the solution costs their cube
_SKIRT = 4  # delays tried on each side of the prefix, for the skirts of paths at its ends
_FAINTEST = 1e-3  # of the strongest delay's power; fainter ones do not change a decision
_RIDGE = 1e-3  # the delays are closer than the band resolves, so their equations need it


class TapSpace(NamedTuple):
    """Working space."""

    lags: np.ndarray  # strongest first
    powers: np.ndarray
    gains: np.ndarray
    factor: np.ndarray  # of the normal equations


@allocating
def new_taps() -> TapSpace:
    return TapSpace(
        aligned(MOST_TAPS + 1, np.int64),
        aligned(MOST_TAPS + 1, np.float64),
        aligned(MOST_TAPS, np.complex128),
        aligned((MOST_TAPS, MOST_TAPS), np.complex128),
    )


@inline
def _output(plan: Plan, bins: np.ndarray, number: int, lane: int) -> complex:
    row = plan.order[number] // ROW
    return complex(np.float64(bins[row, 0, lane]), np.float64(bins[row, 1, lane]))


@step
def _at_lag(setup: TrackerSetup, bins: np.ndarray, lag: int, lane: int) -> complex:
    return _output(setup.delay_plan, bins, lag + len(setup.window_plan.sources) if lag < 0 else lag, lane)


@step
def _choose_taps(setup: TrackerSetup, bins: np.ndarray, variance: float, taps: TapSpace) -> int:
    """List the strongest delays that noise would seldom reach, and at least one."""
    stop, top = min(setup.prefix + _SKIRT + 1, len(setup.window_plan.sources) - _SKIRT), 0.0
    for lag in range(-_SKIRT, stop):
        value = _at_lag(setup, bins, lag, _MATCHED)
        top = max(top, value.real**2 + value.imag**2)
    noise = variance * _at_lag(setup, bins, 0, _WEIGHTS).real
    level, count = min(top, max((math.log(stop + _SKIRT) + 1) * noise, _FAINTEST * top)), 0
    for lag in range(-_SKIRT, stop):
        value = _at_lag(setup, bins, lag, _MATCHED)
        power, place = value.real**2 + value.imag**2, count
        if power >= level:
            while place > 0 and taps.powers[place - 1] < power:
                taps.lags[place], taps.powers[place] = taps.lags[place - 1], taps.powers[place - 1]
                place -= 1
            taps.lags[place], taps.powers[place] = lag, power
            count = min(count + 1, MOST_TAPS)
    return count


@step
def _solve(setup: TrackerSetup, bins: np.ndarray, count: int, taps: TapSpace) -> None:
    """The taps' gains, by Cholesky's method. Two taps overlap by the transform of the weights at their distance."""
    lags, gains, factor = taps.lags, taps.gains, taps.factor
    for a in range(count):
        for b in range(a + 1):
            rest = _at_lag(setup, bins, lags[a] - lags[b], _WEIGHTS) * (1 + _RIDGE if a == b else 1.0)
            for c in range(b):
                rest -= factor[a, c] * factor[b, c].conjugate()
            factor[a, b] = rest * factor[b, b].real if b < a else 1 / math.sqrt(rest.real)  # kept inverted
        rest = _at_lag(setup, bins, lags[a], _MATCHED)
        for b in range(a):
            rest -= factor[a, b] * gains[b]
        gains[a] = rest * factor[a, a].real
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            gains[a] -= factor[b, a].conjugate() * gains[b]
        gains[a] *= factor[a, a].real


@step
def _describe(setup: TrackerSetup, track: PacketState) -> None:
    """The energy of the gains, and where it lies in the band."""
    state, lowest = track.state[0], first_subcarrier(setup.book.shifts)
    energy = moment = square = 0.0
    for k in range(setup.book.shifts):
        power = track.gains[k].real ** 2 + track.gains[k].imag ** 2
        energy += power
        moment += power * (lowest + k)
        square += power * (lowest + k) ** 2
    state.energy = max(energy, 1e-100)
    state.centre = moment / state.energy
    radians = 2 * math.pi / len(setup.window_plan.sources)
    state.width = max((square / state.energy - state.centre**2) * radians**2, 1e-12)


@step
def _clear(bins: np.ndarray) -> None:
    for row in range(len(bins)):
        store(bins, row, 0j)


@step
def estimate_channel(setup: TrackerSetup, track: PacketState, bins: np.ndarray, taps: TapSpace) -> None:
    """Renew the track's gains from its sums. ``bins`` is scratch for an N-point transform."""
    state, size = track.state[0], len(setup.window_plan.sources)
    _clear(bins)
    for k in range(setup.book.shifts):
        put(bins, setup.delay_plan.sources[k], _MATCHED, track.matched[k])
        put(bins, setup.delay_plan.sources[k], _WEIGHTS, complex(track.weights[k]))
    transform(setup.delay_plan, bins)
    count = _choose_taps(setup, bins, state.variance, taps)
    _solve(setup, bins, count, taps)
    _clear(bins)
    for tap in range(count):
        put(
            bins,
            setup.window_plan.sources[(taps.lags[tap] - first_subcarrier(size)) % size],
            0,
            taps.gains[tap],
        )
    transform(setup.window_plan, bins)
    for k in range(setup.book.shifts):
        track.gains[k] = _output(setup.window_plan, bins, k, 0) * setup.coefficients[k]
    _describe(setup, track)
    state.estimated_at = state.next_symbol
