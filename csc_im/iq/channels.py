"""All the channels of a recording, such as an array's antennas."""

from collections.abc import Sequence
from typing import Any

from .reading import Source, open_recording
from .recording import Recording, is_real

Channels = Source | Sequence[Source]


def _count(source: Source, **arguments: Any) -> int:
    """The channels of IQ samples. Real ones are sound, or I and Q, and so count as one."""
    try:
        first = open_recording(source, channel=0, **arguments)
    except ValueError:
        return 1  # opening it as it is tells what is wrong
    is_iq = not is_real(first) and first._sound is False
    return getattr(first._samples, "channels", 1) if is_iq else 1


def open_channels(source: Channels, *, channel: int | None = None, **arguments: Any) -> list[Recording]:
    """Each channel of a recording, or only the one asked for; or each recording of a list. See ``open_recording``."""
    if isinstance(source, list | tuple):
        channels = [open_recording(each, channel=channel, **arguments) for each in source]
        if len({(len(each), each.sample_rate) for each in channels}) != 1:
            raise ValueError(
                "an array needs one recording for each antenna, all of one length and sample rate"
            )
        return channels
    assert isinstance(source, str) or not isinstance(source, Sequence)
    if channel is not None or isinstance(source, Recording) or (count := _count(source, **arguments)) == 1:
        return [open_recording(source, channel=channel, **arguments)]
    return [open_recording(source, channel=number, **arguments) for number in range(count)]
