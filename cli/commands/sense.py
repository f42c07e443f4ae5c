"""``csc-im sense``."""

import contextlib
from pathlib import Path
from typing import Annotated

import csc_im
from csc_im.support.interrupts import stopped_by_termination
from csc_im.support.overwriting import DETECTIONS

from ..options.common import Json, Plot, WaveformOptions, check_outputs, command, option, refuse_unused
from ..options.radio import RadioOptions, RadioResponse
from ..options.recordings import InputOptions
from ..options.sensing import BurstOptions, TrackOptions
from ..options.sources import Inputs, ResponseOptions, SceneOptions, open_input
from ..output.console import say
from ..output.progress import Progress
from ..output.sense_reports import LiveReport, print_detections, summarise


@command
def sense(
    source: InputOptions,
    wave: WaveformOptions,
    bursts: BurstOptions,
    tracking: TrackOptions,
    radio: RadioOptions,
    scene: SceneOptions,
    measured: ResponseOptions,
    recordings: Inputs = None,
    response: RadioResponse = None,
    out: Annotated[
        Path | None, option("Save the detections to this CSV file, or with --track the objects.", "FILE")
    ] = None,
    doubtful: Annotated[
        bool,
        option(
            "Also list the peaks that were not counted as targets, each with its reason.", None, "--doubtful"
        ),
    ] = False,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the range, velocity and angle of moving targets, and track them.

    The input is cut into bursts: runs of symbols that each make one range–Doppler map. A return is one peak of a map.

    Example:
        csc-im tx --text Hello --preset sdr --copies 150 --out sent.sigmf-meta
        csc-im channel sent.sigmf-meta --target 60@0.05,v=-9 --snr 15 --out echo.sigmf-meta
        csc-im sense sent.sigmf-meta echo.sigmf-meta --window auto
    """
    from csc_im.iq.pipes import is_pipe

    paths = recordings or []
    check_outputs(out, plot, DETECTIONS)
    if out and out.suffix.lower() != ".csv":
        raise ValueError(f"--out writes a table, so its name must end in .csv, unlike {out}")
    if not tracking.track:
        refuse_unused(tracking, "detections without --track")
    if scene.scene and bursts.antenna_spacing:
        raise ValueError("--antenna-spacing does not apply to a scene, which has one antenna; leave it out")
    if scene.scene and response:
        raise ValueError("--response does not apply to a scene, which has no radio; leave it out")
    tracker = csc_im.Tracker(bistatic=True, **tracking.arguments()) if tracking.track else None
    live = None
    with Progress("Sensing", shown=not json) as progress, contextlib.ExitStack() as stack:
        options = bursts.arguments() | {"progress": progress}
        if len(paths) == 1 and is_pipe(paths[0]):
            live = options["on_burst"] = LiveReport(progress, out, doubtful, json, tracker)
            stack.enter_context(stopped_by_termination())
            stack.callback(live.finish)
        opened = open_input(paths, source, radio, wave, scene, measured)
        if response:
            options["radio_response" if opened.kind == "channel" else "response"] = response
        found = getattr(csc_im, f"sense_{opened.kind}")(*opened.inputs, **opened.options, **options)
    tracks = csc_im.track(found, **tracking.arguments(), unconfirmed=True) if tracking.track else None
    if out and not live:
        csc_im.save_detections(found, out, tracks=tracks)
    if (json or not out or doubtful) and not live:
        print_detections(found, tracks, doubtful, json)
    summarise(found, tracks, opened.kind, options.get("window") == "auto", live)
    if out:
        say(f"Wrote {out}.")
    if plot:
        csc_im.plot_sensing(found, plot, tracks=tracks)
        say(f"Drew {plot}.")
