"""Given symbols through the sample-level chain, as the radar and the receivers in Python need them."""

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
    """What the frames send and meet, and what comes of it."""

    first_frame: int
    spectra: np.ndarray  # w_k (frames, symbols of the stream, M), flattened
    choices: np.ndarray
    weights: np.ndarray  # (frames, terms, 1 + modes); the last are those that the receiver knows
    key: np.ndarray
    deviation: float  # of the noise, or 0 for none
    linear: np.ndarray  # (M,) the amplifier's linear part
    received: np.ndarray  # (frames, M) b_k
    responses: np.ndarray  # (frames, M) H_k as the receiver knows it; or no frames, if it is not wanted


class ChainLayout(NamedTuple):
    starts: np.ndarray  # (16,) where each lane's symbol begins
    places: np.ndarray  # of the subcarriers' parts in the stacked rows
    linear: np.ndarray  # stacked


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
        respond(known, rig, layout.linear, chain.subcarriers, rig.spectra, chain.subcarriers)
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
    """Fill in the symbols' results. It runs on one thread, since each caller has a piece and a thread of its own."""
    _pass_all(chain, fine, period, stream, responses, known, symbols)
