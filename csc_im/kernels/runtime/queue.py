"""The threads of a parallel kernel share its items through a queue: each claims a few whenever it is free.

Equal shares would leave a fast core waiting for a slow one. A queue is an array of three integers: the next
unclaimed item, the end of the items, and the number of threads.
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
    """Add to ``counter[0]`` atomically, and return its previous value."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, values[1], "monotonic")

    return types.int64(counter, types.int64), lower


@inline
def claim(queue: np.ndarray, count: int) -> tuple[int, int]:
    """Take up to ``count`` items for this thread. Return the first and their number, which is 0 if none are left."""
    first = _fetch_add(queue, count)
    return first, max(0, min(count, queue[STOP] - first))
