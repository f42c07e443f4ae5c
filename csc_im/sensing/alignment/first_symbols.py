"""Samples lost within an echo's first few symbols, which is too soon for a whole group to show the lag before."""

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import ratio
from ...waveform.symbols import spectra_to_period
from ..interference import tone_weights
from .symbols import SymbolPair

_LOOK_BACK = 16  # symbols before the first group that was kept
_LEARN = 32  # symbols from there on, which give the echo's usual response
_POINTS = 8  # in a sample
_LEAST_SNR = 25.0  # times the noise
_WHOLE_SYMBOL = 0.6  # of the usual fit: a symbol with less is cut short, and may fit best at a false delay
_MOVED = 0.6  # of its best fit is more than a symbol keeps a sample away from it
_WHOLE = 0.2  # a jump this near a whole number of samples is one


def early_jump(pair: SymbolPair, start: int, lag: float, slope: float) -> float:
    """How many samples later the first clear symbol comes than those from ``start`` on, whose delay is ``lag``."""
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
    least = max(_LEAST_SNR / wf.shifts, _WHOLE_SYMBOL * np.median(fits[later, 0]))
    clear = np.flatnonzero((fits.max(1) > least) & (steps <= 0))
    if not len(clear):
        return 0.0
    first = fits[clear[0]]
    if first[0] > _MOVED * first.max():
        return 0.0
    shift = float(shifts[first.argmax()])
    return float(round(shift)) if abs(shift - round(shift)) < _WHOLE else shift
