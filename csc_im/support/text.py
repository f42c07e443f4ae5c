"""Text as editors and spreadsheets save it: any Unicode encoding, delimiter, decimal mark and minus sign."""

import codecs
import csv
import difflib
import functools
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .writing import FilePath

MAX_BYTES = 1 << 28
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−‒–—‐‑", "-") | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff"))
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!([¡¿]?[A-Z][A-Z0-9/.]*[!?]?|#+)\s*$)")  # but not a spreadsheet's #N/A or ####
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d*)?") for mark in ",. "}


def read_text(path: FilePath) -> str:
    """A file's text, with plain line ends. Bytes that are not Unicode are read as Windows-1252."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than {MAX_BYTES >> 20} MB; check that it is the right file")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save it as CSV or plain text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    odd, even = data[1:200:2].count(0), data[:200:2].count(0)
    if encoding == "utf-8" and max(odd, even) > len(data[:200]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data)  # which drops a character cut in two
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text)


def plain(text: str) -> str:
    """Without typographic minus signs, invisible characters, odd spaces, or padding."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


@functools.lru_cache(maxsize=1024)
def simplify(name: str) -> str:
    """A key or heading without its case, spacing or punctuation, so that ``Delay (ns)`` is ``delay_ns``."""
    return re.sub(r"[\W_]", "", plain(name).casefold())


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    names = {simplify(option): option for option in known}
    close = difflib.get_close_matches(simplify(name), names, 1)
    return f"did you mean {names[close[0]]}?" if close else f"use {', '.join(names.values())}"


@dataclass
class Table:
    """A delimited file's rows, each with its line number, and its cells by heading."""

    path: FilePath
    delimiter: str
    header_line: int
    headings: list[str]
    rows: list[tuple[int, list[str]]]

    def error(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {message}")

    def cells(self, line: int, row: list[str]) -> dict[str, str]:
        """A row's cells by simplified heading. Missing ones are empty."""
        if any(cell.strip() for cell in row[len(self.headings) :]):
            hint = "; with decimal commas, separate the cells by semicolons" if self.delimiter == "," else ""
            raise self.error(line, f"{len(row)} cells stand under {len(self.headings)} headings{hint}")
        return dict(zip(self.keys, row + [""] * len(self.headings), strict=False))

    @functools.cached_property
    def keys(self) -> list[str]:
        return [simplify(heading) for heading in self.headings]

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that cannot be a thousands separator."""
        cells = {plain(cell) for _, row in self.rows for cell in row}
        numbers = [cell for cell in cells if _PLAIN.fullmatch(cell.replace(",", "."))]
        return {
            mark for mark in ",." for cell in numbers if mark in cell and not _GROUPED[mark].fullmatch(cell)
        }

    def number_text(self, line: int, name: str, cell: str) -> str:
        """A cell's number as Python writes it."""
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


def read_table(path: FilePath, expected: Sequence[str]) -> Table | None:
    """The table under the first line that has an expected heading among others, or None if no line has."""
    lines = read_text(path).split("\n")
    wanted = {simplify(name) for name in expected}
    for start, line in enumerate(lines[:200]):
        splits = {delimiter: _split(line, delimiter) for delimiter in ",;\t| "}
        matches = {delimiter: len(wanted & set(map(simplify, cells))) for delimiter, cells in splits.items()}
        delimiter = max(matches, key=matches.__getitem__)
        if matches[delimiter] >= 2:
            return _table(path, lines, start, delimiter)
    return None


def _table(path: FilePath, lines: list[str], start: int, delimiter: str) -> Table:
    reader = csv.reader(
        io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True
    )
    table = Table(
        path, delimiter, start + 1, [heading.strip() for heading in _split(lines[start], delimiter)], []
    )
    try:
        for row in reader:
            if any(plain(cell) for cell in row) and not _COMMENT.match(row[0]):
                table.rows.append((start + 1 + reader.line_num, row))
    except csv.Error as error:
        raise table.error(start + 1 + reader.line_num, f"{error}; look for an unclosed quote") from None
    for key in table.keys:
        if key and table.keys.count(key) > 1:
            raise table.error(
                start + 1, f"two columns are headed {table.headings[table.keys.index(key)]}; remove one"
            )
    return table


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
