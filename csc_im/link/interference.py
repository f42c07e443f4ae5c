"""A sweep's frames at sample level, for channels whose paths outlast the prefix."""

import math

import numpy as np

from ..channels.fading import draw_responses, interfere
from ..channels.multipath import Channel, stream_modes, subcarrier_modes, symbols_late
from ..kernels.runtime import random
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, samples_to_spectra, spectra_to_samples
from .detection import detect_spectra


def bit_errors_with_interference(
    wf: Waveform, channel: Channel, detector: str, variance: float, key: np.ndarray, first: int, count: int
) -> np.ndarray:
    """Each frame's bit errors. It has neighbours of its own, so frames stay independent."""
    known, fine = subcarrier_modes(wf, channel), stream_modes(wf, channel)
    numbers = [*range(2, symbols_late(wf, channel) + 2), 0, 1]  # the frame's own symbol is number 0
    bits = np.stack(
        [random.frame_bits(key, first, count, number, wf.bits_per_symbol) for number in numbers], 1
    )
    steps = (random.frame_uniforms(key, first, count, 1)[:, 0] * len(known[0])).astype(int)
    variates = random.frame_normals(key, first, count, random.CHANNEL, len(known[1]))
    sent = spectra_to_samples(wf, bits_to_spectra(wf, bits, 1).astype(np.complex64))
    arrived = interfere(sent, draw_responses(fine, steps, variates).astype(np.complex64))
    noise = math.sqrt(variance) * random.frame_normals(key, first, count, random.NOISE, wf.shifts)
    received = samples_to_spectra(wf, arrived) + noise
    response = draw_responses(known, steps, variates)
    return (detect_spectra(wf, received, response, detector, 1) != bits[:, -2]).sum(1)
