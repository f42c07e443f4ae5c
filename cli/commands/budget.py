"""``csc-im budget``."""

import functools
from typing import TYPE_CHECKING, Annotated

import csc_im
from csc_im.support.units import engineering

from ..options.common import Json, WaveformOptions, command, option
from ..options.multipath import ChannelOptions
from ..output.console import print_facts, print_json

if TYPE_CHECKING:
    from csc_im import Budget

_radio, _radar = (functools.partial(option, panel=name) for name in ("Radio", "Radar"))
_UNITS = {"range_accuracy": "_m", "velocity_accuracy": "_m_s"}


def _print(found: "Budget", assumed: str, as_json: bool) -> None:
    if as_json:
        named = {
            name + _UNITS.get(name, "_m" * name.endswith("range")): value
            for name, value in vars(found).items()
        }
        print_json(named | {"notices": [each._asdict() for each in found.notices]})
        return
    velocity = f" and {engineering(found.velocity_accuracy, 'm/s')}" if found.velocity_accuracy else ""
    print_facts(
        {
            "Assumed": assumed,
            "Link range": f"{engineering(found.link_range, 'm')}, where Eb/N0 is {found.ebn0_db:.1f} dB "
            f"(SNR {found.link_snr_db:.1f} dB)",
            "Detection range": f"{engineering(found.detection_range, 'm')}, set by the {found.limit}",
            "Echo there": f"SNR {found.echo_snr_db:.1f} dB in one symbol, of {found.needed_snr_db:.1f} dB needed",
            "Accuracy there": f"{engineering(found.range_accuracy, 'm')}{velocity}, rms at best",
        }
    )


@command
def budget(
    wave: WaveformOptions,
    multipath: ChannelOptions,
    power: Annotated[float, _radio("The amplifier's saturated output: 20, 20dBm or 100mW.", "DBM")] = 20.0,
    backoff: Annotated[
        float, _radio("The mean power below saturation. csc-im compare finds what a waveform needs.", "DB")
    ] = 6.0,
    tx_gain: Annotated[float, _radio("The sending antenna's gain.", "DB")] = 0.0,
    rx_gain: Annotated[float, _radio("The receiving antenna's gain.", "DB")] = 0.0,
    noise_figure: Annotated[float, _radio("The receiver's noise figure.", "DB")] = 7.0,
    losses: Annotated[float, _radio("All other losses, such as those of cables.", "DB")] = 0.0,
    absorption: Annotated[float, _radio("The air's absorption, in dB/km.", "X")] = 0.0,
    ebn0: Annotated[
        float | None,
        _radio("The Eb/N0 that the link needs; by default that at which 1% of symbols are wrong.", "DB"),
    ] = None,
    rcs: Annotated[
        str,
        _radar(
            "The radar cross-section: human, drone, vehicle, square metres, or a level such as -10dBsm.",
            "TARGET",
        ),
    ] = "human",
    symbols: Annotated[int, _radar("Symbols in a burst, which the radar integrates coherently.", "K")] = 64,
    interval: Annotated[
        float | None, _radar("The time from one symbol to the next; back to back by default.", "SECONDS")
    ] = None,
    detection: Annotated[float, _radar("The probability that a burst finds the target.", "P")] = 0.9,
    false_alarm: Annotated[float, _radar("The probability that noise adds a target to a burst.", "P")] = 0.01,
    json: Json = False,
) -> None:
    """Turn decibels into metres: the link's range, the radar's, and its accuracy there.

    Example:
        csc-im budget --preset sdr --power 100mW --rcs human
    """
    found = csc_im.budget(
        wave.one(),
        power_dbm=power,
        backoff_db=backoff,
        tx_gain_db=tx_gain,
        rx_gain_db=rx_gain,
        noise_figure_db=noise_figure,
        losses_db=losses,
        absorption_db_km=absorption,
        rcs=rcs,
        symbols=symbols,
        interval=interval,
        detection=detection,
        false_alarm=false_alarm,
        channel=multipath.read(),
        ebn0_db=ebn0,
    )
    assumed = (
        f"{power - backoff:.3g} dBm sent, antennas of {tx_gain:g} and {rx_gain:g} dBi, "
        f"noise figure {noise_figure:g} dB; {symbols} symbols, cross-section {rcs}"
    )
    _print(found, assumed, json)
