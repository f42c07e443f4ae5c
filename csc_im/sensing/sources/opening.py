"""This module tells from the inputs of ``displacement`` which source they are, and which options each source takes."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from ...channels.formats.ray_phases import RayPhase
from ...iq.channels import Channels
from ...support.notices import Refusal
from ...support.progress import Progress
from ...support.writing import FilePath
from ...waveform.parameters import Waveform
from ..source import Source
from .arrays import array_source
from .echo import Zero
from .packets import packet_source
from .recordings import echo_source
from .response_files import holds_response, read_response
from .traced_scene import scene_source


class TraceArguments(TypedDict, total=False):
    at: float | None
    start: float
    stop: float | None
    step: float | None
    rates: tuple[float, float] | None
    progress: Progress | None


class EchoArguments(TraceArguments, total=False):
    calibration: Channels | None
    calibration_range: float
    delay: float
    zero: Zero | None
    wave_speed: float | None
    tune: float
    dynamic_range_db: float


class PacketArguments(TraceArguments, total=False):
    calibration: Channels | None
    wave_speed: float | None
    tune: float
    threads: int | None


class ResponseArguments(TraceArguments, total=False):
    bistatic: bool
    wave_speed: float | None
    phase_reference: float | None
    zero: Zero | None


class SceneArguments(TraceArguments, total=False):
    interval: float | None
    times: ArrayLike | FilePath | None
    snr_db: float
    link: str | None
    ray_phase: RayPhase | None
    seed: int


_BY_COUNT: dict[int, tuple[Callable[..., tuple[Source, float | None]], type, str]] = {
    1: (packet_source, PacketArguments, "one recording of packets"),
    2: (echo_source, EchoArguments, "an echo"),
    3: (array_source, ResponseArguments, "a channel response"),
}


def _is_scene(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".json"


def open_source(inputs: tuple[Any, ...], options: dict[str, Any]) -> tuple[Source, float | None]:
    """Return the source, and its length in seconds if that is known. A waveform may be the last of the inputs."""
    if inputs and isinstance(inputs[-1], Waveform):
        inputs, options = inputs[:-1], options | {"wf": inputs[-1]}
    if len(inputs) == 1 and holds_response(inputs[0]):
        inputs = read_response(inputs[0])
    if len(inputs) not in _BY_COUNT:
        raise ValueError(
            "give what was sent and its echo; or one recording of packets, or a scene; or a response, its "
            "frequencies and its times"
        )
    opener, arguments, kind = _BY_COUNT[len(inputs)]
    if len(inputs) == 1 and (_is_scene(inputs[0]) or {"interval", "times"} & set(options)):
        opener, arguments, kind = scene_source, SceneArguments, "a scene"
    allowed = set(arguments.__annotations__) | (set() if opener is array_source else {"wf"})
    for name in sorted(set(options) - allowed):
        raise Refusal(f"`{name}` does not apply to {kind}; leave it out")
    return opener(*inputs, **options)
