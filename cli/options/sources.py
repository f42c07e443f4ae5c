"""The inputs of ``sense`` and ``displacement``: an echo, packets, a channel response or a traced scene."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import csc_im
from csc_im.support.overwriting import same_file

from .common import Seed, WaveformOptions, option, refuse_unused
from .multipath import Link, RayPhase
from .radio import RadioOptions
from .recordings import InputOptions, waveform_of

_scene, _response = (functools.partial(option, panel=name) for name in ("Scene", "Channel response"))
Inputs = Annotated[
    list[Path] | None,
    typer.Argument(
        help="What was sent and its echo; or one recording of another sender's packets (- for a pipe); or a "
        "channel response over time and frequency, in .npz or .mat. A file's channels, or the files of a "
        "comma list, are antennas.",
        metavar="[TX ECHO | HEARD | RESPONSE]",
    ),
]


@dataclass
class ResponseOptions:
    bistatic: Annotated[
        bool,
        _response(
            "Sender and receiver are apart, so report path lengths and not ranges.", None, "--bistatic"
        ),
    ] = False
    phase_reference: Annotated[
        float | None,
        _response(
            "Take the reflector at this distance as still, and remove the radio's drift by it.", "METRES"
        ),
    ] = None


@dataclass
class SceneOptions:
    scene: Annotated[
        Path | None,
        _scene(
            "Simulate a link through this output of NIST's Q-D ray tracer, with one symbol a time step.",
            "FILE",
        ),
    ] = None
    interval: Annotated[
        float | None, _scene("The time from one step to the next: 2e-3 or 2ms.", "SECONDS")
    ] = None
    times: Annotated[Path | None, _scene("A table of the steps' times, in place of --interval.", "FILE")] = (
        None
    )
    snr: Annotated[float, _scene("The SNR of one symbol.", "DB")] = 20.0
    link: Link = None
    ray_phase: RayPhase = None
    seed: Seed = 0


class Opened(NamedTuple):
    """An opened input, as the arguments of the library's ``sense_KIND`` function. ``displacement`` takes them too."""

    kind: str
    inputs: tuple[Any, ...]
    options: dict[str, Any]


def _scene_input(scene: SceneOptions, wave: WaveformOptions) -> Opened:
    if (scene.interval is None) == (scene.times is None):
        raise ValueError("a scene does not say when its steps are; give either --interval or --times")
    options = {name: value for name, value in vars(scene).items() if name not in ("scene", "snr")}
    return Opened("scene", (scene.scene,), options | {"wf": wave.one(), "snr_db": scene.snr})


def _response_input(
    path: Path, source: InputOptions, radio: RadioOptions, wave: WaveformOptions, own: ResponseOptions
) -> Opened:
    for group, used in (source, ("input_name",)), (radio, ("wave_speed", "zero")), (wave, ("carrier",)):
        refuse_unused(group, "a channel response", but=used)
    response = csc_im.read_response(path, name=source.input_name, carrier=wave.carrier)
    return Opened("channel", response, vars(own) | {"wave_speed": radio.wave_speed, "zero": radio.zero})


def _packets_input(path: Path, source: InputOptions, radio: RadioOptions, wave: WaveformOptions) -> Opened:
    from csc_im.iq.pipes import is_pipe

    refuse_unused(
        radio, "one recording, whose direct path is its reference", but=("calibration", "tune", "wave_speed")
    )
    heard = source.stream(path) if is_pipe(path) else source.channels(path)
    wf = waveform_of(heard[0] if isinstance(heard, list) else heard.recording, wave)
    calibration = radio.calibration and source.channels(radio.calibration)
    options = {"wf": wf, "calibration": calibration, "wave_speed": radio.wave_speed, "tune": radio.tune}
    return Opened("packets", (heard,), options)


def _echo_input(
    sent: Path, echo: Path, source: InputOptions, radio: RadioOptions, wave: WaveformOptions
) -> Opened:
    reference = radio.reference(sent, echo, source)
    skipped = radio.tx_channel or 0 if same_file(sent, echo) else None
    channels = source.channels(echo, without=skipped)
    wf = waveform_of(reference if reference.sample_rate else channels[0], wave)
    calibration = radio.calibration and source.channels(radio.calibration, without=skipped)
    return Opened(
        "recordings", (reference, channels), {"wf": wf, "calibration": calibration} | radio.arguments()
    )


def open_input(
    paths: list[Path],
    source: InputOptions,
    radio: RadioOptions,
    wave: WaveformOptions,
    scene: SceneOptions,
    response: ResponseOptions,
) -> Opened:
    from csc_im.sensing.sources.response_files import holds_response

    if len(paths) not in ((0,) if scene.scene else (1, 2)):
        raise ValueError(
            "give TX and ECHO, or one recording of packets or a response, or --scene; one of the three"
        )
    is_response = len(paths) == 1 and holds_response(paths[0])
    if not is_response:
        refuse_unused(response, "anything but a channel response")
    if scene.scene:
        refuse_unused(source, "a scene")
        refuse_unused(radio, "a scene")
        return _scene_input(scene, wave)
    refuse_unused(scene, "a channel response" if is_response else "recordings")
    if is_response:
        return _response_input(paths[0], source, radio, wave, response)
    if len(paths) == 1:
        return _packets_input(paths[0], source, radio, wave)
    return _echo_input(paths[0], paths[1], source, radio, wave)
