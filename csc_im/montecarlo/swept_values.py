"""Check and normalise the lists of values that a sweep runs over."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.user_code import UserCode
from ..waveform.parameters import Waveform, as_it_stands

MAX_POINTS = 10_000
Item = TypeVar("Item")


def one_or_more(name: str, value: Any, kind: type[Item]) -> list[Item]:
    """Return a single value, or several, as a list without repeats."""
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values or not all(isinstance(each, kind) for each in values):
        raise ValueError(f"{name} must be a {kind.__name__} or a list of them, not {value!r}")
    return list(dict.fromkeys(values))


def methods(name: str, value: Any, built_in: Sequence[str]) -> list[str | UserCode]:
    """Return one or more names of built-in methods and functions of the user's, as a list without repeats."""
    found: dict[str, str | UserCode] = {}
    for each in value if isinstance(value, Iterable) and not isinstance(value, str) else [value]:
        if isinstance(each, type) or not (callable(each) or isinstance(each, str)):
            raise ValueError(f"{name} must be a name or a function, or a list of them, not {each!r:.60}")
        if isinstance(each, str):
            checks.choice(name, each, built_in)
        method = each if isinstance(each, str) else UserCode(each)
        found.setdefault(method if isinstance(method, str) else method.name, method)
    if not found:
        raise ValueError(f"{name} must be a name or a function, or a list of them, not {value!r}")
    return list(found.values())


def waveforms(value: Waveform | Iterable[Waveform]) -> list[Waveform]:
    current = [as_it_stands(each) for each in one_or_more("wf", value, Waveform)]
    if len(set(current)) < len(current):
        raise ValueError(
            "two waveforms share one Modulation, which was changed between them; give each its own"
        )
    return current


def decibel_grid(name: str, value: ArrayLike) -> list[float]:
    """Return the levels, rounded to a millionth of a decibel, without repeats."""
    levels = np.ravel(checks.numeric(name, value, real=True)).tolist()
    if not 0 < len(levels) <= MAX_POINTS:
        raise ValueError(f"{name} must have from 1 to {MAX_POINTS} values, not {len(levels)}")
    return list(dict.fromkeys(round(checks.decibels(name, level), 6) + 0.0 for level in levels))
