"""This module finds the signal in a wide capture, so that resampling to the waveform's rate does not cut its band."""

import math

import numpy as np
from scipy import fft, ndimage

from ...iq.recording import Recording
from ...iq.sound import conversion
from ...radar.echoes import power
from ...support.notices import notify
from ...support.units import engineering
from ...waveform.parameters import Waveform
from ..alignment.search import AnchorSearch
from ..alignment.symbols import onset
from .preparation import prepared

# The resampler leaves this share of the waveform's rate, on each side of zero, as it is.
_PASSBAND = 0.455
# An offset below this share of the bandwidth is always tolerated, since it cuts nothing that matters.
_LEAST_ROOM = 0.01
# The capture's spectrum is the mean over so many periodograms of so many samples.
_LOOKS, _BINS = 256, 1024
# A tuning is rounded to a power of ten, as people choose it, that is below the tolerated offset over this number.
_STEPS = 100
# The tunings tried are the one asked for, the strongest band, the signal's measured centre, and one to spare.
_TRIES = 4


def centred(wf: Waveform, sent: Recording, echo: Recording, tune: float) -> tuple[Recording, float]:
    """Return the ``prepared`` echo and the tuning that keeps its signal whole, which is ``tune`` if that will do."""
    rate, shift = conversion(echo, wf)
    as_asked = prepared(echo, wf, tune)
    if shift or rate <= wf.sample_rate or min(len(sent), len(as_asked)) < wf.samples_per_symbol:
        return as_asked, tune
    room = max(_PASSBAND * wf.sample_rate - wf.shifts / wf.duration / 2, _LEAST_ROOM * wf.bandwidth)
    digits = -math.floor(math.log10(room / _STEPS))
    first, tried, converted = onset(wf, sent), tune, as_asked
    for _ in range(_TRIES):
        # A search goes on to the nearest round tuning, since what is left would pass for an oscillator's offset.
        near = room if tried == tune else 0.75 * 10.0**-digits
        anchor = AnchorSearch(wf, sent, converted, first, 0).find()
        if anchor is None:
            centres = fft.fftfreq(_BINS, 1 / rate)
        else:
            offset = anchor.turns * wf.sample_rate * (-1 if anchor.mirrored else 1)
            if abs(offset) <= near:
                if tried != tune:
                    notify(
                        "tuned",
                        f"The signal lies {engineering(abs(tried), 'Hz')} {'above' if tried > 0 else 'below'} the "
                        f"centre of {echo.name}, and is taken from there. `tune={tried:.0f}` saves the search.",
                    )
                return converted, tried
            # The offset is known only modulo the waveform's rate.
            centres = tried + offset + wf.sample_rate * np.arange(-1, 2)
            centres = (centres + rate / 2) % rate - rate / 2
        best = round(_strongest_band(wf, echo, rate, centres), digits)
        if abs(best - tried) <= near / 2:
            break
        tried, converted = best, prepared(echo, wf, best)
    return as_asked, tune


def _strongest_band(wf: Waveform, echo: Recording, rate: float, centres: np.ndarray) -> float:
    """Choose the centre whose band has the highest mean in decibels, which a narrow neighbour hardly raises."""
    starts = np.linspace(0, max(len(echo) - _BINS, 0), _LOOKS).astype(int)
    unchecked = (np.asarray(echo._samples[start : start + _BINS]) for start in starts)
    looks = np.array([fft.fft(np.nan_to_num(each) * np.hanning(len(each)), _BINS) for each in unchecked])
    levels = np.log(power(looks).mean(0) + np.finfo(float).tiny)
    bands = ndimage.uniform_filter1d(levels, max(1, round(wf.bandwidth / rate * _BINS)), mode="wrap")
    return float(centres[bands[np.rint(centres / rate * _BINS).astype(int)].argmax()])
