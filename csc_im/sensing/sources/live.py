"""This module keeps a pipe's latest samples until the packets in them have been decoded and read."""

import dataclasses
from collections.abc import Generator

import numpy as np

from ...iq.resampling import Converter, as_converted, check_rate
from ...iq.sample_buffer import SampleBuffer
from ...iq.sound import conversion
from ...iq.streams import Stream
from ...modem.receiver.interference import blank_invalid
from ...waveform.parameters import Waveform

# A pipe claims to hold this many samples, which no stream reaches.
_ENDLESS = 1 << 62


class Recent(SampleBuffer):
    """This buffer of a pipe can stand in for the samples of an endless recording."""

    def __len__(self) -> int:
        return _ENDLESS


def remembered(stream: Stream, wf: Waveform, tune: float, recent: Recent) -> Stream:
    """Convert the stream to the waveform's rate. Its recording holds what has passed through it into ``recent``."""
    rate, shift = conversion(stream.recording, wf)
    check_rate(stream.name, rate, wf, tune - shift)

    def blocks() -> Generator[np.ndarray, None, None]:
        numbers = (blank_invalid(block)[0] for block in stream.blocks)
        for block in Converter(rate, wf.sample_rate, shift - tune).stream(numbers):
            recent.append(block)
            yield block

    recording = as_converted(stream.recording, recent, wf, tune)
    return dataclasses.replace(stream, recording=recording, blocks=blocks())
