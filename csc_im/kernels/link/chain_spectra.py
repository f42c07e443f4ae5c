"""Given symbols through the sample-level chain, as the radar and the full-rate rivals need them."""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES
from ..runtime.queue import THREADS, claim
from ..runtime.rows import put
from .chain import Chain, Responses, Rig, new_rig, receive, send


class ChainSymbols(NamedTuple):
    """An entry for each frame."""

    first_frame: int
    spectra: np.ndarray  # (frames, symbols of the stream, M) w_k. The b_k replace the first symbol's
    choices: np.ndarray
    weights: np.ndarray  # (frames, terms, 1 + modes)


@step
def _pass_block(
    chain: Chain, responses: Responses, symbols: ChainSymbols, first: int, stop: int, rig: Rig
) -> None:
    spectra = symbols.spectra[first:stop]
    for symbol in range(spectra.shape[1]):
        for k in range(spectra.shape[2]):
            for lane in range(LANES):
                put(rig.spectra, k, lane, spectra[min(lane, len(spectra) - 1), symbol, k])
        send(chain, symbol, rig)
    choices, weights = symbols.choices[first:stop], symbols.weights[first:stop]
    receive(chain, responses, choices, weights, symbols.first_frame + first, rig)
    for k in range(spectra.shape[2]):
        for lane in range(len(spectra)):
            spectra[lane, 0, k] = complex(rig.spectra[k, 0, lane], rig.spectra[k, 1, lane])


@allocating
def _pass_some(
    queue: np.ndarray,
    chain: Chain,
    fine: Plan,
    period: Plan,
    stream: Plan,
    responses: Responses,
    symbols: ChainSymbols,
) -> None:
    rig = new_rig(chain, fine, period, stream, responses)
    while True:
        first, frames = claim(queue, LANES)
        if not frames:
            return
        _pass_block(chain, responses, symbols, first, first + frames, rig)


@cached
@njit(parallel=True, nogil=True)
def pass_spectra(
    queue: np.ndarray,
    chain: Chain,
    fine: Plan,
    period: Plan,
    stream: Plan,
    responses: Responses,
    symbols: ChainSymbols,
) -> None:
    for _ in prange(queue[THREADS]):
        _pass_some(queue, chain, fine, period, stream, responses, symbols)
