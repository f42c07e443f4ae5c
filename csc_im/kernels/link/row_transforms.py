"""This kernel takes the DFTs of many rows in single precision, for the rivals that are DFT-spread."""

import numpy as np
from numba import njit

from ..runtime.dft import ROW, Plan, scratch_rows, transform
from ..runtime.jit import allocating, cached
from ..runtime.lanes import LANES
from ..runtime.memory import aligned
from ..runtime.rows import stacked_rows
from ..runtime.samples import give_rows, part_places, take_rows


@allocating
def _transform_all(plan: Plan, flat: np.ndarray, rows: np.ndarray) -> None:
    """Transpose 16 rows at a time into the lanes, transform them together, and transpose them back."""
    count, length = rows.shape
    scratch, starts, outputs = (
        stacked_rows(scratch_rows(plan)),
        aligned(LANES, np.int64),
        aligned(length, np.int64),
    )
    for n in range(length):
        outputs[n] = plan.order[n] // ROW
    places = part_places(outputs)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            starts[lane] = 2 * length * min(first + lane, count - 1)
        take_rows(flat, starts, plan.sources, scratch)
        transform(plan, scratch)
        give_rows(scratch, places, rows[first : first + LANES])


@cached
@njit(nogil=True)
def transform_rows(plan: Plan, flat: np.ndarray, rows: np.ndarray) -> None:
    """Replace each of the ``rows`` by its transform. ``flat`` must be a one-dimensional view of the same array."""
    _transform_all(plan, flat, rows)
