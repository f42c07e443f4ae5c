"""Opening all the channels of a recording, such as the antennas of an array."""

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
    """Return the number of IQ channels. Real channels are stereo sound, or I and Q, so together they count as one."""
    try:
        first = open_recording(source, channel=0, **arguments)
    except ValueError:
        return 1  # The caller opens the source next, and that reports the error.
    is_iq = not is_real(first) and first._sound is False
    return getattr(first._samples, "channels", 1) if is_iq else 1


@dataclass(frozen=True)
class _Truncated:
    """The first ``length`` samples of a longer recording."""

    samples: Samples
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.samples[span]


def _cut_to_shortest(channels: list[Recording]) -> list[Recording]:
    """Cut recordings to the shortest, since recorders start their files together but end each at its last buffer."""
    shortest, longest = min(channels, key=len), max(channels, key=len)
    if len(shortest) < len(longest):
        notify(
            "lengths",
            f"The antennas' recordings differ in length by up to {len(longest) - len(shortest)} samples. "
            "They are taken to start together, and are cut to the shortest.",
        )
    return [dataclasses.replace(each, _samples=_Truncated(each._samples, len(shortest))) for each in channels]


def open_channels(source: Channels, *, channel: int | None = None, **arguments: Any) -> list[Recording]:
    """Open every channel of a recording, or only the given ``channel``, or each recording of a list.

    The other arguments are those of ``open_recording``.
    """
    if isinstance(source, list | tuple):
        channels = [open_recording(each, channel=channel, **arguments) for each in source]
        if len({each.sample_rate for each in channels}) != 1:
            raise ValueError("an array needs one recording for each antenna, all at one sample rate")
        return _cut_to_shortest(channels)
    assert isinstance(source, str) or not isinstance(source, Sequence)
    if channel is not None or isinstance(source, Recording) or (count := _count(source, **arguments)) == 1:
        return [open_recording(source, channel=channel, **arguments)]
    return [open_recording(source, channel=number, **arguments) for number in range(count)]
