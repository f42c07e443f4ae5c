"""``csc-im tx``."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import csc_im

from ..options.common import Json, WaveformOptions, command, option
from ..options.hardware import Window
from ..options.recordings import Datatype, Device, Level, Text, report_played, report_written, writing
from ..output.progress import Progress

if TYPE_CHECKING:
    from csc_im import Waveform


def _play(
    wf: "Waveform", payload: bytes | Path, device: str | None, options: dict[str, Any], repeat: bool
) -> float:
    from csc_im.iq.device import Card
    from csc_im.iq.sound import SOUND_RATE
    from csc_im.modem.headsets import tell_of_low_rates
    from csc_im.modem.playing import as_sound

    sound = as_sound(wf, payload, **options)
    card = Card(device, sound)
    tell_of_low_rates(card, wf)
    with Progress("Playing") as progress:
        card.play_through(progress)
        while repeat:
            card.play_through(progress)
    return len(sound) / SOUND_RATE


@command
def tx(
    wave: WaveformOptions,
    payload: Annotated[
        Path | None, typer.Argument(help="The file to send; - for standard input.", metavar="[PAYLOAD]")
    ] = None,
    text: Text = None,
    out: Annotated[
        Path | None, option("What to write: .sigmf-meta, .wav, or - for standard output.", "REC")
    ] = None,
    play: Annotated[
        bool,
        option("Play it on the sound card: coded, in short packets, twice, at half level.", None, "--play"),
    ] = False,
    device: Device = None,
    packet_bytes: Annotated[int, option("Payload of each packet; 128 if played.", "N")] = 1024,
    gap: Annotated[int, option("Silent symbols after each packet.", "N")] = 0,
    code: Annotated[
        bool, option("Add the LDPC code: about 4 dB, for four bits of each symbol.", None, "--code")
    ] = False,
    repair: Annotated[
        float, option("Add this share of repair packets, such as 0.2; implies --code.", "SHARE")
    ] = 0.0,
    window: Window = 0.0,
    repeat: Annotated[bool, option("Loop until the pipe is closed, or Ctrl-C.", None, "--repeat")] = False,
    copies: Annotated[int | None, option("Send the file this many times.", "N")] = None,
    datatype: Datatype = "cf32",
    level: Level = None,
    json: Json = False,
) -> None:
    """Send a file or a text as packets: to a recording, a pipe or the loudspeaker."""
    message = payload if text is None else os.fsencode(text)
    if message is None or (payload and text is not None):
        raise ValueError("give either a file to send or --text")
    if play == bool(out) or (device and not play):
        raise ValueError("give either --out, or --play with any --device")
    options: dict[str, Any] = {"gap": gap, "repair": repair, "window": window}
    if out is None:
        given = {
            "packet_bytes": None if packet_bytes == 1024 else packet_bytes,
            "copies": copies,
            "level": level,
        }
        options |= {name: value for name, value in given.items() if value is not None}
        report_played(_play(wave.of_sound(), message, device, options, repeat), json)
        return
    options |= {"packet_bytes": packet_bytes, "code": code, "datatype": datatype, "level": level}
    with writing(out) as progress:
        copies = 1 if copies is None and not repeat else copies
        written = csc_im.transmit(wave.one(), message, out, **options, copies=copies, progress=progress)
    report_written(written, json)
