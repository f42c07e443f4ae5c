"""Telling whether sound has been cut off below the signal's band, as headsets, calls and codecs do."""

import math

import numpy as np
from scipy import fft

from ...support.units import engineering
from ...waveform.parameters import Waveform

_FRAME = 512  # samples, for bins of about 100 Hz
_WINDOW = np.blackman(_FRAME)
_MOST_FRAMES = 64  # of each block, which keeps this cheap
_CLIFF = 1e-3  # of the level below an edge; no room or voice falls off by 30 dB so abruptly
_SLOPE = 1.15  # times an edge's frequency, by which a filter has fallen that far
_HARMFUL = 0.25  # of the signal's band


def band_of(wf: Waveform) -> tuple[float, float]:
    """The lowest and the highest frequency that the chirps sweep, in Hz."""
    return wf.carrier - wf.bandwidth / 2, wf.carrier + wf.bandwidth / 2


def highest_harmful_edge(wf: Waveform) -> float:
    return band_of(wf)[1] - _HARMFUL * wf.bandwidth


def nothing_above(edge: float, wf: Waveform) -> str:
    edge_text, low, high = (engineering(each, "Hz", 2) for each in (edge, *band_of(wf)))
    return f"nothing above about {edge_text}, and the signal lies from {low} to {high}"


class SoundSpectrum:
    """The mean spectrum of a stream of sound."""

    def __init__(self, rate: float) -> None:
        self.frequencies, self.powers = fft.rfftfreq(_FRAME, 1 / rate), np.zeros(_FRAME // 2 + 1)
        self.white = 0.0  # what white noise of unit variance would have added to each of the powers

    def add(self, block: np.ndarray) -> None:
        frames = block.real[: len(block) // _FRAME * _FRAME].reshape(-1, _FRAME)
        frames = frames[:: 1 + len(frames) // _MOST_FRAMES].astype(float)
        frames = frames[np.isfinite(frames).all(1)]
        self.powers += (np.abs(fft.rfft(frames * _WINDOW)) ** 2).sum(0)
        self.white += len(frames) * float(_WINDOW @ _WINDOW)

    def edge(self, wf: Waveform, cliff: float = _CLIFF, most_left: float = math.inf) -> float | None:
        """The frequency of a cliff with much of the waveform's band above it.

        What is left above it must be weaker than white noise of the variance ``most_left``.
        """
        frequencies, harmful, high = self.frequencies, highest_harmful_edge(wf), band_of(wf)[1]
        # A signal's own edge is a cliff too, but leaves the top of its band high.
        top = np.interp((harmful + high) / 2, frequencies, self.powers)
        edges = [
            edge
            for edge in frequencies[(frequencies > 1000) & (frequencies < harmful)]
            if (above := self.powers[frequencies > _SLOPE * edge]).size
            and max(above.max(), top)
            < min(
                cliff * np.median(self.powers[(frequencies > edge / _SLOPE) & (frequencies <= edge)]),
                most_left * self.white,
            )
        ]
        return float(np.mean(edges)) if edges else None

    def missing_band(self, wf: Waveform) -> str | None:
        """What to tell the user, if much of the waveform's band lies above a cliff."""
        if (edge := self.edge(wf)) is None:
            return None
        return (
            f"it has {nothing_above(edge, wf)}. A headset, a call or a codec has cut it off; record another way, "
            "or send with `preset=voice`"
        )
