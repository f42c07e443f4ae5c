"""This module tells a near return from one that is whole symbols late, which leaves a weaker peak at the same place.

A return m symbols late matches the symbol that was sent m before far better than it matches its own. So what the
mean response leaves of each symbol is correlated with its neighbours in what was sent.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...modem.packets import BEACON_SYMBOLS
from ...radar.echoes import power
from ...radar.sums import ramps, ratio
from ...waveform.parameters import Waveform
from ..alignment.alignment import AlignedSymbols
from ..estimate import OVER_MEDIAN, ChannelEstimate
from ..source import Suspects
from ..summing import is_beacon
from .long_response import COINCIDENCES

# A check reads at most this many symbols, which is enough since a far return is several times as strong as its alias.
SYMBOLS = 1024
# It reads at least this many symbols, since fewer might all belong to a beacon.
_FEWEST_SYMBOLS = 64
# These delays in whole symbols are tried. They reach as far as a beacon repeats itself, since that makes aliases.
_LATE = np.r_[-2, -1, 1:BEACON_SYMBOLS]
# A far return is at least this many times as strong as its alias.
_STRONGER = 3.0


def true_delays(
    wf: Waveform, blocks: Iterable[AlignedSymbols], returns: Suspects, response: np.ndarray, radio: np.ndarray
) -> np.ndarray:
    """Return the returns' delays in symbols, with whole symbols added to those that are aliases.

    Args:
        response: The echo's mean H_k.
        radio: What a return of gain 1 and delay 0 adds to it.
    """
    prefixes = _LATE * wf.cp_size / wf.fft_size
    filters = (radio.conj() * ramps(wf, prefixes))[..., None] * ramps(wf, -returns.delays).T
    matched = np.zeros((len(_LATE), len(returns.delays)), complex)
    weights, left, symbols = np.zeros(wf.shifts), np.zeros(wf.shifts), 0
    for block in blocks:
        sent = block.sent * block.gains[:, None]
        rest, earlier = block.echo - sent * response.astype(np.complex64), sent.conj()
        turns = np.exp(-2j * np.pi * np.outer(block.times, returns.hertz))
        for row, late, own in zip(matched, _LATE, filters.astype(np.complex64), strict=True):
            row += ((np.roll(earlier, late, axis=0) * rest) @ own * turns).sum(0)
        weights += power(sent).sum(0)
        left += power(rest).sum(0)
        symbols += len(sent)
    total = weights @ power(radio)
    noise = math.sqrt(ratio(OVER_MEDIAN * (weights * left) @ power(radio), symbols * total**2))
    sizes = ratio(np.abs(matched), total)
    best = sizes.argmax(0)
    needed = np.where(_LATE[best] == 1, _just_beyond(wf, returns.delays), _STRONGER)
    far = sizes.max(0) > np.maximum(needed * returns.sizes, noise)
    return returns.delays + far * np.rint((_LATE + prefixes)[best] - returns.delays)


def true_delays_of_movers(
    wf: Waveform, blocks: Iterable[AlignedSymbols], movers: Suspects, radio: np.ndarray
) -> np.ndarray:
    """Do the same for returns that the mean response does not take out, and which so match alike symbols too.

    A beacon's symbols are all alike, and are left out. A far return must stand over what chance makes of the others.
    """
    fresh = [each._replace(sent=each.sent * ~is_beacon(wf, each.sent)[:, None]) for each in blocks]
    fresh = [each._replace(echo=each.echo * each.sent.any(1, keepdims=True)) for each in fresh]
    parts = [ChannelEstimate.of_symbols(wf, each.sent, each.echo[None], each.times) for each in fresh]
    estimate = ChannelEstimate.joined(parts)
    if not (symbols := np.count_nonzero(estimate.energies)):
        return movers.delays
    by_chance = (
        COINCIDENCES / symbols * math.sqrt(estimate.misfits().sum() / (estimate.totals[1] @ power(radio)))
    )
    movers = movers._replace(sizes=np.maximum(movers.sizes, by_chance / _STRONGER))
    return true_delays(wf, fresh, movers, estimate.still[0], radio)


def symbols_needed(snr: float) -> int:
    """Return how many symbols show the far return behind an alias that has this SNR in one, with a margin of 9."""
    return int(np.clip(OVER_MEDIAN / snr, _FEWEST_SYMBOLS, SYMBOLS))


def _just_beyond(wf: Waveform, delays: np.ndarray) -> np.ndarray:
    """Return how much better than its own the symbol before must fit, for a negative delay to be a symbol later.

    Such a return is shared between the two symbols, so this is half the ratio of its overlaps with them.
    """
    own = wf.cp_size / wf.fft_size - np.minimum(delays, 0)
    return np.where(delays < 0, np.minimum(np.abs(1 - own) / own / 2, _STRONGER), _STRONGER)
