"""``csc-im tx``."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import csc_im

from ..options.common import Json, WaveformOptions, command, option
from ..options.hardware import Window
from ..options.radio import TransmitterOptions, radio_waveform
from ..options.recordings import Datatype, Device, Level, Text, report_played, report_written, writing
from ..output.progress import Progress


@command
def tx(
    wave: WaveformOptions,
    transmitter: TransmitterOptions,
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
    packet_bytes: Annotated[int, option("Payload of each packet; 128 with --play.", "N")] = 1024,
    gap: Annotated[int, option("Silent symbols after each packet.", "N")] = 0,
    code: Annotated[
        bool,
        option(
            "Correct errors by an LDPC code. It gains about 4 dB, and costs 4 bits a symbol.", None, "--code"
        ),
    ] = False,
    repair: Annotated[
        float,
        option("Add this share of packets, such as 0.2, to replace lost ones; implies --code.", "SHARE"),
    ] = 0.0,
    window: Window = 0.0,
    repeat: Annotated[bool, option("Loop until the pipe is closed, or Ctrl-C.", None, "--repeat")] = False,
    copies: Annotated[int | None, option("Send the file this many times.", "N")] = None,
    datatype: Datatype = "cf32",
    level: Level = None,
    json: Json = False,
) -> None:
    """Send a file or a text as packets: to a recording, a pipe, the loudspeaker or a radio.

    Example:
        csc-im tx --text "Hello" --preset sdr --out hello.sigmf-meta
    """
    message = payload if text is None else os.fsencode(text)
    if message is None or (payload and text is not None):
        raise ValueError("give either a file to send or --text")
    radio = transmitter.settings()
    if play + bool(out) + bool(radio) != 1 or (device and not play):
        raise ValueError("give either --out, or --play with any --device, or --radio")
    options: dict[str, Any] = {"gap": gap, "repair": repair, "window": window}
    if out is None:
        from csc_im.modem.playing import play_on_radio, play_sound

        given = {
            "packet_bytes": None if packet_bytes == 1024 else packet_bytes,
            "copies": copies,
            "level": level,
        }
        options |= {name: value for name, value in given.items() if value is not None}
        with Progress("Sending" if radio else "Playing") as progress:
            if radio:
                seconds = play_on_radio(radio_waveform(wave), message, radio, repeat, progress, **options)
            else:
                seconds = play_sound(wave.of_sound(), message, device, repeat, progress, **options)
        report_played(seconds, json)
        return
    options |= {"packet_bytes": packet_bytes, "code": code, "datatype": datatype, "level": level}
    with writing(out) as progress:
        copies = 1 if copies is None and not repeat else copies
        written = csc_im.transmit(wave.one(), message, out, **options, copies=copies, progress=progress)
    report_written(written, json)
