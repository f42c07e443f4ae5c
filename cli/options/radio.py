"""The options of an echo: its radio's calibration, delay and tuning."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import csc_im
from csc_im.support.overwriting import same_file

from .common import option
from .recordings import InputOptions

if TYPE_CHECKING:
    from csc_im import Recording

_option = functools.partial(option, panel="Radio")
RadioResponse = Annotated[
    str | None,
    _option(
        "The radio's: flat, which shows close targets, or fitted, which allows for a filter.", "flat|fitted"
    ),
]


@dataclass
class RadioOptions:
    calibration: Annotated[
        Path | None,
        _option("A loopback, or an echo of one reflector: takes out the radio's delay and response.", "REC"),
    ] = None
    calibration_range: Annotated[float, _option("That reflector's range.", "METRES")] = 0.0
    delay: Annotated[float, _option("The system's own delay, to take out.", "SECONDS")] = 0.0
    zero: Annotated[
        str | None,
        _option("Count from the recordings' start (radio), or the direct path (sound).", "start|direct"),
    ] = None
    tune: Annotated[float, _option("How far above the echo's centre the signal lies.", "HZ")] = 0.0
    wave_speed: Annotated[float | None, _option("That of light, or 343 for the audio preset.", "M/S")] = None
    tx_channel: Annotated[
        int | None, _option("Which channel of TX, where a reference was recorded.", "N")
    ] = None

    def reference(self, sent: Path, echo: Path, source: InputOptions) -> "Recording":
        """TX. If it is another channel of the echo's own file, the input options apply to it too."""
        if not same_file(sent, echo):
            return csc_im.open_recording(sent, channel=self.tx_channel)
        return dataclasses.replace(source, input_channel=self.tx_channel).open(sent)

    def arguments(self) -> dict[str, Any]:
        """Those of the library that are not files."""
        return {
            name: value for name, value in vars(self).items() if name not in ("calibration", "tx_channel")
        }
