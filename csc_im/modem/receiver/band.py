"""Detect that sound has been low-pass filtered below the signal's band, as headsets, calls and codecs do."""

import math

import numpy as np
from scipy import fft

from ...support.units import engineering
from ...waveform.parameters import Waveform

# Frames of this many samples give bins of about 100 Hz at 48 kHz.
_FRAME = 512
_WINDOW = np.blackman(_FRAME)
# At most this many frames of each block are transformed, which keeps the cost low.
_MOST_FRAMES = 64
# A cutoff must drop the power to this share, -30 dB. No room or voice falls off so abruptly.
_STOPBAND_RATIO = 1e-3
# A filter is taken to reach its stopband at this multiple of its cutoff frequency.
_TRANSITION = 1.15
# A cutoff counts as harmful if it removes more than this share of the signal's band.
_HARMFUL_SHARE = 0.25
# Cutoffs are looked for above this frequency in Hz, below which a transition spans fewer than two bins.
_LOWEST_CUTOFF = 1000


def band_of(wf: Waveform) -> tuple[float, float]:
    """Return the lowest and the highest frequency that the chirps sweep, in Hz."""
    return wf.carrier - wf.bandwidth / 2, wf.carrier + wf.bandwidth / 2


def highest_harmful_edge(wf: Waveform) -> float:
    return band_of(wf)[1] - _HARMFUL_SHARE * wf.bandwidth


def nothing_above(edge: float, wf: Waveform) -> str:
    edge_text, low, high = (engineering(each, "Hz", 2) for each in (edge, *band_of(wf)))
    return f"nothing above about {edge_text}, and the signal lies from {low} to {high}"


class SoundSpectrum:
    """This accumulates the power spectrum of a stream of sound."""

    def __init__(self, rate: float) -> None:
        self.frequencies, self.powers = fft.rfftfreq(_FRAME, 1 / rate), np.zeros(_FRAME // 2 + 1)
        self.white = 0.0  # White noise of unit variance would have added this much to each of the powers.

    def add(self, block: np.ndarray) -> None:
        frames = block.real[: len(block) // _FRAME * _FRAME].reshape(-1, _FRAME)
        frames = frames[:: 1 + len(frames) // _MOST_FRAMES].astype(float)
        frames = frames[np.isfinite(frames).all(1)]
        self.powers += (np.abs(fft.rfft(frames * _WINDOW)) ** 2).sum(0)
        self.white += len(frames) * float(_WINDOW @ _WINDOW)

    def edge(self, wf: Waveform, cliff: float = _STOPBAND_RATIO, most_left: float = math.inf) -> float | None:
        """Return the frequency of a sharp cutoff that removes much of the waveform's band, if there is one.

        The power above it must be under ``cliff`` times that just below it, and weaker than white noise of the
        variance ``most_left``.
        """
        frequencies, harmful, high = self.frequencies, highest_harmful_edge(wf), band_of(wf)[1]
        # The signal's own band edge is sharp too, but then the top of its band still has power.
        top = np.interp((harmful + high) / 2, frequencies, self.powers)
        edges = [
            edge
            for edge in frequencies[(frequencies > _LOWEST_CUTOFF) & (frequencies < harmful)]
            if (above := self.powers[frequencies > _TRANSITION * edge]).size
            and max(above.max(), top)
            < min(
                cliff * np.median(self.powers[(frequencies > edge / _TRANSITION) & (frequencies <= edge)]),
                most_left * self.white,
            )
        ]
        return float(np.mean(edges)) if edges else None

    def missing_band(self, wf: Waveform) -> str | None:
        """Return a message for the user, if much of the waveform's band lies above a cutoff."""
        if (edge := self.edge(wf)) is None:
            return None
        return (
            f"it has {nothing_above(edge, wf)}. A headset, a call or a codec has cut it off; record another way, "
            "or send with `preset=voice`"
        )
