"""How the threads of a parallel kernel share out its items: each takes the next few whenever it is free.

Equal shares would leave a fast core waiting for a slow one. A queue is the array (next, stop, threads).
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline

NEXT, STOP, THREADS = range(3)


def new_queue(start: int, stop: int, threads: int) -> np.ndarray:
    return np.array([start, stop, threads], np.int64)


@intrinsic
def _fetch_add(typing: Any, counter: Any, amount: Any) -> Any:
    """Add to ``counter[0]`` atomically, and return what it was."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, values[1], "monotonic")

    return types.int64(counter, types.int64), lower


@inline
def claim(queue: np.ndarray, count: int) -> tuple[int, int]:
    """The first of up to ``count`` items that no other thread has, and their number: 0 when none are left."""
    first = _fetch_add(queue, count)
    return first, max(0, min(count, queue[STOP] - first))
