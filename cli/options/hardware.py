"""The options that add an amplifier, phase noise and motion."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any

from csc_im.support.notices import Refusal

from . import parsing
from .common import option

_option = functools.partial(option, panel="Hardware")
AMPLIFIERS = (
    "limiter; rapp:S, Rapp's curve of smoothness S; cmos-60ghz, a 60 GHz CMOS model; an AM/AM table; "
    "or a model from fit-amplifier."
)
PHASE_NOISES = "Each oscillator's phase noise: 60ghz, a 60 GHz model; or a table of offsets and dBc/Hz."
Window = Annotated[
    float,
    option(
        "Cross-fade the symbols over this share of the cyclic prefix, such as 0.125, to lower their leakage.",
        "SHARE",
    ),
]


@dataclass
class AmplifierOptions:
    amplifier: Annotated[str | None, _option(AMPLIFIERS, "NAME|FILE")] = None
    backoff: Annotated[
        str | None, _option("The amplifier's mean output power below saturation (6).", "DB")
    ] = None

    def lists(self) -> dict[str, Any]:
        """Return the library's arguments for a sweep, with a list for each option that can make several curves."""
        backoffs = None if self.backoff is None else parsing.grid("--backoff", self.backoff, "dB")
        return {"amplifier": self.amplifier, "backoff_db": backoffs}

    def arguments(self) -> dict[str, Any]:
        """Return the library's arguments for a command that takes one value for each option."""
        arguments = self.lists()
        for name, values in arguments.items():
            if isinstance(values, list):
                if len(values) > 1:
                    raise Refusal(f"this command takes one value for `{name}`, not a list")
                arguments[name] = values[0]
        return arguments


@dataclass
class HardwareOptions(AmplifierOptions):
    phase_noise: Annotated[str | None, _option(PHASE_NOISES, "NAME|FILE")] = None
    doppler: Annotated[
        str | None,
        _option(
            "The largest Doppler shift. In a sweep, the receiver knows only the channel's mean over a symbol.",
            "HZ",
        ),
    ] = None

    def lists(self) -> dict[str, Any]:
        moving = {} if self.doppler is None else {"doppler": parsing.grid("--doppler", self.doppler, "Hz")}
        return super().lists() | {"phase_noise": self.phase_noise} | moving
