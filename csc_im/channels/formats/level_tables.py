"""Tables of levels in decibels against frequency offsets, as for phase noise and spectral masks."""

import re

import numpy as np

from ...support.tables import Table, find_table
from ...support.text import plain, read_text, simplify
from ...support.writing import FilePath

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_OFFSET = re.compile(r"(f|.*(offset|freq).*?)([kmg]?hz)?|([kmg]?hz)")
_UNIT_IN_CELL = re.compile(r"(.*?)\s*([kmg]?hz|db[cr]?(?:/hz)?)?", re.IGNORECASE | re.DOTALL)


def _number(table: Table, line: int, name: str, cell: str) -> tuple[float, str]:
    """A cell's number, and the unit that follows it there, if any."""
    parts = _UNIT_IN_CELL.fullmatch(plain(cell))
    assert parts
    number = float(table.number_text(line, name, parts[1]))
    if not np.isfinite(number):
        raise table.error(line, f"{name} must be finite")
    return number, (parts[2] or "").lower()


def _only(table: Table, keys: list[str], what: str, example: str) -> str:
    if len(keys) != 1:
        raise table.error(table.header_line, f"there must be one column of {what}, as in {example}")
    return keys[0]


def read_levels(path: FilePath, unit: re.Pattern[str], example: str) -> tuple[np.ndarray, np.ndarray]:
    """Offsets in Hz, ascending, and the levels in the column whose simplified heading holds ``unit``.

    An offset's unit stands in its heading or in its cell. Rows of equal offset keep their order.
    """

    def is_level(heading: str) -> bool:
        return bool(unit.search(simplify(heading)))

    def is_offset(heading: str) -> bool:
        return bool(_OFFSET.fullmatch(simplify(heading))) and not is_level(heading)

    def has_unit(heading: str) -> bool:
        return is_level(heading) or (is_offset(heading) and "hz" in simplify(heading))

    def is_bare(heading: str) -> bool:
        return not re.search("[,;|\t]", heading) and (is_level(heading) or is_offset(heading))

    text = read_text(
        path
    )  # headings with units come first, since a title's loose words may pass for bare ones
    table = find_table(path, text, has_unit) or find_table(path, text, is_bare)
    if table is None:
        raise ValueError(
            f"{path} has no headings for offsets and levels; start it with a line like {example}"
        )
    offset_key = _only(table, list(filter(is_offset, table.keys)), "offsets", example)
    level_key = _only(table, list(filter(is_level, table.keys)), "levels", example)
    heading = plain(table.headings[table.keys.index(offset_key)]).lower()
    heading_unit = re.search(r"(?<![a-z])[kmg]?hz|[kmg]hz|hz", heading)
    rows = []
    for line, row in table.rows:
        cells = table.cells(line, row)
        offset, offset_unit = _number(table, line, "the offset", cells[offset_key])
        level, level_unit = _number(table, line, "the level", cells[level_key])
        scale = _HERTZ.get(offset_unit or (heading_unit[0] if heading_unit else ""))
        if scale is None or level_unit in _HERTZ:
            raise table.error(
                line, f"the offset needs a unit of frequency, and the level decibels, as in {example}"
            )
        rows.append((offset * scale, level))
    if len(rows) < 2:
        raise ValueError(f"{path} needs at least two rows under its headings")
    offsets, levels = np.array(sorted(rows, key=lambda row: row[0])).T
    return offsets, levels
