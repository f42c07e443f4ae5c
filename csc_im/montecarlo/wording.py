"""Settings in a few words, for headings, titles and legends."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from .charts import NamedCurves, literal
from .kinds import Kind, Values, kind_of
from .points import Point, curves

_USUAL_WAVEFORM = {"shifts": 1448, "psk": 2}
_SYMBOLS = {"shifts": "M", "deviation": "D", "fft_size": "N", "active": "L", "psk": "H", "separation": "S"}
_LONGEST_IN_TITLE = 39  # characters of one setting


def _phrase(name: str, value: object) -> str:
    if isinstance(value, str):
        return value
    number = f"{value:g}" if isinstance(value, float) else value
    return f"{_SYMBOLS.get(name, name)} = {number}"


def describe(
    settings: Values, names: Iterable[str], wording: Mapping[str, Callable[[Values], str]] | None = None
) -> str:
    """
    >>> describe({"chirp": "linear", "active": 2}, ["chirp", "active"])
    'linear, L = 2'
    """
    own = wording or {}
    return ", ".join(own[name](settings) if name in own else _phrase(name, settings[name]) for name in names)


def headline(point: Point) -> str:
    """A point's label, the main settings of its curve, and the others where they are not the usual ones."""
    kind, settings = kind_of(point.sweep), point.settings
    usual = _USUAL_WAVEFORM | kind.usual(settings)
    unusual = [name for name, value in usual.items() if settings.get(name, value) != value]
    words = describe(settings, [*kind.essentials, *unusual], kind.wording)
    return f"{point.label}: {words}" if point.label else words


def _differing(kind: Kind, settings: list[Values]) -> list[str]:
    """The settings that tell some curves apart, less those that only follow another."""

    def distinct(names: list[str]) -> int:
        return len({tuple(each[name] for name in names) for each in settings})

    names = [name for name in kind.settings if name != kind.axis and distinct([name]) > 1]
    leading = [name for name in names if name not in kind.followers]
    return leading if distinct(leading) == distinct(names) else names


def named_curves(points: Sequence[Point]) -> tuple[NamedCurves, str]:
    """The curves by their legend entries, and a title with the main settings that they share."""
    groups, kind = curves(points), kind_of(points[0].sweep)
    differing = _differing(kind, [group[0].settings for group in groups])
    labels = [next((point.label for point in group if point.label), "") for group in groups]
    named: NamedCurves = {}
    for group, label in zip(groups, labels, strict=True):
        name = describe(group[0].settings, differing or kind.essentials[-1:], kind.wording)
        if label:
            name = label if labels.count(label) == 1 else f"{label}: {name}"
        name = literal(name)
        named[f"{name} ({len(named) + 1})" if name in named else name] = group
    first = points[0].settings
    shared = [
        name
        for name in kind.essentials
        if name not in differing and len(str(first[name])) <= _LONGEST_IN_TITLE
    ]
    usual = kind.usual(first)
    added = [name for name in kind.added if name not in differing and first[name] != usual.get(name)]
    lines = (describe(first, names, kind.wording) for names in (shared, added) if names)
    return named, literal("\n".join(lines))
