"""A summary of many bursts' detections on one screen: what stood still, what moved, and what is in doubt."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from csc_im import Detection, Sensing

# A chain holds the detections of one return in successive bursts, in order of time.
Chain = list["Detection"]

# The still, the moving and the doubtful returns get this many lines each, so that all fit on one screen.
_MOST_LINES = 6
# A velocity counts as motion once it is this many standard deviations from zero.
_SIGNIFICANCE = 3.0
# A velocity below this share of a resolution cell is not counted as motion, since a neighbour can bias it that much.
_SLOWEST = 0.02
# Only this many of the latest chains can be continued, which keeps the time linear in the number of detections.
_OPEN_CHAINS = 256


def _chains(found: "Sensing", rows: Sequence["Detection"]) -> list[Chain]:
    """Group detections into chains, by their track if they have one.

    Otherwise a detection joins the latest chain whose last detection predicts it to within a resolution cell.
    """
    tracks: dict[int, Chain] = defaultdict(list)
    # The chains stay in the order in which they were last continued.
    chains: list[Chain] = []
    for row in sorted(rows, key=lambda each: (each.time, -each.snr_db)):
        if number := getattr(row, "track", None):
            tracks[number].append(row)
            continue
        for back, chain in enumerate(reversed(chains[-_OPEN_CHAINS:])):
            last = chain[-1]
            walk = last.rate * (row.time - last.time) * (abs(last.rate) > found.rate_resolution)
            is_near = abs(row.distance - last.distance - walk) < found.distance_resolution
            if last.time < row.time and is_near and abs(row.rate - last.rate) < found.rate_resolution:
                chains.append([*chains.pop(-1 - back), row])
                break
        else:
            chains.append([row])
    return [*tracks.values(), *chains]


def _median(chain: Chain, name: str) -> float:
    return float(np.median([getattr(each, name) for each in chain]))


def _moves(found: "Sensing", chain: Chain) -> bool:
    least = max(_SIGNIFICANCE * _median(chain, "rate_uncertainty"), _SLOWEST * found.rate_resolution)
    speed = float(np.median([abs(each.rate) for each in chain]))
    return found._shown.geometry.clutter or speed > min(least, found.rate_resolution / 2)


def _span_text(chain: Chain, name: str, resolution: float, unit: str) -> str:
    """Format a quantity's first and last value, or its median if those lie within half a resolution cell.

    The digits resolve a twentieth of a cell.
    """
    digits = max(0, math.ceil(-math.log10(resolution / 20)))
    ends = getattr(chain[0], name), getattr(chain[-1], name)
    values = ends if abs(ends[1] - ends[0]) > resolution / 2 else (_median(chain, name),)
    return " to ".join(f"{round(each, digits) + 0.0:.{digits}f}" for each in values) + unit


def _lines(found: "Sensing", title: str, chains: list[tuple[Chain, str]]) -> Iterator[list[str]]:
    """Yield a line for each of the chains that were seen most often, nearest first."""
    chains = sorted(chains, key=lambda each: (-len(each[0]), -_median(each[0], "snr_db")))
    for chain, note in sorted(chains[:_MOST_LINES], key=lambda each: _median(each[0], "distance")):
        angle, track = math.degrees(_median(chain, "angle")), getattr(chain[0], "track", None)
        yield [
            title,
            _span_text(chain, "distance", found.distance_resolution, " m"),
            _span_text(chain, "rate", found.rate_resolution, " m/s"),
            "" if math.isnan(angle) else f"{round(angle)}°",
            f"{_median(chain, 'snr_db'):.0f} dB",
            str(len(chain)),
            " to ".join(dict.fromkeys(f"{each.time:.3g}" for each in (chain[0], chain[-1]))) + " s",
            str(track or ""),
            note,
        ]
        title = ""
    if rest := len(chains[_MOST_LINES:]):
        yield ["", f"and {rest} more", *[""] * 7]


def digest(found: "Sensing", rows: Sequence["Detection"]) -> list[list[str]]:
    """Return the headings, and a line for each return. The last column gives the reason for a doubt."""
    chains = [(each, _moves(found, each)) for each in _chains(found, rows)]
    doubts = [
        (chain, reason)
        for reason in sorted({why for _, why in found.doubtful})
        for chain in _chains(found, [each for each, why in found.doubtful if why == reason])
    ]
    names = ("path", "rate") if found.bistatic else ("range", "velocity")
    return [
        ["", *names, "angle", "SNR", "bursts", "time", "track", "left out as"],
        *_lines(found, "Still", [(each, "") for each, moves in chains if not moves]),
        *_lines(found, "Moving", [(each, "") for each, moves in chains if moves]),
        *_lines(found, "In doubt", doubts),
    ]
