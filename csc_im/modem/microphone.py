"""A microphone or a radio as a stream for the receiver."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from ..iq.device import Card
from ..iq.radio import Radio
from ..iq.radio_tuning import RadioSettings
from ..iq.recording import Recording
from ..iq.soapy import RX
from ..iq.sound import SOUND_RATE
from ..iq.streams import Stream
from ..waveform.parameters import Waveform
from .headsets import BandWatch
from .playing import check_for_radio, check_playable, effective_rate
from .receiver.packet_reading import warm_up


def _as_stream(name: str, blocks: Iterator[np.ndarray], rate: float, is_sound: bool) -> Stream:
    """Wait for a device's first block, by which a stream is described."""
    if (first := next(blocks, None)) is None:
        raise OSError(f"{name} gave no samples")
    all_blocks = (block for block in itertools.chain([first], blocks))
    return Stream(Recording(name, first, rate, _sound=is_sound), all_blocks, None)


@contextlib.contextmanager
def listening_to_microphone(device: str | None, wf: Waveform) -> Iterator[Stream]:
    """Open the microphone. A notice tells if it cuts off the waveform's band."""
    check_playable(wf)
    with Card(device, None, microphones=1) as card:
        watch = BandWatch(card, wf)

        def watched() -> Iterator[np.ndarray]:
            for block in card.blocks():
                watch.add(block[:, 0])
                yield block[:, 0]

        yield _as_stream("the microphone", watched(), SOUND_RATE, is_sound=True)


@contextlib.contextmanager
def listening_to_radio(settings: RadioSettings, wf: Waveform) -> Iterator[Stream]:
    """Open a radio. Its gaps are not filled, since the receiver finds each packet by its own preamble."""
    check_for_radio(wf)
    with Radio(settings, wf, (RX,)) as radio:
        warm_up(wf)
        radio.start()
        blocks = (block for _, block in radio.blocks())
        yield _as_stream("what the radio heard", blocks, effective_rate(radio), is_sound=False)
