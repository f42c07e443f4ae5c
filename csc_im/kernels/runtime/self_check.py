"""A tiny kernel that goes through every private part of Numba that ``stepwise`` leans on."""

from typing import NamedTuple

import numba

from . import stepwise


class _Pair(NamedTuple):
    first: int
    second: int


def _doubled(number: int) -> int:
    return 2 * number


def _weighted_sum(pair: _Pair) -> int:
    return _doubled(pair.first) + pair.second


def _kernel(pair: _Pair) -> int:
    return _weighted_sum(pair)


stepwise.add_step(_doubled, inlined=True)
stepwise.add_step(_weighted_sum)


def run() -> None:
    """Raises if the kernel does not compile, or gives a wrong answer as it is or after a trip through a file."""
    for _ in range(2):  # the second finds the first in the cache
        kernel = numba.njit(_kernel)
        stepwise.add_kernel(kernel)
        if kernel(_Pair(20, 2)) != 42:
            raise RuntimeError("a compiled step gave a wrong answer")
