"""``csc-im tx``."""

from pathlib import Path
from typing import Annotated

import typer

import csc_im

from ..options.common import Json, WaveformOptions, command, option
from ..options.hardware import Window
from ..options.recordings import Datatype, Level, Output, report_written, writing


@command
def tx(
    wave: WaveformOptions,
    payload: Annotated[
        Path, typer.Argument(help="The file to send; - for standard input.", metavar="PAYLOAD")
    ],
    out: Output,
    packet_bytes: Annotated[int, option("Payload of each packet.", "N")] = 1024,
    gap: Annotated[int, option("Silent symbols after each packet.", "N")] = 0,
    code: Annotated[
        bool, option("Correct errors: about 4 dB, for four bits of each symbol.", None, "--code")
    ] = False,
    repair: Annotated[
        float, option("Add this share of repair packets, such as 0.2; implies --code.", "SHARE")
    ] = 0.0,
    window: Window = 0.0,
    repeat: Annotated[bool, option("Loop until the pipe is closed.", None, "--repeat")] = False,
    copies: Annotated[int | None, option("Send the file this many times.", "N")] = None,
    datatype: Datatype = "cf32",
    level: Level = None,
    json: Json = False,
) -> None:
    """Write a file as a recording of packets, as sound, or to a pipe."""
    if copies is None and not repeat:
        copies = 1
    with writing(out) as progress:
        written = csc_im.transmit(
            wave.one(),
            payload,
            out,
            packet_bytes=packet_bytes,
            gap=gap,
            code=code,
            repair=repair,
            window=window,
            datatype=datatype,
            level=level,
            copies=copies,
            progress=progress,
        )
    report_written(written, json)
