"""The inputs of ``sense``, and how they are cut into bursts."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from . import parsing
from .common import DynamicRange, FalseAlarm, Seed, Targets, Threads, option
from .multipath import Link, RayPhase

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
    targets: Targets = "auto"
    max_targets: Annotated[int, _burst("The most to count in a burst.", "N")] = 24
    false_alarm: FalseAlarm = 0.01
    dynamic_range: DynamicRange = 50.0
    antenna_spacing: Annotated[
        str | None, _burst("In wavelengths (0.5), or a comma list of the antennas' positions.", "LENGTHS")
    ] = None
    threads: Threads = None

    def arguments(self) -> dict[str, Any]:
        given = vars(self) | {"targets": parsing.target_count(self.targets)}
        given["dynamic_range_db"] = given.pop("dynamic_range")
        if self.antenna_spacing is not None:
            given["antenna_spacing"] = parsing.grid("--antenna-spacing", self.antenna_spacing)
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
    link: Link = None
    ray_phase: RayPhase = None
    seed: Seed = 0
