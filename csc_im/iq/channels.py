"""All the channels of a recording, such as an array's antennas."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.notices import notify
from .reading import Source, open_recording
from .recording import Recording, Samples, is_real

Channels = Source | Sequence[Source]


def _count(source: Source, **arguments: Any) -> int:
    """The channels of IQ samples. Real ones are sound, or I and Q, and so count as one."""
    try:
        first = open_recording(source, channel=0, **arguments)
    except ValueError:
        return 1  # opening it as it is tells what is wrong
    is_iq = not is_real(first) and first._sound is False
    return getattr(first._samples, "channels", 1) if is_iq else 1


@dataclass(frozen=True)
class _Start:
    samples: Samples
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.samples[span]


def _cut_alike(channels: list[Recording]) -> list[Recording]:
    """Recorders start their files together, but end each with its last buffer."""
    shortest, longest = min(channels, key=len), max(channels, key=len)
    if len(shortest) < len(longest):
        notify(
            "lengths",
            f"The antennas' recordings differ in length by up to {len(longest) - len(shortest)} samples. "
            "They are taken to start together, and are cut to the shortest.",
        )
    return [dataclasses.replace(each, _samples=_Start(each._samples, len(shortest))) for each in channels]


def open_channels(source: Channels, *, channel: int | None = None, **arguments: Any) -> list[Recording]:
    """Each channel of a recording, or only the one asked for; or each recording of a list. See ``open_recording``."""
    if isinstance(source, list | tuple):
        channels = [open_recording(each, channel=channel, **arguments) for each in source]
        if len({each.sample_rate for each in channels}) != 1:
            raise ValueError("an array needs one recording for each antenna, all at one sample rate")
        return _cut_alike(channels)
    assert isinstance(source, str) or not isinstance(source, Sequence)
    if channel is not None or isinstance(source, Recording) or (count := _count(source, **arguments)) == 1:
        return [open_recording(source, channel=channel, **arguments)]
    return [open_recording(source, channel=number, **arguments) for number in range(count)]
