"""Option values that are more than a number: grids, lists and targets."""

import math
import re
from typing import TYPE_CHECKING

import csc_im

if TYPE_CHECKING:
    from csc_im import Target

MAX_GRID = 100_000
_ROUNDING = 1e-9  # of a step, by which a grid may fall short of its stop and still include it
_MOTION_KEYS = {"v": "velocity", "velocity": "velocity", "angle": "angle"}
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


def _run_of_values(option: str, word: str) -> list[float]:
    match [number(option, part) for part in word.split(":")]:
        case [value]:
            return [value]
        case [start, stop]:
            step = 1.0
        case [start, stop, step]:
            pass
        case _:
            raise ValueError(f"{option} takes start:stop:step or a comma list, not {word!r}")
    if step == 0 or (steps := (stop - start) / step) > MAX_GRID:
        raise ValueError(f"{option} {word} is endless or has over {MAX_GRID} values; take a larger step")
    if steps < 0:
        raise ValueError(f"{option} {word} is empty; its step must lead from the start to the stop")
    return [start + step * n for n in range(math.floor(steps + _ROUNDING) + 1)]


def grid(option: str, text: str) -> list[float]:
    """A comma list of numbers and of start:stop:step ranges, stop included."""
    return [value for word in words(text) for value in _run_of_values(option, word)]


def whole_grid(option: str, text: str) -> list[int]:
    return [whole(option, value) for value in grid(option, text)]


def separations(text: str) -> list[int | str]:
    values: list[int | str] = []
    for word in words(text):
        values += ["max"] if word.lower() == "max" else whole_grid("--separation", word)
    return values


def _motion(words: list[str]) -> dict[str, tuple[float, ...]]:
    """A target's velocity and angle, from words such as v=-5:5 and angle=20."""
    motion = {}
    for word in words:
        key, _, value = word.partition("=")
        name = _MOTION_KEYS.get(key.strip().lower())
        if name is None or name in motion:
            raise ValueError(f"--target takes v= and angle= once each after its range, not {word!r}")
        ends = tuple(number("--target", end) for end in value.split(":"))
        motion[name] = tuple(map(math.radians, ends)) if name == "angle" else ends
    return motion


def target(text: str) -> "Target":
    """RANGE or NEAREST:FARTHEST in metres, then @GAIN if it is not -1, then any ,v=M/S and ,angle=DEGREES."""
    still, *motion = words(text)
    place, marked, gain = still.partition("@")
    try:
        ends = tuple(number("--target", end) for end in place.split(":"))
        return csc_im.Target(ends, number("--target", gain) if marked else -1.0, **_motion(motion))
    except ValueError as error:
        raise ValueError(
            f"{error}; write a target as 2.5, 2.5@-0.5 or 1.3:3.3@-0.5, with a real gain, "
            "and one that moves as 2.5@-0.5,v=1.2,angle=20"
        ) from None


def fixed_targets(texts: list[str]) -> tuple[list[float], list[float]]:
    """The ranges and gains of targets that stand still."""
    ranges, gains = [], []
    for each in map(target, texts):
        if not isinstance(each.range, float):
            raise ValueError("here a --target needs one range, not an interval")
        if each.velocity or each.angle:
            raise ValueError("here a --target stands still; leave out its velocity and angle")
        ranges.append(each.range)
        gains.append(each.gain)
    return ranges, gains


def target_count(text: str) -> int | None:
    return None if text.strip().lower() == "auto" else whole("--targets, if not auto,", text)
