"""Finding the signal in a wide capture, so that bringing it to the waveform's rate does not cut its band."""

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

_FLAT = 0.455  # of the waveform's rate, each way: what the resampler leaves as it is
_LEAST_ROOM = 0.01  # of the bandwidth: an offset this small cuts nothing that matters
_LOOKS, _BINS = 256, 1024  # stretches that make the capture's spectrum, and the samples in each
_STEPS = 100  # or more in the room that the band has: a tuning is rounded to these, as people choose it
_TRIES = 4  # as asked, where the spectrum is fullest, centred, and one to spare


def centred(wf: Waveform, sent: Recording, echo: Recording, tune: float) -> tuple[Recording, float]:
    """The ``prepared`` echo, and the tuning that keeps its signal whole. That is ``tune`` if it will do."""
    rate, shift = conversion(echo, wf)
    as_asked = prepared(echo, wf, tune)
    if shift or rate <= wf.sample_rate or min(len(sent), len(as_asked)) < wf.samples_per_symbol:
        return as_asked, tune
    room = max(_FLAT * wf.sample_rate - wf.shifts / wf.duration / 2, _LEAST_ROOM * wf.bandwidth)
    first, tried, converted = onset(wf, sent), tune, as_asked
    for _ in range(_TRIES):
        near = room if tried == tune else room / _STEPS
        anchor = AnchorSearch(wf, sent, converted, first, 0).find()
        if anchor is None:
            centres = fft.fftfreq(_BINS, 1 / rate)
        else:
            offset = anchor.turns * wf.sample_rate * (-1 if anchor.mirrored else 1)
            if abs(offset) <= near:
                if tried != tune:
                    _report(echo.name, tried)
                return converted, tried
            centres = tried + offset + wf.sample_rate * np.arange(-1, 2)  # it is known only modulo the rate
            centres = (centres + rate / 2) % rate - rate / 2
        best = round(_fullest(wf, echo, rate, centres), -math.floor(math.log10(room / _STEPS)))
        if abs(best - tried) <= near / 2:
            break
        tried, converted = best, prepared(echo, wf, best)
    return as_asked, tune


def _fullest(wf: Waveform, echo: Recording, rate: float, centres: np.ndarray) -> float:
    """The centre whose band is highest in decibels, which a strong but narrow neighbour hardly raises."""
    starts = np.linspace(0, max(len(echo) - _BINS, 0), _LOOKS).astype(int)
    unchecked = (np.asarray(echo._samples[start : start + _BINS]) for start in starts)
    looks = np.array([fft.fft(np.nan_to_num(each) * np.hanning(len(each)), _BINS) for each in unchecked])
    levels = np.log(power(looks).mean(0) + np.finfo(float).tiny)
    bands = ndimage.uniform_filter1d(levels, max(1, round(wf.bandwidth / rate * _BINS)), mode="wrap")
    return float(centres[bands[np.rint(centres / rate * _BINS).astype(int)].argmax()])


def _report(name: str, tune: float) -> None:
    notify(
        "tuned",
        f"The signal lies {engineering(abs(tune), 'Hz')} {'above' if tune > 0 else 'below'} the centre of {name}, "
        f"and is taken from there. `tune={tune:.0f}` saves the search.",
    )
