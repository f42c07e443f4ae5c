"""Checks and conversions of users' arguments. Each refusal is a ``ValueError`` that names the remedy."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .notices import Refusal

# No physical ratio comes near this many decibels, and 10²⁰ still fits in single precision.
MAX_DECIBELS = 200


def _marked(name: str) -> str:
    """Put backticks around the argument that ``name`` begins with, so that the command line can spell it as a flag."""
    return re.sub(r"^(the input \w+|[a-z0-9_]+(?=,|$))", r"`\1`", name)


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise Refusal(f"{_marked(name)} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def count(name: str, value: Any, low: int, high: int) -> int:
    """Return a whole number from ``low`` to ``high``. Unlike ``integer``, this accepts a float such as 1e6."""
    whole = isinstance(value, float) and value.is_integer()
    return integer(name, int(value) if whole else value, low, high)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -1e308 < cast(float, value) < 1e308
    ):
        raise Refusal(f"{_marked(name)} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise Refusal(f"{_marked(name)} must be from {low:g} to {high:g}, not {float(value):g}")
    return float(value)


def decibels(name: str, value: Any) -> float:
    return number(name, value, -MAX_DECIBELS, MAX_DECIBELS)


def choice(name: str, value: Any, options: Sequence[str]) -> int:
    """Return the index of ``value`` in ``options``, or refuse it."""
    if not isinstance(value, str) or value not in options:
        raise Refusal(f"{_marked(name)} must be one of {', '.join(options)}, not {value!r}")
    return options.index(value)


def numeric(
    name: str, value: ArrayLike, length: int | None = None, *, real: bool = False, finite: bool = True
) -> np.ndarray:
    """Return ``value`` as an array of numbers, whose last axis must have ``length`` entries if that is given.

    Pass ``finite=False`` to skip the search for NaN and infinity, for example where a kernel does it.
    """
    array = np.asarray(value)
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        held = "text" if array.dtype.kind in "US" else array.dtype.name
        raise Refusal(f"{_marked(name)} must hold {'real ' if real else ''}numbers, not {held}")
    if length is not None and array.shape[-1:] != (length,):
        raise Refusal(f"{_marked(name)} must have shape (..., {length}), not {array.shape}")
    if finite and array.dtype.kind in "fc" and not np.isfinite(array).all():
        raise Refusal(f"{_marked(name)} must be finite, but holds NaN or infinity")
    return array


def bit_array(bits: ArrayLike, length: int) -> np.ndarray:
    array = numeric("bits", bits, length, real=True)
    unsigned = array.dtype.kind in "bu"
    if array.max(initial=0) > 1 if unsigned else ((array != 0) & (array != 1)).any():
        raise ValueError("bits must all be 0 or 1")
    return array.astype(np.uint8, copy=False)


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the batch shape to which the leading axes of several named arguments broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the leading axes of {listed} do not match") from None


def as_rows(array: np.ndarray, batch: tuple[int, ...], dtype: Any = None, axes: int = 1) -> np.ndarray:
    """Broadcast all but the last ``axes`` axes to ``batch``, and flatten them into one.

    The result is contiguous, aligned and writable, as a kernel needs it.
    """
    tail = array.shape[array.ndim - axes :]
    spread = array if array.shape == batch + tail else np.broadcast_to(array, batch + tail)
    return np.require(spread.reshape(math.prod(batch), *tail), dtype, ["C", "A", "W"])


def seed_value(seed: Any) -> int:
    return integer("seed", seed, 0, 2**64 - 1)
