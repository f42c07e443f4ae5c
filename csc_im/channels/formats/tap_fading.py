"""The fading of each tap of a table, from its K factor, from words such as "LOS path", and from the table's note."""

import math
import re
from dataclasses import dataclass

from ...support.tables import Table
from ...support.text import plain, simplify
from .tap_headings import from_decibels

RAYLEIGH, RICIAN, FIXED = "Rayleigh", "Rician", "LOS path"
# A stated K factor may differ from the ratio of its two powers by this much, since all three may be rounded to a
# tenth of a decibel.
K_TOLERANCE_DB = 0.2
_SIGHT = "los|lineofsight|specular|direct"
_WORDS = {
    # The name of a Doppler spectrum or of a cluster's angular distribution implies a Rayleigh tap.
    RAYLEIGH: r"rayleigh|nlos|nonlos|diffuse|scattered|laplacian|class(ic(al)?)?|jakes|flat|gauss?(ian)?[12i]*",
    RICIAN: f"({_SIGHT})?ric(e|ian|ean)({_SIGHT})?",
    FIXED: f"({_SIGHT})+|constant|fixed|static|deterministic|nonfading|nofading",
}
_FLAGS = dict.fromkeys(["1", "yes", "true", "x"], FIXED) | dict.fromkeys(["0", "no", "false"], RAYLEIGH)
_STATED_K = re.compile(
    r"\bK[ _]?1?(?:[ -]?factor)?\s*(?:=|:|of)\s*([+-]?\d+(?:[.,]\d+)?)\s*(dB)?", re.IGNORECASE
)
_MENTION = re.compile(r"(?<!non-)(?<!no )\b(los|line.of.sight|specular|ric(e|ian|ean))\b", re.IGNORECASE)
REMEDY = "add a column k_factor, or one headed fading that says LOS path or Rayleigh"


@dataclass
class Row:
    """One row of a tap table. The fading distribution ``law`` and ``k_factor`` are None if the row omits them."""

    line: int
    delay: float
    power_db: float
    law: str | None = None
    k_factor: float | None = None


def law_of(cell: str) -> str | None:
    """Return the fading distribution that a cell names, as in ``Specular (LOS path)`` or ``Rician, K = 10 dB``."""
    key = simplify(_STATED_K.sub("", plain(cell)))
    for law, words in _WORDS.items():
        if re.fullmatch(f"({words})(path|ray|tap|component|fading|distribution)?", key):
            return law
    return None


def law_of_flag(cell: str) -> str | None:
    """Return the fading distribution that a yes or no means in a column headed LOS."""
    return _FLAGS.get(simplify(cell)) or law_of(cell)


def stated_k(text: str) -> float | None:
    """Return the linear K factor that a text such as ``K1 = 13.3 dB`` states, or None."""
    found = _STATED_K.search(plain(text))
    if found is None:
        return None
    value = float(found[1].replace(",", "."))
    return from_decibels(value) if found[2] else value


def mentions_sight(text: str) -> bool:
    return bool(_MENTION.search(plain(text)) or stated_k(text))


def refuse_unread_sight(table: Table, line: int, text: str) -> ValueError:
    return table.error(line, f"{text.strip()[:60]!r} speaks of a line of sight, but no tap has one; {REMEDY}")


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=from_decibels(K_TOLERANCE_DB) - 1)


def _pair_k(row: Row, rows: list[Row]) -> float | None:
    """Return the K factor of a tap that is given as two rows of equal delay, taking ``row`` as its line of sight."""
    twins = [other for other in rows if other.delay == row.delay and other is not row]
    return from_decibels(row.power_db - twins[0].power_db) if len(twins) == 1 else None


def _k_factor(table: Table, row: Row, rows: list[Row]) -> float:
    if row.k_factor is None:
        if row.law == RICIAN:
            raise table.error(
                row.line, "a Rician tap needs its K factor; add a column k_factor or k_factor_db"
            )
        return math.inf if row.law == FIXED else 0.0
    if row.k_factor < 0:
        raise table.error(
            row.line, f"k_factor is linear, so it cannot be {row.k_factor:g}; head decibels k_factor_db"
        )
    if (row.law == RAYLEIGH and row.k_factor > 0) or (row.law == FIXED and row.k_factor == 0):
        raise table.error(
            row.line, f"{row.law} contradicts a linear K factor of {row.k_factor:g}; change one"
        )
    if row.law == FIXED and math.isfinite(row.k_factor) and (of_pair := _pair_k(row, rows)) is not None:
        if not _agree(of_pair, row.k_factor):
            raise table.error(
                row.line, f"the two rows of this tap give a linear K of {of_pair:.3g}, not {row.k_factor:.3g}"
            )
        return math.inf
    return row.k_factor


def _apply_note(table: Table, rows: list[Row], line: int, note: str) -> None:
    """Apply a note that states the first tap's K factor, as 3GPP's tables have. It must agree with the rows."""
    first = min(rows, key=lambda row: (row.delay, -row.power_db))
    k_factor = stated_k(note)
    if k_factor is None:
        return
    if not re.search(r"first tap|tap\W*1\b", note, re.IGNORECASE):
        raise table.error(
            line, "this note gives a K factor, but not for the first tap; put it in a column k_factor"
        )
    if first.k_factor is not None and math.isfinite(first.k_factor) and not _agree(first.k_factor, k_factor):
        raise table.error(line, f"this note's K factor is not that of line {first.line}; change one")
    if _pair_k(first, rows) is not None and first.law != RAYLEIGH:
        first.law = FIXED
    elif first.law not in (RICIAN, FIXED) and first.k_factor is None:
        raise refuse_unread_sight(table, line, note)
    first.k_factor = k_factor


def k_factors(table: Table, rows: list[Row], note_line: int, note: str) -> list[float]:
    """Return each row's linear K factor, which is 0 for Rayleigh fading and infinite for no fading."""
    _apply_note(table, rows, note_line, note)
    factors = [_k_factor(table, row, rows) for row in rows]
    if mentions_sight(note) and not any(factors):
        raise refuse_unread_sight(table, note_line, note)
    return factors
