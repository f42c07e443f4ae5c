"""The sample-level chain, on 16 frames at once: amplifier, oscillator, moving multipath, oscillator, DFT.

    y(t) = exp(jθ_rx(t)) Σ_q φ_q(t) (h_q * x exp(jθ_tx))(t)

x is the amplified stream, and the shapes φ_q span the ways in which a path can vary over the DFT window. The
stream is circular. It holds the symbols that reach into the window and the one after it or, if the prefix covers
every path, two periods of the frame's own symbol.

The plans are whole inverse DFTs whose ``order`` counts rows. Read at -k, they are forward DFTs.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.dft import Plan, scratch_rows, transform
from ..runtime.jit import allocating, inline, optional, step
from ..runtime.lanes import (
    LANES,
    Vector,
    conj,
    convert,
    fma,
    imag,
    join,
    load,
    power,
    real,
    repeat,
    sqrt,
    store,
    where,
)
from ..runtime.memory import aligned
from ..runtime.random import noise_across_frames
from ..runtime.rows import SEGMENT, first_subcarrier, put, stacked_rows
from ..runtime.tiles import load_neighbours, load_tile
from .modes import add_modes

_SQUARINGS = 6  # of exp(jθ/64), whose short series then serves up to some tens of radians
_TILE = LANES // 2  # complex numbers of each lane in a tile


class Chain(NamedTuple):
    """What all frames share."""

    subcarriers: np.ndarray  # 0 to M - 1
    curves: np.ndarray  # (branches, levels) the amplifier's gains by amplitude; no branches for no amplifier
    levels_per_volt: float
    advances: np.ndarray  # (phases, M) what moves a symbol on by 0, 1, … samples at the amplifier's rate
    filters: np.ndarray  # (phases, branches, M) what follows each curve, and moves the symbol back
    symbols: int  # in the stream; 0 if nothing needs one, and each subcarrier is only multiplied
    prefix: int  # of each of them
    window: int  # the first sample that the receiver reads
    mirror: np.ndarray  # the row in which the stream's DFT leaves each bin
    phase_key: np.ndarray
    phase_bins: np.ndarray  # the phase noise's amplitude on each bin, and at 0 its slope's; or empty
    monostatic: bool  # whether both ends share an oscillator
    shapes: np.ndarray  # (terms, N) φ_q


class Responses(NamedTuple):
    """A frame's response is one of the ``means`` and all of the ``modes``, each with a weight of the frame's."""

    means: np.ndarray  # (choices, padded bins)
    modes: np.ndarray  # (bins, modes)


class Rig(NamedTuple):
    """The chain's plans, and all that one thread works in. The arrays of lanes are stacked."""

    fine: Plan  # one of the interleaved sets of a period at the amplifier's rate
    period: Plan
    stream: Plan
    spectra: np.ndarray  # w_k, and in the end b_k
    amplified: np.ndarray
    entries: np.ndarray  # This and the next are flat, and come from ``_measure_levels``.
    shares: np.ndarray
    short: np.ndarray  # a period
    sent: np.ndarray  # the stream, and then its DFT
    spare: np.ndarray
    turns: np.ndarray  # the receiver's oscillator over the window
    weights: np.ndarray
    segment: np.ndarray
    starts: np.ndarray


@allocating
def new_rig(chain: Chain, fine: Plan, period: Plan, stream: Plan, responses: Responses) -> Rig:
    return Rig(
        fine=fine,
        period=period,
        stream=stream,
        spectra=stacked_rows(len(chain.subcarriers)),
        amplified=stacked_rows(len(chain.subcarriers)),
        entries=aligned(LANES * len(fine.sources), np.uint32),
        shares=aligned(LANES * len(fine.sources), np.float32),
        short=stacked_rows(max(scratch_rows(fine), scratch_rows(period))),
        sent=stacked_rows(scratch_rows(stream)),
        spare=stacked_rows(max(scratch_rows(fine), scratch_rows(stream))),
        turns=stacked_rows(len(period.sources)),
        weights=stacked_rows(1 + responses.modes.shape[1]),
        segment=stacked_rows(SEGMENT),
        starts=aligned(LANES, np.int64),
    )


@step
def choose(responses: Responses, choices: np.ndarray, weights: np.ndarray, term: int, rig: Rig) -> None:
    """Give each lane a frame's mean, and its weights (frames, terms, 1 + modes). Spare lanes repeat the last."""
    for lane in range(LANES):
        frame = min(lane, len(choices) - 1)
        rig.starts[lane] = choices[frame] * 2 * responses.means.shape[1]
        for at in range(weights.shape[2]):
            put(rig.weights, at, lane, weights[frame, term, at])


@step
def respond(
    responses: Responses, rig: Rig, source: np.ndarray, rows: np.ndarray, target: np.ndarray, to: np.ndarray
) -> None:
    """target[to[k]] = source[rows[k]] · H_k, for the responses that were chosen."""
    steady, gains = load(rig.weights, 0), rig.segment
    for start in range(0, len(to), SEGMENT):
        for first in range(0, SEGMENT, _TILE):
            tile = load_tile(responses.means, rig.starts, 0, 2 * (start + first))
            for n in range(_TILE):
                store(gains, first + n, join(tile[2 * n], tile[2 * n + 1]) * steady)
        stop = min(start + SEGMENT, len(to))
        add_modes(responses.modes, rig.weights[1:], start, stop, gains, 0)
        for k in range(start, stop):
            store(target, to[np.uint64(k)], load(source, rows[np.uint64(k)]) * load(gains, k - start))


@step
def _to_period(plan: Plan, spectra: np.ndarray, advance: np.ndarray, period: np.ndarray) -> None:
    """The inverse DFT of the spectra, each subcarrier turned by its entry of ``advance``."""
    first = first_subcarrier(len(spectra))
    for k in range(len(spectra)):
        store(period, plan.sources[first + k], load(spectra, k) * advance[k])
    for unused in range(first + len(spectra), first + len(plan.sources)):
        store(period, plan.sources[unused], 0j)
    transform(plan, period)


@step
def _measure_levels(chain: Chain, rig: Rig) -> None:
    """Each sample's amplitude as a place in the curves: the entry below it, and the share of the way to the next."""
    plan, highest = rig.fine, np.float32(chain.curves.shape[1] - 2)
    for n in range(len(plan.sources)):
        level = sqrt(power(load(rig.short, plan.order[n]))) * chain.levels_per_volt
        level = where(level < highest, level, highest)
        below = convert(level, np.uint32)
        store(rig.entries, LANES * n, below)
        store(rig.shares, LANES * n, level - convert(below, np.float32))


@step
def _distort(curve: np.ndarray, rig: Rig) -> None:
    """Multiply each sample by the curve's gain at its amplitude, and lay it out for the next transform."""
    plan = rig.fine
    for n in range(len(plan.sources)):
        low, high = load_neighbours(curve, rig.entries, LANES * n)
        gain = fma(high - low, load(rig.shares, LANES * n), low)
        store(rig.spare, plan.sources[n], load(rig.short, plan.order[n]) * gain)


@optional
def _amplify(chain: Chain, rig: Rig) -> None:
    """Replace the spectra by the part of the amplifier's output that lies on the subcarriers.

    The amplifier runs at several times the band's rate. Its samples go through in as many interleaved sets, each
    with a short transform of its own, so that the work stays in the processor's cache.
    """
    plan, shifts, first = rig.fine, len(rig.spectra), first_subcarrier(len(rig.spectra))
    for phase in range(len(chain.advances)):
        _to_period(plan, rig.spectra, chain.advances[phase], rig.short)
        _measure_levels(chain, rig)
        for branch in range(len(chain.curves)):
            _distort(chain.curves[branch], rig)
            transform(plan, rig.spare)
            filters = chain.filters[phase, branch]
            for k in range(shifts):
                part = load(rig.spare, plan.order[-(first + k)]) * filters[k]
                store(rig.amplified, k, load(rig.amplified, k) + part if phase or branch else part)
    for k in range(shifts):
        store(rig.spectra, k, load(rig.amplified, k))


@step
def send(chain: Chain, symbol: int, rig: Rig) -> None:
    """Amplify the spectra, and make them this symbol of the stream."""
    if len(chain.curves):
        _amplify(chain, rig)
    if chain.symbols:
        size, span = len(rig.period.sources), len(rig.stream.sources) // chain.symbols
        _to_period(rig.period, rig.spectra, chain.advances[0], rig.short)
        time = -chain.prefix % size
        for n in range(symbol * span, (symbol + 1) * span):
            store(rig.sent, rig.stream.sources[n], load(rig.short, rig.period.order[time]))
            time = time + 1 if time + 1 < size else 0


@inline
def _phasor(angle: Vector) -> Vector:
    x = angle * 2.0**-_SQUARINGS
    x2 = x * x
    turn = join(fma(fma(x2, 1 / 24, -1 / 2), x2, 1.0), x * fma(fma(x2, 1 / 120, -1 / 6), x2, 1.0))
    for _ in range(_SQUARINGS):
        turn = turn * turn
    return turn


@optional
def _add_phase_noise(chain: Chain, first_frame: int, rig: Rig) -> None:
    """Turn the stream by the sender's phase, and note the receiver's, less the mean that it can track.

    One complex process holds both, as its two parts. What is too slow for the stream's bins is a slope.
    """
    plan, length, size = rig.stream, len(rig.stream.sources), len(rig.turns)
    for start in range(0, length, SEGMENT):
        noise_across_frames(chain.phase_key, first_frame, start, rig.segment)
        for k in range(start, min(start + SEGMENT, length)):
            store(rig.spare, plan.sources[k], load(rig.segment, k - start) * chain.phase_bins[k])
    slope, common = load(rig.spare, plan.sources[0]), repeat(np.complex64(0))
    store(rig.spare, plan.sources[0], 0j)
    transform(plan, rig.spare)
    for n in range(length):
        angles = fma(slope, n - chain.window - size / 2, load(rig.spare, plan.order[n]))
        sender = _phasor(real(angles))
        store(rig.sent, plan.sources[n], load(rig.sent, plan.sources[n]) * sender)
        if 0 <= n - chain.window < size:
            receiver = conj(sender) if chain.monostatic else _phasor(imag(angles))
            store(rig.turns, n - chain.window, receiver)
            common += sender * receiver
    tracked = conj(common) * (1.0 / sqrt(power(common)))
    for n in range(size):
        store(rig.turns, n, load(rig.turns, n) * tracked)


@step
def receive(
    chain: Chain, responses: Responses, choices: np.ndarray, weights: np.ndarray, first_frame: int, rig: Rig
) -> None:
    """Leave in the spectra the b_k of what was sent, without noise."""
    if not chain.symbols:
        choose(responses, choices, weights, 0, rig)
        respond(responses, rig, rig.spectra, chain.subcarriers, rig.spectra, chain.subcarriers)
        return
    stream, period, size = rig.stream, rig.period, len(rig.turns)
    if len(chain.phase_bins):
        _add_phase_noise(chain, first_frame, rig)
    transform(stream, rig.sent)
    for term in range(len(chain.shapes)):
        choose(responses, choices, weights, term, rig)
        respond(responses, rig, rig.sent, chain.mirror, rig.spare, stream.sources)
        transform(stream, rig.spare)
        for n in range(size):
            part = load(rig.spare, stream.order[chain.window + n]) * chain.shapes[term, n]
            if len(chain.phase_bins):
                part *= load(rig.turns, n)
            store(rig.short, period.sources[n], load(rig.short, period.sources[n]) + part if term else part)
    transform(period, rig.short)
    first, scale = first_subcarrier(len(rig.spectra)), 1 / (size * len(stream.sources))
    for k in range(len(rig.spectra)):
        store(rig.spectra, k, load(rig.short, period.order[-(first + k)]) * scale)
