"""Estimate H_k from Σ conj(w_k) b_k and Σ |w_k|², by least squares on the few delays that exceed the noise.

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

# One inverse DFT takes both sums to the delay domain, in these two SIMD lanes.
_MATCHED, _WEIGHTS = range(2)
# The taps are limited to this many, because the solution's cost grows as the cube of their number.
MOST_TAPS = 64
# This many delays are searched on each side of the prefix, for the sidelobes of paths at its ends.
_GUARD_LAGS = 4
# A tap below this share of the strongest one's power, -30 dB, is left out as too weak to change a decision.
_LEAST_TAP_POWER = 1e-3
# The diagonal is loaded by this share, because the taps lie closer together than the band resolves.
_RIDGE = 1e-3


class TapSpace(NamedTuple):
    """The least-squares fit works in these arrays."""

    lags: np.ndarray  # These are the chosen delays in samples, strongest first.
    powers: np.ndarray
    gains: np.ndarray
    factor: np.ndarray  # This is the Cholesky factor of the normal equations.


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
    """List the strongest delays that noise would seldom reach, at least one, and return their number."""
    stop, top = min(setup.prefix + _GUARD_LAGS + 1, len(setup.window_plan.sources) - _GUARD_LAGS), 0.0
    for lag in range(-_GUARD_LAGS, stop):
        value = _at_lag(setup, bins, lag, _MATCHED)
        top = max(top, value.real**2 + value.imag**2)
    noise = variance * _at_lag(setup, bins, 0, _WEIGHTS).real
    level, count = min(top, max((math.log(stop + _GUARD_LAGS) + 1) * noise, _LEAST_TAP_POWER * top)), 0
    for lag in range(-_GUARD_LAGS, stop):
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
    """Solve the normal equations for the taps' gains by Cholesky's method.

    The entry for two taps is the inverse DFT of the weights at the difference of their delays.
    """
    lags, gains, factor = taps.lags, taps.gains, taps.factor
    for a in range(count):
        for b in range(a + 1):
            rest = _at_lag(setup, bins, lags[a] - lags[b], _WEIGHTS) * (1 + _RIDGE if a == b else 1.0)
            for c in range(b):
                rest -= factor[a, c] * factor[b, c].conjugate()
            # The diagonal is stored as its reciprocal.
            factor[a, b] = rest * factor[b, b].real if b < a else 1 / math.sqrt(rest.real)
        rest = _at_lag(setup, bins, lags[a], _MATCHED)
        for b in range(a):
            rest -= factor[a, b] * gains[b]
        gains[a] = rest * factor[a, a].real
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            gains[a] -= factor[b, a].conjugate() * gains[b]
        gains[a] *= factor[a, a].real


@step
def _measure_moments(setup: TrackerSetup, track: PacketState) -> None:
    """Store the energy of the gains, its centroid in the band, and its mean-square bandwidth."""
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
    """Compute ``track.gains`` anew from the sums. ``bins`` is scratch space for an N-point DFT."""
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
    _measure_moments(setup, track)
    state.estimated_at = state.next_symbol
