"""The options that add an amplifier, phase noise and motion."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any

from csc_im.support.notices import Refusal

from . import parsing
from .common import option

_option = functools.partial(option, panel="Hardware")
Window = Annotated[
    float, option("Fade between symbols over this share of the prefix, such as 0.125.", "SHARE")
]


@dataclass
class AmplifierOptions:
    amplifier: Annotated[
        str | None, _option("limiter, rapp:S, cmos-60ghz, an AM/AM table, or a fitted model.", "NAME|FILE")
    ] = None
    backoff: Annotated[str | None, _option("Mean output power below saturation (6).", "DB")] = None

    def lists(self) -> dict[str, Any]:
        """The library's arguments, for a sweep, which makes a curve of each number."""
        backoffs = None if self.backoff is None else parsing.grid("--backoff", self.backoff, "dB")
        return {"amplifier": self.amplifier, "backoff_db": backoffs}

    def arguments(self) -> dict[str, Any]:
        """The same, for a command that takes one of each."""
        arguments = self.lists()
        for name, values in arguments.items():
            if isinstance(values, list):
                if len(values) > 1:
                    raise Refusal(f"this command takes one value for `{name}`, not a list")
                arguments[name] = values[0]
        return arguments


@dataclass
class HardwareOptions(AmplifierOptions):
    phase_noise: Annotated[
        str | None, _option("At each end: 60ghz, or a table of offsets and dBc/Hz.", "NAME|FILE")
    ] = None
    doppler: Annotated[
        str | None,
        _option("The largest Doppler shift. A sweep's receiver knows only the mean channel.", "HZ"),
    ] = None

    def lists(self) -> dict[str, Any]:
        moving = {} if self.doppler is None else {"doppler": parsing.grid("--doppler", self.doppler, "Hz")}
        return super().lists() | {"phase_noise": self.phase_noise} | moving
