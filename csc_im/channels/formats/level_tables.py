"""Reading tables of one quantity against another: spectral masks, phase noise and power sweeps.

A table consists of the rows under headings that name its columns. If there are no such headings, it starts at the
first row of two numbers. It ends where another section begins, such as a list of spurs.
"""

import dataclasses
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.notices import notify
from ...support.tables import HEADER_WITHIN, Table, find_table, is_number, rows_below, split
from ...support.text import lines_of, plain, read_text
from ...support.writing import FilePath

# This limit leaves room for an analyser's trace of 100 001 points.
MOST_ROWS = 120_000
# This splits a cell into an optional ±, a number and an optional unit.
_IN_CELL = re.compile(
    r"(±|\+/?-)?\s*(.*?)\s*((?:[kmg]?hz|[kmg]|db[a-z]*(?:/\s*[\d.]*\s*[km]?hz)?|deg|rad|°)?)", re.I | re.S
)
# One of these words marks the start of another section of the file.
_SECTION = re.compile(r"\b(spurs?|spurious|markers?|spot|trace|end)\b", re.I)
# This matches an instrument's line such as "x-Unit;Hz", once the axis has been filled in.
_AXIS_UNIT = r"^\W*{}[\W_]*units?[\s;,:=]+([^;,\n]+)"
# These match the units in headings. A bare dB does not count as a level's unit, since it names no reference.
_HERTZ, _DECIBELS = r"[kmg]?hz", r"db[a-z]+[²2]?(?:/\s*[\d.]*\s*[km]?hz)?"
_UNIT = re.compile(rf"(?<![a-z])({_HERTZ}|{_DECIBELS}|db|deg(?:rees)?|rad(?:ians)?|m?w)(?![a-z])|°", re.I)


class LevelColumn(NamedTuple):
    """The description of a column to look for. A table must have it unless it is ``optional``."""

    name: str
    is_heading: Callable[[str], object]
    optional: bool = False
    # This gives the factor of a unit, so that the first column can be sorted even if its cells differ in unit.
    scale: Callable[[str], float | None] = lambda unit: None
    # This looser test is tried if no heading passes ``is_heading``. A notice names the column that it finds.
    may_be_heading: Callable[[str], object] = lambda heading: False


class Values(NamedTuple):
    """A column's numbers, without any conversion of units, in ascending order of the table's first column."""

    numbers: np.ndarray
    units: list[str]  # A cell without a unit of its own has the column's heading here.
    heading: str


class Levels(NamedTuple):
    """The columns that were asked for, with None for an optional one that is missing."""

    columns: list[Values | None]
    preamble: str  # This is the text above the first row.


def _parts(cell: str) -> tuple[str, str, str]:
    """Split a cell into its ±, its number and its unit. A missing part is empty."""
    found = _IN_CELL.fullmatch(plain(cell))
    assert found
    return found[1] or "", found[2], found[3]


def _holds_number(cell: str) -> bool:
    return bool(re.match(r"[\s'±(+-]*[.,]?\d", plain(cell)))


def _over_cells(table: Table) -> list[str]:
    """Return the headings that have cells under them. Headings that were split at spaces may outnumber the cells."""
    if table.delimiter != " " or not table.rows:
        return table.headings
    return table.headings[: max(len(row) for _, row in table.rows)]


def _with_headings(path: FilePath, text: str, columns: list[LevelColumn]) -> Table | None:
    """Return the table whose headings name all the required columns, or None.

    Headings with units are sought first, because the words of a title could be mistaken for headings without units.
    """

    def is_heading(cell: str) -> bool:
        is_whole = not re.search("[;|\t]", cell) and not is_number(_parts(cell)[1])
        return is_whole and any(each.is_heading(cell) for each in columns)

    def with_unit(cell: str) -> bool:
        return is_heading(cell) and bool(re.search("hz|db", cell, re.I))

    def bare(cell: str) -> bool:
        return is_heading(cell) and "," not in cell

    for test in with_unit, bare:
        table = find_table(path, text, test, MOST_ROWS + 1)
        if table and all(each.optional or any(map(each.is_heading, _over_cells(table))) for each in columns):
            return _under_row_of_units(table)
    return None


def _under_row_of_units(table: Table) -> Table:
    """Move a row of units, if one stands directly under the headings, into those headings."""
    line, row = table.rows[0] if table.rows else (0, [])
    units = [plain(cell).strip("()[]- ") for cell in row]
    if any(map(_holds_number, units)) or not any(map(_UNIT.fullmatch, units)):
        return table
    headings = list(table.headings)
    for at, (heading, unit) in enumerate(zip(table.headings, units, strict=False)):
        stated = _UNIT.search(heading)
        if unit and not stated:
            headings[at] = f"{heading} ({unit})"
        elif unit and stated and stated[0].lower() != unit.lower():
            raise table.error(line, f"the unit {unit} contradicts the heading {heading!r}; change one")
    return dataclasses.replace(table, headings=headings, rows=table.rows[1:])


def _units_above(text: str) -> list[str]:
    """Return the units of frequency and of level that the text above a table states. A missing one is empty.

    They come from an instrument's lines such as ``x-Unit;Hz``, or else from the last line, which may be headings in
    words that csc-im does not know. A line with a number, such as ``Carrier;10;MHz``, is a setting instead.
    """
    last_line = text.rstrip().rpartition("\n")[2]
    rest = re.sub(rf"{_DECIBELS}|db/hz", "", last_line, flags=re.I)
    if re.search(r"\d", rest):
        last_line = rest = ""
    frequency = re.search(f"({_HERTZ})", rest, re.I)
    level = re.search(f"(?<![a-z])({_DECIBELS})", last_line, re.I)
    axes = (re.search(_AXIS_UNIT.format(axis), text, re.I | re.M) for axis in "xy")
    units = (axis or heading for axis, heading in zip(axes, (frequency, level), strict=True))
    return [unit[1].strip() if unit else "" for unit in units]


def _without_headings(path: FilePath, text: str) -> Table | None:
    """Return the table that starts at the first line of exactly two numbers, with their units as its headings."""
    lines = lines_of(text)
    for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN)):
        for delimiter in ";\t|, ":
            cells = [each for each in split(line.strip(), delimiter) if each.strip()]
            if len(cells) == 2 and all(is_number(_parts(each)[1]) for each in cells):
                above = "".join(itertools.islice(lines_of(text), number))
                table = Table(path, delimiter, number, _units_above(above), [])
                rows = itertools.islice(rows_below(table, itertools.chain([line], lines)), MOST_ROWS + 1)
                table.rows.extend((at, [each for each in row if each.strip()]) for at, row in rows)
                return table
    return None


def _first_section(table: Table, places: list[int | None], lines: list[str]) -> list[tuple[int, list[str]]]:
    """Return the rows above the first line that names another section, such as a list of spurs."""
    for count, ((before, _), (line, row)) in enumerate(itertools.pairwise(table.rows), 1):
        numbers = sum(is_number(_parts(cell)[1]) for at, cell in enumerate(row) if at in places)
        label = _SECTION.search(row[0])
        is_numbers = numbers >= 2 and (not label or label[0] in table.rows[0][1][0])
        for at in range(before, line - is_numbers):
            if count > 1 and (found := _SECTION.search(lines[at])):
                # No notice is needed if only words follow, such as a last line that says END.
                if any(re.search(r"\d", cell) for _, rest in table.rows[count:] for cell in rest):
                    left_out = f"from line {at + 1} on ({found[0]}), it is another list, and left out"
                    notify("section", f"{table.path}: {left_out}.")
                return table.rows[:count]
    return table.rows


def _rising_order(table: Table, lines: list[int], firsts: np.ndarray) -> np.ndarray:
    """Return the indices that sort the rows by the first column.

    Two rows with the same value form a step, whose sides can be told only from the table's direction. So a descending
    table is reversed and not sorted, and one that is out of order must not repeat a value.
    """
    steps, order = np.diff(firsts), np.arange(len(firsts))
    if (steps >= 0).all() or (steps <= 0).all():
        return order if firsts[-1] >= firsts[0] else order[::-1]
    turn = lines[1 + int(np.argmax(steps * steps[np.argmax(steps != 0)] < 0))]
    if len(np.unique(firsts)) < len(firsts):
        raise table.error(
            turn, "the rows turn back here, and repeat a value; list one curve, upwards or downwards"
        )
    notify(
        "order", f"{table.path}: its rows turn back at line {turn}. They are sorted, and taken as one curve."
    )
    return np.argsort(firsts)


def _column_indices(table: Table, columns: list[LevelColumn], example: str) -> list[int | None]:
    """Return the index of each wanted column in the table, or None if it is missing."""
    places: list[int | None] = []
    for column in columns:
        found = [at for at, heading in enumerate(table.headings) if column.is_heading(heading)]
        if len(found) > 1:
            raise table.error(
                table.header_line, f"there must be one column of {column.name}s, as in {example}"
            )
        likely = [at for at, heading in enumerate(table.headings) if column.may_be_heading(heading)]
        if not found and len(likely) == 1:
            table.tell_of_column(likely[0], f"read as the {column.name}")
            found = likely
        places.append(found[0] if found else None)
    return places


def read_levels(
    path: FilePath, columns: list[LevelColumn], example: str, needs_headings: bool = False
) -> Levels:
    """Read the wanted columns from a file. Error messages show ``example`` as a valid line of headings."""
    text = read_text(path)
    if table := _with_headings(path, text, columns):
        places = _column_indices(table, columns, example)
    elif not needs_headings and (table := _without_headings(path, text)):
        places = [0, 1]
    else:
        wanted = " and ".join(f"{each.name}s" for each in columns if not each.optional)
        raise ValueError(
            f"{path} has no heading that names its {wanted}, with one number under it in each row; "
            f"use a line like {example}"
        )
    if len(table.rows) > MOST_ROWS:
        raise table.error(table.rows[-1][0], f"a table may have up to {MOST_ROWS} rows; thin it out")
    lines = list(itertools.islice(lines_of(text), table.rows[-1][0] if table.rows else 0))
    table.rows = _first_section(table, places, lines)
    if len(table.rows) < 2:
        raise ValueError(f"{path} needs at least two rows under its headings")
    read = [
        None if at is None else _read_column(table, column.name, at)
        for column, at in zip(columns, places, strict=True)
    ]
    table.tell_of_unread(places, _holds_number)
    assert read[0] is not None
    firsts = read[0].numbers * [columns[0].scale(unit) or 1.0 for unit in read[0].units]
    order = _rising_order(table, [line for line, _ in table.rows], firsts)
    return Levels(
        [
            each and Values(each.numbers[order], [each.units[at] for at in order], each.heading)
            for each in read
        ],
        "".join(lines[: table.rows[0][0] - 1]),
    )


def _read_column(table: Table, name: str, at: int) -> Values:
    numbers, units = [], []
    for line, row in table.rows:
        table.cells(line, row)  # This refuses a row that has more cells than headings.
        cell = row[at] if at < len(row) else ""
        _, number, unit = _parts(cell)
        numbers.append(table.reading(line, f"the {name}", number or cell))
        units.append(unit or plain(table.headings[at]))
        if not np.isfinite(numbers[-1]):
            raise table.error(line, f"the {name} must be finite")
    return Values(np.array(numbers), units, plain(table.headings[at]))
