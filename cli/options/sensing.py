"""The options by which ``sense`` cuts its input into bursts, and makes tracks of what it finds."""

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
            "Symbols in a burst: 64 by default, 32 for a scene, and for a channel response all that come "
            "without a pause. auto suits walkers and traffic.",
            "K|auto",
        ),
    ] = None
    overlap: Annotated[int, _burst("Overlap the bursts, so that each symbol is in this many.", "N")] = 1
    max_pause: Annotated[
        float | None, _burst("A longer pause starts a new burst; a burst's length by default.", "SECONDS")
    ] = None
    max_velocity: Annotated[
        float | None,
        _burst("The highest speed to look for. A low one makes long bursts quicker to search.", "M/S"),
    ] = None
    clutter: Annotated[
        bool | None,
        _burst(
            "Remove what stands still. That is the default with --window auto, and if sender and receiver are "
            "apart.",
            None,
            "--clutter/--no-clutter",
        ),
    ] = None
    targets: Targets = "auto"
    max_targets: Annotated[int, _burst("The most targets to count in a burst.", "N")] = 24
    false_alarm: FalseAlarm = 0.01
    dynamic_range: DynamicRange = 50.0
    antenna_spacing: Annotated[
        str | None,
        _burst("The antennas' spacing in wavelengths (0.5), or a comma list of their positions.", "LENGTHS"),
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
    rate_spread: Annotated[float, _track("An object's returns may differ this much in velocity.", "M/S")] = (
        0.5
    )
    acceleration: Annotated[float, _track("The acceleration of a hard turn or stop, in m/s².", "A")] = 3.0
    confirm: Annotated[int, _track("Bursts in which an object must be seen to make a track.", "N")] = 3
    coast: Annotated[int, _track("Bursts in a row in which a track may go unseen.", "N")] = 3

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "track"}
