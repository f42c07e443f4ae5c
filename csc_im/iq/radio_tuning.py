"""Setting a radio's rate, carrier, gain and antenna, and reading back what it really took."""

import contextlib
import os
from dataclasses import dataclass
from typing import NamedTuple

from ..support.notices import Refusal
from ..support.units import engineering
from ..waveform.parameters import Waveform
from .soapy import RX, TX, SoapyDevice

# A radio may round its sample rate by this share. At more, it has taken another rate, or one of its limits.
_RATE_ROUNDING = 0.1
# Its carrier may be off by this share of the sample rate, which is small beside the signal's band.
_CARRIER_ROUNDING = 0.01
# A value this near a limit, as a share of it, is that limit but for rounding.
_AT_LIMIT = 1e-6


@dataclass
class RadioSettings:
    """SoapySDR's device arguments, with each direction's gain in dB and antenna port.

    By default the transmit gain is the lowest, the receive gain is halfway, and the driver chooses the ports.
    """

    radio: str
    tx_gain: float | None = None
    rx_gain: float | None = None
    tx_antenna: str | None = None
    rx_antenna: str | None = None


class Tuned(NamedTuple):
    """What one direction of a radio took."""

    rate: float
    carrier: float
    gain: float
    antenna: str

    def __str__(self) -> str:
        at = f"{engineering(self.rate, 'S/s', 7)} at {engineering(self.carrier, 'Hz', 10)}"
        return f"{at}, with a gain of {self.gain:g} dB" + f", on port {self.antenna}" * bool(self.antenna)


def _set_within_limits(
    device: SoapyDevice, direction: int, name: str, wanted: float, tolerance: float
) -> float:
    """Set the ``SampleRate`` or the ``Frequency``, and return what the radio took.

    The limits are read afterwards, since a USRP changes its master clock, and with it its limits, to suit the rate.
    """
    taken, is_rate = 0.0, name == "SampleRate"
    with contextlib.suppress(OSError):
        device.call(f"set{name}", direction, 0, wanted, *[None] * (not is_rate))
        taken = device.call(f"get{name}", direction, 0)
    spans = sorted((each.low, each.high) for each in device.listed(f"get{name}Range", direction))
    # A HackRF lists single rates, and takes those between.
    if spans and all(low == high for low, high in spans):
        spans = [(spans[0][0], spans[-1][1])]
    is_inside = any(low * (1 - _AT_LIMIT) <= taken <= high * (1 + _AT_LIMIT) for low, high in spans)
    if taken and abs(taken - wanted) <= tolerance and (is_inside or not spans):
        return taken
    unit, argument = ("S/s", "sample_rate") if is_rate else ("Hz", "carrier")
    limits = " or ".join(
        f"{engineering(low, unit, 6)} to {engineering(high, unit, 6)}" for low, high in spans
    )
    nearest = f", and the nearest that it took is {engineering(taken, unit, 7)}" if is_inside else ""
    raise Refusal(
        f"this radio cannot {'send' if direction == TX else 'receive'} at {engineering(wanted, unit, 7)}; "
        f"give another `{argument}`. It offers {limits or 'no list of its limits'}{nearest}"
    )


def lower_gain(device: SoapyDevice) -> None:
    """Set the lowest transmit gain."""
    device.call("setGain", TX, 0, device.call("getGainRange", TX, 0).low)


def tune(device: SoapyDevice, direction: int, settings: RadioSettings, wf: Waveform) -> Tuned:
    """Tune one direction to a waveform. A transmitter's gain is lowered first, and raised only at the end."""
    side = "tx" if direction == TX else "rx"
    gain, antenna = getattr(settings, f"{side}_gain"), getattr(settings, f"{side}_antenna")
    if direction == TX:
        lower_gain(device)
    rate = _set_within_limits(
        device, direction, "SampleRate", wf.sample_rate, _RATE_ROUNDING * wf.sample_rate
    )
    carrier = _set_within_limits(device, direction, "Frequency", wf.carrier, _CARRIER_ROUNDING * rate)
    with contextlib.suppress(OSError):  # A radio without such a filter still works.
        device.call("setBandwidth", direction, 0, rate)
    if antenna is not None:
        ports = {os.fsdecode(each).upper(): each for each in device.listed("listAntennas", direction)}
        if antenna.strip().upper() not in ports:
            raise Refusal(
                f"`{side}_antenna` must be one of this radio's ports: {', '.join(ports) or 'it lists none'}"
            )
        device.call("setAntenna", direction, 0, ports[antenna.strip().upper()])
    if direction == RX and device.call("hasGainMode", RX, 0):
        device.call("setGainMode", RX, 0, False)  # Automatic gain control would look like motion.
    limits = device.call("getGainRange", direction, 0)
    if gain is None:
        gain = limits.low if direction == TX else (limits.low + limits.high) / 2
    if not limits.low <= gain <= limits.high:
        raise Refusal(
            f"`{side}_gain` must be from {limits.low:g} to {limits.high:g} dB on this radio, not {gain:g}"
        )
    device.call("setGain", direction, 0, gain)
    return Tuned(
        rate, carrier, device.call("getGain", direction, 0), device.call("getAntenna", direction, 0) or ""
    )
