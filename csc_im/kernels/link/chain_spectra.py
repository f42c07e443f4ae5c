"""This kernel passes given spectra through the sample-level chain, for the radar and for receivers in Python."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES, fma, load, store
from ..runtime.memory import aligned
from ..runtime.random import noise_across_frames
from ..runtime.rows import SEGMENT, stacked_rows
from ..runtime.samples import give_rows, part_places, take_rows
from .chain import Chain, Responses, Rig, choose, new_rig, receive, respond, send


class ChainSymbols(NamedTuple):
    """These are the spectra, channels and noise of a batch of frames, and the arrays for the results."""

    first_frame: int
    spectra: np.ndarray  # These are the w_k, flattened from (frames, symbols of the stream, M).
    choices: np.ndarray  # (frames,) This says which of the channel's means each frame meets.
    weights: np.ndarray  # (frames, terms, 1 + modes) The last term is the channel as the receiver knows it.
    key: np.ndarray
    deviation: float  # This is the noise's standard deviation σ, or 0 for no noise.
    linear: np.ndarray  # (M,) This is the amplifier's linear response.
    received: np.ndarray  # (frames, M) The kernel writes the b_k here.
    responses: np.ndarray  # (frames or 0, M) The kernel writes H_k here, as the receiver knows it.


class ChainLayout(NamedTuple):
    """These are the tables for transposing the frames' rows into the lanes and back."""

    starts: np.ndarray  # (16,) Each lane's symbol begins here, counted in real numbers.
    places: np.ndarray  # Each subcarrier's real and imaginary lanes begin here in stacked rows.
    linear: np.ndarray  # This is the amplifier's linear response as stacked rows.


@step
def _add_noise(symbols: ChainSymbols, first_frame: int, rig: Rig) -> None:
    shifts = len(rig.spectra)
    for start in range(0, shifts, SEGMENT):
        noise_across_frames(symbols.key, first_frame, start, rig.segment)
        for k in range(start, min(start + SEGMENT, shifts)):
            store(rig.spectra, k, fma(load(rig.segment, k - start), symbols.deviation, load(rig.spectra, k)))


@step
def _pass_block(
    chain: Chain,
    responses: Responses,
    known: Responses,
    symbols: ChainSymbols,
    first: int,
    stop: int,
    rig: Rig,
    layout: ChainLayout,
) -> None:
    """Pass up to 16 frames. They meet the channel ``responses``, and the receiver takes it to be ``known``."""
    frames, shifts = symbols.received.shape
    each = len(symbols.spectra) // (frames * shifts)
    for symbol in range(each):
        for lane in range(LANES):
            layout.starts[lane] = 2 * shifts * (min(first + lane, stop - 1) * each + symbol)
        take_rows(symbols.spectra, layout.starts, chain.subcarriers, rig.spectra)
        send(chain, symbol, rig)
    choices, weights = symbols.choices[first:stop], symbols.weights[first:stop]
    receive(chain, responses, choices, weights, symbols.first_frame + first, rig)
    if symbols.deviation:
        _add_noise(symbols, symbols.first_frame + first, rig)
    give_rows(rig.spectra, layout.places, symbols.received[first:stop])
    if len(symbols.responses):
        choose(known, choices, weights, weights.shape[1] - 1, rig)
        respond(known, rig, layout.linear, rig.spectra, chain.subcarriers)
        give_rows(rig.spectra, layout.places, symbols.responses[first:stop])


@allocating
def _pass_all(
    chain: Chain,
    fine: Plan,
    period: Plan,
    stream: Plan,
    responses: Responses,
    known: Responses,
    symbols: ChainSymbols,
) -> None:
    rig = new_rig(chain, fine, period, stream, responses)
    layout = ChainLayout(
        aligned(LANES, np.int64), part_places(chain.subcarriers), stacked_rows(len(symbols.linear))
    )
    for k in range(len(symbols.linear)):
        store(layout.linear, k, symbols.linear[k])
    count = len(symbols.received)
    for first in range(0, count, LANES):
        _pass_block(chain, responses, known, symbols, first, min(first + LANES, count), rig, layout)


@cached
@njit(nogil=True)
def pass_spectra(
    chain: Chain,
    fine: Plan,
    period: Plan,
    stream: Plan,
    responses: Responses,
    known: Responses,
    symbols: ChainSymbols,
) -> None:
    """Fill in the results in ``symbols``. This is serial, because its callers already run on several threads."""
    _pass_all(chain, fine, period, stream, responses, known, symbols)
