"""The sample-level chain takes 16 frames at once, one in each lane, through hardware and a moving channel.

The paper's equation 5 only multiplies each subcarrier by H_k. That does not hold with an amplifier, phase noise,
Doppler or paths beyond the prefix, so this chain works on samples, and ends in the receiver's DFT of

    y(t) = exp(jθ_rx(t)) Σ_q φ_q(t) (h_q * x exp(jθ_tx))(t).

x is the amplified *stream* of samples, and θ_tx and θ_rx are the oscillators' phase noise. The sum is a basis
expansion of the channel: each *term* q has a fixed impulse response h_q and a shape φ_q in time, and the shapes
span the ways in which a path can vary over the DFT window. Each convolution is a product of DFTs, so the stream is
circular. It holds the symbols that reach into the window and the one after it or, if the prefix covers every path,
two periods of the frame's own symbol.

Every plan here is a complete inverse DFT, whose ``order`` counts stacked rows. Its output at -k is the forward DFT.
The arrays are about as large as the second-level cache, so a transform back runs in place, from where the first ended.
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
from ..runtime.samples import PAIRS
from ..runtime.tiles import load_neighbours, load_tile
from .modes import add_modes

# exp(jθ) is a short Taylor series for exp(jθ/64), squared this many times. That holds up to some tens of radians.
_SQUARINGS = 6


class Chain(NamedTuple):
    """These are the tables that all frames share. ``channels.chain`` makes them."""

    subcarriers: np.ndarray  # (M,) These are the numbers 0 to M - 1.
    # (branches, levels) These are the amplifier's complex gains by amplitude. No amplifier has no branches.
    curves: np.ndarray
    levels_per_volt: float  # An amplitude times this is its position in a curve.
    advances: np.ndarray  # (phases, M) Row n advances a symbol by n samples at the amplifier's rate.
    # (phases, branches, M) This is the filter after each curve, which also undoes the advance.
    filters: np.ndarray
    symbols: int  # The stream has this many symbols. With 0, each subcarrier is only multiplied by H_k.
    prefix: int  # Each symbol of the stream has a cyclic prefix of this many samples.
    window: int  # The receiver's DFT window starts at this sample of the stream.
    mirror: np.ndarray  # The stream's forward DFT leaves each bin in this row.
    # These replace the tables of the plans ``fine`` and ``stream``, for a transform back that runs in place.
    fine_rows: np.ndarray
    fine_order: np.ndarray
    stream_rows: np.ndarray
    stream_order: np.ndarray
    phase_key: np.ndarray  # This is the random generator's key for the phase noise.
    # This is the phase noise's rms amplitude in each bin, and in bin 0 that of its slope. It is empty for none.
    phase_bins: np.ndarray
    monostatic: bool  # If this is true, both ends share one oscillator.
    shapes: np.ndarray  # (terms, N) These are the φ_q over the window.


class Responses(NamedTuple):
    """A frame's frequency response is a weighted sum of one of the ``means`` and all of the fading ``modes``."""

    means: np.ndarray  # (choices, padded bins) These are the fixed responses to choose from.
    modes: np.ndarray  # (bins, modes) These are the responses whose weights are random.


class Rig(NamedTuple):
    """These are the chain's DFT plans, and one thread's working arrays. Those that hold lanes are stacked rows."""

    fine: Plan  # This transforms one polyphase component of a period at the amplifier's rate.
    period: Plan  # This transforms the N samples of a period.
    stream: Plan  # This transforms the whole stream.
    fine_back: Plan  # Its inputs start where the outputs of ``fine`` end.
    stream_back: Plan  # Its inputs start in the rows ``Chain.mirror``.
    spectra: np.ndarray  # These are the w_k at the start, and the b_k in the end.
    amplified: np.ndarray  # The amplifier's output on the subcarriers is summed here.
    entries: np.ndarray  # These locate the amplitudes of a segment of samples in a curve.
    shares: np.ndarray  # These are the fractions of the way to the next entries.
    short: np.ndarray  # This holds the samples of one period.
    sent: np.ndarray  # This holds the stream, and then its DFT.
    spare: np.ndarray  # This is scratch for a transform.
    turns: np.ndarray  # This is exp(jθ_rx) over the window.
    weights: np.ndarray  # These are the weights of the mean and the modes, for the current term.
    segment: np.ndarray  # This holds the noise or the response of one segment of bins.
    starts: np.ndarray  # (16,) Each lane's mean begins here, counted in real numbers.


@allocating
def _renumbered(plan: Plan, sources: np.ndarray, rows: np.ndarray, order: np.ndarray) -> Plan:
    """Return a plan with other tables of rows. It counts as allocating, since it makes new references to arrays."""
    return Plan(sources, plan.passes, rows, plan.factors, order, plan.folds, plan.height)


@allocating
def new_rig(chain: Chain, fine: Plan, period: Plan, stream: Plan, responses: Responses) -> Rig:
    amplified_rows = len(chain.subcarriers) if len(chain.curves) else 0
    return Rig(
        fine=fine,
        period=period,
        stream=stream,
        fine_back=_renumbered(fine, fine.order, chain.fine_rows, chain.fine_order),
        stream_back=_renumbered(stream, chain.mirror, chain.stream_rows, chain.stream_order),
        spectra=stacked_rows(len(chain.subcarriers)),
        amplified=stacked_rows(amplified_rows),
        entries=aligned(LANES * SEGMENT, np.uint32),
        shares=aligned(LANES * SEGMENT, np.float32),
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
    """Select the responses that ``respond`` applies: each lane's mean, and its weights in one term.

    ``weights`` is (frames, terms, 1 + modes). Spare lanes repeat the last frame.
    """
    for lane in range(LANES):
        frame = min(lane, len(choices) - 1)
        rig.starts[lane] = choices[frame] * 2 * responses.means.shape[1]
        for at in range(weights.shape[2]):
            put(rig.weights, at, lane, weights[frame, term, at])


@step
def respond(responses: Responses, rig: Rig, source: np.ndarray, target: np.ndarray, rows: np.ndarray) -> None:
    """Set target[rows[k]] = source[rows[k]] · H_k, with the responses H_k that ``choose`` selected.

    H_k is made one segment of bins at a time, so it is never stored whole.
    """
    steady, gains = load(rig.weights, 0), rig.segment
    for start in range(0, len(rows), SEGMENT):
        if len(responses.means) == 1:
            for n in range(SEGMENT):
                store(gains, n, steady * responses.means[0, np.uint64(start + n)])
        else:
            for first in range(0, SEGMENT, PAIRS):
                tile = load_tile(responses.means, rig.starts, 0, 2 * (start + first))
                for n in range(PAIRS):
                    store(gains, first + n, join(tile[2 * n], tile[2 * n + 1]) * steady)
        stop = min(start + SEGMENT, len(rows))
        add_modes(responses.modes, rig.weights[1:], start, stop, gains, 0)
        for k in range(start, stop):
            row = rows[np.uint64(k)]
            store(target, row, load(source, row) * load(gains, k - start))


@step
def _to_period(plan: Plan, spectra: np.ndarray, advance: np.ndarray, period: np.ndarray) -> None:
    """Leave in ``period`` the inverse DFT of the zero-padded spectra, each subcarrier k times ``advance[k]``."""
    first = first_subcarrier(len(spectra))
    for k in range(len(spectra)):
        store(period, plan.sources[first + k], load(spectra, k) * advance[k])
    for unused in range(first + len(spectra), first + len(plan.sources)):
        store(period, plan.sources[unused], 0j)
    transform(plan, period)


@step
def _distort(chain: Chain, branch: int, rig: Rig, target: np.ndarray) -> None:
    """Multiply each sample of ``rig.short`` by one curve's interpolated gain at its amplitude.

    The curve has no memory, so the samples are taken in the order in which they lie. A segment's amplitudes are
    located first, so that its look-ups need not wait for them.
    """
    curve, highest = chain.curves[branch], np.float32(chain.curves.shape[1] - 2)
    for start in range(0, rig.fine.height, SEGMENT):
        count = min(SEGMENT, rig.fine.height - start)
        for n in range(count):
            level = sqrt(power(load(rig.short, start + n))) * chain.levels_per_volt
            level = where(level < highest, level, highest)
            below = convert(level, np.uint32)
            store(rig.entries, LANES * n, below)
            store(rig.shares, LANES * n, level - convert(below, np.float32))
        for n in range(count):
            low, high = load_neighbours(curve, rig.entries, LANES * n)
            gain = fma(high - low, load(rig.shares, LANES * n), low)
            store(target, start + n, load(rig.short, start + n) * gain)


@optional
def _amplify(chain: Chain, rig: Rig) -> None:
    """Replace the spectra by the part of the amplifier's output that lies on the subcarriers.

    The amplifier is a sum of branches, each a memoryless curve and then a filter, and runs oversampled. The samples
    go through as polyphase components, each with a short transform of its own, so that the work stays in the cache.
    """
    shifts, first = len(rig.spectra), first_subcarrier(len(rig.spectra))
    for phase in range(len(chain.advances)):
        _to_period(rig.fine, rig.spectra, chain.advances[phase], rig.short)
        for branch in range(len(chain.curves)):
            is_last_branch = branch == len(chain.curves) - 1
            samples = rig.short if is_last_branch else rig.spare
            summed = rig.spectra if is_last_branch and phase == len(chain.advances) - 1 else rig.amplified
            _distort(chain, branch, rig, samples)
            transform(rig.fine_back, samples)
            filters = chain.filters[phase, branch]
            for k in range(shifts):
                part = load(samples, rig.fine_back.order[-(first + k)]) * filters[k]
                store(summed, k, load(rig.amplified, k) + part if phase or branch else part)


@step
def send(chain: Chain, symbol: int, rig: Rig) -> None:
    """Amplify ``rig.spectra``, and write their samples and cyclic prefix as symbol number ``symbol`` of the stream."""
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
    """Return exp(j · angle) in each lane."""
    x = angle * 2.0**-_SQUARINGS
    x2 = x * x
    turn = join(fma(fma(x2, 1 / 24, -1 / 2), x2, 1.0), x * fma(fma(x2, 1 / 120, -1 / 6), x2, 1.0))
    for _ in range(_SQUARINGS):
        turn = turn * turn
    return turn


@optional
def _add_phase_noise(chain: Chain, first_frame: int, rig: Rig) -> None:
    """Multiply the stream by exp(jθ_tx), and leave exp(jθ_rx) in ``rig.turns``, less the common phase error.

    The receiver is taken to track that error. The two phases are the real and imaginary parts of one complex
    Gaussian process, which is shaped in the frequency domain. What varies too slowly for the stream's bins becomes
    a slope.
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
    """Pass what was sent through the oscillators and the channel, and leave its noiseless b_k in ``rig.spectra``."""
    if not chain.symbols:
        choose(responses, choices, weights, 0, rig)
        respond(responses, rig, rig.spectra, rig.spectra, chain.subcarriers)
        return
    stream, period, size = rig.stream, rig.period, len(rig.turns)
    if len(chain.phase_bins):
        _add_phase_noise(chain, first_frame, rig)
    transform(stream, rig.sent)
    for term in range(len(chain.shapes)):
        choose(responses, choices, weights, term, rig)
        heard = rig.sent if term == len(chain.shapes) - 1 else rig.spare
        respond(responses, rig, rig.sent, heard, chain.mirror)
        transform(rig.stream_back, heard)
        for n in range(size):
            part = load(heard, rig.stream_back.order[chain.window + n]) * chain.shapes[term, n]
            if len(chain.phase_bins):
                part *= load(rig.turns, n)
            store(rig.short, period.sources[n], load(rig.short, period.sources[n]) + part if term else part)
    transform(period, rig.short)
    first, scale = first_subcarrier(len(rig.spectra)), 1 / (size * len(stream.sources))
    for k in range(len(rig.spectra)):
        store(rig.spectra, k, load(rig.short, period.order[-(first + k)]) * scale)
