"""``csc-im sense``."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import csc_im
from csc_im.support.overwriting import DETECTIONS, same_file

from ..options import parsing
from ..options.common import Json, Plot, Threads, WaveformOptions, check_outputs, command, option
from ..options.recordings import InputOptions, waveform_of
from ..output.console import print_json, say
from ..output.progress import Progress
from ..output.sense_reports import print_detections, summarise
from .ranging import RadioOptions, open_reference

if TYPE_CHECKING:
    from csc_im import Sensing

_burst = functools.partial(option, panel="Bursts")
_scene = functools.partial(option, panel="Scene")


@dataclass
class BurstOptions:
    window: Annotated[int | None, _burst("Symbols in one burst (64; 32 for a scene).", "K")] = None
    overlap: Annotated[int, _burst("How many bursts each symbol is in.", "N")] = 1
    max_pause: Annotated[
        float | None, _burst("A longer pause starts a new burst; a burst's length by default.", "SECONDS")
    ] = None
    max_velocity: Annotated[
        float | None, _burst("The fastest to look for. It lets long bursts be summed, and is faster.", "M/S")
    ] = None
    clutter: Annotated[
        bool | None,
        _burst("Remove what stands still; the default if bistatic.", None, "--clutter/--no-clutter"),
    ] = None
    targets: Annotated[str, _burst("How many targets there are, or auto to count them.", "N|auto")] = "auto"
    max_targets: Annotated[int, _burst("The most to count in a burst.", "N")] = 24
    false_alarm: Annotated[float, _burst("False-alarm probability of a burst.", "P")] = 0.01
    dynamic_range: Annotated[float, _burst("Count no peak this far below the strongest.", "DB")] = 50.0
    threads: Threads = None

    def arguments(self) -> dict[str, object]:
        given = vars(self) | {"targets": parsing.target_count(self.targets)}
        given["dynamic_range_db"] = given.pop("dynamic_range")
        return {name: value for name, value in given.items() if value is not None}


@dataclass
class SceneOptions:
    scene: Annotated[
        Path | None, _scene("Simulate a link of this Q-D output, one symbol a step.", "FILE")
    ] = None
    interval: Annotated[float | None, _scene("From one step to the next: 2e-3 or 2ms.", "SECONDS")] = None
    times: Annotated[Path | None, _scene("A table of the steps' times, in place of --interval.", "FILE")] = (
        None
    )
    snr: Annotated[float, _scene("The SNR of one symbol.", "DB")] = 20.0
    link: Annotated[str | None, _scene("The file's link; its first by default.", "TX:RX")] = None
    ray_phase: Annotated[
        str | None, _scene("What its phases hold: reflection, total or baseband.", "KIND")
    ] = None
    seed: Annotated[int, _scene("Fixes the bits and the noise.", "N")] = 0


def _refuse_unused(
    group: InputOptions | RadioOptions | SceneOptions, where: str, but: tuple[str, ...] = ()
) -> None:
    for field in dataclasses.fields(group):
        if field.name not in but and getattr(group, field.name) != field.default:
            raise ValueError(f"--{field.name.replace('_', '-')} does not apply to {where}; leave it out")


def _of_scene(
    path: Path, scene: SceneOptions, wave: WaveformOptions, options: dict[str, object]
) -> "Sensing":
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
    path: Path, source: InputOptions, radio: RadioOptions, wave: WaveformOptions, options: dict[str, object]
) -> "Sensing":
    _refuse_unused(radio, "one recording, whose direct path is its reference", but=("tune", "wave_speed"))
    channels = source.channels(path)
    wf = waveform_of(channels[0], wave)
    return csc_im.sense_packets(channels, wf, wave_speed=radio.wave_speed, tune=radio.tune, **options)


def _of_echo(
    paths: list[Path],
    source: InputOptions,
    radio: RadioOptions,
    wave: WaveformOptions,
    options: dict[str, object],
) -> "Sensing":
    sent, echo = paths
    reference = open_reference(sent, echo, source, radio.tx_channel)
    skipped = radio.tx_channel or 0 if same_file(sent, echo) else None
    channels = source.channels(echo, without=skipped)
    return csc_im.sense_recordings(
        reference,
        channels,
        waveform_of(reference if reference.sample_rate else channels[0], wave),
        calibration=radio.calibration and source.channels(radio.calibration, without=skipped),
        calibration_range=radio.calibration_range,
        delay=radio.delay,
        zero=radio.zero,
        wave_speed=radio.wave_speed,
        tune=radio.tune,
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
            help="What was sent and its echo; or only a recording of someone's packets. Channels are antennas.",
            metavar="[TX ECHO | HEARD]",
        ),
    ] = None,
    out: Annotated[Path | None, option("Save the detections to this CSV file.", "FILE")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the range, velocity and angle of moving targets, burst by burst."""
    from csc_im.sensing.tables import as_rows

    paths = recordings or []
    if len(paths) not in ((0,) if scene.scene else (1, 2)):
        raise ValueError("give TX and ECHO, or one recording of packets, or --scene; one of the three")
    check_outputs(out, plot, DETECTIONS)
    if out and out.suffix.lower() != ".csv":
        raise ValueError(f"--out writes a table, so its name must end in .csv, unlike {out}")
    with Progress("Sensing", shown=not json) as progress:
        options = bursts.arguments() | {"progress": progress}
        if scene.scene:
            _refuse_unused(source, "a scene")
            _refuse_unused(radio, "a scene")
            found = _of_scene(scene.scene, scene, wave, options)
        else:
            _refuse_unused(scene, "recordings")
            if len(paths) == 1:
                found = _of_packets(paths[0], source, radio, wave, options)
            else:
                found = _of_echo(paths, source, radio, wave, options)
    if out:
        csc_im.save_detections(found, out)
    if json:
        print_json(as_rows(found))
    elif not out:
        print_detections(found)
    summarise(found, is_recorded=bool(paths))
    if out:
        say(f"Wrote {out}.")
    if plot:
        csc_im.plot_sensing(found, plot)
        say(f"Drew {plot}.")
