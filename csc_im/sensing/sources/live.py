"""A pipe's latest samples, kept until the packets in them have been decoded and read."""

import dataclasses
from collections import deque
from collections.abc import Generator

import numpy as np

from ...iq.resampling import Converter, as_converted, check_rate
from ...iq.sound import conversion
from ...iq.streams import Stream
from ...modem.receiver.interference import blank_invalid
from ...waveform.parameters import Waveform

_ENDLESS = 1 << 62  # samples


class Recent:
    """Samples by their number in the stream, with zeros for those that are forgotten or still to come."""

    def __init__(self) -> None:
        self.blocks: deque[tuple[int, np.ndarray]] = deque()  # each with its first sample's number
        self.stop = 0

    def __len__(self) -> int:
        return _ENDLESS

    def __getitem__(self, span: slice) -> np.ndarray:
        samples = np.zeros(span.stop - span.start, np.complex64)
        for first, block in self.blocks.copy():  # the pipe's reader may be appending
            low, high = max(first, span.start), min(first + len(block), span.stop)
            if low < high:
                samples[low - span.start : high - span.start] = block[low - first : high - first]
        return samples

    def append(self, block: np.ndarray) -> None:
        self.blocks.append((self.stop, block))
        self.stop += len(block)

    def forget_before(self, sample: float) -> None:
        while self.blocks and self.blocks[0][0] + len(self.blocks[0][1]) < sample:
            self.blocks.popleft()


def remembered(stream: Stream, wf: Waveform, tune: float, recent: Recent) -> Stream:
    """The stream at the waveform's rate. Its recording holds what has passed through it into ``recent``."""
    rate, shift = conversion(stream.recording, wf)
    check_rate(stream.name, rate, wf, tune - shift)

    def blocks() -> Generator[np.ndarray, None, None]:
        numbers = (blank_invalid(block)[0] for block in stream.blocks)
        for block in Converter(rate, wf.sample_rate, shift - tune).stream(numbers):
            recent.append(block)
            yield block

    recording = as_converted(stream.recording, recent, wf, tune)
    return dataclasses.replace(stream, recording=recording, blocks=blocks())
