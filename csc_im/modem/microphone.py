"""The microphone as a stream for the receiver."""

import contextlib
import itertools
from collections.abc import Generator, Iterator

import numpy as np

from ..iq.device import Card
from ..iq.recording import Recording
from ..iq.sound import SOUND_RATE
from ..iq.streams import Stream
from ..waveform.parameters import Waveform
from .headsets import BandWatch


@contextlib.contextmanager
def listening(device: str | None, wf: Waveform) -> Iterator[Stream]:
    """A notice tells if the microphone cuts off the waveform's band."""
    with Card(device, None, microphones=1) as card:
        watch, blocks = BandWatch(card, wf), (each[:, 0] for each in card.blocks())
        first = next(blocks)

        def all_blocks() -> Generator[np.ndarray, None, None]:
            for block in itertools.chain([first], blocks):
                watch.add(block)
                yield block

        yield Stream(Recording("the microphone", first, SOUND_RATE, _sound=True), all_blocks(), None)
