"""The options that choose a multipath channel."""

import functools
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, cast

import csc_im

from .common import option, refuse_unused

if TYPE_CHECKING:
    from csc_im import Channel
    from csc_im.channels.multipath.channel import ChannelName

_option = functools.partial(option, panel="Multipath")
Channels = Annotated[
    str,
    _option(
        "awgn; fading, the paper's three paths; 3GPP's tdl-a to tdl-e; a table of delays and powers; or "
        "the output of NIST's Q-D ray tracer.",
        "NAME|FILE",
    ),
]
Link = Annotated[
    str | None,
    _option("Which two nodes of a ray tracer's file, such as 0:1; its first link by default.", "TX:RX"),
]
RayPhase = Annotated[
    str | None,
    _option(
        "What a ray tracer's phases hold, if the guess from their values is wrong: reflection, without the "
        "delay's phase; total, with that phase added; or baseband, with it subtracted.",
        "KIND",
    ),
]


@dataclass
class ChannelOptions:
    channel: Channels = "awgn"
    delay_spread: Annotated[
        float | None,
        _option(
            "The rms delay spread, such as 10ns, for 3GPP's profiles and other normalized delays.", "SECONDS"
        ),
    ] = None
    link: Link = None
    ray_phase: RayPhase = None

    def read(self) -> "ChannelName | Channel":
        from csc_im.channels.formats.reading import is_profile_name
        from csc_im.channels.multipath.channel import CHANNELS

        if self.channel.lower() in CHANNELS:
            refuse_unused(self, f"--channel {self.channel}", but=("channel",))
            return cast("ChannelName", self.channel.lower())
        if not os.path.exists(self.channel) and not is_profile_name(self.channel):
            raise ValueError(
                f"--channel must be tdl-a to tdl-e, awgn, fading or a file, and there is no file {self.channel}"
            )
        return csc_im.read_channel(
            self.channel, self.link, delay_spread=self.delay_spread, ray_phase=cast(Any, self.ray_phase)
        )


@dataclass
class FadingOptions(ChannelOptions):
    """These are the multipath options of a command whose default channel fades."""

    channel: Channels = "fading"
