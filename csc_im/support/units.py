"""Parsing and formatting of numbers with SI prefixes and units."""

import math
import re
from decimal import Decimal

from .text import plain

SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
# Each SI prefix is listed under its power of 1000.
_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}
_FACTORS = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9, "t": 1e12}
_HERTZ = {"": 1.0, "m": 1e6} | {prefix: _FACTORS[prefix] for prefix in "kgt"}
# For each unit, this gives the factor of every spelling that it accepts, in lower case.
_SPELLINGS = {
    "s": SECONDS | {"ps": 1e-12, "min": 60.0},
    "Hz": {prefix + name: factor for prefix, factor in _HERTZ.items() for name in ("hz", "sps", "s/s", "")},
    "m": {"m": 1.0, "cm": 0.01, "ft": 0.3048} | {f"{prefix}m": _FACTORS[prefix] for prefix in "nuμmk"},
    "m/s": {"m/s": 1.0, "cm/s": 0.01, "mm/s": 1e-3, "km/s": 1e3, "km/h": 1 / 3.6, "mph": 0.44704},
    "dB": {"db": 1.0, "dbc": 1.0, "dbi": 1.0},
    "dBm": {"dbm": 1.0},
    "ppm": {"ppm": 1.0, "ppb": 1e-3},
    "deg": {"deg": 1.0, "°": 1.0, "degrees": 1.0, "rad": 180 / math.pi},
}
# Case matters in a prefix of watts, since MW is not mW.
_MILLIWATTS = {prefix + watt: 1e3 * _FACTORS.get(prefix, 1.0) for prefix in ("", *"pnuμmk") for watt in "Ww"}
_DBM_AT_ZERO = {"dbw": 30.0, "dbmw": 0.0}
_QUANTITY = re.compile(r"([+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\D*)")


def quantity(name: str, text: str, unit: str | None = None) -> float:
    """Parse a finite number, which may end in ``unit`` or in a like unit, and return its value in ``unit``.

    >>> quantity("delay", "30ns", "s"), quantity("carrier", "433.92M", "Hz"), quantity("speed", "36 km/h", "m/s")
    (3e-08, 433920000.0, 10.0)
    """
    found = _QUANTITY.fullmatch(plain(text))
    if found and unit == "dBm" and found[2] in _MILLIWATTS and 0 < float(found[1]) < math.inf:
        return 10 * math.log10(float(found[1]) * _MILLIWATTS[found[2]])
    if found and unit == "dBm" and found[2].lower() in _DBM_AT_ZERO and math.isfinite(float(found[1])):
        return float(found[1]) + _DBM_AT_ZERO[found[2].lower()]
    factors = {"": 1.0} | _SPELLINGS.get(unit or "", {})
    if found and found[2].lower() in factors:
        # Only case tells millihertz from megahertz, and the lower-case "mhz" is always the latter.
        factor = 1e-3 if found[2] == "mHz" else factors[found[2].lower()]
        # Decimal arithmetic makes 30ns exactly the float 30e-9.
        value = float(Decimal(found[1]) * Decimal(repr(factor)))
        if math.isfinite(value):
            return value
    wanted = f"a finite number, in {unit} unless it names a like unit" if unit else "a finite number"
    raise ValueError(f"{name} needs {wanted}, not {text.strip()!r}")


def prefix_for(value: float) -> tuple[float, str]:
    """Return the power of 1000 in which a number is best shown, and the SI prefix of that power."""
    power = math.floor(math.log10(abs(value)) / 3) if value else 0
    power = max(min(_PREFIXES), min(max(_PREFIXES), power))
    return 1000.0**power, _PREFIXES[power]


def engineering(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Format a number with an SI prefix. A missing or non-finite value is shown as a dash.

    >>> engineering(2.164e-6, "m")
    '2.16 µm'
    """
    if value is None or not math.isfinite(value):
        return "-"
    value = float(f"{value:.{digits}g}") + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    scale, prefix = prefix_for(value)
    return f"{value / scale:.{max(digits, 3)}g} {prefix}{unit}".rstrip()


def listed(words: list[str], most: int = 3) -> str:
    """Join up to ``most`` words as a sentence lists them, and count the rest.

    >>> listed(["1 m", "2 m"]), listed(list("abcde"))
    ('1 m and 2 m', 'a, b, c and 2 more')
    """
    *others, last = words if len(words) <= most else [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(others)} and {last}" if others else last
