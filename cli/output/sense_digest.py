"""Many bursts' rows on one screen: what stood still, what moved, and what is in doubt."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from csc_im import Detection, Sensing

Chain = list["Detection"]  # The rows of one return, in order of time.

_MOST_LINES = 6  # Each part shows so many lines, so that all three fit on a screen.
_CLEAR = 3.0  # A rate of this many standard deviations is motion.
_SLOWEST = 0.02  # Below this share of a cell, a rate may be the bias of a neighbour.
_OPEN_CHAINS = 256  # Only so many of the latest chains may be continued, which keeps the time linear.


def _chains(found: "Sensing", rows: Sequence["Detection"]) -> list[Chain]:
    """A row joins its track if it has one, or else the chain whose last row predicts it to within a cell."""
    tracks: dict[int, Chain] = defaultdict(list)
    chains: list[Chain] = []  # The one that was continued last comes last.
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


def _middle(chain: Chain, name: str) -> float:
    return float(np.median([getattr(each, name) for each in chain]))


def _moves(found: "Sensing", chain: Chain) -> bool:
    least = max(_CLEAR * _middle(chain, "rate_uncertainty"), _SLOWEST * found.rate_resolution)
    speed = float(np.median([abs(each.rate) for each in chain]))
    return found._shown.geometry.clutter or speed > min(least, found.rate_resolution / 2)


def _course(chain: Chain, name: str, resolution: float, unit: str) -> str:
    """From its first value to its last, or its median if they lie within half a cell; to a twentieth of a cell."""
    digits = max(0, math.ceil(-math.log10(resolution / 20)))
    ends = getattr(chain[0], name), getattr(chain[-1], name)
    values = ends if abs(ends[1] - ends[0]) > resolution / 2 else (_middle(chain, name),)
    return " to ".join(f"{round(each, digits) + 0.0:.{digits}f}" for each in values) + unit


def _lines(found: "Sensing", title: str, chains: list[tuple[Chain, str]]) -> Iterator[list[str]]:
    """Those that were seen most often, nearest first."""
    chains = sorted(chains, key=lambda each: (-len(each[0]), -_middle(each[0], "snr_db")))
    for chain, note in sorted(chains[:_MOST_LINES], key=lambda each: _middle(each[0], "distance")):
        angle, track = math.degrees(_middle(chain, "angle")), getattr(chain[0], "track", None)
        yield [
            title,
            _course(chain, "distance", found.distance_resolution, " m"),
            _course(chain, "rate", found.rate_resolution, " m/s"),
            "" if math.isnan(angle) else f"{round(angle)}°",
            f"{_middle(chain, 'snr_db'):.0f} dB",
            str(len(chain)),
            " to ".join(dict.fromkeys(f"{each.time:.3g}" for each in (chain[0], chain[-1]))) + " s",
            str(track or ""),
            note,
        ]
        title = ""
    if rest := len(chains[_MOST_LINES:]):
        yield ["", f"and {rest} more", *[""] * 7]


def digest(found: "Sensing", rows: Sequence["Detection"]) -> list[list[str]]:
    """The headings, and a line for each return. The last column has the reason for a doubt."""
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
