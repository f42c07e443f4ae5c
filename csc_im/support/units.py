"""Numbers with SI prefixes, and units of time as tables spell them."""

import math

SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}  # by power of 1000


def prefix_for(value: float) -> tuple[float, str]:
    """The power of 1000 that suits a number, and its prefix."""
    power = math.floor(math.log10(abs(value)) / 3) if value else 0
    power = max(min(_PREFIXES), min(max(_PREFIXES), power))
    return 1000.0**power, _PREFIXES[power]


def engineering(value: float | None, unit: str = "", digits: int = 3) -> str:
    """A number with an SI prefix, or a dash if there is none.

    >>> engineering(2.164e-6, "m")
    '2.16 µm'
    """
    if value is None or not math.isfinite(value):
        return "-"
    value = float(f"{value:.{digits}g}") + 0.0  # which is never -0
    scale, prefix = prefix_for(value)
    return f"{value / scale:.{max(digits, 3)}g} {prefix}{unit}".rstrip()
