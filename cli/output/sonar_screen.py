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
_PROFILE_ROWS, _TRACE_ROWS, _MARGIN, _WIDEST = 6, 4, 9, 100
_FLOOR_DB = -60.0
_NEAREST = 4  # reflectors
_DOUBTS = {
    "weak": "too weak to follow",
    "too_fast": "too fast to follow",
    "leaves_cell": "moves too far for a trace",
    "short_arc": "its size is uncertain",
}
_FAULTS = {"missing_band": "a device cuts the band", "clipped": "the sound is clipped"}


def _chart(heights: "np.ndarray", rows: int, top: str, bottom: str) -> list[str]:
    """Bars for heights from 0 to 1, with the two ends of the scale."""
    bars = _BARS if stdout.encoding.startswith("utf") else _PLAIN_BARS
    eighths = [round(8 * rows * each) for each in heights.tolist()]
    labels = [top, *[""] * (rows - 2), bottom]
    return [
        f"{label:>{_MARGIN - 1}} " + "".join(bars[min(max(each - 8 * row, 0), 8)] for each in eighths)
        for row, label in zip(reversed(range(rows)), labels, strict=True)
    ]


def _axis(first: float, last: float, unit: str, width: int) -> str:
    """Five marks, each at the start of its label but for the last."""
    labels = [f"{first + (last - first) * quarter / 4:.3g} {unit}" for quarter in range(5)]
    return (
        " " * _MARGIN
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
    """Through a faulty device, finding nothing does not show that nothing is there."""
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


class SonarScreen:
    """The ``show`` of ``sonar``, as a context. The last screen stays."""

    def __init__(self, as_json: bool) -> None:
        self.as_json, self.is_live = as_json, stdout.is_terminal and not as_json
        self.live = Live(
            Text("Starting; the sound begins gently. Ctrl-C stops."), console=stdout, auto_refresh=False
        )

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

    def __call__(self, view: "SonarView") -> None:
        if self.as_json:
            print(json_line(_figures(view)), flush=True)
        elif not self.is_live:
            line = f"{view.time:5.1f} s  Reflectors: {_reflectors(view)}. Motion: {_motion(view)}."
            print(f"{line} Doubtful: {_faults(view)}." if view.notices else line, flush=True)
        else:
            width = max(24, min(stdout.width, _WIDEST) - _MARGIN - 1)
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
            self.live.update(Text("\n").join(lines), refresh=True)
