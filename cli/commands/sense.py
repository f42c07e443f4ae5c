"""``csc-im sense``."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import csc_im
from csc_im.support.overwriting import DETECTIONS, same_file

from ..options.common import Json, Plot, WaveformOptions, check_outputs, command, option, refuse_unused
from ..options.radio import RadioOptions
from ..options.recordings import InputOptions, waveform_of
from ..options.sensing import BurstOptions, SceneOptions
from ..output.console import say, stopped_by_termination
from ..output.progress import Progress
from ..output.sense_reports import LiveReport, print_detections, summarise

if TYPE_CHECKING:
    from csc_im import Sensing


def _of_scene(path: Path, scene: SceneOptions, wave: WaveformOptions, options: dict[str, Any]) -> "Sensing":
    if "antenna_spacing" in options:
        raise ValueError("--antenna-spacing does not apply to a scene, which has one antenna; leave it out")
    if (scene.interval is None) == (scene.times is None):
        raise ValueError("a scene does not say when its steps are; give either --interval or --times")
    return csc_im.sense_scene(
        path,
        wave.one(),
        interval=scene.interval,
        times=scene.times,
        snr_db=scene.snr,
        link=scene.link,
        ray_phase=scene.ray_phase,
        seed=scene.seed,
        **options,
    )


def _of_packets(
    path: Path, source: InputOptions, radio: RadioOptions, wave: WaveformOptions, options: dict[str, Any]
) -> "Sensing":
    refuse_unused(
        radio, "one recording, whose direct path is its reference", but=("calibration", "tune", "wave_speed")
    )
    heard = source.stream(path) if "on_burst" in options else source.channels(path)
    wf = waveform_of(heard[0] if isinstance(heard, list) else heard.recording, wave)
    calibration = radio.calibration and source.channels(radio.calibration)
    return csc_im.sense_packets(
        heard, wf, calibration=calibration, wave_speed=radio.wave_speed, tune=radio.tune, **options
    )


def _of_echo(
    paths: list[Path],
    source: InputOptions,
    radio: RadioOptions,
    wave: WaveformOptions,
    options: dict[str, Any],
) -> "Sensing":
    sent, echo = paths
    reference = radio.reference(sent, echo, source)
    skipped = radio.tx_channel or 0 if same_file(sent, echo) else None
    channels = source.channels(echo, without=skipped)
    return csc_im.sense_recordings(
        reference,
        channels,
        waveform_of(reference if reference.sample_rate else channels[0], wave),
        calibration=radio.calibration and source.channels(radio.calibration, without=skipped),
        **radio.arguments(),
        **options,
    )


@command
def sense(
    source: InputOptions,
    wave: WaveformOptions,
    bursts: BurstOptions,
    radio: RadioOptions,
    scene: SceneOptions,
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            help="What was sent and its echo; or only someone's packets, which may come down a pipe: -. "
            "Channels, or the files of a comma list, are antennas.",
            metavar="[TX ECHO | HEARD]",
        ),
    ] = None,
    out: Annotated[Path | None, option("Save the detections to this CSV file.", "FILE")] = None,
    doubtful: Annotated[
        bool, option("List the peaks that are left out too, each with its reason.", None, "--doubtful")
    ] = False,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the range, velocity and angle of moving targets, burst by burst."""
    from csc_im.iq.pipes import is_pipe

    paths = recordings or []
    if len(paths) not in ((0,) if scene.scene else (1, 2)):
        raise ValueError("give TX and ECHO, or one recording of packets, or --scene; one of the three")
    check_outputs(out, plot, DETECTIONS)
    if out and out.suffix.lower() != ".csv":
        raise ValueError(f"--out writes a table, so its name must end in .csv, unlike {out}")
    live = None
    with Progress("Sensing", shown=not json) as progress, contextlib.ExitStack() as stack:
        options = bursts.arguments() | {"progress": progress}
        if len(paths) == 1 and is_pipe(paths[0]):
            live = options["on_burst"] = LiveReport(progress, out, doubtful, json)
            stack.enter_context(stopped_by_termination())
            stack.callback(live.finish)
        if scene.scene:
            refuse_unused(source, "a scene")
            refuse_unused(radio, "a scene")
            found = _of_scene(scene.scene, scene, wave, options)
        else:
            refuse_unused(scene, "recordings")
            if len(paths) == 1:
                found = _of_packets(paths[0], source, radio, wave, options)
            else:
                found = _of_echo(paths, source, radio, wave, options)
    if out and not live:
        csc_im.save_detections(found, out)
    if (json or not out or doubtful) and not live:
        print_detections(found, doubtful, json)
    summarise(found, bool(paths), live)
    if out:
        say(f"Wrote {out}.")
    if plot:
        csc_im.plot_sensing(found, plot)
        say(f"Drew {plot}.")
