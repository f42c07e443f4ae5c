"""Reading an amplifier's AM/AM and AM/PM curves from the table of a power sweep."""

import re
from collections.abc import Callable

import numpy as np

from ...support.notices import notify
from ...support.text import plain, simplify
from ...support.writing import FilePath
from .level_tables import LevelColumn, Values, read_levels

EXAMPLE = "Pin (dBm),Pout (dBm),Phase (deg)"
# A power or gain beyond this many decibels is no measurement. It may be a mark such as -999.
_ABSURD_DB = 200
# A stated gain may differ from the difference of the two powers by this much, since all three may be rounded to a
# tenth of a decibel.
_GAIN_TOLERANCE_DB = 0.2
# Between two rows the phase may wrap by a whole turn, and change by the half turn that unwrapping can follow.
_LARGEST_PHASE_STEP = 3 * np.pi
_POWER_UNITS = "dbm|dbw|dbfs|db|mw|w"
# These match the headings of the input and output powers. A network analyser heads its input just "Power".
_IN, _OUT = (
    re.compile(rf"(rf)?(p(ower|wr)?)?{way}(put)?(power|level)?({_POWER_UNITS})?{alone}")
    for way, alone in (
        ("in", "|(source)?power(dbm)"),
        ("out", ""),
    )
)
_GAIN = re.compile("(power)?gain(db)?|s21(db)?")
_PHASE = re.compile("(phase(shift)?|ampm)(deg(rees)?|rad)?|s21(phase)?(deg|rad)")
# A heading in degrees or radians that consists of only these words is probably the phase. That rules out a
# temperature and the phase of S11.
_LIKE_PHASE = re.compile(
    "(phase|phs?|pha|angle|ang|arg|phi|φ|theta|θ|am|to|pm|s21|gain|p?out(put)?|transmission|insertion|measured"
    "|unwrapped|rel(ative)?|delta|δ|shift|change|diff(erence)?|dev(iation)?|distortion|of|in)+(deg(rees?)?|rad(ians?)?)"
)


def _heading(pattern: re.Pattern[str]) -> Callable[[str], object]:
    return lambda heading: pattern.fullmatch(simplify(heading.replace("°", "deg")))


def _dbm(path: FilePath, column: Values) -> np.ndarray:
    """Convert a column of powers to dBm. Levels in dB or dBFS are left as they are."""
    found = [re.search(f"({_POWER_UNITS})$", simplify(unit)) for unit in column.units]
    units = np.array([each[0] if each else "" for each in found])
    is_linear = np.isin(units, ["mw", "w"])
    if not all(found) or (column.numbers[is_linear] <= 0).any():
        raise ValueError(f"{path}: powers need a unit, such as dBm, or W above 0, as in {EXAMPLE}")
    levels = np.where(is_linear, 10 * np.log10(np.where(is_linear, column.numbers, 1)), column.numbers)
    return levels + 30 * np.isin(units, ["dbw", "w"])


def _is_in_decibels(gains: Values) -> bool:
    return all("db" in unit.lower() for unit in gains.units)


def _radians(path: FilePath, phases: Values) -> np.ndarray:
    """Convert a column of phases to radians, and unwrap it."""
    if not all(re.search("deg|rad|°", plain(unit), re.I) for unit in phases.units):
        raise ValueError(f"{path}: the phase needs its unit, deg or rad, as in {EXAMPLE}")
    is_radians = np.array(["rad" in unit.lower() for unit in phases.units])
    radians = np.where(is_radians, phases.numbers, np.radians(phases.numbers))
    if (steps := np.abs(np.diff(radians))).max() > _LARGEST_PHASE_STEP:
        before, after = phases.numbers[steps.argmax() :][:2]
        raise ValueError(
            f"{path}: the phase jumps from {before:g} to {after:g}; if one marks a missing reading, remove its row"
        )
    return np.unwrap(radians)


def read_power_sweep(path: FilePath) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ascending input powers in dBm, the gains in dB, and the phases in radians."""
    columns = [
        LevelColumn("input power", _heading(_IN)),
        LevelColumn("output power", _heading(_OUT), optional=True),
        LevelColumn("gain", _heading(_GAIN), optional=True),
        LevelColumn("phase", _heading(_PHASE), optional=True, may_be_heading=_heading(_LIKE_PHASE)),
    ]
    inputs, outputs, gains, phases = read_levels(path, columns, EXAMPLE, needs_headings=True).columns
    assert inputs
    powers = _dbm(path, inputs)
    if outputs:
        gains_db = _dbm(path, outputs) - powers
        if gains and not (
            _is_in_decibels(gains) and np.abs(gains.numbers - gains_db).max() <= _GAIN_TOLERANCE_DB
        ):
            notify(
                "column",
                f"{path}: the column {gains.heading!r} is not the output power less the input in dB, and is ignored.",
            )
    elif gains and _is_in_decibels(gains):
        gains_db = gains.numbers
    else:
        raise ValueError(f"{path} needs a column of output powers, or of gains in dB, as in {EXAMPLE}")
    if not (np.diff(powers) > 0).all() or np.abs([powers, gains_db]).max() > _ABSURD_DB:
        raise ValueError(f"{path} must give each input power once, and no level beyond ±{_ABSURD_DB} dB")
    return powers, gains_db, _radians(path, phases) if phases else np.zeros(len(powers))
