"""This module measures a radio's own delay and response, from a loopback or from one reflector at a known range."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...iq.recording import Recording
from ...radar.echoes import power
from ...radar.sums import EchoSums, ratio
from ...waveform.parameters import Waveform
from ..alignment.alignment import align
from ..summing import sum_symbols


@dataclass(frozen=True)
class Calibration:
    """A calibration says what a target of gain 1 at zero range looks like through the radio.

    Attributes:
        zero: Its delay in samples, against what was sent.
        sums: Its sums with that delay taken out. Their ``response`` is the radio's.
        lag_error: In samples, the standard deviation that aligning it adds to every delay.
    """

    name: str
    zero: float
    sums: EchoSums
    lag_error: float

    def applied(self, sums: EchoSums) -> EchoSums:
        """Divide the radio's response out of an echo's sums.

        The calibration's noise multiplies the echo, so each subcarrier is weighted down by as much as that adds.
        """
        divided = sums.divided(self.sums.response)
        if not (sums.scatter > 0 and sums.freedom and self.sums.freedom):
            return divided
        scene_power = divided.explained / divided.weights.sum()
        noises = (self.sums.scatter / self.sums.freedom) / (sums.scatter / sums.freedom)
        trust = 1 / (1 + scene_power * noises * ratio(sums.weights, self.sums.weights))
        return dataclasses.replace(divided, matched=divided.matched * trust, weights=divided.weights * trust)


def calibrate(wf: Waveform, sent: Recording, recording: Recording, delay: float) -> Calibration:
    """Calibrate from a recording whose one return has a true ``delay`` in seconds. Both are at the waveform's rate."""
    alignment = align(wf, sent, recording)
    if alignment.lag is None:
        raise ValueError(
            f"{recording.name} holds no clear return of {sent.name}; "
            "for a calibration, record a loopback or a strong reflector while that is being sent"
        )
    alignment.report_corrections()
    sums = sum_symbols(wf, alignment.blocks(alignment.lag)).sums
    if not power(sums.matched).any():
        raise ValueError(f"{recording.name} holds no whole symbol; record the calibration for longer")
    turned = sums.matched * np.exp(2j * np.pi * (wf.carrier * delay % 1))
    zero = alignment.lag - delay * wf.sample_rate
    return Calibration(recording.name, zero, dataclasses.replace(sums, matched=turned), alignment.lag_error)
