"""What ``csc-im sonar`` shows: a live screen on a terminal, and elsewhere a line for each update."""

import contextlib
from typing import TYPE_CHECKING, Any, Self

from rich.live import Live
from rich.text import Text

from csc_im.support.units import engineering

from .console import json_line, stderr, stdout

if TYPE_CHECKING:
    import numpy as np

    from csc_im.sensing.sonar import SonarView

_BARS, _PLAIN_BARS = " ▁▂▃▄▅▆▇█", "  ...:::#"
_PROFILE_ROWS, _TRACE_ROWS = 6, 4
# These are the columns of a chart's scale, of the narrowest chart, and of the widest screen.
MARGIN, _NARROWEST, _WIDEST = 9, 24, 100
_FLOOR_DB = -60.0  # The range profile is drawn down to this gain.
_NEAREST = 4  # So many reflectors fit on a line.
_DOUBTS = {
    "weak": "too weak to follow",
    "too_fast": "too fast to follow",
    "leaves_cell": "moves too far for a trace",
    "short_arc": "its size is uncertain",
}
_FAULTS = {"missing_band": "a device cuts the band", "clipped": "the sound is clipped"}


def _chart(heights: "np.ndarray", rows: int, top: str, bottom: str) -> list[str]:
    """Draw bars for heights from 0 to 1, with labels at the top and the bottom of the scale."""
    bars = _BARS if stdout.encoding.startswith("utf") else _PLAIN_BARS
    eighths = [round(8 * rows * each) for each in heights.tolist()]
    labels = [top, *[""] * (rows - 2), bottom]
    return [
        f"{label:>{MARGIN - 1}} " + "".join(bars[min(max(each - 8 * row, 0), 8)] for each in eighths)
        for row, label in zip(reversed(range(rows)), labels, strict=True)
    ]


def _axis(first: float, last: float, unit: str, width: int) -> str:
    """Draw an axis of five labels. Each begins at its value's column, but the last ends there."""
    labels = [f"{first + (last - first) * quarter / 4:.3g} {unit}" for quarter in range(5)]
    return (
        " " * MARGIN
        + "".join(each.ljust(width // 4) for each in labels[:4])[: width - len(labels[4])]
        + labels[4]
    )


def _profile(view: "SonarView", width: int) -> list[str]:
    import numpy as np

    columns = np.maximum.reduceat(view.gains_db, np.arange(width) * len(view.gains_db) // width)
    chart = _chart(1 - columns / _FLOOR_DB, _PROFILE_ROWS, "0 dB", f"{_FLOOR_DB:g} dB")
    return [*chart, _axis(0, view.distances[-1], "m", width)]


def _trace(view: "SonarView", width: int) -> list[str]:
    import numpy as np

    if view.motion is None:
        return []
    times, values = view.motion.times, view.motion.displacements
    reach, columns = np.abs(values).max(), np.interp(np.linspace(times[0], times[-1], width), times, values)
    ends = (engineering(way * reach, "m", 2) for way in (1, -1))
    return [
        *_chart(0.5 + columns / (2 * reach), _TRACE_ROWS, *ends),
        _axis(times[0] - times[-1], 0, "s", width),
    ]


def _nothing(view: "SonarView") -> str:
    """Return the word for finding nothing, which through a faulty device does not show that nothing is there."""
    return "unknown" if view.notices else "none"


def _faults(view: "SonarView") -> str:
    return ", and ".join(_FAULTS[each.kind] for each in view.notices)


def _reflectors(view: "SonarView") -> str:
    nearest = view.reflectors[:_NEAREST]
    return ", ".join(f"{each.distance:.2f} m ({each.gain_db:.0f} dB)" for each in nearest) or _nothing(view)


def _motion(view: "SonarView") -> str:
    if (motion := view.motion) is None:
        return _nothing(view)
    parts = [f"at {motion.distance:.2f} m", "no rate yet"]
    if motion.cycles_per_minute:
        parts[1:] = (
            f"{motion.cycles_per_minute:.1f} cycles a minute",
            f"±{engineering(motion.amplitude, 'm', 2)}",
        )
    return ", ".join(parts + [_DOUBTS[each.kind] for each in motion.notices if each.kind in _DOUBTS])


def _figures(view: "SonarView") -> dict[str, Any]:
    motion = view.motion
    return {
        "time_s": view.time,
        "latency_s": view.latency,
        "interruptions": view.interruptions,
        "reflectors": [{"range_m": each.distance, "gain_db": each.gain_db} for each in view.reflectors],
        "distance_m": motion and motion.distance,
        "displacement_m": motion and float(motion.displacements[-1]),
        "cycles_per_minute": motion and motion.cycles_per_minute,
        "amplitude_m": motion and motion.amplitude,
        "notices": [each._asdict() for each in view.notices],
    }


class LiveScreen:
    """A screen that is drawn anew in place while this context lasts, if it is live. The last one stays."""

    def __init__(self, is_printed: bool, starting: str) -> None:
        """``is_printed`` says that the user has asked for lines of output in place of a screen."""
        self.is_live = stdout.is_terminal and not is_printed
        self.live = Live(Text(f"{starting} Ctrl-C stops."), console=stdout, auto_refresh=False)

    @property
    def width(self) -> int:
        """The columns that a chart may take, beside its scale."""
        return max(_NARROWEST, min(stdout.width, _WIDEST) - MARGIN - 1)

    def draw(self, lines: list[Text]) -> None:
        self.live.update(Text("\n").join(lines), refresh=True)

    def __enter__(self) -> Self:
        self.closing = contextlib.ExitStack()
        if self.is_live:
            self.live.start(refresh=True)
            self.closing.callback(self.live.stop)
            if stderr.is_terminal:  # A notice must go above the screen, or the next update would erase it.
                stderr.push_render_hook(self.live)
                self.closing.callback(stderr.pop_render_hook)
        return self

    def __exit__(self, *failure: object) -> None:
        self.closing.close()


class SonarScreen(LiveScreen):
    """The ``show`` of ``sonar``."""

    def __init__(self, as_json: bool) -> None:
        super().__init__(as_json, "Starting; the sound begins gently.")
        self.as_json = as_json

    def __call__(self, view: "SonarView") -> None:
        if self.as_json:
            print(json_line(_figures(view)), flush=True)
        elif not self.is_live:
            line = f"{view.time:5.1f} s  Reflectors: {_reflectors(view)}. Motion: {_motion(view)}."
            print(f"{line} Doubtful: {_faults(view)}." if view.notices else line, flush=True)
        else:
            width = self.width
            status = f"{view.time:.0f} s, latency {engineering(view.latency, 's')}, interruptions {view.interruptions}"
            lines = [
                Text.assemble(("Range profile  ", "bold"), status),
                *(Text(each, "cyan") for each in _profile(view, width)),
                Text.assemble(("Reflectors  ", "bold"), _reflectors(view)),
                Text.assemble(("Motion      ", "bold"), _motion(view)),
                *(Text(each, "green") for each in _trace(view, width)),
            ]
            if view.notices:
                lines.append(Text.assemble(("Doubtful    ", "bold yellow"), _faults(view)))
            self.draw(lines)
