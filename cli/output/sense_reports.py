"""What ``csc-im sense`` prints."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from csc_im.support.units import engineering

from .console import json_line, print_json, say
from .progress import Progress
from .sense_digest import digest

if TYPE_CHECKING:
    from csc_im import Detection, Sensing, Track, Tracker
    from csc_im.sensing.detections import Doubtful
    from csc_im.sensing.pipeline import Burst

# A row is a detection and the reason why it is left out, which is empty if it counts.
Row = tuple["Detection", str]
# A live table cannot measure its rows beforehand, so its columns have these widths. A width of 0 hides a column.
_LIVE_WIDTHS, _TRACK_WIDTHS, _DOUBT_WIDTH = (13, 19, 23, 0, 8, 6), (5, 7, 7), 13

# Tracking is suggested only after more than this many bursts, which a track needs by default to be confirmed.
_FEW_BURSTS = 3
# A table with more rows than a terminal's usual height is summarised, unless --doubtful asks for every peak.
_SCREEN = 24


def _with_margin(value: float, deviation: float, unit: str) -> str:
    """Format a value and its standard deviation, to the digits that the deviation supports."""
    digits = max(0, math.ceil(-math.log10(min(1, max(deviation, 1e-9)))))
    return f"{round(value, digits) + 0.0:.{digits}f} ± {deviation:.{digits}f}{unit}"


def _object_cells(each: "Detection") -> list[str]:
    from csc_im.sensing.detections import TrackedObject

    if not isinstance(each, TrackedObject):
        return ["", "", ""]
    return [str(each.track or "?"), f"{each.extent:.2f} m", str(each.returns)]


def _cells(each: "Detection") -> list[str]:
    angle, spread = (math.degrees(value) for value in (each.angle, each.angle_uncertainty))
    return [
        f"{each.time:.6f} s",
        _with_margin(each.distance, each.distance_uncertainty, " m"),
        _with_margin(each.rate, each.rate_uncertainty, " m/s"),
        "" if math.isnan(each.angle) else _with_margin(angle, spread, "°"),
        f"{round(each.gain_db, 1) + 0.0:.1f} dB",
        f"{each.snr_db:.0f} dB",
        *_object_cells(each),
    ]


def _in_order(detections: Sequence["Detection"], doubtful: list["Doubtful"]) -> list[Row]:
    shown = [(each, "") for each in detections] + [*doubtful]
    return sorted(shown, key=lambda pair: (pair[0].time, pair[0].distance))


def _as_json(shown: list[Row], bistatic: bool, with_doubtful: bool) -> list[dict[str, Any]]:
    from csc_im.sensing.tables import as_row

    return [as_row(each, bistatic) | ({"doubt": why or None} if with_doubtful else {}) for each, why in shown]


def _headings(bistatic: bool) -> list[str]:
    names = ("path", "rate") if bistatic else ("range", "velocity")
    return [
        "time",
        *(f"{name} ± 1σ" for name in (*names, "angle")),
        "gain",
        "SNR",
        "track",
        "extent",
        "returns",
        "left out as",
    ]


def _print_row(row: list[str], widths: Sequence[int]) -> None:
    """Print a row's cells flush right, and leave out the columns of width 0."""
    cells = (cell.rjust(width) for cell, width in zip(row, widths, strict=True) if width)
    print("  ".join(cells).rstrip())


def _explain(reasons: set[str]) -> None:
    from csc_im.sensing.detections import REASONS

    for reason in sorted(reasons - {""}):
        say(REASONS[reason], f"{reason}: ", "bold")


def print_detections(
    found: "Sensing", tracks: "list[Track] | None", with_doubtful: bool, as_json: bool
) -> None:
    from csc_im.sensing.tables import objects_of

    shown = _in_order(
        found.detections if tracks is None else objects_of(tracks), found.doubtful if with_doubtful else []
    )
    if as_json:
        print_json(_as_json(shown, found.bistatic, with_doubtful))
        return
    if is_long := len(shown) > _SCREEN and not with_doubtful:
        rows = digest(found, [each for each, _ in shown])
    else:
        rows = [_headings(found.bistatic), *([*_cells(each), why] for each, why in shown)]
    widths = [max(map(len, column)) if any(column[1:]) else 0 for column in zip(*rows, strict=True)]
    for row in rows if shown else ():
        _print_row([row[0].ljust(widths[0]), *row[1:]] if is_long else row, widths)
    sys.stdout.flush()
    _explain({row[-1] for row in rows[1:]})
    if is_long:
        say(f"That sums up {len(shown)} rows, which --json and --out give in full.")


class LiveReport:
    """This prints and saves a stream's bursts as they end. Its JSON is one list, with a row on each line."""

    def __init__(
        self,
        progress: Progress,
        out: Path | None,
        with_doubtful: bool,
        as_json: bool,
        tracker: "Tracker | None",
        bistatic: bool = True,
    ) -> None:
        self.progress, self.out, self.with_doubtful, self.as_json = progress, out, with_doubtful, as_json
        self.bursts = self.detections = self.doubtful = self.printed = self.tracks = 0
        self.tracker, self.bistatic = tracker, bistatic
        self.reasons: set[str] = set()

    def __call__(self, burst: "Burst") -> None:
        from csc_im.sensing.tables import append_detections, write_detections

        rows: Sequence[Detection] = burst.detections
        if self.tracker:
            rows = objects = self.tracker.update(burst.time, burst.detections, burst.duration)
            self.tracks = max([self.tracks, *(each.track or 0 for each in objects)])
        if self.out and self.bursts:
            append_detections(rows, self.bistatic, self.out)
        elif self.out:
            write_detections(rows, self.bistatic, bool(self.tracker), self.out)
        self.bursts += 1
        self.detections += len(burst.detections)
        self.doubtful += len(burst.doubtful)
        if self.as_json or self.with_doubtful or not self.out:
            self.progress.live.stop()
            for row in _in_order(rows, burst.doubtful if self.with_doubtful else []):
                self._print(row)
            sys.stdout.flush()

    def _print(self, row: Row) -> None:
        if self.as_json:
            (fields,) = _as_json([row], self.bistatic, self.with_doubtful)
            print("," if self.printed else "[", json_line(fields))
        else:
            of_tracks = _TRACK_WIDTHS if self.tracker else (0, 0, 0)
            widths = (*_LIVE_WIDTHS, *of_tracks, _DOUBT_WIDTH * self.with_doubtful)
            if not self.printed:
                _print_row(_headings(self.bistatic), widths)
            _print_row([*_cells(row[0]), row[1]], widths)
            self.reasons.add(row[1])
        self.printed += 1

    def finish(self) -> None:
        if self.as_json and self.bursts:
            print("]" if self.printed else "[]")
        _explain(self.reasons)


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def summarise(
    found: "Sensing", tracks: "list[Track] | None", kind: str, is_auto: bool, live: LiveReport | None
) -> None:
    """Say what was found, what a burst resolves, and what to try next. ``kind`` is the kind of input."""
    from csc_im.sensing.pipeline import WALKING

    if kind == "packets":
        say(
            "One recording is taken for a bistatic link. For a radar's echo, give the file that was sent before it."
        )
    rate = "rate" if found.bistatic else "velocity"
    detections, doubtful = (
        (live.detections, live.doubtful) if live else (len(found.detections), len(found.doubtful))
    )
    say(
        f"{_plural(detections, 'detection')} in {_plural(found.bursts, 'burst')}. A burst resolves "
        f"{engineering(found.distance_resolution, 'm')} and {engineering(found.rate_resolution, 'm/s')}; its "
        f"unambiguous {rate} is ±{engineering(found.unambiguous_rate, 'm/s')}."
    )
    if tracks is not None:
        confirmed = live.tracks if live else sum(each.number is not None for each in tracks)
        say(f"They make {_plural(confirmed, 'confirmed track')}.")
    if found.doubtful:
        say(f"Left out: {_plural(doubtful, 'doubtful peak')}, which --doubtful lists.")
    resolved = sum(abs(each.rate) > found.rate_resolution / 2 for each in found.detections)
    walking = WALKING * (2 if found.bistatic else 1)
    if (
        kind in ("recordings", "packets")
        and not is_auto
        and 2 * resolved < found.bursts
        and found.rate_resolution > 2 * walking
    ):
        seconds = engineering(found._shown.geometry.fold(walking), "s", 2)
        say(
            f"Slower targets need longer bursts: --window auto resolves {walking:g} m/s, given {seconds} of signal."
        )
    elif tracks is None and resolved >= found.bursts > _FEW_BURSTS:
        say("To follow what moves from burst to burst, add --track.")
