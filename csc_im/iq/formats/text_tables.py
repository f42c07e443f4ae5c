"""Finding where a long table of numbers starts among headings and notes, and parsing its values quickly."""

import dataclasses
import io
import re
import warnings
from pathlib import Path

import numpy as np

from ...support.notices import notify
from ...support.tables import Header, Table, headers, split
from ...support.text import plain
from .naming import pairs_among

# The comma and the space are tried last, because a comma may be a decimal mark and a space may be padding.
_DELIMITERS = ";\t|, "
_CHUNK = 1 << 22  # The text is parsed in chunks of about this many characters.
_NUMBER = re.compile(r"[('\s]*[+-]?(nan|inf|[.,]?\d[\d.,+\-eij\s]*)\)?", re.IGNORECASE)
# A comment starts with # or %, but a spreadsheet's error values, such as #N/A and #VALUE!, are not comments.
_COMMENT = re.compile(r"^\s*[#%](?!\w+[/!?])\s*")
# These find a comma or a point that must be a decimal mark, because it cannot separate thousands.
_DECIMAL = {mark: re.compile(rf"\b0[{mark}]\d|[{mark}](\d{{4}}|\d\d?\b)") for mark in ",."}


def cells_of(line: str, delimiter: str) -> list[str]:
    cells = [plain(cell) for cell in split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(line: str, delimiter: str) -> list[bool]:
    """Return, for each cell of a line that is not empty, whether it is a number."""
    return [bool(_NUMBER.fullmatch(cell)) for cell in cells_of(line, delimiter) if cell]


def _delimiters(line: str) -> list[str]:
    return [each for each in _DELIMITERS if each in line.strip()] or [","]


def _i_and_q_header(line: str) -> Header | None:
    splits = ((delimiter, cells_of(_COMMENT.sub("", line), delimiter)) for delimiter in _delimiters(line))
    return next((header for header in splits if pairs_among(header[1])), None)


def _under_i_and_q(path: Path, lines: list[tuple[int, str]]) -> Table | None:
    """Return the table under headings that name I and Q, skipping any line of units. Return None if there is none."""
    for table in headers(path, (line for _, line in lines), _i_and_q_header):
        for number, row in lines[table.header_line :][:2]:
            filled, with_empty = cells_of(row, table.delimiter), split(row, table.delimiter)
            if any(_numbers(row, table.delimiter)) and len(filled) <= len(table.headings) <= len(with_empty):
                return dataclasses.replace(table, header_line=number)
            if re.search(r"\d", row):
                break
    return None


def _from_first_numbers(path: Path, lines: list[tuple[int, str]]) -> Table | None:
    """Return the table that starts at the first line of numbers, with any headings above it that fit its width."""
    for at, (number, line) in enumerate(lines):
        for delimiter in _delimiters(line):
            two = [row for _, row in lines[at : at + 2]]
            if all(_numbers(line, delimiter)) and all(_numbers(two[-1], delimiter)[:1]):
                width = max(len(cells_of(row, delimiter)) for row in two)
                above = [_COMMENT.sub("", row) for _, row in lines[max(at - 2, 0) : at]]
                fitting = [row for row in above if len(cells_of(row, delimiter)) == width]
                worded = [cells_of(row, delimiter) for row in fitting if not any(_numbers(row, delimiter))]
                if at and lines[at - 1][1] in fitting and any(_numbers(lines[at - 1][1], delimiter)):
                    notify(
                        "note_row",
                        f"{path}, line {lines[at - 1][0] + 1}: this is taken as a note, not a sample.",
                    )
                unnamed = [f"column {column + 1}" for column in range(width)]
                return Table(path, delimiter, number, worded[0] if worded else unnamed, [])
    return None


def find_table(path: Path, lines: list[str]) -> Table:
    """Return the table without its rows. Its ``header_line`` is the number of lines above the first row."""
    filled = [(number, line) for number, line in enumerate(lines) if plain(line).strip(_DELIMITERS + '"')]
    table = _under_i_and_q(path, filled) or _from_first_numbers(path, filled)
    if table is None:
        raise ValueError(
            f"{path} holds no columns of numbers; give one line for each sample, with its I and Q"
        )
    return table


def tell_of_unread(table: Table, lines: list[str], read: list[int | None]) -> None:
    """Give a notice for each column that is not read but holds numbers in ``lines``, the table's first rows."""
    rows = [(0, cells_of(line, table.delimiter)) for line in lines if not _COMMENT.match(line)]
    dataclasses.replace(table, rows=rows).tell_of_unread(read, lambda cell: bool(_NUMBER.fullmatch(cell)))


def _quickly(table: Table, text: str, columns: list[int], dtype: type) -> np.ndarray:
    """Parse the text with NumPy's fast parser, and raise ``ValueError`` at anything unusual."""
    if table.delimiter != "," and "," in text and "." not in text and _DECIMAL[","].search(text):
        text = text.replace(",", ".")
    elif "." in text and not _DECIMAL["."].search(text):
        raise ValueError("the point may separate thousands")
    if dtype is complex:
        text = re.sub(r"i\b", "j", text)
    delimiter = None if table.delimiter == " " else table.delimiter
    with warnings.catch_warnings(action="ignore"):  # NumPy warns about a chunk that has no rows.
        values: np.ndarray = np.loadtxt(io.StringIO(text), dtype, None, delimiter, ndmin=2, quotechar='"')
    if values.shape[1] != len(table.headings):
        raise ValueError("the rows do not fit the headings")
    return values[:, columns]


def _carefully(table: Table, text: str, first_line: int, columns: list[int], dtype: type) -> np.ndarray:
    """Parse the text cell by cell. This accepts numbers as spreadsheets write them, and an error names its line."""
    rows = [
        (number, cells_of(line, table.delimiter)) for number, line in enumerate(text.split("\n"), first_line)
    ]
    rows = [(number, row) for number, row in rows if row and not _COMMENT.match(row[0])]
    table = dataclasses.replace(table, rows=rows)
    values: np.ndarray = np.empty((len(rows), len(columns)), dtype)
    for at, (number, row) in enumerate(rows):
        table.cells(number, row)  # This refuses a row that has more cells than headings.
        for place, column in enumerate(columns):
            cell = row[column] if column < len(row) else ""
            if cell.lower() == "nan":
                values[at, place] = np.nan
            elif dtype is float:
                values[at, place] = float(table.number_text(number, table.headings[column], cell))
            else:
                try:
                    values[at, place] = complex(re.sub(r"i\b", "j", cell.replace(" ", "").replace(",", ".")))
                except ValueError:
                    raise table.error(number, f"{cell!r} is not a complex number such as 1-2j") from None
    return values


def values_in(table: Table, text: str, columns: list[int], dtype: type) -> np.ndarray:
    """Return some columns of the text below a table's headings, as a real or complex array (rows, columns)."""
    pieces, at, line = [], 0, table.header_line + 1
    while at < len(text):
        end = text.find("\n", at + _CHUNK) + 1 or len(text)
        try:
            pieces.append(_quickly(table, text[at:end], columns, dtype))
        except ValueError:
            pieces.append(_carefully(table, text[at:end], line, columns, dtype))
        at, line = end, line + text.count("\n", at, end)
    return np.concatenate(pieces)
