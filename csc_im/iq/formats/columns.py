"""Reading samples from text, as columns of I and Q or of complex numbers, under any headings and notes."""

import csv
import dataclasses
import re
from pathlib import Path

import numpy as np

from ...support.notices import Refusal
from ...support.tables import Table
from ...support.text import plain, read_text, simplify
from ...support.units import SECONDS
from ..recording import Recording
from .arrays import counts_up, from_array, from_parts
from .naming import pairs_among, rate_and_carrier
from .text_tables import cells_of, find_table, tell_of_unread, values_in

# The samples must start within this many lines.
_HEAD_LINES = 200
# A first row with more cells than this is taken for samples that were written along a row.
_MOST_COLUMNS = 200
# This matches a line such as "sample_rate = 20e6", and captures the name and the number.
_SETTING = re.compile(
    r"""[#%\s"]*([a-z][\w ]*?)[\s"]*[=:,;\t][\s"]*([\d.]+(e[+-]?\d+)?)[\s",;]*(hz)?""", re.I
)


def _choose(table: Table, first_row: list[str], name: str | None) -> list[int]:
    """Return the index of the column of complex numbers, or the indices of the columns of I and Q."""
    if name:
        wanted = [simplify(part) for part in name.split(",")]
        wanted = [f"column{key}" if f"column{key}" in table.keys else key for key in wanted]
        if len(wanted) <= 2 and all(key in table.keys for key in wanted):
            return [table.keys.index(key) for key in wanted]
    else:
        pairs = pairs_among(table.headings)
        complex_ones = [column for column, cell in enumerate(first_row) if re.search(r"\d[ij]\)?$", cell)]
        if len(pairs) == 1:
            return [table.headings.index(heading) for heading in pairs[0]]
        if len(complex_ones) == 1:
            return complex_ones
        if len(table.keys) == 1 or (table.keys == ["column1", "column2"] and not complex_ones):
            return list(range(len(table.keys)))
    raise Refusal(
        f"{table.path} has the columns {', '.join(table.headings[:12])}; choose I and Q with `the input name`, "
        "as two names and a comma"
    )


def _rate_from_times(table: Table, text: str) -> tuple[float | None, int | None]:
    """Return the sample rate that a column of times implies, and that column's index.

    The heading must give a unit, and the times must be evenly spaced to within half a step. Otherwise both are None.
    """
    for column, key in enumerate(table.keys):
        unit = re.sub("^(time|t)", "", key)
        if unit != key and unit in SECONDS:
            times = values_in(table, text, [column], float)[:, 0] * SECONDS[unit]
            if counts_up(times):
                step = (times[-1] - times[0]) / (len(times) - 1)
                if np.abs(times - times[0] - step * np.arange(len(times))).max() < step / 2:
                    return float(f"{1 / step:.7g}"), column
    return None, None


def open_columns(path: Path, name: str | None) -> Recording:
    text = read_text(path)
    lines = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    try:
        table = find_table(path, lines)
        first_row = cells_of(lines[table.header_line], table.delimiter)
        body = text[sum(len(line) + 1 for line in lines[: table.header_line]) :]
        if len(first_row) > _MOST_COLUMNS:
            raise ValueError(f"{path} has its samples along a row; transpose it, to one line for each sample")
        columns = _choose(table, first_row, name)
        is_complex = len(columns) == 1 and re.search(r"\d[ij]", "".join(first_row[columns[0] :][:1]))
        values = values_in(table, body, columns, complex if is_complex else float)
    except csv.Error as error:
        raise ValueError(f"{path} is not a table of samples ({error})") from None
    if len(columns) == 2:
        recording = from_parts(str(path), values[:, 0], values[:, 1])
    else:
        recording = from_array(str(path), values[:, 0], None)
    notes = [_SETTING.fullmatch(plain(line)) for line in lines[: table.header_line]]
    settings = {
        note[1]: float(note[2]) for note in notes if note and re.fullmatch(r"\d+\.?\d*(e.*)?", note[2], re.I)
    }
    rate, carrier = rate_and_carrier(str(path), settings)
    rate, times = (rate, None) if rate else _rate_from_times(table, body)
    if not name:
        tell_of_unread(table, lines[table.header_line :], [*columns, times])
    return dataclasses.replace(recording, sample_rate=rate, carrier=carrier, _files=(path,))
