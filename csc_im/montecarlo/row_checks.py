"""Compute and verify the checksum in the last column of a results file.

It hashes a row's settings, its integer counts and its floating-point sums separately. So it shows that the row was
written to its end, and which part a spreadsheet has changed.
"""

import hashlib
import re

from ..support.text import simplify
from .kinds import kind_of
from .points import Point, frames_of, identity

CHECK = re.compile(r"c[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}")


def _hash(part: object, digits: int) -> str:
    return hashlib.sha256(repr(part).encode()).hexdigest()[:digits]


def _count_names(point: Point) -> list[str]:
    return [name for name, column_type in kind_of(point.sweep).sums.items() if column_type is not float]


def check_of(point: Point) -> str:
    count_names = _count_names(point)
    counts = [point.sums[name] for name in count_names]
    others = [point.sums[name] for name in kind_of(point.sweep).sums if name not in count_names]
    return f"c{_hash(identity(point), 8)}-{_hash(counts, 4)}-{_hash(others, 4)}"


def _changed(names: list[str], cells: dict[str, str]) -> ValueError:
    rounded = [name for name in names if re.search(r"\dE[+-]\d", cells[simplify(name)])]
    what = (
        f"{', '.join(rounded)} lost digits"
        if rounded
        else f"one of {', '.join(names)} was changed or rounded"
    )
    return ValueError(f"{what}, so the row cannot be trusted; restore it from a copy, or delete it")


def verify(point: Point, check: str, cells: dict[str, str]) -> bool:
    """Refuse a row that cannot be trusted, and return whether its floating-point sums still have all their digits."""
    kind = kind_of(point.sweep)
    settings_intact, counts_intact, others_intact = (
        ours == theirs for ours, theirs in zip(check_of(point).split("-"), check.split("-"), strict=True)
    )
    if not settings_intact:
        raise _changed([name for name in [*kind.settings, "seed"] if simplify(name) in cells], cells)
    if not counts_intact:
        raise _changed(_count_names(point), cells)
    vanished = any(point.sums[count] and not point.sums[total] for total, count in kind.counted_by.items())
    if vanished and not others_intact:
        raise ValueError("the small sums were rounded to zero; restore the row from a copy, or delete it")
    if kind.sums and frames_of(point) < 1:
        raise ValueError("the row has no frames; delete it")
    return others_intact
