"""``csc-im displacement``."""

from typing import Annotated

import csc_im
from csc_im.support.interrupts import stopped_by_termination

from ..options import parsing
from ..options.common import Json, Plot, WaveformOptions, check_outputs, command, option
from ..options.radio import RadioOptions
from ..options.recordings import InputOptions
from ..options.sources import Inputs, ResponseOptions, SceneOptions, open_input
from ..output.console import say
from ..output.displacement_reports import print_displacement
from ..output.progress import Progress


@command
def displacement(
    source: InputOptions,
    wave: WaveformOptions,
    radio: RadioOptions,
    scene: SceneOptions,
    response: ResponseOptions,
    recordings: Inputs = None,
    at: Annotated[
        float | None, option("The reflector's distance; by default it is the one that moves most.", "METRES")
    ] = None,
    start: Annotated[float, option("Leave out what comes before this time.", "SECONDS")] = 0.0,
    stop: Annotated[float | None, option("Leave out what comes after this time.", "SECONDS")] = None,
    step: Annotated[
        float | None,
        option(
            "Combine the symbols within this time into one value; for a recording, up to 5ms by default.",
            "SECONDS",
        ),
    ] = None,
    rates: Annotated[
        str | None,
        option("The cycles a minute to look for, such as 6:40 for breathing; any by default.", "LOW:HIGH"),
    ] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Follow a reflector's small motions, such as breathing, and find their rate.

    Example:
        csc-im sonar --seconds 20 --out chest.wav
        csc-im displacement chest-sent.wav chest.wav --rates 6:40 --plot breathing.png
    """
    check_outputs(None, plot)
    limits = None if rates is None else parsing.limits("--rates", rates)
    with Progress("Reading", shown=not json) as progress, stopped_by_termination():
        opened = open_input(recordings or [], source, radio, wave, scene, response)
        found = csc_im.displacement(
            *opened.inputs,
            **opened.options,
            at=at,
            start=start,
            stop=stop,
            step=step,
            rates=limits,
            progress=progress,
        )
    print_displacement(found, json)
    if plot:
        csc_im.plot_displacement(found, plot)
        say(f"Drew {plot}.")
