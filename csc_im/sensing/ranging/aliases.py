"""Telling a near return from one that is whole symbols late, which leaves a weaker peak at the same place.

A return m symbols late matches the symbol that was sent m before far better than it matches its own. So what the
mean response leaves of each symbol is correlated with its neighbours in what was sent.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...modem.packets import BEACON_SYMBOLS
from ...radar.echoes import power
from ...radar.flat_fit import Returns
from ...radar.sums import ramps, ratio
from ...waveform.parameters import Waveform
from ..alignment.alignment import AlignedSymbols

SYMBOLS = 1024  # are enough, since a far return is several times as strong as its alias
_LATE = np.r_[-2, -1, 1:BEACON_SYMBOLS]  # in symbols; the beacon repeats itself for so long
_STRONGER = 3.0  # than its alias, at the least
_LEAST_SNR = 25.0  # times the noise


def true_delays(
    wf: Waveform, blocks: Iterable[AlignedSymbols], returns: Returns, response: np.ndarray, radio: np.ndarray
) -> np.ndarray:
    """The returns' delays in symbols, with whole symbols added to those that are aliases.

    Args:
        response: The echo's mean H_k.
        radio: What a return of gain 1 and delay 0 adds to it.
    """
    matched = np.zeros((len(_LATE), wf.shifts), complex)
    weights, left, symbols = np.zeros(wf.shifts), np.zeros(wf.shifts), 0
    for block in blocks:
        sent = block.sent * block.gains[:, None]
        rest, earlier = block.echo - sent * response.astype(np.complex64), sent.conj()
        for row, late in zip(matched, _LATE, strict=True):
            row += np.einsum("nk,nk->k", np.roll(earlier, late, axis=0), rest)
        weights += power(sent).sum(0)
        left += power(rest).sum(0)
        symbols += len(sent)
    total = weights @ power(radio)
    noise = math.sqrt(ratio(_LEAST_SNR * (weights * left) @ power(radio), symbols * total**2))
    prefixes = _LATE * wf.cp_size / wf.fft_size
    seen = matched * radio.conj() * ramps(wf, prefixes)
    sizes = ratio(np.abs(seen @ ramps(wf, -returns.delays).T), total)
    best = sizes.argmax(0)
    needed = np.where(_LATE[best] == 1, _just_beyond(wf, returns.delays), _STRONGER)
    far = sizes.max(0) > np.maximum(needed * np.abs(returns.gains), noise)
    return returns.delays + far * np.rint((_LATE + prefixes)[best] - returns.delays)


def _just_beyond(wf: Waveform, delays: np.ndarray) -> np.ndarray:
    """How much better than their own the symbol before must fit, for negative delays to be a symbol later.

    Such a return is shared between the two symbols, so this is half the ratio of its overlaps with them.
    """
    own = wf.cp_size / wf.fft_size - np.minimum(delays, 0)
    return np.where(delays < 0, np.minimum(np.abs(1 - own) / own / 2, _STRONGER), _STRONGER)
