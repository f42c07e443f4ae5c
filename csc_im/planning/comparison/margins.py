"""Compute the link margins: how much more path loss each waveform bears than the user's, at equal saturated power."""

import math

import numpy as np

from .conditions import AMPLIFIERS
from .measurements import MAIN, Contender, Row, keyed
from .signals import LIMITS_DB

# A margin is drawn only for limits this many decibels or more above the leakage from a waveform's symbol edges.
# Closer to that floor, its back-off depends on which symbols were drawn.
_ABOVE_FLOOR_DB = 3.0
# Only a waveform with room for repetition, or for the code, has these columns.
_SPREAD = ["awgn_ebn0", "channel_ebn0", "saturated_snr"]
_CODED = [*_SPREAD, "channel_saturated_snr"]


def _margin(name: str, row: Row, column: str, reference: Row, own_column: str, bonus_db: float = 0.0) -> Row:
    """Return the difference of two saturated SNRs, with the half-width of its 95% interval."""
    theirs, ours = row[f"{column}_db"], reference[f"{own_column}_db"]
    if theirs is None or ours is None:
        return {f"{name}_db": None, f"{name}_interval_db": None}
    interval = (
        0.0
        if row is reference
        else math.hypot(row[f"{column}_margin_db"], reference[f"{own_column}_margin_db"])
    )
    return {f"{name}_db": ours - theirs + bonus_db, f"{name}_interval_db": interval}


def _at_equal_rate(name: str, row: Row, reference: Row, key: str, scheme: str, column: str) -> Row:
    """Return the margin at the reference's bit rate.

    It is that of the spreading ``scheme`` if the row has one. Otherwise the symbols are stretched or shortened to
    that rate, which changes their energy in proportion.
    """
    spread, plain = keyed(key, scheme + column), keyed(key, column)
    if f"{spread}_db" in row:
        return _margin(keyed(key, name), row, spread, reference, plain)
    stretching_db = 10 * math.log10(row["bit_rate"] / reference["bit_rate"])
    return _margin(keyed(key, name), row, plain, reference, plain, stretching_db)


def with_margins(rows: list[Row], own: str) -> list[Row]:
    """Return the rows with their margins added, and with None for any key that a row lacks."""
    reference, finished = next(row for row in rows if row["waveform"] == own), []
    absent = [f"spread_{name}" for name in _SPREAD] + [f"coded_{name}" for name in _CODED]
    absent += [keyed(key, f"{scheme}_saturated_snr") for key in AMPLIFIERS for scheme in ("spread", "coded")]
    for row in rows:
        margins = _margin("link_margin", row, "saturated_snr", reference, "saturated_snr")
        for key in (MAIN, *AMPLIFIERS):
            margins |= _at_equal_rate("equal_rate_margin", row, reference, key, "spread_", "saturated_snr")
            margins |= _at_equal_rate("coded_margin", row, reference, key, "coded_", "saturated_snr")
        margins |= _at_equal_rate(
            "coded_channel_margin", row, reference, MAIN, "coded_", "channel_saturated_snr"
        )
        blanks = {name + end: row.get(name + end) for name in absent for end in ("_db", "_margin_db")}
        finished.append({name: value for name, value in row.items() if name not in blanks} | blanks | margins)
    return finished


def against_the_limit(
    contender: Contender, reference: Contender, key: str, margin_db: float | None
) -> np.ndarray:
    """Return the margin at each of ``LIMITS_DB``: the measured one, corrected for the change in both back-offs.

    That leaves out how the amplifier's own loss changes, which is some tenths of a decibel at the laxest limits.
    """

    def further_backoff(each: Contender) -> np.ndarray:
        curve = each.regrowths[key]
        backoffs = np.array(
            [curve.backoff_for(limit) for limit in (each.conditions.adjacent_db, *LIMITS_DB)], float
        )
        is_clear = each.regrowth.adjacent_db.min(initial=0) + _ABOVE_FLOOR_DB <= LIMITS_DB
        return np.where(is_clear, backoffs[1:] - backoffs[0], math.nan)

    return (
        (math.nan if margin_db is None else margin_db)
        + further_backoff(reference)
        - further_backoff(contender)
    )
