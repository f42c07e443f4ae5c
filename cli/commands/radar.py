"""``csc-im radar``."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import csc_im
from csc_im.support.interrupts import stopped_by_termination

from ..options.common import WaveformOptions, command, option
from ..options.radio import DuplexOptions, RadioResponse, radio_waveform
from ..options.recordings import Text
from ..options.sensing import BurstOptions, TrackOptions
from ..output.progress import Progress
from ..output.radar_screen import RadarScreen
from ..output.sense_reports import LiveReport, summarise


@dataclass
class RadarBurstOptions(BurstOptions):
    """The options of ``sense``, with defaults for a live radar, and without two that the radio settles."""

    window: Annotated[
        str | None,
        option("Symbols in a burst, which gives one map; auto resolves 1 m/s.", "K|auto", panel="Bursts"),
    ] = "auto"
    # The search takes time in proportion to this limit, and at sense's 70 m/s it would need a whole core.
    max_velocity: Annotated[
        float | None,
        option("The fastest to look for. A higher limit takes more time.", "M/S", panel="Bursts"),
    ] = 30.0
    zero: Annotated[
        str | None,
        option(
            "Take the phase from the radio's own leakage, if it drifts. That hides the nearest movers.",
            "direct",
            panel="Radio",
        ),
    ] = None
    response: RadioResponse = None
    max_pause: ClassVar[None] = None  # type: ignore[misc]
    antenna_spacing: ClassVar[None] = None  # type: ignore[misc]


@command
def radar(
    device: DuplexOptions,
    wave: WaveformOptions,
    bursts: RadarBurstOptions,
    tracking: TrackOptions,
    text: Text = None,
    seconds: Annotated[float | None, option("Stop after this long; or else at Ctrl-C.", "SECONDS")] = None,
    out: Annotated[
        Path | None,
        option("Save what is heard to NAME.sigmf-meta, and what is sent to NAME-sent.sigmf-meta.", "REC"),
    ] = None,
    doubtful: Annotated[
        bool, option("Print a table, with the rejected peaks too.", None, "--doubtful")
    ] = False,
    json: Annotated[
        bool, option("Print JSON: the detections, or with --track the objects.", None, "--json")
    ] = False,
) -> None:
    """Send and listen at once on a radio, and show the range and velocity of what moves.

    Begin with a cable and an attenuator, and transmit only where you may.

    Example:
        csc-im radar --radio driver=uhd --sample-rate 2M --seconds 2
    """
    from csc_im.sensing import live_radar

    if (settings := device.settings()) is None:
        raise ValueError("give --radio, such as --radio driver=uhd; for the sound card there is csc-im sonar")
    tracker = csc_im.Tracker(**tracking.arguments())
    screen = RadarScreen(json or doubtful, tracker)
    rows = LiveReport(
        Progress("", shown=False), None, doubtful, json, tracker if tracking.track else None, bistatic=False
    )
    try:
        with stopped_by_termination(), screen:
            found = live_radar.radar(
                screen if screen.is_live else lambda burst, *_: rows(burst),
                settings,
                radio_waveform(wave),
                message=None if text is None else os.fsencode(text),
                seconds=seconds,
                save=out,
                **bursts.arguments(),
            )
    finally:
        rows.finish()
    if not screen.is_live:
        summarise(found, [] if tracking.track else None, "radio", True, rows)
