"""The columns of a tap table. Each one is read, or ignored because it cannot affect the channel, or refused."""

from dataclasses import dataclass

import numpy as np

from ...support.tables import Table, counts_rows, is_number
from ...support.text import plain, simplify, suggestion
from . import tap_fading, tap_headings
from .tap_headings import DELAY, FADING, K_FACTOR, NAMES, POWER, UNIT_ADVICE, Heading

# A column repeats another in other units if they agree to this share of the largest value, which allows for rounding
# to two digits.
RESTATED_WITHIN = 0.02
# Delays in seconds and powers in dB must stay below these bounds, so that sums of them cannot overflow.
_LARGEST = {DELAY: 1e9, POWER: 1e6}
_NO_VALUE = ("", "-", "--", "n/a", "na")


@dataclass(frozen=True)
class TapColumn:
    table: Table
    heading: str
    meaning: Heading | None
    # The cells are stored by line number. An optional column omits its empty cells.
    cells: dict[int, str]

    @property
    def is_normalized(self) -> bool:
        return self.meaning is not None and self.meaning.normalized

    def error(self, problem: str) -> ValueError:
        return self.table.error(self.table.header_line, problem)

    def value(self, line: int) -> float:
        number = self.table.reading(line, self.heading, self.cells.get(line, ""))
        return self.meaning.convert(number) if self.meaning and self.meaning.convert else number

    def values(self, quantity: str) -> np.ndarray:
        values = {line: self.value(line) for line, _ in self.table.rows}
        for line, value in values.items():
            if not abs(value) < _LARGEST[quantity]:
                raise self.table.error(
                    line, f"{self.heading} must be finite, and not negative if it is linear"
                )
        return np.array(list(values.values()))


def columns_of(table: Table) -> list[TapColumn]:
    for line, row in table.rows:
        table.cells(line, row)  # This refuses a row that has more cells than headings.
    columns = []
    for at, heading in enumerate(table.headings):
        cells = {line: row[at] for line, row in table.rows if at < len(row)}
        meaning = tap_headings.meaning(heading)
        if meaning is None or meaning.quantity in (K_FACTOR, FADING):
            cells = {line: cell for line, cell in cells.items() if plain(cell).lower() not in _NO_VALUE}
        if meaning is None and cells and all(map(tap_fading.law_of, cells.values())):
            meaning = Heading(FADING)
            table.tell_of_column(at, "read as how each tap fades")
        columns.append(TapColumn(table, heading, meaning, cells))
    return columns


def having(quantity: str, columns: list[TapColumn]) -> list[TapColumn]:
    return [column for column in columns if column.meaning and column.meaning.quantity == quantity]


def _normalised(column: TapColumn, quantity: str) -> np.ndarray:
    """Return a column's delays, or its linear powers, normalised so that their unit and origin do not matter."""
    values = column.values(quantity)
    if quantity == POWER:
        return 10 ** ((values - values.max()) / 10)
    return (values - values.min()) / (np.ptp(values) or 1)


def _restates(column: TapColumn, other: TapColumn, quantity: str) -> bool:
    if quantity == K_FACTOR:
        return False
    return np.abs(_normalised(column, quantity) - _normalised(other, quantity)).max() <= RESTATED_WITHIN


def choose(quantity: str, columns: list[TapColumn]) -> TapColumn | None:
    """Return the column that gives a quantity, or None. Any other column of that quantity must agree with it."""
    found = having(quantity, columns)
    readable = [column for column in found if tap_headings.is_readable(column.heading)]
    if not found:
        return None
    if not readable:
        raise found[0].error(
            f"the column {found[0].heading!r} has no unit that csc-im knows; {UNIT_ADVICE[quantity]}"
        )
    chosen = min(readable, key=lambda column: (column.is_normalized, column.heading != NAMES[quantity]))
    for other in found:
        if other is not chosen and not _restates(other, chosen, quantity):
            raise other.error(
                f"both {chosen.heading!r} and {other.heading!r} give the {quantity}; remove one"
            )
    return chosen


def _separates_profiles(column: TapColumn, delays: TapColumn) -> bool:
    """Return whether a column divides the rows into several profiles, which all start at the same delay."""
    groups: dict[str, list[float]] = {}
    for line, cell in column.cells.items():
        groups.setdefault(plain(cell), []).append(delays.value(line))
    starts = {min(group) for group in groups.values()}
    return len(groups) > 1 and len(starts) == 1 and all(len(group) > 1 for group in groups.values())


def _refuse_if_physical(column: TapColumn) -> None:
    heading = column.heading
    if tap_headings.changes_the_physics(heading):
        raise column.error(
            f"csc-im has no model for the column {heading!r}; remove it to run without its effect"
        )
    if any(map(is_number, column.cells.values())):
        advice = suggestion(heading, NAMES.values())
        if not advice.endswith("?"):
            advice = "if it does not bear on the channel, remove it or start its heading with 'note'"
        raise column.error(f"unknown column {heading!r}; {advice}")


def pass_over(column: TapColumn, delays: TapColumn, fading_is_given: bool) -> None:
    """Ignore a column that csc-im does not read, or refuse it if it could affect the channel."""
    harmless = tap_headings.is_irrelevant(column.heading)
    if not column.cells or (
        counts_rows(column.cells.values()) and (harmless or not simplify(column.heading))
    ):
        return
    if not harmless:
        _refuse_if_physical(column)
    if _separates_profiles(column, delays):
        raise column.error(f"the column {column.heading!r} parts several profiles; keep one in each file")
    for line, cell in column.cells.items():
        if tap_fading.mentions_sight(cell) and not fading_is_given:
            raise tap_fading.refuse_unread_sight(column.table, line, cell)
    column.table.tell_of_column(column.table.headings.index(column.heading))
