"""Finding a tap table in a text, which may be delimited, or pasted from a standard with merged cells and notes."""

import itertools
import re

from ...support.tables import HEADER_WITHIN, Header, Table, find_table, headers, holds_data, is_number
from ...support.text import lines_of, plain, suggestion
from ...support.writing import FilePath
from ..multipath.channel import MAX_PATHS
from .tap_headings import FADING, NAMES, POWER, UNIT_ADVICE, is_angle, is_readable, meaning

# The rows beyond MAX_PATHS leave room for a table's notes.
MAX_ROWS = MAX_PATHS + 100
# A heading in pasted text may have up to this many words.
_LONGEST_HEADING = 6
# Only this many characters of a line are searched for headings, which keeps a wrong file quick to refuse.
_LONGEST_HEADER = 1000
_COUNTER = re.compile(r"\s*(tap|path|cluster)\b\s*(#|no\b\.?|number\b|index\b)?", re.IGNORECASE)
_NOTE = re.compile(r"\s*notes?\b", re.IGNORECASE)


def _headings_among(words: list[str]) -> list[str]:
    """Join consecutive words into the longest headings that have a meaning, and keep other words as they are."""
    headings = []
    while words:
        runs = (" ".join(words[:count]) for count in range(min(len(words), _LONGEST_HEADING), 0, -1))
        heading = next((run for run in runs if meaning(run) or is_angle(run)), words[0])
        headings.append(heading)
        words = words[len(heading.split()) :]
    return headings


def _pasted_cells(line: str) -> list[str]:
    """Split a pasted line into cells. Each number is a cell, and so is each run of words between numbers."""
    cells: list[str] = []
    for numeric, run in itertools.groupby(line.split(), is_number):
        words = list(run)
        cells += words if numeric else [" ".join(words)]
    return cells


def _pasted_header(line: str) -> Header | None:
    counter = _COUNTER.match(line)
    headings = _headings_among(line[counter.end() if counter else 0 :][:_LONGEST_HEADER].split())
    return (" ", ["tap"] * bool(counter) + headings) if sum(map(is_readable, headings)) >= 2 else None


def _pasted_table(path: FilePath, text: str) -> Table | None:
    """Return a table whose cells are separated by spaces, although its headings and cells also contain spaces."""
    lines = lines_of(text)
    if table := next(headers(path, lines, _pasted_header), None):
        cells = enumerate(map(_pasted_cells, lines), table.header_line + 1)
        table.rows.extend(itertools.islice(((at, row) for at, row in cells if holds_data(row)), MAX_ROWS))
        # In "Tap delay (ns)" the first word is part of the heading, and no row has a cell for it.
        numbered = any(len(row) >= len(table.headings) and not _NOTE.match(row[0]) for _, row in table.rows)
        if table.headings[0] == "tap" and not numbered:
            del table.headings[0]
    return table


def missing_column(path: FilePath, text: str, names: str) -> ValueError:
    """Return the error for a table that lacks a column, naming any heading that may have been meant for it."""
    for number, line in enumerate(itertools.islice(lines_of(text), HEADER_WITHIN), 1):
        for cell in re.split(r"[,;\t|]", line[:_LONGEST_HEADER]):
            found, advice = meaning(cell), suggestion(cell, NAMES.values())
            if found and found.quantity != FADING and not found.convert:
                problem = f"the column {cell.strip()!r} has no unit that csc-im knows"
                return ValueError(f"{path}, line {number}: {problem}; {UNIT_ADVICE[found.quantity]}")
            if not found and advice.endswith("?"):
                return ValueError(f"{path}, line {number}: unknown column {cell.strip()!r}; {advice}")
    return ValueError(
        f"{path} has no header line with {names}; a tap table starts like delay_ns,power_db,k_factor"
    )


def _lacks_its_number(table: Table, row: list[str]) -> bool:
    """Return whether a row lacks its tap number: it is one cell short, and its cells fit the other columns."""
    if len(row) != len(table.headings) - 1:
        return False
    second, last = meaning(table.headings[1]), meaning(table.headings[-1])
    if second is not None and second.quantity == FADING:
        return not is_number(row[0])
    at_delay_zero = re.fullmatch("0[.,]?0*", plain(row[0]))
    return (
        bool(at_delay_zero)
        and last is not None
        and last.quantity == (POWER if is_number(row[-1]) else FADING)
    )


def _mend_merged_cells(table: Table) -> None:
    """Realign a first tap of two rows, which share one merged cell for their tap number.

    Copying such a table puts that number on either row, or on a line of its own.
    """
    if _COUNTER.fullmatch(table.headings[0]):
        table.rows[:] = [
            (line, ["", *row] if _lacks_its_number(table, row) else row)
            for line, row in table.rows
            if [plain(cell) for cell in row] != ["1"]
        ]


def _take_notes(table: Table) -> tuple[int, str]:
    """Remove the notes and their continuation lines from the rows. Return their first line's number and their text."""
    first_line, notes, rows, within = 0, [], [], False
    for line, row in table.rows:
        filled = [cell for cell in row if plain(cell)]
        is_tap = sum(map(is_number, filled)) >= 2
        starts = _NOTE.match(filled[0]) and not (is_tap and table.delimiter != " ")
        within = bool(starts) or (within and not is_tap)
        if within:
            first_line = first_line or line
            notes += filled
        else:
            rows.append((line, row))
    table.rows[:] = rows
    return first_line, " ".join(notes)


def find_taps(path: FilePath, text: str) -> tuple[Table, int, str]:
    """Return the table with one tap in each row, the line number at which its notes start, and their text."""
    table = find_table(path, text, is_readable, MAX_ROWS) or _pasted_table(path, text)
    if table is None:
        raise missing_column(path, text, "a delay and a power")
    # numpy.savetxt starts its line of headings with #, which has no column under it.
    if table.headings[0] == "#" and all(len(row) < len(table.headings) for _, row in table.rows):
        table = Table(path, table.delimiter, table.header_line, table.headings[1:], table.rows)
    cut_short = len(table.rows) == MAX_ROWS
    note_line, note = _take_notes(table)
    if cut_short or len(table.rows) > MAX_PATHS:
        raise ValueError(f"{path} has more than {MAX_PATHS} taps; keep the strongest, or merge close ones")
    _mend_merged_cells(table)
    if not table.rows:
        raise table.error(table.header_line, "there are no taps under this header")
    return table, note_line, note
