"""The names that people and instruments give to I, Q, the sample rate and the carrier in variables and headings."""

import math
import re
from collections.abc import Iterable, Mapping

from ...support.notices import notify
from ...support.text import plain, simplify

_PART_WORDS = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature"}
_SIDE_WORDS = {"x": "y", "in": "out", "input": "output", "tx": "rx", "sent": "measured"}
_RATES = (
    "fs", "sr", "rate", "samprate", "samplerate", "samplingrate", "samplefrequency", "samplingfrequency",
    "basebandsamplerate",
)  # fmt: skip
_INTERVALS = ("xdelta", "dt", "sampleinterval")
_CARRIERS = (
    "fc",
    "carrier",
    "carrierfrequency",
    "centerfreq",
    "centerfrequency",
    "centrefrequency",
    "inputcenter",
)
# A smaller rate or carrier is ignored, because it is more likely to be in MHz or GHz than in Hz.
_LEAST_RATE, _LEAST_CARRIER = 4e3, 1e5


def name_words(name: str) -> list[str]:
    """Split a name into lower-case words, so that ``rxDataI (V)`` gives rx, data, i and v."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[IQ])(?=[A-Z][a-z])", " ", plain(name)).casefold()
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"in[\W_]phase", "inphase", text).replace("imaginary", "imag"))


def pairs_among(names: Iterable[str], partners: Mapping[str, str] = _PART_WORDS) -> list[tuple[str, str]]:
    """Return the pairs of names that differ only in a word for I or Q, such as ``rx_re`` and ``rx_im``."""
    by_words = {tuple(name_words(name)): name for name in names}
    return [
        (name, by_words[partner])
        for words, name in by_words.items()
        for at, word in enumerate(words)
        if word in partners and (partner := (*words[:at], partners[word], *words[at + 1 :])) in by_words
    ]


def input_and_output(names: Iterable[str]) -> list[tuple[str, str]]:
    """Return the pairs of names for a device's input and output, such as ``pa_in`` and ``pa_out``."""
    return pairs_among(names, _SIDE_WORDS)


def rate_and_carrier(source: str, settings: Mapping[str, float]) -> tuple[float | None, float | None]:
    """Return the sample rate and the carrier in Hz, from the scalars that were saved with some samples."""
    rates, carriers = {}, {}
    for name, value in settings.items():
        key = simplify(name.rpartition(".")[2]).removesuffix("hz")
        if key in _INTERVALS and value > 0:
            key, value = "rate", float(f"{1 / value:.12g}")
        if key in _RATES and _LEAST_RATE <= value < math.inf:
            rates[value] = name
        if key in _CARRIERS and _LEAST_CARRIER <= value < math.inf:
            carriers[value] = name
    return _only(source, "sample rate", rates), _only(source, "carrier", carriers)


def _only(source: str, what: str, found: dict[float, str]) -> float | None:
    if len(found) > 1:
        notify(
            "ambiguous_setting",
            f"{source} gives more than one {what} ({', '.join(found.values())}), so none is taken.",
        )
    return next(iter(found)) if len(found) == 1 else None
