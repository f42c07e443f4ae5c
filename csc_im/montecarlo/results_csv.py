"""The results format: a CSV file with one row for each point and seed.

The last column, ``check``, hashes the row's settings, its counts and its other sums, separately. It shows
that a row was written to its end, and tells which part a spreadsheet has changed.
"""

import csv
import hashlib
import io
import itertools
import logging
import re
from decimal import Decimal
from typing import Any

from ..support.code_pages import Spellings
from ..support.tables import Table, read_table
from ..support.text import plain, simplify
from ..support.writing import FilePath
from .kinds import KINDS
from .points import Point, frames_of, identity

FORMAT, VERSION = "csc-im-results", 1
Extras = dict[str, str]  # a row's cells in columns that the user added
log = logging.getLogger("csc_im")

_CHECK = re.compile(r"c[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}")
# Text that a spreadsheet or pandas would turn into a formula, number, date, truth value or blank.
_NOT_TEXT = re.compile(
    r"[\W\d_].*|.*\s|n/?a|nan|null|none|inf(inity)?|true|false|wahr|falsch|vrai|faux"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W\d]+",
    re.IGNORECASE,
)


def _check(point: Point) -> str:
    kinds = KINDS[point.sweep].sums
    counts, others = (
        [point.sums[name] for name in kinds if (kinds[name] is float) == inexact] for inexact in (False, True)
    )
    hashes = [hashlib.sha256(repr(part).encode()).hexdigest() for part in (identity(point), counts, others)]
    return f"c{hashes[0][:8]}-{hashes[1][:4]}-{hashes[2][:4]}"


def _cell(name: str, value: Any) -> str:
    if isinstance(value, list):  # a histogram, as bin=count for each bin that is not empty
        return " ".join(f"{at}={count}" for at, count in enumerate(value) if count)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if name in ("label", "channel") and _NOT_TEXT.fullmatch(value):
        return f"'{value}"
    return "" if value is None else str(value)


def to_row(point: Point, extras: Extras) -> dict[str, str]:
    cells = {name: _cell(name, value) for name, value in point.as_dict().items()}
    return {"format": f"{FORMAT}-{VERSION}"} | cells | extras | {"check": _check(point)}


def _csv_text(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def to_bytes(rows: list[dict[str, str]], spellings: Spellings) -> bytes:
    """The file: in UTF-8, unless some of its text came in a code page, whose bytes are then kept."""
    names = [*{name: None for row in rows for name in row if name != "check"}, "check"]
    table = [names, *([row.get(name, "") for name in names] for row in rows)]
    if not spellings.saved:
        text = _csv_text(table)
        return text.encode("ascii" if text.isascii() else "utf-8-sig")  # spreadsheets need the mark

    def as_saved(cell: str) -> str:
        # A garbled first letter may look like a sign, and so have been given an apostrophe that it lacked.
        data = spellings.find(cell) or spellings.find(cell.removeprefix("'")) or spellings.encode(cell)
        return data.decode("latin-1")

    return _csv_text([[as_saved(cell) for cell in row] for row in table]).encode("latin-1")


def _value(table: Table, line: int, cells: dict[str, str], name: str, kind: type) -> Any:
    if simplify(name) not in cells:
        raise table.error(table.header_line, f"the column {name} is lost; restore it from a copy")
    text = cells[simplify(name)].strip(" \t")
    if name in ("label", "channel"):
        return cells[name].removeprefix("'") if text.startswith("'") else text
    if kind is str:
        return plain(text).lower()
    if kind is list:
        counts = {int(at): int(count) for at, count in re.findall(r"(\d{1,4})=(\d{1,18})", text)}
        return [counts.get(at, 0) for at in range(max(counts, default=-1) + 1)]
    if not plain(text) and name == "union_bound":
        return None
    number = table.number_text(line, name, text)
    if kind is int and not (abs(float(number)) < 1e20 and float(number).is_integer()):
        raise table.error(line, f"{name} must be a whole number, not {text}")
    return int(Decimal(number)) if kind is int else float(number)


def _from_row(table: Table, line: int, cells: dict[str, str]) -> tuple[Point, bool]:
    """A row's point, and whether its inexact sums still have all their digits."""

    def read(columns: dict[str, type]) -> dict[str, Any]:
        return {name: _value(table, line, cells, name, kind) for name, kind in columns.items()}

    head = read({"format": str, "sweep": str, "check": str})
    if head["format"] != f"{FORMAT}-{VERSION}" or head["sweep"] not in KINDS:
        raise table.error(
            line,
            f"this csc-im cannot read {head['sweep']!r} results in the format {head['format']!r}; upgrade it",
        )
    kind = KINDS[head["sweep"]]
    rest = read({"seed": int, "seconds": float, "stop": str, "label": str})
    point = Point(
        head["sweep"], read(kind.settings | kind.notes), read(kind.sums), (rest.pop("seed"),), **rest
    )
    intact = [
        ours == theirs
        for ours, theirs in zip(_check(point).split("-"), head["check"].split("-"), strict=True)
    ]
    for part, names in enumerate(
        [[*kind.settings, "seed"], [name for name in kind.sums if kind.sums[name] is not float]]
    ):
        if not intact[part]:
            rounded = [name for name in names if re.search(r"\dE[+-]\d", cells[simplify(name)])]
            what = (
                f"{', '.join(rounded)} lost digits"
                if rounded
                else f"one of {', '.join(names)} was changed or rounded"
            )
            raise table.error(
                line, f"{what}, so the row cannot be trusted; restore it from a copy, or delete it"
            )
    if not intact[2] and any(
        point.sums.get(count) and not point.sums[total]
        for count, total in (("block_errors", "block_squares"), ("pairs", "error_squares"))
    ):
        raise table.error(
            line, "the small sums were rounded to zero; restore the row from a copy, or delete it"
        )
    if kind.sums and frames_of(point) < 1:
        raise table.error(line, "the row has no frames; delete it")
    return point, intact[2]


def _read_code_page(table: Table, spellings: Spellings) -> None:
    table.headings[:] = map(spellings.read, table.headings)
    for _, row in table.rows:
        row[:] = map(spellings.read, row)
    cells = (cell for row in [table.headings, *(row for _, row in table.rows)] for cell in row)
    if example := next((cell for cell in cells if not plain(cell).isascii()), None):
        log.warning(
            "%s is not in Unicode. It is read as Windows-1252, which garbles other code pages: check %r. "
            "Its bytes are kept. To mend it, save it from the spreadsheet as CSV UTF-8.",
            table.path,
            example,
        )


def read_rows(path: FilePath, spellings: Spellings | None = None) -> list[tuple[Point, Extras]]:
    """Every whole row of a results file. Text that is in a code page is noted in ``spellings``."""
    table = read_table(path, ["format", "sweep", "seed", "check"])
    if table is None or not {"sweep", "shifts"} <= set(table.keys):
        raise ValueError(f"{path} is not a csc-im results file")
    if not table.is_unicode:
        _read_code_page(table, spellings or Spellings())
    rows, rounded = [], []
    ours: set[str] = set()  # the columns that csc-im writes
    for line, row in table.rows:
        cells = table.cells(line, row)
        if "check" in cells and not _CHECK.fullmatch(plain(cells["check"]).lower()):
            if line != table.rows[-1][0] or not FORMAT.startswith(
                plain(cells.get("format", "?"))[: len(FORMAT)]
            ):
                raise table.error(
                    line, "this is not a whole row of results; restore it from a copy, or delete it"
                )
            log.warning("%s, line %d: the last row was only half written, and is left out.", path, line)
            continue
        point, exact = _from_row(table, line, cells)
        ours = ours or {simplify(name) for name in to_row(point, {})}
        own = itertools.zip_longest(table.headings, row, fillvalue="")
        rows.append((point, {name: cell for name, cell in own if name and simplify(name) not in ours}))
        rounded += [] if exact else [line]
    if rounded:
        log.warning(
            "%s: the sums of %d rows, from line %d, were rounded or edited. Counts are intact; intervals, RMSEs and "
            "weighted rates have only the digits that are left.", path, len(rounded), rounded[0],
        )  # fmt: skip
    return rows
