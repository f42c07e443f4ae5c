"""Read and write the results format, which is a CSV file with one row for each point and seed."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from decimal import Decimal
from types import UnionType
from typing import Any

from ..support.code_pages import Spellings
from ..support.notices import notify
from ..support.tables import Table, read_table
from ..support.text import plain, simplify
from ..support.writing import FilePath
from .kinds import OWN, ColumnTypes, Name, Scalar, Values, kind_of
from .points import Point
from .row_checks import CHECK, check_of, verify

FORMAT, VERSIONS = "csc-im-results", (1, 2, 3, 4)
Extras = dict[str, str]  # These are a row's cells in the columns that the user added.

_RUN: ColumnTypes = {"seed": int, "seconds": float, "stop": str, "label": Name}
_IN_EVERY_FILE = {"format", "sweep", "check", *_RUN}
# This limit on whole numbers lies above any seed, which is less than 2⁶⁴, and above any count.
_LARGEST_COUNT = 1e20
# This version of the format introduced the user's own sweeps.
_OWN_VERSION = 4
# A row that names no version of csc-im was written by this release.
_UNNAMED_RELEASE = "0.1.0"
# Spreadsheets save truth values in their own language. These are the English, German and French words.
_TRUTHS = dict.fromkeys(["true", "wahr", "vrai"], True) | dict.fromkeys(["false", "falsch", "faux"], False)
# This matches text that a spreadsheet or pandas would turn into a formula, number, date, truth value or blank. Such
# text is written with a leading apostrophe.
_NOT_TEXT = re.compile(
    r"[\W\d_].*|.*\s|n/?a|nan|null|none|inf(inity)?|true|false|wahr|falsch|vrai|faux"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W\d]+",
    re.IGNORECASE,
)


def _columns(sweep: str) -> ColumnTypes:
    kind = kind_of(sweep)
    return {**kind.settings, **kind.notes, **kind.sums, **_RUN}


def _cell(value: object, column_type: type | UnionType | None) -> str:
    if isinstance(value, list):  # A histogram is written as bin=count for each bin that is not empty.
        return " ".join(f"{at}={count}" for at, count in enumerate(value) if count)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if column_type in (Name, Scalar) and isinstance(value, str) and _NOT_TEXT.fullmatch(str(value)):
        return f"'{value}"
    return "" if value is None else str(value)


def _version(point: Point) -> int:
    """Return the earliest version of the format that can hold the point."""
    if point.sweep.startswith(OWN):
        return _OWN_VERSION
    kind = kind_of(point.sweep)
    used = (name for name, usual in kind.added.items() if point.settings.get(name, usual) != usual)
    return max(map(kind.version_of, used), default=1)


def to_row(point: Point, extras: Extras) -> dict[str, str]:
    columns = _columns(point.sweep)
    cells = {name: _cell(value, columns.get(name)) for name, value in point.as_dict().items()}
    return {"format": f"{FORMAT}-{_version(point)}"} | cells | extras | {"check": check_of(point)}


def _csv_text(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def to_bytes(rows: list[dict[str, str]], spellings: Spellings) -> bytes:
    """Encode the file in UTF-8, unless some of its text was read in a code page, whose bytes are then kept."""
    names = [*{name: None for row in rows for name in row if name != "check"}, "check"]
    table = [names, *([row.get(name, "") for name in names] for row in rows)]
    if not spellings.saved:
        text = _csv_text(table)
        # Spreadsheets recognise UTF-8 only by its byte order mark.
        return text.encode("ascii" if text.isascii() else "utf-8-sig")

    def as_saved(cell: str) -> str:
        # A garbled first letter may look like a sign, and so have been given an apostrophe that it lacked.
        data = spellings.find(cell) or spellings.find(cell.removeprefix("'")) or spellings.encode(cell)
        return data.decode("latin-1")

    return _csv_text([[as_saved(cell) for cell in row] for row in table]).encode("latin-1")


def _value(table: Table, line: int, name: str, cell: str, column_type: type | UnionType) -> Any:
    if column_type is Scalar:
        word = plain(cell).lower()
        if word in _TRUTHS:
            return _TRUTHS[word]
        if word in ("inf", "-inf"):
            return float(word)
        if re.match(r"[-+.,\d]", word):
            exact = Decimal(table.number_text(line, name, cell))
            is_whole = exact == exact.to_integral() and abs(exact) < _LARGEST_COUNT
            return int(exact) if is_whole else float(exact)
    if column_type in (Name, Scalar):
        text = cell.strip(" \t")
        return cell.removeprefix("'") if text.startswith("'") else text
    if column_type is str:
        return plain(cell).lower()
    if column_type is list:
        counts = {int(at): int(count) for at, count in re.findall(r"(\d{1,4})=(\d{1,18})", cell)}
        return [counts.get(at, 0) for at in range(max(counts, default=-1) + 1)]
    if column_type == float | None and not plain(cell):
        return None
    number = table.number_text(line, name, cell)
    if column_type is not int:
        return float(number)
    if not (abs(float(number)) < _LARGEST_COUNT and float(number).is_integer()):
        raise table.error(line, f"{name} must be a whole number, not {cell.strip()}")
    return int(Decimal(number))


def _from_row(table: Table, line: int, cells: dict[str, str]) -> tuple[Point, bool]:
    """Return a row's point, and whether its floating-point sums still have all their digits."""

    def read(columns: ColumnTypes) -> Values:
        for name in columns:
            if simplify(name) not in cells:
                raise table.error(table.header_line, f"the column {name} is lost; restore it from a copy")
        return {name: _value(table, line, name, cells[simplify(name)], columns[name]) for name in columns}

    head = read({"format": str, "sweep": str, "check": str})
    if head["sweep"].startswith(OWN):  # The user's names keep their case.
        head["sweep"] = OWN + " ".join(cells["sweep"].split()[1:])
    with _at_line(table, line):
        if head["format"] not in [f"{FORMAT}-{version}" for version in VERSIONS]:
            raise ValueError(f"this csc-im cannot read results in the format {head['format']!r}; upgrade it")
        kind = kind_of(head["sweep"])
    run, columns = read(_RUN), {**kind.settings, **kind.notes}
    version = int(head["format"].rpartition("-")[2])
    implied = {name: usual for name, usual in kind.added.items() if kind.version_of(name) > version}
    lacking = [name for name in kind.derived if not plain(cells.get(simplify(name), ""))]
    stored = implied | read({name: columns[name] for name in columns if name not in [*implied, *lacking]})
    stored |= {name: kind.derived[name](stored) for name in lacking}
    run["csc_im_version"] = (
        plain(cells.get(simplify("csc_im_version"), "")).removeprefix("'") or _UNNAMED_RELEASE
    )
    settings = {name: stored[name] for name in columns}
    point = Point(head["sweep"], settings, read(kind.sums), (run.pop("seed"),), **run)
    with _at_line(table, line):
        return point, verify(point, head["check"], cells)


@contextlib.contextmanager
def _at_line(table: Table, line: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise table.error(line, str(error)) from None


def _is_whole(table: Table, line: int, cells: dict[str, str]) -> bool:
    """Return whether a row is complete. Only the last may have been cut short, and any other broken row is refused."""
    if "check" not in cells or CHECK.fullmatch(plain(cells["check"]).lower()):
        return True
    starts_like_a_row = FORMAT.startswith(plain(cells.get("format", "?"))[: len(FORMAT)])
    last_line, _ = table.rows[-1]
    if line != last_line or not starts_like_a_row:
        raise table.error(line, "this is not a whole row of results; restore it from a copy, or delete it")
    table.tell_of_half_written_row(line)
    return False


def _read_code_page(table: Table, spellings: Spellings) -> None:
    table.headings[:] = map(spellings.read, table.headings)
    for _, row in table.rows:
        row[:] = map(spellings.read, row)
    cells = (cell for row in [table.headings, *(row for _, row in table.rows)] for cell in row)
    if example := next((cell for cell in cells if not plain(cell).isascii()), None):
        notify(
            "code_page",
            f"{table.path} is not in Unicode. It is read as Windows-1252, which garbles other code pages: "
            f"check {example!r}. Its bytes are kept. To mend it, save it from the spreadsheet as CSV UTF-8.",
        )


def read_rows(path: FilePath, spellings: Spellings | None = None) -> list[tuple[Point, Extras]]:
    """Return every complete row of a results file. Text that is in a code page is recorded in ``spellings``."""
    table = read_table(path, ["format", "sweep", "seed", "check"])
    if table is None or len(_IN_EVERY_FILE - set(table.keys)) > len(_IN_EVERY_FILE) / 2:
        raise ValueError(f"{path} is not a csc-im results file")
    if not table.is_unicode:
        _read_code_page(table, spellings or Spellings())
    rows, rounded = [], []
    for line, row in table.rows:
        cells = table.cells(line, row)
        if not _is_whole(table, line, cells):
            continue
        point, exact = _from_row(table, line, cells)
        ours = _IN_EVERY_FILE | set(map(simplify, point.as_dict()))
        by_heading = itertools.zip_longest(table.headings, row, fillvalue="")
        rows.append((point, {name: cell for name, cell in by_heading if name and simplify(name) not in ours}))
        if not exact:
            rounded.append(line)
    if rounded:
        notify(
            "rounded",
            f"{path}: the sums of {len(rounded)} rows, from line {rounded[0]}, were rounded or edited. "
            "Counts are intact; intervals, RMSEs and weighted rates have only the digits that are left.",
        )
    return rows
