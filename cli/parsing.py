"""Option values that are more than a number: grids, lists and targets."""

import math
import re
from typing import Any

import csc_im

MAX_GRID = 100_000
_PER_SECOND = {"p": 1e12, "n": 1e9, "u": 1e6, "µ": 1e6, "μ": 1e6, "m": 1e3, "": 1.0}


def number(option: str, text: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{option} needs a finite number, not {text.strip()!r}")
    return value


def seconds(option: str, text: str) -> float:
    """A time in seconds, or with its unit: 3e-8 or 30ns."""
    if found := re.fullmatch(r"(.*?)\s*([pnuµμm]?)s", text.strip()):
        return number(option, found[1]) / _PER_SECOND[found[2]]
    return number(option, text)


def whole(option: str, text: str | float) -> int:
    value = number(option, str(text))
    if not value.is_integer():
        raise ValueError(f"{option} needs a whole number, not {text}")
    return int(value)


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def grid(option: str, text: str) -> list[float]:
    """A comma list of numbers and of start:stop:step ranges, stop included."""
    values: list[float] = []
    for word in words(text):
        parts = [number(option, part) for part in word.split(":")]
        if len(parts) > 3:
            raise ValueError(f"{option} takes start:stop:step or a comma list, not {word!r}")
        start = parts[0]
        stop = parts[:2][-1]
        step = parts[2] if len(parts) == 3 else 1.0
        if step == 0 or (stop - start) / step > MAX_GRID:
            raise ValueError(f"{option} {word} is endless or has over {MAX_GRID} values; take a larger step")
        if (stop - start) / step < 0:
            raise ValueError(f"{option} {word} is empty; its step must lead from the start to the stop")
        values += [start + step * n for n in range(math.floor((stop - start) / step + 1e-9) + 1)]
    return values


def whole_grid(option: str, text: str) -> list[int]:
    return [whole(option, value) for value in grid(option, text)]


def separations(text: str) -> list[int | str]:
    return [
        value
        for word in words(text)
        for value in (["max"] if word.lower() == "max" else whole_grid("--separation", word))
    ]


def target(text: str) -> Any:
    """RANGE or NEAREST:FARTHEST in metres, then @GAIN if it is not -1."""
    place, marked, gain = text.partition("@")
    try:
        ends = tuple(number("--target", end) for end in place.split(":"))
        return csc_im.Target(ends, number("--target", gain) if marked else -1.0)
    except ValueError as error:
        raise ValueError(
            f"{error}; write a target as 2.5, 2.5@-0.5 or 1.3:3.3@-0.5, with a real gain"
        ) from None


def fixed_targets(texts: list[str]) -> tuple[list[float], list[float]]:
    """The ranges and gains of targets that stand still."""
    targets = [target(text) for text in texts]
    if not all(isinstance(each.range, float) for each in targets):
        raise ValueError("here a --target needs one range, not an interval")
    return [each.range for each in targets], [each.gain for each in targets]


def target_count(text: str) -> int | None:
    return None if text.strip().lower() == "auto" else whole("--targets, if not auto,", text)
