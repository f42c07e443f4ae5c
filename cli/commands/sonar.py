"""``csc-im sonar``."""

import os
from pathlib import Path
from typing import Annotated

import csc_im
from csc_im.support.interrupts import stopped_by_termination

from ..options.common import WaveformOptions, command, option
from ..options.recordings import Device, Text
from ..output.console import say
from ..output.sonar_screen import SonarScreen


@command
def sonar(
    wave: WaveformOptions,
    text: Text = None,
    seconds: Annotated[float | None, option("Stop after this long; or else at Ctrl-C.", "SECONDS")] = None,
    level: Annotated[float, option("How loud, as a share of full scale.", "X")] = 0.1,
    at: Annotated[
        float | None, option("Follow the reflector here, not the one that moves most.", "METRES")
    ] = None,
    wave_speed: Annotated[float | None, option("The speed of sound (343).", "M/S")] = None,
    device: Device = None,
    out: Annotated[
        Path | None,
        option(
            "Save what is heard to NAME.wav, and what is played to NAME-sent.wav.", "FILE", "--out", "--save"
        ),
    ] = None,
    json: Annotated[bool, option("Print a line of JSON for each update.", None, "--json")] = False,
) -> None:
    """Range the room and follow breathing with the loudspeaker and microphone, while sending a text.

    Example:
        csc-im sonar --text "Hello" --seconds 5
    """
    from csc_im.sensing.sonar import sent_name

    message = None if text is None else os.fsencode(text)
    with stopped_by_termination(), SonarScreen(json) as screen:
        csc_im.sonar(
            screen,
            wave.of_sound(),
            message=message,
            seconds=seconds,
            level=level,
            at=at,
            wave_speed=wave_speed,
            device=device,
            save=out,
        )
    if out:
        say(f"Wrote {out}. Try: csc-im displacement {sent_name(out)} {out}")
