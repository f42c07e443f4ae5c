"""The self-check compiles a tiny kernel, which uses every private part of Numba that ``stepwise`` depends on."""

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
    """Raise if the kernel does not compile, or gives a wrong answer when fresh or when loaded from the cache."""
    for _ in range(2):  # The second kernel loads what the first one stored.
        kernel = numba.njit(_kernel)
        stepwise.add_kernel(kernel)
        if kernel(_Pair(20, 2)) != 42:
            raise RuntimeError("a compiled step gave a wrong answer")
