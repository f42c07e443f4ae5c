"""Telling, while a sound device runs, that it cuts off the signal's band, as a Bluetooth headset does."""

import math
from collections import deque

import numpy as np

from ..iq.device import Card
from ..iq.device_choice import INPUT
from ..iq.sound import SOUND_RATE
from ..support.notices import notify
from ..waveform.parameters import Waveform
from .receiver.band import SoundSpectrum, band_of, highest_harmful_edge, nothing_above

MISSING_BAND = "missing_band"
# The telephone band ends at this frequency in Hz, and every headset passes a waveform that ends below it.
_TELEPHONE_EDGE = 3400.0
# Each spectrum is averaged over so many samples, which makes it steady to about 1 dB.
_SPECTRUM_SAMPLES = SOUND_RATE // 2
# So many spectra in a row must show a cutoff, since a syllable or a note can have one too.
_SPECTRA = 5
# Their cutoff frequencies must agree within this ratio, as those of one filter do.
_SAME_EDGE = 1.15
# This is the square of one 16-bit step. A room's noise is stronger, and rounding with dither is weaker.
_ROUNDING = 2.0**-30
# A quiet room's noise may lie little above the rounding noise, so a fall of 13 dB down to that counts as a cutoff.
_CUTOFF_TO_ROUNDING = 0.05


def advice(wf: Waveform) -> str:
    """Say what to do about a device that cuts the band."""
    return "choose another `device`" + ", or use `preset=voice`" * (band_of(wf)[1] > _TELEPHONE_EDGE)


def tell_of_low_rates(card: Card, wf: Waveform) -> str | None:
    """Give a notice if a device's own sample rate cannot hold the band, which converting the rate would hide.

    Returns:
        The notice's text. Only some host APIs give a device's true rate, and the others give a high one.
    """
    for kind, device in card.devices.items():
        if 0 < device.rate / 2 < highest_harmful_edge(wf):
            text = (
                f"{device.name!r} runs at {device.rate:g} Hz, so it {'hears' if kind == INPUT else 'plays'} "
                f"{nothing_above(device.rate / 2, wf)}; {advice(wf)}"
            )
            notify(MISSING_BAND, f"{text}.")
            return text
    return None


class BandWatch:
    """Looks for a cutoff in the spectrum of what a microphone hears. A room's own noise shows one.

    Attributes:
        fault: The text of the notice that was given, or ``None`` once the fault has gone.
    """

    def __init__(self, card: Card, wf: Waveform) -> None:
        self.wf, self.fault = wf, tell_of_low_rates(card, wf)
        self.is_settled = self.fault is not None
        self.spectrum, self.samples = SoundSpectrum(SOUND_RATE), 0
        self.edges: deque[float] = deque([math.nan] * _SPECTRA, _SPECTRA)
        self.has_heard_band = False

    def _edge(self) -> float | None:
        """Return the latest spectrum's cutoff frequency, if it has one.

        Once the whole band has been heard, a cutoff with noise above it belongs to a loud sound, and not to the device.
        """
        spectrum, wf = self.spectrum, self.wf
        if (edge := spectrum.edge(wf, _CUTOFF_TO_ROUNDING, _ROUNDING)) or self.has_heard_band:
            return edge
        edge, top = (
            spectrum.edge(wf),
            np.interp(highest_harmful_edge(wf), spectrum.frequencies, spectrum.powers),
        )
        self.has_heard_band = edge is None and bool(top > _ROUNDING * spectrum.white)
        return edge

    def add(self, block: np.ndarray) -> None:
        if self.is_settled:
            return
        self.spectrum.add(block)
        self.samples += len(block)
        if self.samples < _SPECTRUM_SAMPLES:
            return
        self.edges.append(self._edge() or math.nan)
        self.spectrum, self.samples = SoundSpectrum(SOUND_RATE), 0
        if np.isnan(self.edges).all():
            self.fault = None
        elif self.fault is None and np.max(self.edges) < _SAME_EDGE * np.min(self.edges):
            self.fault = (
                f"the microphone hears {nothing_above(float(np.median(self.edges)), self.wf)}. The usual cause "
                f"is a headset or a call that cuts the band; {advice(self.wf)}"
            )
            notify(MISSING_BAND, f"{self.fault}.")
