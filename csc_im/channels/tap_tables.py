"""Tap tables: delays, powers and fading, in csc-im's own layout or a standard's.

Every column is read, or is known not to bear on the channel, or is refused.
"""

import logging
from dataclasses import dataclass

import numpy as np

from ..support.tables import Table, is_number
from ..support.text import plain, simplify, suggestion
from ..support.writing import FilePath
from . import tap_fading, tap_headings
from .tap_fading import Row
from .tap_headings import DELAY, FADING, K_FACTOR, NAMES, POWER, UNIT_ADVICE, Heading
from .tap_layout import find_taps
from .taps import Taps

RESTATED_WITHIN = 0.02  # of the largest value, for a column that repeats another in other units
_LARGEST = {DELAY: 1e9, POWER: 1e6}  # seconds and decibels; sums of more would overflow
_NO_VALUE = ("", "-", "--", "n/a", "na")
log = logging.getLogger("csc_im")


@dataclass(frozen=True)
class _Column:
    table: Table
    heading: str
    meaning: Heading | None
    cells: dict[int, str]  # by line; in an optional column, only those that hold something

    def error(self, problem: str) -> ValueError:
        return self.table.error(self.table.header_line, problem)

    def value(self, line: int) -> float:
        number = float(self.table.number_text(line, self.heading, self.cells.get(line, "")))
        return self.meaning.convert(number) if self.meaning and self.meaning.convert else number

    def values(self, quantity: str) -> np.ndarray:
        values = {line: self.value(line) for line, _ in self.table.rows}
        for line, value in values.items():
            if not abs(value) < _LARGEST[quantity]:
                raise self.table.error(
                    line, f"{self.heading} must be finite, and not negative if it is linear"
                )
        return np.array(list(values.values()))


def _columns(table: Table) -> list[_Column]:
    for line, row in table.rows:
        table.cells(line, row)  # which refuses a row that is too long
    columns = []
    for at, heading in enumerate(table.headings):
        cells = {line: row[at] for line, row in table.rows if at < len(row)}
        meaning = tap_headings.meaning(heading)
        if meaning is None or meaning.quantity in (K_FACTOR, FADING):
            cells = {line: cell for line, cell in cells.items() if plain(cell).lower() not in _NO_VALUE}
        if meaning is None and cells and all(map(tap_fading.law_of, cells.values())):
            meaning = Heading(FADING)
        columns.append(_Column(table, heading, meaning, cells))
    return columns


def _having(quantity: str, columns: list[_Column]) -> list[_Column]:
    return [column for column in columns if column.meaning and column.meaning.quantity == quantity]


def _shape(column: _Column, quantity: str) -> np.ndarray:
    """A column's delays or powers, without their unit and origin."""
    values = column.values(quantity)
    if quantity == POWER:
        return 10 ** ((values - values.max()) / 10)
    return (values - values.min()) / (np.ptp(values) or 1)


def _choose(quantity: str, columns: list[_Column]) -> _Column | None:
    """The column that gives a quantity. Any others must only restate it."""
    found = _having(quantity, columns)
    readable = [column for column in found if tap_headings.is_readable(column.heading)]
    if not found:
        return None
    if not readable:
        raise found[0].error(
            f"the column {found[0].heading!r} has no unit that csc-im knows; {UNIT_ADVICE[quantity]}"
        )
    chosen = min(
        readable, key=lambda column: ("norm" in simplify(column.heading), column.heading != NAMES[quantity])
    )
    for other in found:
        if other is not chosen and (
            quantity == K_FACTOR
            or np.abs(_shape(other, quantity) - _shape(chosen, quantity)).max() > RESTATED_WITHIN
        ):
            raise other.error(
                f"both {chosen.heading!r} and {other.heading!r} give the {quantity}; remove one"
            )
    return chosen


def _counts_rows(column: _Column) -> bool:
    cells = [plain(cell) for cell in column.cells.values()]
    return cells in ([str(start + n) for n in range(len(cells))] for start in (0, 1, 2))


def _pass_over(column: _Column, fading_is_given: bool) -> None:
    """Leave out a column that csc-im does not read, unless it may bear on the channel."""
    heading, cells = column.heading, column.cells
    if not cells or (_counts_rows(column) and tap_headings.is_beside_the_point(heading)):
        return
    if not tap_headings.is_beside_the_point(heading) or not simplify(heading):
        advice = suggestion(heading, NAMES.values())
        if tap_headings.changes_the_physics(heading):
            raise column.error(
                f"csc-im has no model for the column {heading!r}; remove it to run without its effect"
            )
        if any(map(is_number, cells.values())) and (simplify(heading) or not _counts_rows(column)):
            remedy = "if it does not bear on the channel, remove it or start its heading with 'note'"
            raise column.error(f"unknown column {heading!r}; {advice if advice.endswith('?') else remedy}")
    for line, cell in cells.items():
        if tap_fading.mentions_sight(cell) and not fading_is_given:
            raise tap_fading.refuse_unread_sight(column.table, line, cell)
    log.warning("%s: the column %r is ignored.", column.table.path, heading)


def _read_laws(column: _Column, rows: list[Row]) -> None:
    is_flag = simplify(column.heading).removeprefix("is") in ("los", "lineofsight")
    for row in rows:
        if (cell := column.cells.get(row.line)) is None:
            continue
        law = tap_fading.law_of_flag(cell) if is_flag else tap_fading.law_of(cell)
        if law is None:
            problem = f"unknown {column.heading} {cell.strip()!r}; write Rayleigh, Rician or LOS path"
            raise column.table.error(row.line, problem)
        if row.law not in (None, law) and tap_fading.RAYLEIGH in (row.law, law):
            raise column.table.error(row.line, f"this tap is both {row.law} and {law}; change one")
        row.law = row.law if row.law == tap_fading.RICIAN else law
        if row.k_factor is None:
            row.k_factor = tap_fading.stated_k(cell)
    if "doppler" in simplify(column.heading):
        log.warning(
            "%s: taps fade anew for each symbol, so a Doppler spectrum's shape plays no part.",
            column.table.path,
        )


def _warn_of_twin_taps(table: Table, rows: list[Row]) -> None:
    first, *others = sorted(rows, key=lambda row: row.delay)
    if others and others[0].delay == first.delay:
        log.warning(
            "%s: lines %d and %d share the first delay, and both are read as Rayleigh. "
            "If one is the line of sight, as in 3GPP's tables, give it a k_factor of inf.",
            table.path,
            first.line,
            others[0].line,
        )


def read_taps(path: FilePath, text: str) -> Taps:
    table, note_line, note = find_taps(path, text)
    columns = _columns(table)
    delays, powers, factors = (_choose(quantity, columns) for quantity in (DELAY, POWER, K_FACTOR))
    fading_is_given = bool(factors or _having(FADING, columns))
    for column in columns:
        if column.meaning is None:
            _pass_over(column, fading_is_given)
    if delays is None or powers is None:
        raise table.error(table.header_line, f"the column {NAMES[POWER if delays else DELAY]} is missing")
    rows = [
        Row(line, delay, power, k_factor=factors.value(line) if factors and line in factors.cells else None)
        for (line, _), delay, power in zip(
            table.rows, delays.values(DELAY), powers.values(POWER), strict=True
        )
    ]
    for column in _having(FADING, columns):
        _read_laws(column, rows)
    k_factors = tap_fading.k_factors(table, rows, note_line, note)
    if not fading_is_given and not any(k_factors):
        _warn_of_twin_taps(table, rows)
    # In one order, so that rounding gives the same channel whatever the order of the rows.
    taps = sorted((row.delay, row.power_db, k) for row, k in zip(rows, k_factors, strict=True))
    sorted_delays, powers_db, sorted_factors = zip(*taps, strict=True)
    normalized = delays.meaning is not None and delays.meaning.normalized
    return Taps(sorted_delays, powers_db, sorted_factors, normalized)
