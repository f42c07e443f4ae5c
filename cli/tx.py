"""``csc-im tx``."""

from pathlib import Path
from typing import Annotated

import typer

import csc_im

from .options import Json, WaveformOptions, command, option
from .recordings import Datatype, Level, Output, report_written


@command
def tx(
    wave: WaveformOptions,
    payload: Annotated[Path, typer.Argument(help="The file to send.", metavar="PAYLOAD")],
    out: Output,
    packet_bytes: Annotated[int, option("Payload of each packet.", "N")] = 1024,
    gap: Annotated[int, option("Silent symbols after each packet.", "N")] = 0,
    datatype: Datatype = "cf32",
    level: Level = None,
    json: Json = False,
) -> None:
    """Write a file as a SigMF recording of packets."""
    report_written(
        csc_im.transmit(
            wave.one(), payload, out, packet_bytes=packet_bytes, gap=gap, datatype=datatype, level=level
        ),
        json,
    )
