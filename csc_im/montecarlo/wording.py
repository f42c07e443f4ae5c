"""Describe settings in a few words, for headings, titles and legends."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ..support.user_code import HASHED
from ..waveform.full_rate import FULL_RATE
from .cells import setting
from .charts import NamedCurves, literal
from .kinds import Kind, Values, kind_of
from .points import Point, curves

_USUAL_WAVEFORM = {"shifts": 1448, "psk": 2}
_SYMBOLS = {"shifts": "M", "deviation": "D", "fft_size": "N", "active": "L", "psk": "H", "separation": "S"}
_MAPPER_SETTINGS = ("active", "psk", "separation")
# A setting whose value has more characters than this, such as a long scene, is left out of a title.
_LONGEST_IN_TITLE = 39
_LABELS = {
    "ebn0_db": "$E_b/N_0$ (dB)", "active": "Active chirps $L$",
    "shifts": "Subcarriers $M$", "separation": "Separation $S$", "psk": "Phases $H$", "deviation": "Sweep $D$",
    "backoff_db": "Back-off (dB)", "bits_per_symbol": "Bits a symbol",
}  # fmt: skip
_UNITS = {
    "_bit_s": "bit/s",
    "_db": "dB",
    "_hz": "Hz",
    "_m_s": "m/s",
    "_m": "m",
    "_rad": "rad",
    "_deg": "°",
    "_s": "s",
}
_ACRONYMS = {"SNR", "RMSE", "CRLB", "PMEPR", "BER", "BLER", "MSE", "FFT", "CP"}


def _phrase(name: str, value: object) -> str:
    if isinstance(value, str) and name not in _SYMBOLS:
        return value
    if name in ("ebn0_db", "snr_db"):
        return f"{'Eb/N0' if name == 'ebn0_db' else 'SNR'} = {setting(value)} dB"
    return f"{_SYMBOLS.get(name, name)} = {setting(value)}"


def axis_label(name: str) -> str:
    """Return a setting or a figure in words, with the unit that ends its name.

    >>> axis_label("velocity_rmse_m_s"), axis_label("pilots")
    ('Velocity RMSE (m/s)', 'Pilots')
    """
    if name in _LABELS:
        return _LABELS[name]
    ending = next((each for each in _UNITS if name.endswith(each)), "")
    words = " ".join(
        word.upper() if word.upper() in _ACRONYMS else word for word in name.removesuffix(ending).split("_")
    )
    return literal(words[:1].upper() + words[1:]) + (f" ({_UNITS[ending]})" if ending else "")


def without_hashes(names: Sequence[Any]) -> list[Any]:
    """Return the names of the user's code without their hashes, unless that would make two of them the same."""
    short = {name: found[1] for name in names if isinstance(name, str) and (found := HASHED.fullmatch(name))}
    taken = [short.get(name, name) for name in set(names)]
    return [short[name] if name in short and taken.count(short[name]) == 1 else name for name in names]


def describe(
    settings: Values, names: Iterable[str], wording: Mapping[str, Callable[[Values], str]] | None = None
) -> str:
    """Return the named settings in words, separated by commas.

    >>> describe({"chirp": "linear", "active": 2}, ["chirp", "active"])
    'linear, L = 2'
    """
    own = wording or {}
    if settings.get("chirp") in FULL_RATE:  # These set their own L, H and S.
        names = [name for name in names if name not in _MAPPER_SETTINGS]
    return ", ".join(own[name](settings) if name in own else _phrase(name, settings[name]) for name in names)


def headline(point: Point) -> str:
    """Return a heading with a point's label, the main settings of its curve, and any others that are unusual."""
    kind, settings = kind_of(point.sweep), point.settings
    usual = _USUAL_WAVEFORM | kind.usual(settings)
    unusual = [name for name, value in usual.items() if settings.get(name, value) != value]
    words = describe(settings, [*kind.essentials, *unusual], kind.wording)
    return f"{point.label}: {words}" if point.label else words


def _differing(kind: Kind, settings: list[Values]) -> list[str]:
    """Return the settings that tell the curves apart, without those that only change with another."""

    def distinct(names: list[str]) -> int:
        return len({tuple(each[name] for name in names) for each in settings})

    names = [name for name in kind.settings if name in settings[0] and distinct([name]) > 1]
    leading = [name for name in names if not any(name in each for each in kind.followers.values())]
    return leading if distinct(leading) == distinct(names) else names


def _legend_settings(
    chirp: object, groups: Sequence[tuple[Values, list[Point]]], differing: list[str]
) -> list[str]:
    """Return the settings that a curve's legend entry names.

    A rival or a ``Modulation`` names its L, H, S and detector only if they tell its own curves apart.
    """
    if not (chirp in FULL_RATE or HASHED.fullmatch(str(chirp))):
        return differing
    alike = [shared for shared, _ in groups if shared.get("chirp") == chirp]
    return [
        name
        for name in differing
        if name not in (*_MAPPER_SETTINGS, "detector") or len({each[name] for each in alike}) > 1
    ]


def name_groups(groups: Sequence[tuple[Values, list[Point]]]) -> tuple[NamedCurves, str]:
    """Return the curves by their legend entries, and a title. A group is a curve's shared settings and its points."""
    kind = kind_of(groups[0][1][0].sweep)
    differing = _differing(kind, [shared for shared, _ in groups])
    settings = [curve[0].settings | {"chirp": ""} | shared for shared, curve in groups]
    for name in kind.settings:
        for each, value in zip(settings, without_hashes([each[name] for each in settings]), strict=True):
            each[name] = value
    essentials = [name for name in kind.essentials if name in groups[0][0]]
    labels = [next((point.label for point in curve if point.label), "") for _, curve in groups]
    named: NamedCurves = {}
    for each, (shared, curve), label in zip(settings, groups, labels, strict=True):
        name = describe(
            each, _legend_settings(shared.get("chirp"), groups, differing) or essentials[-1:], kind.wording
        )
        if label:
            name = label if labels.count(label) == 1 else f"{label}: {name}"
        name = literal(name)
        named[f"{name} ({len(named) + 1})" if name in named else name] = curve
    first = settings[0]
    common = [
        name for name in essentials if name not in differing and len(str(first[name])) <= _LONGEST_IN_TITLE
    ]
    usual = kind.usual(first)
    if kind.axis in groups[0][0] and kind.axis not in differing:  # The curves run along another setting.
        common.append(kind.axis)
    added = [
        name
        for name in kind.added
        if name in groups[0][0] and name not in differing and first[name] != usual.get(name)
    ]
    lines = (describe(first, names, kind.wording) for names in (common, added) if names)
    return named, literal("\n".join(lines))


def named_curves(points: Sequence[Point]) -> tuple[NamedCurves, str]:
    """Return the curves along the sweep's axis by their legend entries, and a title with their main common settings."""
    kind = kind_of(points[0].sweep)
    names = [name for name in kind.settings if name != kind.axis]
    return name_groups(
        [({name: curve[0].settings[name] for name in names}, curve) for curve in curves(points)]
    )
