"""Known or decided symbols steer the tracker: they measure its phase and timing errors, and the channel."""

import math

import numpy as np

from ..link.mapper import INDICES, PHASES
from ..runtime.jit import step
from ..runtime.lanes import conj, convert, fma, imag, load, power, real, repeat, store, total
from ..runtime.rows import first_subcarrier, put, turn
from .kalman import correct
from .track import MARKER, GroupSpace, PacketState, TrackerSetup

# Timing errors are clipped to this many samples, beyond which the measurement is no longer linear.
_MAX_TIMING_ERROR = 2.0
# This floor, in radians², keeps the Kalman filters adapting on a recording without noise.
_LEAST_PHASE_VARIANCE = 1e-6


@step
def clear_tones(group: GroupSpace) -> None:
    for chirp in range(len(group.tones)):
        store(group.tones, chirp, 0j)


@step
def set_preamble_symbol(setup: TrackerSetup, symbol: int, lane: int, group: GroupSpace) -> None:
    """Give a lane the one tone of a preamble symbol."""
    delay, sign = setup.known_delays[MARKER + symbol], setup.known_signs[MARKER + symbol]
    put(group.tones, 0, lane, sign * turn(-first_subcarrier(setup.book.shifts) * delay))
    put(group.steps, 0, lane, turn(-delay))


@step
def set_word(setup: TrackerSetup, word: np.ndarray, lane: int, group: GroupSpace) -> None:
    """Give a lane one tone for each chirp of a word."""
    book = setup.book
    for chirp in range(book.active):
        index, point = word[INDICES, chirp], book.points[word[PHASES, chirp]]
        lowest = setup.roots[first_subcarrier(book.shifts) * index % book.shifts]
        put(group.tones, chirp, lane, point * lowest * (1 / math.sqrt(book.active)))
        put(group.steps, chirp, lane, setup.roots[index])


@step
def match(group: GroupSpace) -> None:
    """Remove the modulation: fill ``group.products`` and ``group.powers`` from the lanes' tones."""
    for chirp in range(len(group.tones)):
        tones, steps = load(group.tones, chirp), load(group.steps, chirp)
        for k in range(len(group.products)):
            values = convert(tones, np.float32)
            store(group.products, k, load(group.products, k) + values if chirp else values)
            tones *= steps
    for k in range(len(group.products)):
        values = load(group.products, k)
        group.powers[k] = total(power(values))
        store(group.products, k, load(group.received, k) * conj(values))


@step
def correct_offsets(
    setup: TrackerSetup, track: PacketState, first: int, count: int, final: bool, group: GroupSpace
) -> None:
    """Measure each symbol's phase and timing error against the channel, and update both Kalman filters.

    The phase error is the angle of the symbol's correlation with what was expected, and the timing error is the slope
    of that angle across the subcarriers. A symbol whose residual exceeds the noise, as after a burst of interference,
    is given less weight.
    """
    state, shifts = track.state[0], setup.book.shifts
    # Adjacent subcarriers differ by this many radians per sample.
    radians = 2 * math.pi / len(setup.window_plan.sources)
    levels = moments = repeat(np.complex64(0))
    for k in range(shifts):
        terms = load(group.products, k) * track.gains[k].conjugate()
        levels += terms
        moments = fma(terms, k + first_subcarrier(shifts) - state.centre, moments)
    store(group.levels, 0, levels)
    store(group.levels, 1, moments)
    for lane in range(count):
        level = complex(np.float64(group.levels[0, 0, lane]), np.float64(group.levels[0, 1, lane]))
        moment = complex(np.float64(group.levels[1, 0, lane]), np.float64(group.levels[1, 1, lane])) * radians
        magnitude, phase = math.sqrt(level.real**2 + level.imag**2), math.atan2(level.imag, level.real)
        delay = -(moment * level.conjugate()).imag / max(magnitude * state.energy * state.width, 1e-300)
        noise = max(state.variance, (group.energies[lane] - magnitude * magnitude / state.energy) / shifts)
        group.delays[lane] = min(_MAX_TIMING_ERROR, max(-_MAX_TIMING_ERROR, delay))
        # The phase is measured at the energy's centroid, and tracked at k = 0.
        group.phases[lane] = phase + radians * state.centre * group.delays[lane]
        group.variances[lane] = max(noise / (2 * state.energy), _LEAST_PHASE_VARIANCE)
        state.lock += level.real / max(state.energy, 1e-300)
        state.jitter += phase**2 - group.variances[lane]
    correct(track.phase[0], first, group.phases[:count], group.variances, final)
    for lane in range(count):
        group.variances[lane] /= state.width
    correct(track.timing[0], first, group.delays[:count], group.variances, final)


@step
def add_to_sums(setup: TrackerSetup, track: PacketState, count: int, phase: float, group: GroupSpace) -> None:
    """Add the matched symbols, derotated by ``phase``, to the channel's sums, which forget exponentially."""
    state, factor = track.state[0], turn(-phase / (2 * math.pi))
    kept = min(1.0, (state.memory - count) / state.held) if state.held else 0.0
    state.held = kept * state.held + count
    for k in range(setup.book.shifts):
        products, coefficient = load(group.products, k), setup.coefficients[k]
        product = complex(np.float64(total(real(products))), np.float64(total(imag(products))))
        track.matched[k] = kept * track.matched[k] + product * (factor * coefficient.conjugate())
        track.weights[k] = kept * track.weights[k] + group.powers[k] * (
            coefficient.real**2 + coefficient.imag**2
        )
