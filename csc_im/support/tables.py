"""Reading tables as spreadsheets save them, with any delimiter and decimal mark, a title, and comments."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .notices import notify
from .text import decode_file, lines_of, plain, simplify
from .writing import FilePath

Header = tuple[str, list[str]]  # A header is a delimiter and the headings.
# The headings must stand within this many lines, which leaves room for an instrument's list of settings.
HEADER_WITHIN = 200
_DELIMITERS = ",;\t| "
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)
# A comment starts with #, but a spreadsheet's error values, such as #N/A and ####, are not comments.
_COMMENT = re.compile(r"\s*#(?!([¡¿]?[A-Z][A-Z0-9/.]*[!?]?|#+)\s*$)")
# This matches an empty cell, a cell of a Markdown table's rule, and a Markdown code fence.
_RULE = re.compile(r"(:?-{3,}:?|```\w*)?")
# These match a number whose thousands may be separated by the given mark, such as 1,250.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d*)?") for mark in ",. "}
# This matches the simplified heading of a column that may only number the rows.
_COUNTER = re.compile(r"(row|point|step|sample)?(n|no|nr|num|number|i|idx|index|id)?|unnamed\d*")
# SCPI has instruments send 9.91e37 for NaN and ±9.9e37 for infinity. The margins allow for 32-bit floats.
_NO_READING = 9.899e37, 9.911e37


@dataclass
class Table:
    """The headings and rows of a delimited file. Each row is stored with its line number, for error messages."""

    path: FilePath
    delimiter: str
    header_line: int
    headings: list[str]
    rows: list[tuple[int, list[str]]]
    is_unicode: bool = True

    def error(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {message}")

    def tell_of_half_written_row(self, line: int) -> None:
        notify(
            "half_written", f"{self.path}, line {line}: the last row was only half written, and is left out."
        )

    def cells(self, line: int, row: list[str]) -> dict[str, str]:
        """Return a row's cells by simplified heading. Missing cells are empty, and a row with too many is refused."""
        if any(cell.strip() for cell in row[len(self.headings) :]):
            hint = "; with decimal commas, separate the cells by semicolons" if self.delimiter == "," else ""
            raise self.error(line, f"{len(row)} cells stand under {len(self.headings)} headings{hint}")
        return dict(zip(self.keys, row + [""] * len(self.headings), strict=False))

    @functools.cached_property
    def keys(self) -> list[str]:
        return [simplify(heading) for heading in self.headings]

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks (point or comma) that some cell uses in a way that cannot be a thousands separator."""
        cells = {plain(cell) for _, row in self.rows for cell in row}
        numbers = [cell for cell in cells if _PLAIN.fullmatch(cell.replace(",", "."))]
        return {
            mark for mark in ",." for cell in numbers if mark in cell and not _GROUPED[mark].fullmatch(cell)
        }

    def number_text(self, line: int, name: str, cell: str) -> str:
        """Return a cell's number in Python's notation. A number that could be read in two ways is refused."""
        text, marks = plain(cell).removeprefix("'"), self._decimal_marks
        if _GROUPED[" "].fullmatch(text):
            text = text.replace(" ", "")
        for mark, other in (",.", ".,"):
            if _GROUPED[mark].fullmatch(text):
                usual = "," if self.delimiter == ";" else "."
                if other in text or text.count(mark) > 1:
                    text = text.replace(mark, "")
                elif (marks or {usual}) != {mark}:
                    whole, decimal = text.replace(mark, ""), text + "0"
                    raise self.error(line, f"{name} {text} is ambiguous; write {whole} or {decimal}")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise self.error(
                line, f"{name} must be a number, not {cell.strip()!r}" if text else f"{name} is empty"
            )
        return text

    def reading(self, line: int, name: str, cell: str) -> float:
        """Return a cell's number, and refuse the values that instruments send for a missing reading."""
        value = float(self.number_text(line, name, cell))
        if is_no_reading(value):
            raise self.error(
                line, f"{name} is {cell.strip()}, an instrument's mark for no reading; mend or remove the row"
            )
        return value

    def tell_of_column(self, at: int, fate: str = "ignored") -> None:
        name = repr(self.headings[at]) if self.headings[at] else f"in place {at + 1}"
        notify("column", f"{self.path}: the column {name} is {fate}.")

    def tell_of_unread(self, read: Collection[int | None], holds_number: Callable[[str], bool]) -> None:
        """Give a notice for each column of numbers whose index is not in ``read``, unless it only counts the rows."""
        for at, key in enumerate(self.keys):
            cells = [] if at in read else [row[at] for _, row in self.rows if at < len(row)]
            if any(map(holds_number, cells)) and not (_COUNTER.fullmatch(key) and counts_rows(cells)):
                self.tell_of_column(at)


def is_no_reading(values: Any) -> Any:
    """Return, for each value, whether it is an instrument's mark for NaN or infinity."""
    return (_NO_READING[0] < abs(values)) & (abs(values) < _NO_READING[1])


def counts_rows(cells: Iterable[str]) -> bool:
    """Return whether the cells count up from 0 or 1, or from 2 where a merged first row has lost its number."""
    numbers = [plain(cell) for cell in cells]
    return any(numbers == [str(start + n) for n in range(len(numbers))] for start in (0, 1, 2))


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(plain(cell).removeprefix("'").replace(",", ".")))


def holds_data(row: list[str]) -> bool:
    """Return False for an empty row, a comment, and a Markdown rule or code fence."""
    return not all(_RULE.fullmatch(plain(cell)) for cell in row) and not _COMMENT.match(row[0])


def read_table(path: FilePath, expected: Sequence[str]) -> Table | None:
    """Read the table under the first line that has two of the expected headings. Return None if no line has."""
    wanted = {simplify(name) for name in expected}
    text, is_unicode = decode_file(path)
    table = find_table(path, text, lambda heading: simplify(heading) in wanted)
    if table is not None:
        table.is_unicode = is_unicode
    return table


def find_table(
    path: FilePath, text: str, is_heading: Callable[[str], bool], max_rows: int | None = None, least: int = 2
) -> Table | None:
    """Return the table under the first line in which at least ``least`` cells pass ``is_heading``, or None.

    The delimiter is the one that gives the most such cells. Nothing after ``max_rows`` rows is read.
    """

    def delimited(line: str) -> Header | None:
        splits = {delimiter: split(line, delimiter) for delimiter in _DELIMITERS}
        matches = {delimiter: len(set(filter(is_heading, cells))) for delimiter, cells in splits.items()}
        delimiter = max(matches, key=matches.__getitem__)
        return (
            (delimiter, [cell.strip(" \t") for cell in splits[delimiter]])
            if matches[delimiter] >= least
            else None
        )

    lines = lines_of(text)
    if table := next(headers(path, lines, delimited), None):
        _check_headings(table)
        table.rows.extend(itertools.islice(rows_below(table, lines), max_rows))
    return table


def headers(path: FilePath, lines: Iterator[str], read: Callable[[str], Header | None]) -> Iterator[Table]:
    """Yield a table without rows for each of the first lines that ``read`` accepts as a header.

    While a table is being yielded, the next line of ``lines`` is the one below its header.
    """
    for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN), 1):
        if header := read(line):
            yield Table(path, header[0], number, header[1], [])


def _check_headings(table: Table) -> None:
    for heading, key in zip(table.headings, table.keys, strict=True):
        if key and table.keys.count(key) > 1:
            raise table.error(table.header_line, f"two columns are headed {heading}; remove one")


def rows_below(table: Table, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=table.delimiter, skipinitialspace=True)
    try:
        for row in filter(holds_data, reader):
            yield table.header_line + reader.line_num, row
    except csv.Error as error:
        line = table.header_line + reader.line_num
        raise table.error(line, f"{error}; look for an unclosed quote") from None


def split(line: str, delimiter: str) -> list[str]:
    start = line.rstrip("\n")[: csv.field_size_limit() - 1]
    return next(csv.reader([start], delimiter=delimiter, skipinitialspace=True), [])
