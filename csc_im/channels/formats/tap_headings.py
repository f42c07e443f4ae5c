"""The meaning of a tap table's headings, in the many spellings that standards and users give them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from ...support.text import plain, simplify

DELAY, POWER, K_FACTOR, FADING = "delay", "power", "K factor", "fading"
NAMES = {DELAY: "delay_ns", POWER: "power_db", K_FACTOR: "k_factor"}
UNIT_ADVICE = {
    DELAY: "head it delay_ns, delay_us, delay_ms, delay_s or normalized_delay",
    POWER: "head it power_db, power_linear or amplitude_linear",
    K_FACTOR: "did you mean k_factor, which is linear, or k_factor_db?",
}
# This finite level stands for a linear power of 0.
SILENT_DB = -1000.0

_NORMALIZED = "normali[sz]ed|norm"
_QUALIFIERS = f"(?:tap|path|cluster|relative|rel|excess|average|avg|mean|received|rx|{_NORMALIZED})*"
_QUANTITIES = {
    DELAY: "(?:time)?delays??|tau|τ|timeofarrival|toa|time",
    POWER: "power(?:level|gain)?s?|pwr|gains?|level|amplitudes?|magnitudes?|attenuation|loss",
    K_FACTOR: "(?:ric(?:ian|ean|e))?(?:kfactors?|k)|ric(?:ian|ean|e)factor",
}
_FADING = re.compile(
    "(?:fading|amplitude|tap|path)?(?:distribution|statistics|type)|fading(?:model)?"
    "|doppler(?:spectrum|category|type|class)|clusterpas|(?:is)?(?:los|lineofsight)"
)
_PER_SECOND = {
    prefix + second: count
    for prefixes, count in (
        (["p", "pico"], 1e12), (["n", "nano"], 1e9), (["u", "μ", "micro"], 1e6), (["m", "milli"], 1e3), ([""], 1.0),
    )
    for prefix in prefixes
    for second in ("s", "sec", "secs", "second", "seconds")
}  # fmt: skip
_DECIBELS = ("db", "dbm", "dbw", "dbr", "dbc")
_LINEAR = ("lin", "linear", "linearscale")
_UNITS = "|".join([*_PER_SECOND, *_DECIBELS, *_LINEAR, "w", "mw", "samples?", "taps?", "chips?", _NORMALIZED])
# Columns with these headings cannot affect a link between isotropic antennas.
_IRRELEVANT = re.compile(
    r"(tap|path|cluster|ray|row)?s?(no|nr|num|number|index|idx|id|n|i)?|unnamed\d*"
    r"|(note|remark|comment|name|label|descr|source|date|year|order|bounce|distance|length|pathlength).*"
    r"|([az]o[ad]|azimuth|elevation|zenith|angle).*"
)
# Columns with these headings would change the channel, so they are refused even if they hold only words.
_PHYSICS = re.compile("phase|doppler|nakagami|weibull|fading|distribution|complex|coeff|^(real|imag)")


@dataclass(frozen=True)
class Heading:
    """A column's quantity. ``convert`` gives seconds, decibels or a linear K, and is None if the unit is unknown."""

    quantity: str
    convert: Callable[[float], float] | None = None
    normalized: bool = False


def from_decibels(level: float) -> float:
    return math.inf if level > 300 else 10 ** (level / 10)


def _to_decibels(factor: int) -> Callable[[float], float]:
    def convert(value: float) -> float:
        if value < 0:
            return math.nan
        return factor * math.log10(value) if value else SILENT_DB

    return convert


def _delay(heading: str, unit: str) -> Heading:
    if unit == "s" and re.search(r"(delays|times|taus)\W*$", plain(heading).lower()):
        unit = ""  # The s is a plural ending, as in "delays", and not the unit of "delay (s)".
    if unit in _PER_SECOND:
        return Heading(DELAY, lambda delay: delay / _PER_SECOND[unit])
    if re.search(_NORMALIZED, simplify(heading)) and re.fullmatch(f"({_NORMALIZED})?", unit):
        return Heading(DELAY, float, normalized=True)
    return Heading(DELAY)


def _power(name: str, unit: str) -> Heading:
    if unit in _DECIBELS:
        sign = -1 if name in ("attenuation", "loss") else 1
        return Heading(POWER, lambda level: sign * level)
    if name.startswith(("power", "pwr")) and unit in (*_LINEAR, "w", "mw"):
        return Heading(POWER, _to_decibels(10))
    if name.startswith(("amplitude", "magnitude")) and unit in _LINEAR:
        return Heading(POWER, _to_decibels(20))
    return Heading(POWER)  # The unit is unknown, since a linear gain could be an amplitude or a power.


def _k_factor(key: str, unit: str) -> Heading:
    if unit == "db":
        return Heading(K_FACTOR, from_decibels)
    return Heading(K_FACTOR, float if unit in _LINEAR or key == "kfactor" else None)


def meaning(heading: str) -> Heading | None:
    """Return what a heading means, or None for a column that csc-im does not read."""
    key = simplify(heading)
    if _FADING.fullmatch(key):
        return Heading(FADING)
    for quantity, names in _QUANTITIES.items():
        if found := re.fullmatch(f"{_QUALIFIERS}({names})(?:in)?({_UNITS})?", key):
            name, unit = found[1], found[2] or ""
            if quantity == DELAY:
                return _delay(heading, unit)
            return _power(name, unit) if quantity == POWER else _k_factor(key, unit)
    return None


def is_readable(heading: str) -> bool:
    """Return whether a heading names both a quantity and its unit."""
    found = meaning(heading)
    return found is not None and found.convert is not None


def is_irrelevant(heading: str) -> bool:
    key, numbers_something = simplify(heading), re.search(r"[\W_](id|number)$", heading.lower())
    return bool(key and (_IRRELEVANT.fullmatch(key) or numbers_something))


def is_angle(heading: str) -> bool:
    """Return whether a heading names an angle of arrival or departure, as in 3GPP's clustered delay lines."""
    return bool(re.fullmatch("[az]o[ad](in)?(deg|degrees)?", simplify(heading)))


def changes_the_physics(heading: str) -> bool:
    return bool(_PHYSICS.search(simplify(heading)))
