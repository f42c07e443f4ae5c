"""Reading tap tables, which give delays, powers and fading in csc-im's own layout or in a standard's."""

import itertools

from ...support.notices import notify
from ...support.tables import Table
from ...support.text import lines_of, simplify
from ...support.writing import FilePath
from ..multipath.taps import Taps
from . import tap_fading
from .tap_columns import TapColumn, choose, columns_of, having, pass_over
from .tap_fading import Row
from .tap_headings import DELAY, FADING, K_FACTOR, NAMES, POWER
from .tap_layout import find_taps, missing_column


def _read_laws(column: TapColumn, rows: list[Row]) -> None:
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
        notify(
            "doppler_spectrum",
            f"{column.table.path}: taps fade anew for each symbol, so a Doppler spectrum's shape plays no "
            "part.",
        )


def _warn_of_lost_sight(table: Table, rows: list[Row], text: str) -> None:
    """Give a notice if a table specifies no fading, but seems to describe a line of sight."""
    first, *others = sorted(rows, key=lambda row: row.delay)
    title = "".join(itertools.islice(lines_of(text), table.header_line - 1))
    if others and others[0].delay == first.delay:
        sign = f"lines {first.line} and {others[0].line} share the first delay, like 3GPP's line of sight"
    elif tap_fading.mentions_sight(title):
        sign = "its title speaks of a line of sight"
    else:
        return
    notify(
        "rayleigh",
        f"{table.path}: {sign}, but every tap is read as Rayleigh. To change that, {tap_fading.REMEDY}.",
    )


def _warn_of_zero_decibels(factors: TapColumn) -> None:
    if simplify(factors.heading).endswith("db") and 1 in map(factors.value, factors.cells):
        notify(
            "k_factor",
            f"{factors.table.path}: a K factor of 0 dB fixes half of a tap's power. For a Rayleigh tap, "
            "leave the cell empty.",
        )


def _rows(delays: TapColumn, powers: TapColumn, factors: TapColumn | None) -> list[Row]:
    lines = [line for line, _ in delays.table.rows]
    rows = list(map(Row, lines, delays.values(DELAY).tolist(), powers.values(POWER).tolist()))
    if factors is not None:
        _warn_of_zero_decibels(factors)
        for row in rows:
            row.k_factor = factors.value(row.line) if row.line in factors.cells else None
    return rows


def read_taps(path: FilePath, text: str) -> Taps:
    table, note_line, note = find_taps(path, text)
    columns = columns_of(table)
    delays, powers, factors = (choose(quantity, columns) for quantity in (DELAY, POWER, K_FACTOR))
    if delays is None or powers is None:
        raise missing_column(path, text, NAMES[POWER if delays else DELAY])
    rows, laws = _rows(delays, powers, factors), having(FADING, columns)
    for column in laws:
        _read_laws(column, rows)
    fading_is_given = any(column.cells for column in having(K_FACTOR, columns) + laws)
    for column in columns:
        if column.meaning is None:
            pass_over(column, delays, fading_is_given)
    k_factors = tap_fading.k_factors(table, rows, note_line, note)
    if not fading_is_given and not any(k_factors):
        _warn_of_lost_sight(table, rows, text)
    # The taps are sorted, so that rounding gives exactly the same channel for any order of the rows.
    taps = sorted((row.delay, row.power_db, k) for row, k in zip(rows, k_factors, strict=True))
    sorted_delays, powers_db, sorted_factors = zip(*taps, strict=True)
    return Taps(sorted_delays, powers_db, sorted_factors, delays.is_normalized)
