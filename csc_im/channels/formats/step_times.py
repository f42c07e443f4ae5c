"""Reading the times of a ray-traced scene's steps from a column of a table."""

import re

import numpy as np

from ...support.tables import find_table
from ...support.text import read_text, simplify
from ...support.units import SECONDS
from ...support.writing import FilePath

_HEADING = re.compile(rf"time(?:in)?({'|'.join(SECONDS)})?")
_TIME_LIKE = re.compile(rf"time|^t({'|'.join(SECONDS)})?$")
# This column identifies NIST's sensingTiming.csv, whose TIME column is in nanoseconds.
_NIST_COLUMN = "instanceid"
_UNITS = "time_s, time_ms, time_us or time_ns"


def read_step_times(path: FilePath) -> np.ndarray:
    """Return the ascending times in seconds, from a column such as time_s or time_ms, or from NIST's TIME."""
    table = find_table(path, read_text(path), lambda cell: bool(_HEADING.fullmatch(simplify(cell))), least=1)
    if table is None:
        raise ValueError(f"{path} has no column of times; head one {_UNITS}")
    key, unit = next((key, found[1]) for key in table.keys if (found := _HEADING.fullmatch(key)))
    if unit is None and _NIST_COLUMN not in table.keys:
        raise table.error(table.header_line, f"the times have no unit; head them {_UNITS}")
    # Only other columns of times get a notice, because a scene's table normally holds positions and the like too.
    for at, other in enumerate(table.keys):
        if other != key and _TIME_LIKE.search(other):
            table.tell_of_column(
                at, f"ignored; the times are those under {table.headings[table.keys.index(key)]!r}"
            )
    times: list[float] = []
    for line, row in table.rows:
        # In a table of one column, a comma is a decimal mark and not a delimiter.
        cell = ",".join(row) if len(table.headings) == 1 else table.cells(line, row)[key]
        time = table.reading(line, "the time", cell)
        if not np.isfinite(time) or (times and time <= times[-1]):
            raise table.error(
                line, f"times must be finite and rise, but {cell.strip()} does not; sort the steps by time"
            )
        times.append(time)
    return np.array(times) * SECONDS[unit or "ns"]
