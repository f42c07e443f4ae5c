"""Option values that are more than a number: grids, lists and targets."""

import math
from typing import TYPE_CHECKING, Any

import csc_im
from csc_im.support.units import quantity

if TYPE_CHECKING:
    from csc_im import Target

MAX_GRID = 100_000
# A grid includes its stop even if rounding puts the last value beyond it by this share of a step.
_ROUNDING = 1e-9
_MOTION_KEYS = {"v": "velocity", "velocity": "velocity", "angle": "angle"}


def whole(option: str, text: str | float) -> int:
    value = quantity(option, str(text))
    if not value.is_integer():
        raise ValueError(f"{option} needs a whole number, not {text}")
    return int(value)


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def words_or_code(text: str) -> list[Any]:
    """Split a comma list into words, and load the function or class that each ``FILE.py:NAME`` names."""
    from csc_im.support.user_code import named_code

    return [named_code(word) for word in words(text)]


def _ends(option: str, text: str, unit: str | None) -> tuple[float, ...]:
    """Parse numbers that are separated by colons. A unit on the last, as in 1:5:1kHz, applies to all that have none."""
    parts = [part.strip() for part in text.split(":")]
    common = parts[-1].lstrip("0123456789+-−.eE ")
    return tuple(quantity(option, part + common if part[-1:].isdigit() else part, unit) for part in parts)


def limits(option: str, text: str) -> tuple[float, float]:
    """Parse low:high."""
    if len(ends := _ends(option, text, None)) != 2:
        raise ValueError(f"{option} takes low:high, not {text!r}")
    return ends[0], ends[1]


def _run_of_values(option: str, word: str, unit: str | None) -> list[float]:
    match _ends(option, word, unit):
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


def grid(option: str, text: str, unit: str | None = None) -> list[float]:
    """Parse a comma list of numbers and of start:stop:step ranges, which include their stop."""
    return [value for word in words(text) for value in _run_of_values(option, word, unit)]


def whole_grid(option: str, text: str) -> list[int]:
    return [whole(option, value) for value in grid(option, text)]


def separations(text: str) -> list[int | str]:
    values: list[int | str] = []
    for word in words(text):
        values += ["max"] if word.lower() == "max" else whole_grid("--separation", word)
    return values


def _motion(words: list[str]) -> dict[str, tuple[float, ...]]:
    """Parse a target's velocity and angle from words such as v=-5:5 and angle=20."""
    motion = {}
    for word in words:
        key, _, value = word.partition("=")
        name = _MOTION_KEYS.get(key.strip().lower())
        if name is None or name in motion:
            raise ValueError(f"--target takes v= and angle= once each after its range, not {word!r}")
        ends = _ends("--target", value, "deg" if name == "angle" else "m/s")
        motion[name] = tuple(map(math.radians, ends)) if name == "angle" else ends
    return motion


def target(text: str) -> "Target":
    """Parse a target: RANGE or NEAREST:FARTHEST in metres, then any @GAIN, then any ,v=M/S and ,angle=DEGREES."""
    still, *motion = words(text)
    place, marked, gain = still.partition("@")
    try:
        ends = _ends("--target", place, "m")
        return csc_im.Target(ends, quantity("--target", gain) if marked else -1.0, **_motion(motion))
    except ValueError as error:
        raise ValueError(
            f"{error}; write a target as 2.5, 2.5@-0.5 or 1.3:3.3@-0.5, with a real gain, "
            "and one that moves as 2.5@-0.5,v=1.2,angle=20"
        ) from None


def fixed_targets(texts: list[str]) -> tuple[list[float], list[float]]:
    """Parse targets that stand still at one range each, and return their ranges and gains."""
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
