"""Reading phase noise and spectral masks, which are tables of levels in decibels against frequency offsets."""

import functools
import math
import re

import numpy as np

from ...support.notices import notify
from ...support.text import simplify
from ...support.units import engineering, quantity
from ...support.writing import FilePath
from .level_tables import LevelColumn, Levels, Values, read_levels

_HERTZ = re.compile(r"(?<![a-z])[kmg]?hz|[kmg]hz|hz", re.I)
# These prefixes may stand alone for a multiple of hertz, as in 10k. A lone m could be milli or mega.
_PREFIXES = ("k", "K", "M", "G", "g")
_OFFSET = re.compile(r"(f|.*(offset|freq).*?)([kmg]?hz)?|[kmg]?hz")
_BANDWIDTH = r"([\d.]+(?:e[+-]?\d+)?)?[\s;,_]*([km]?hz)"
_BOTH_SIDEBANDS = re.compile(r"(?<![a-z])dsb(?![a-z])|double[\s_-]*side", re.I)
# Offsets without a unit are taken as hertz if the largest reaches this value. Smaller ones are refused, because they
# could well be in kHz or MHz.
_SURELY_HERTZ = 1e3
# No measured level in dBc/Hz is lower than this, since thermal noise is -177 dBc/Hz even for a carrier of 0 dBm.
_LOWEST_DBC = -250
_NOISE, _MASK = "offset_hz,dbc_hz", "offset_mhz,level_dbr"


def _is_noise(heading: str) -> bool:
    return "dbc" in simplify(heading)


def _is_mask(heading: str) -> bool:
    return bool(re.search("db[rc]?$", simplify(heading)))


def _is_offset(heading: str) -> bool:
    return bool(_OFFSET.fullmatch(simplify(heading))) and "db" not in simplify(heading)


@functools.lru_cache(maxsize=64)
def _hertz_in(unit: str) -> float | None:
    """Return the number of hertz in the frequency unit that a heading or a cell's unit names, or None."""
    if unit in _PREFIXES:
        unit += "Hz"
    found = None if "db" in unit.lower() else _HERTZ.search(unit)
    return quantity("the unit", f"1 {found[0]}", "Hz") if found else None


def _scales(path: FilePath, offsets: Values) -> list[float | None]:
    """Return the factor that converts each offset to hertz. Among offsets such as 1k, a bare number is in hertz."""
    if "m" in offsets.units:
        raise ValueError(f"{path}: an offset that ends in m could be in mHz or MHz; write one of those")
    if not any(unit in _PREFIXES for unit in offsets.units):
        return [_hertz_in(unit) for unit in offsets.units]
    if _hertz_in(offsets.heading) not in (None, 1):
        raise ValueError(
            f"{path} has offsets such as 1k under the heading {offsets.heading!r}, which has a prefix too; "
            "head them Offset (Hz)"
        )
    return [1.0 if unit == offsets.heading else _hertz_in(unit) for unit in offsets.units]


def _read(path: FilePath, levels: LevelColumn, example: str) -> tuple[np.ndarray, Values, Levels]:
    """Return the ascending offsets in Hz, the column of levels in its own units, and the whole table."""
    table = read_levels(path, [LevelColumn("offset", _is_offset, scale=_hertz_in), levels], example)
    offsets, values = table.columns
    assert offsets
    assert values
    scales = _scales(path, offsets)
    if not any(offsets.units) and np.abs(offsets.numbers).max() >= _SURELY_HERTZ:
        notify("units", f"{path} names no units for its offsets, so they are read as hertz.")
        scales = [1.0] * len(scales)
    if None in scales or any(_hertz_in(unit) for unit in set(values.units)):
        raise ValueError(
            f"{path}: the offset needs a unit of frequency, and the level decibels, as in {example}"
        )
    return offsets.numbers * np.array(scales), values, table


def _bandwidth(unit: str, preamble: str) -> float | None:
    """Return a level's measurement bandwidth in Hz, from a unit such as dBc/kHz or a line such as RBW 1 kHz."""
    found = re.search(rf"dbc\D*?{_BANDWIDTH}", unit, re.I) or re.search(
        rf"(?:rbw|res\w*\.? ?b\w*)\D*?{_BANDWIDTH}", preamble, re.I
    )
    return quantity("the bandwidth", f"{found[1] or 1} {found[2]}", "Hz") if found else None


def read_phase_noise(path: FilePath) -> tuple[np.ndarray, np.ndarray]:
    """Return a table's ascending offsets in Hz and its levels in dBc/Hz."""
    offsets, levels, table = _read(path, LevelColumn("level", _is_noise), _NOISE)
    corrections = {}
    for unit in set(levels.units):
        if unit and not _is_noise(unit):
            raise ValueError(
                f"{path} has its levels in {unit}; phase noise must be against the carrier, in dBc/Hz"
            )
        bandwidth = _bandwidth(unit, table.preamble)
        if bandwidth is None:
            lack = "has its levels in dBc, and names no bandwidth" if unit else "names no unit for its levels"
            notify("units", f"{path} {lack}, so they are taken as dBc/Hz.")
        elif bandwidth and bandwidth != 1:
            notify(
                "units", f"{path} has its levels in {engineering(bandwidth, 'Hz')}; they are brought to 1 Hz."
            )
        corrections[unit] = 10 * math.log10(bandwidth or 1)
    densities = levels.numbers - [corrections[unit] for unit in levels.units]
    if _BOTH_SIDEBANDS.search(levels.heading):
        notify(
            "units", f"{path} has double-sideband levels; they are lowered by 3 dB to those of one sideband."
        )
        densities = densities - 10 * math.log10(2)
    if densities.min() < _LOWEST_DBC:
        notify(
            "below_thermal",
            f"{path} has a level of {densities.min():g} dBc/Hz, far below thermal noise. If that marks a missing "
            "reading, remove its row.",
        )
    return offsets, densities


def read_mask(path: FilePath) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask's offsets in Hz on both sides and its levels in dBr. A one-sided table is mirrored."""
    offsets, values, _ = _read(path, LevelColumn("level", _is_mask), _MASK)
    levels = values.numbers
    for unit in {unit for unit in values.units if unit and not _is_mask(unit)}:
        raise ValueError(f"{path} has its levels in {unit}; a mask must be against the peak, in dBr")
    if levels.min() >= 0:
        raise ValueError(f"{path} never falls below 0 dBr; write levels under the peak with their minus sign")
    if offsets[-1] <= 0:
        offsets, levels = -offsets[::-1], levels[::-1]
    if offsets[0] >= 0:
        offsets, levels = np.r_[-offsets[::-1], offsets], np.r_[levels[::-1], levels]
    if (at_carrier := np.interp(0, offsets, levels)) < 0:
        raise ValueError(
            f"{path} holds even the carrier to {at_carrier:g} dBr, which no signal can pass; give offsets from the "
            "carrier in place of absolute frequencies, or add a row of 0 dBr at the edge of the channel"
        )
    return offsets, levels
