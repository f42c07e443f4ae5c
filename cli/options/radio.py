"""The options of a radio: which one to use and its gains, or the calibration, delay and tuning of its recording."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import csc_im
from csc_im.support.overwriting import same_file

from .common import WaveformOptions, option, refuse_unused
from .recordings import InputOptions

if TYPE_CHECKING:
    from csc_im import Recording, Waveform
    from csc_im.iq.radio_tuning import RadioSettings

_option = functools.partial(option, panel="Radio")
RadioResponse = Annotated[
    str | None,
    _option(
        "The radio's frequency response: flat shows close targets, and fitted allows for a filter.",
        "flat|fitted",
    ),
]


def radio_waveform(wave: WaveformOptions) -> "Waveform":
    """Return the waveform, with the sdr preset as the default."""
    return (wave if wave.preset or wave.config else dataclasses.replace(wave, preset="sdr")).one()


@dataclass
class _DeviceOptions:
    radio: Annotated[
        str | None,
        _option(
            "The radio's SoapySDR arguments, such as driver=uhd. The preset is then sdr.", "ARGS", "--radio"
        ),
    ] = None

    def settings(self) -> "RadioSettings | None":
        from csc_im.iq.radio_tuning import RadioSettings

        if self.radio is None:
            refuse_unused(self, "anything but --radio")
            return None
        return RadioSettings(**vars(self))


@dataclass
class TransmitterOptions(_DeviceOptions):
    tx_gain: Annotated[float | None, _option("The transmit gain; the lowest by default.", "DB")] = None
    tx_antenna: Annotated[str | None, _option("The port to send from, such as TX/RX.", "PORT")] = None


@dataclass
class ReceiverOptions(_DeviceOptions):
    rx_gain: Annotated[float | None, _option("The receive gain; halfway up by default.", "DB")] = None
    rx_antenna: Annotated[str | None, _option("The port to listen on, such as RX2.", "PORT")] = None


@dataclass
class DuplexOptions(ReceiverOptions, TransmitterOptions):
    pass


@dataclass
class RadioOptions:
    calibration: Annotated[
        Path | None,
        _option("A loopback, or an echo of one reflector: takes out the radio's delay and response.", "REC"),
    ] = None
    calibration_range: Annotated[
        float, _option("The range of the reflector in that calibration.", "METRES")
    ] = 0.0
    delay: Annotated[float, _option("The system's own delay, to take out.", "SECONDS")] = 0.0
    zero: Annotated[
        str | None,
        _option("Count from the recordings' start (radio), or the direct path (sound).", "start|direct"),
    ] = None
    tune: Annotated[float, _option("How far above the echo's centre the signal lies.", "HZ")] = 0.0
    wave_speed: Annotated[float | None, _option("The speed of light, or 343 for sound.", "M/S")] = None
    tx_channel: Annotated[
        int | None, _option("Which channel of TX, where a reference was recorded.", "N")
    ] = None

    def reference(self, sent: Path, echo: Path, source: InputOptions) -> "Recording":
        """Open what was sent. If it is another channel of the echo's own file, the input options apply to it too."""
        if not same_file(sent, echo):
            return csc_im.open_recording(sent, channel=self.tx_channel)
        return dataclasses.replace(source, input_channel=self.tx_channel).open(sent)

    def arguments(self) -> dict[str, Any]:
        """Return the library's arguments, but for those that are files."""
        return {
            name: value for name, value in vars(self).items() if name not in ("calibration", "tx_channel")
        }
