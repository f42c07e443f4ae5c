"""Telling from a caller's inputs which of the sources they are."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...support.notices import Refusal
from ...waveform.parameters import Waveform
from ..source import Source
from .arrays import array_source
from .packets import packet_source
from .recordings import echo_source
from .response_files import holds_response, read_response
from .traced_scene import scene_source

_Opener = Callable[..., tuple[Source, float | None]]
_BY_COUNT: dict[int, tuple[_Opener, str]] = {
    1: (packet_source, "one recording of packets"),
    2: (echo_source, "an echo"),
    3: (array_source, "a channel response"),
}


def _is_scene(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".json"


def open_source(inputs: tuple[Any, ...], options: dict[str, Any]) -> tuple[Source, float | None]:
    """The source, and its length in seconds if that is known. A waveform may be the last of the inputs."""
    if inputs and isinstance(inputs[-1], Waveform):
        inputs, options = inputs[:-1], options | {"wf": inputs[-1]}
    if len(inputs) == 1 and holds_response(inputs[0]):
        inputs = read_response(inputs[0])
    if len(inputs) not in _BY_COUNT:
        raise ValueError(
            "give what was sent and its echo; or one recording of packets, or a scene; or a response, its "
            "frequencies and its times"
        )
    opener, kind = _BY_COUNT[len(inputs)]
    if len(inputs) == 1 and (_is_scene(inputs[0]) or {"interval", "times"} & set(options)):
        opener, kind = scene_source, "a scene"
    for name in sorted(set(options) - set(inspect.signature(opener).parameters)):
        raise Refusal(f"`{name}` does not apply to {kind}; leave it out")
    return opener(*inputs, **options)
