"""How ``sense`` cuts its input into bursts, and makes tracks of what it finds."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any

from . import parsing
from .common import DynamicRange, FalseAlarm, Targets, Threads, option

_burst = functools.partial(option, panel="Bursts")
_track = functools.partial(option, panel="Tracks")


@dataclass
class BurstOptions:
    window: Annotated[
        str | None,
        _burst(
            "Symbols in a burst (64; 32 for a scene; a response, or its frame); auto suits walkers and traffic.",
            "K|auto",
        ),
    ] = None
    overlap: Annotated[int, _burst("How many bursts each symbol is in.", "N")] = 1
    max_pause: Annotated[
        float | None, _burst("A longer pause starts a new burst; a burst's length by default.", "SECONDS")
    ] = None
    max_velocity: Annotated[
        float | None, _burst("The fastest to look for. It lets long bursts be summed, and is faster.", "M/S")
    ] = None
    clutter: Annotated[
        bool | None,
        _burst(
            "Remove what stands still; the default if bistatic, or with --window auto.",
            None,
            "--clutter/--no-clutter",
        ),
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
        if self.window is not None:
            is_auto = self.window.strip().lower() == "auto"
            given["window"] = "auto" if is_auto else parsing.whole("--window, if not auto,", self.window)
        if self.antenna_spacing is not None:
            given["antenna_spacing"] = parsing.grid("--antenna-spacing", self.antenna_spacing)
        return {name: value for name, value in given.items() if value is not None}


@dataclass
class TrackOptions:
    track: Annotated[
        bool, _track("Group returns into objects, and follow those with Kalman filters.", None, "--track")
    ] = False
    object_size: Annotated[float, _track("Returns this near are one object; 0 groups none.", "METRES")] = 0.5
    rate_spread: Annotated[float, _track("The same for their velocities.", "M/S")] = 0.5
    acceleration: Annotated[float, _track("Of a hard turn or stop, in m/s².", "A")] = 3.0
    confirm: Annotated[int, _track("Bursts in which an object must be seen to make a track.", "N")] = 3
    coast: Annotated[int, _track("Bursts in a row in which a track may go unseen.", "N")] = 3

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "track"}
