"""What ``csc-im sense`` prints."""

import math
from typing import TYPE_CHECKING

from csc_im.support.units import engineering

from .console import print_json, say

if TYPE_CHECKING:
    from csc_im import Detection, Sensing

_WALKING = 1.0  # m/s, which a burst should resolve
_FASTEST = 30.0  # m/s, which is advised as the limit


def _with_margin(value: float, deviation: float, unit: str) -> str:
    """To the digits that its uncertainty supports."""
    digits = max(0, math.ceil(-math.log10(min(1, max(deviation, 1e-9)))))
    return f"{round(value, digits) + 0.0:.{digits}f} ± {deviation:.{digits}f}{unit}"


def _cells(each: "Detection") -> list[str]:
    angle, spread = (math.degrees(value) for value in (each.angle, each.angle_uncertainty))
    return [
        f"{each.time:.6f} s",
        _with_margin(each.distance, each.distance_uncertainty, " m"),
        _with_margin(each.rate, each.rate_uncertainty, " m/s"),
        "" if math.isnan(each.angle) else _with_margin(angle, spread, "°"),
        f"{round(each.gain_db, 1) + 0.0:.1f} dB",
        f"{each.snr_db:.0f} dB",
    ]


def print_detections(found: "Sensing", with_doubtful: bool, as_json: bool) -> None:
    from csc_im.sensing.detections import REASONS
    from csc_im.sensing.tables import as_row

    shown = [(each, "") for each in found.detections] + [*found.doubtful] * with_doubtful
    shown.sort(key=lambda pair: (pair[0].time, pair[0].distance))
    if as_json:
        print_json(
            [
                as_row(each, found.bistatic) | ({"doubt": why or None} if with_doubtful else {})
                for each, why in shown
            ]
        )
        return
    names = ("path", "rate") if found.bistatic else ("range", "velocity")
    rows = [
        ["time", *(f"{name} ± 1σ" for name in (*names, "angle")), "gain", "SNR", "left out as"],
        *([*_cells(each), why] for each, why in shown),
    ]
    widths = [max(map(len, column)) if any(column[1:]) else 0 for column in zip(*rows, strict=True)]
    for row in rows if shown else ():
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True) if width).rstrip())
    for reason in sorted({why for _, why in shown if why}):
        say(REASONS[reason], f"{reason}: ", "bold")


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def summarise(found: "Sensing", is_recorded: bool) -> None:
    """What a burst can tell, and how to get more if that is too little to see a walker."""
    rate = "rate" if found.bistatic else "velocity"
    say(
        f"{_plural(len(found.detections), 'detection')} in {_plural(found.bursts, 'burst')}. A burst resolves "
        f"{engineering(found.distance_resolution, 'm')} and {engineering(found.rate_resolution, 'm/s')}; its "
        f"unambiguous {rate} is ±{engineering(found.unambiguous_rate, 'm/s')}."
    )
    if found.doubtful:
        say(f"Left out: {_plural(len(found.doubtful), 'doubtful peak')}, which --doubtful lists.")
    resolved = sum(abs(each.rate) > found.rate_resolution / 2 for each in found.detections)
    if is_recorded and 2 * resolved < found.bursts and found.rate_resolution > 2 * _WALKING:
        seconds, limit = found._shown.geometry.fold(_WALKING), min(_FASTEST, found.unambiguous_rate)
        say(
            f"Slower targets need longer bursts: --window {math.ceil(seconds / found.interval)} --max-pause "
            f"{seconds:.2g} --max-velocity {limit:.2g} resolves {_WALKING:g} m/s, given "
            f"{engineering(seconds, 's', 2)} of signal."
        )
