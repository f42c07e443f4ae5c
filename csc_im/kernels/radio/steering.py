"""Learning from symbols that are known or decided: their phase, their delay, and the channel."""

import math

import numpy as np

from ..link.mapper import INDICES, PHASES
from ..runtime.jit import step
from ..runtime.lanes import conj, convert, fma, imag, load, power, real, repeat, store, total
from ..runtime.rows import first_subcarrier, put, turn
from .lines import correct
from .track import MARKER, GroupSpace, PacketState, TrackerSetup

_WIDEST_SLIP = 2.0  # samples; a larger measured delay is no longer in proportion to the true one
_LEAST_PHASE_VARIANCE = 1e-6  # keeps the filters adapting on a recording without noise


@step
def silence_tones(group: GroupSpace) -> None:
    for chirp in range(len(group.tones)):
        store(group.tones, chirp, 0j)


@step
def set_known(setup: TrackerSetup, symbol: int, lane: int, group: GroupSpace) -> None:
    """Give a lane the one tone of a symbol of the preamble."""
    delay, sign = setup.known_delays[MARKER + symbol], setup.known_signs[MARKER + symbol]
    put(group.tones, 0, lane, sign * turn(-first_subcarrier(setup.book.shifts) * delay))
    put(group.steps, 0, lane, turn(-delay))


@step
def set_word(setup: TrackerSetup, word: np.ndarray, lane: int, group: GroupSpace) -> None:
    book = setup.book
    for chirp in range(book.active):
        index, point = word[INDICES, chirp], book.points[word[PHASES, chirp]]
        lowest = setup.roots[first_subcarrier(book.shifts) * index % book.shifts]
        put(group.tones, chirp, lane, point * lowest * (1 / math.sqrt(book.active)))
        put(group.steps, chirp, lane, setup.roots[index])


@step
def match(group: GroupSpace) -> None:
    """Fill ``group.products`` and ``group.powers`` from the lanes' tones."""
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
def steer(
    setup: TrackerSetup, track: PacketState, first: int, count: int, final: bool, group: GroupSpace
) -> None:
    """Measure each matched symbol's phase and delay against the channel, and correct both lines.

    A symbol counts for less if more is left of it than noise explains, as when a burst has hit it.
    """
    state, shifts = track.state[0], setup.book.shifts
    radians = 2 * math.pi / len(setup.window_plan.sources)  # of one subcarrier in one sample
    levels = tilts = repeat(np.complex64(0))
    for k in range(shifts):
        terms = load(group.products, k) * track.gains[k].conjugate()
        levels += terms
        tilts = fma(terms, k + first_subcarrier(shifts) - state.centre, tilts)
    store(group.levels, 0, levels)
    store(group.levels, 1, tilts)
    for lane in range(count):
        level = complex(np.float64(group.levels[0, 0, lane]), np.float64(group.levels[0, 1, lane]))
        tilt = complex(np.float64(group.levels[1, 0, lane]), np.float64(group.levels[1, 1, lane])) * radians
        size, phase = math.sqrt(level.real**2 + level.imag**2), math.atan2(level.imag, level.real)
        delay = -(tilt * level.conjugate()).imag / max(size * state.energy * state.width, 1e-300)
        noise = max(state.variance, (group.energies[lane] - size * size / state.energy) / shifts)
        group.delays[lane] = min(_WIDEST_SLIP, max(-_WIDEST_SLIP, delay))
        # The phase is measured at the energy's centre, and tracked at k = 0.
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
    """Add the matched symbols, turned back by ``phase``, to the channel's sums, which forget older ones."""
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
