"""What ``csc-im radar`` shows on a terminal: the latest range–Doppler map, and the tracks."""

import math
import time
from typing import TYPE_CHECKING

from rich.text import Text

from csc_im.support.units import engineering

from .console import stdout
from .sonar_screen import MARGIN, LiveScreen

if TYPE_CHECKING:
    from csc_im import Tracker
    from csc_im.iq.radio import Radio
    from csc_im.sensing.detections import TrackedObject
    from csc_im.sensing.pictures import RangeDopplerMap
    from csc_im.sensing.pipeline import Burst
    from csc_im.sensing.sources.leakage import LeakageFollower

_SHADES, _PLAIN_SHADES = " ░▒▓█", " .:*#"
# With so many rows of the map and so many tracks, the screen fits in 24 lines.
_ROWS, _MOST_TRACKS = 11, 5
# The screen is drawn at most once in so many seconds, which leaves the time to the search.
_REDRAW_SECONDS = 0.25
# The shades begin this far above the map's median, which noise seldom reaches, and span at least as much again.
_OVER_NOISE_DB = 13.0
# They span at most so many dB, which leaves out the sidelobes of the strongest return.
_MOST_SHADED_DB = 30.0
# The velocity axis reaches the first of these, in m/s, that holds every track so far with room to spare.
_SPANS, _ROOM = (10, 20, 40, 80, 160, math.inf), 1.2


def _map(
    picture: "RangeDopplerMap", tracks: list["TrackedObject"], fastest: float, farthest: float, width: int
) -> list[Text]:
    """Draw range upward and velocity across. A character shows the highest point that it covers."""
    import numpy as np

    reach = min(fastest, picture.rates[-1])
    half = (width - 1) // 4 * 2
    rates, distances = np.linspace(-reach, reach, 2 * half + 1), np.linspace(0, farthest, _ROWS)
    shown = np.abs(picture.rates) <= reach
    levels = picture.gains_db[shown]
    for axis, (values, centres) in enumerate(((picture.rates[shown], rates), (picture.distances, distances))):
        firsts = np.searchsorted(values, centres - (centres[1] - centres[0]) / 2)
        levels = np.maximum.reduceat(levels, np.minimum(firsts, len(values) - 1), axis)
    top = max(levels.max(), np.median(picture.gains_db) + 2 * _OVER_NOISE_DB)
    floor = max(np.median(picture.gains_db) + _OVER_NOISE_DB, top - _MOST_SHADED_DB)
    shades = np.array(list(_SHADES if stdout.encoding.startswith("utf") else _PLAIN_SHADES))
    cells = shades[np.ceil(np.clip((levels.T - floor) / (top - floor), 0, 1) * (len(shades) - 1)).astype(int)]
    lines = [
        Text.assemble(f"{each:{MARGIN - 3}.0f} m|", ("".join(row), "cyan"), "|")
        for each, row in zip(distances, cells, strict=True)
    ]
    for each in tracks:
        row, at = np.abs(distances - each.distance).argmin(), MARGIN + int(np.abs(rates - each.rate).argmin())
        label = Text(str(each.track), "bold reverse")
        lines[row] = lines[row][:at] + label + lines[row][at + len(label) :]
    marks = "".join(f"{reach * quarter / 2:.3g}".center(half // 2) for quarter in range(-2, 3))
    legend = f"m/s, receding to the right. {shades[1]} to {shades[-1]} is {floor:.0f} to {top:.0f} dB"
    axis_line = (" " * (MARGIN + half // 4) + marks)[half // 4 * 2 :].rstrip()
    return [*reversed(lines), Text(axis_line), Text(" " * MARGIN + legend, "dim")]


class RadarScreen(LiveScreen):
    """The ``show`` of ``radar``. Every burst goes to the tracker, and a few in each second are drawn."""

    def __init__(self, is_printed: bool, tracker: "Tracker") -> None:
        super().__init__(is_printed, "Starting.")
        self.tracker, self.due, self.fastest = tracker, 0.0, 0.0

    def __call__(self, burst: "Burst", radio: "Radio", follower: "LeakageFollower") -> None:
        objects = self.tracker.update(burst.time, burst.detections, burst.duration)
        if time.monotonic() < self.due:
            return
        self.due, wf = time.monotonic() + _REDRAW_SECONDS, follower.wf
        tracks = [each for each in objects if each.track]
        self.fastest = max([self.fastest, *(abs(each.rate) for each in tracks)])
        span = next(each for each in _SPANS if each > _ROOM * self.fastest)
        resolves = engineering(wf.range_resolution, "m")
        rows = [
            f"{each.track:{MARGIN - 1}} {each.distance:8.1f} m {each.rate:+7.2f} m/s   SNR {each.snr_db:.0f} dB"
            for each in tracks[:_MOST_TRACKS]
        ]
        more = (
            f"the nearest {len(rows)} of {len(tracks)}"
            if tracks[_MOST_TRACKS:]
            else str(len(tracks) or "none")
        )
        faults = f"{radio.counted_faults or 'none reported'}; interruptions {follower.interruptions}"
        status = f"{burst.time:.1f} s, resolves {resolves}, leakage SNR {follower.snr_db:.0f} dB"
        self.draw(
            [
                Text.assemble(("Range and velocity  ", "bold"), status),
                *_map(burst.range_doppler_map(), tracks, span, wf.max_range, self.width - 1),
                Text.assemble(("Faults  ", "bold"), faults),
                Text.assemble(("Tracks  ", "bold"), more),
                *map(Text, rows),
            ]
        )
