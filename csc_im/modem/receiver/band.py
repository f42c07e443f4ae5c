"""Telling whether sound has been cut off below the signal's band, as headsets, calls and codecs do."""

import numpy as np
from scipy import fft

from ...support.units import engineering
from ...waveform.parameters import Waveform

_FRAME = 512  # samples, for bins of about 100 Hz
_MOST_FRAMES = 64  # of each block, which keeps this cheap
_CLIFF = 1e-3  # of the level below an edge; no room or voice falls off by 30 dB so abruptly
_SLOPE = 1.15  # times an edge's frequency, by which a filter has fallen that far
_HARMFUL = 0.25  # of the signal's band


class SoundSpectrum:
    """The mean spectrum of a stream of sound."""

    def __init__(self, rate: float) -> None:
        self.frequencies, self.powers = fft.rfftfreq(_FRAME, 1 / rate), np.zeros(_FRAME // 2 + 1)

    def add(self, block: np.ndarray) -> None:
        frames = block.real[: len(block) // _FRAME * _FRAME].reshape(-1, _FRAME)
        frames = frames[:: 1 + len(frames) // _MOST_FRAMES].astype(float)
        frames = frames[np.isfinite(frames).all(1)]
        self.powers += (np.abs(fft.rfft(frames * np.blackman(_FRAME))) ** 2).sum(0)

    def missing_band(self, wf: Waveform) -> str | None:
        """What to tell the user, if much of the waveform's band lies above a cliff."""
        frequencies, low, high = self.frequencies, *(wf.carrier + way * wf.bandwidth / 2 for way in (-1, 1))
        harmful = high - _HARMFUL * wf.bandwidth
        # A signal's own edge is a cliff too, but leaves the top of its band high.
        top = np.interp((harmful + high) / 2, frequencies, self.powers)
        edges = [
            edge
            for edge in frequencies[(frequencies > 1000) & (frequencies < harmful)]
            if (above := self.powers[frequencies > _SLOPE * edge]).size
            and max(above.max(), top)
            < _CLIFF * np.median(self.powers[(frequencies > edge / _SLOPE) & (frequencies <= edge)])
        ]
        if not edges:
            return None
        return (
            f"it has nothing above about {engineering(np.mean(edges), 'Hz', 2)}, and the signal lies from "
            f"{engineering(low, 'Hz', 2)} to {engineering(high, 'Hz', 2)}. A headset, a call or a codec has cut it "
            "off; record another way, or send with `preset=voice`"
        )
