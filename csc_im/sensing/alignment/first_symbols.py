"""This module finds samples lost within an echo's first few symbols, before a group could show the earlier lag."""

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import ratio
from ...waveform.symbols import spectra_to_period
from ..estimate import OVER_MEDIAN
from ..interference import tone_weights
from .symbols import SymbolPair

# So many symbols before the first group that was kept are examined one by one.
_LOOK_BACK = 16
# So many symbols from that group on give the echo's usual response.
_LEARN = 32
# A symbol's correlation with that response has this many points in a sample.
_POINTS = 8
# A symbol with less than this share of the usual correlation is cut short, and may fit best at a false delay.
_WHOLE_SYMBOL = 0.6
# A correlation at zero lag below this share of its peak marks a jump in timing.
_MOVED = 0.6
# A jump within this of a whole number of samples is rounded to that number.
_WHOLE = 0.2


def early_jump(pair: SymbolPair, start: int, lag: float, slope: float) -> float:
    """Return how many samples later the first clear symbol is than those from ``start`` on, which have ``lag``."""
    wf, length = pair.wf, pair.wf.samples_per_symbol
    steps = np.arange(-_LOOK_BACK, _LEARN)
    early = wf.cp_size // 4
    sent, echo = pair.spectra(start + steps * length - early, lag + slope * steps * length)
    trust = np.sqrt(tone_weights(power(echo).sum(0)))
    sent, echo = sent * trust, echo * trust
    matched, later = sent.conj() * echo, steps >= 0
    response = ratio(matched[later].sum(0), power(sent[later]).sum(0))
    points = fft.next_fast_len(_POINTS * wf.fft_size)
    fits = power(spectra_to_period(wf, matched * response.conj(), points))
    fits = ratio(fits, (power(sent * response).sum(1) * power(echo).sum(1))[:, None])
    shifts = fft.fftfreq(points, 1 / wf.fft_size)
    fits[:, np.abs(shifts) > wf.fft_size / 4] = 0
    least = max(OVER_MEDIAN / wf.shifts, _WHOLE_SYMBOL * np.median(fits[later, 0]))
    clear = np.flatnonzero((fits.max(1) > least) & (steps <= 0))
    if not len(clear):
        return 0.0
    first = fits[clear[0]]
    if first[0] > _MOVED * first.max():
        return 0.0
    shift = float(shifts[first.argmax()])
    return float(round(shift)) if abs(shift - round(shift)) < _WHOLE else shift
