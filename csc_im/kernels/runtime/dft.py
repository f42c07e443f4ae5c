"""This runs inverse DFTs of any length on 16 sequences at once, one in each lane.

A transform is a list of passes over stacked rows, in place, which ``dft_plans`` draws up. A pass sends some
rows through a butterfly, multiplies each output by a factor of its own, and stores it where an input was.
Each pass costs a load and a store of every row. So no pass only reorders or only multiplies: orders are folded into
the tables of rows, and twiddle factors, chirps and the kernels of convolutions into the factors of the pass before.
"""

from typing import NamedTuple

import numpy as np

from .butterflies import eight, five, four, six, three
from .jit import inline, step
from .lanes import LANES, conj, fma, load, store
from .parts import PARTS, load_parts, store_parts
from .tiles import load_tile, store_tile

CLEAR = 0  # A pass with this in place of a radix zeroes its rows.
RADER = -1  # A pass with this takes two rows a and b to a + b and a + b · factor, as Rader's method needs.
ROW = 2 * LANES  # A stacked row holds so many real numbers.


class Plan(NamedTuple):
    """A plan holds the tables of one transform.

    A *real* plan gives only the real parts of the outputs, and so transforms half as many points.
    """

    sources: np.ndarray  # Each input starts in the row of the scratch that this gives.
    # Each pass has its radix, its end in the next two tables, and whether it needs its factors.
    passes: np.ndarray
    rows: np.ndarray  # These are the rows of one butterfly after another.
    factors: np.ndarray  # Each of those rows is multiplied by its factor here.
    order: np.ndarray  # Each output's real part ends at this offset in the scratch, counted in real numbers.
    folds: np.ndarray  # A real plan has j exp(j2πk/M) here, for k up to M/4. In others it is empty.
    height: int  # The scratch has so many rows.


@inline
def scratch_rows(plan: Plan) -> int:
    """Return the number of stacked rows that a transform works in."""
    return plan.height


@inline
def _butterfly(plan: Plan, scratch: np.ndarray, radix: int, at: int, part: int, scaled: bool) -> None:
    """Run one butterfly on one part of the lanes. Its factors are skipped unless the pass is ``scaled``.

    That choice needs all the outputs in registers at once. Those of radix 8 do not fit, so it always multiplies.
    """
    rows, factors = plan.rows, plan.factors
    if radix == 8:
        store_parts(scratch, rows, at, part, eight(*load_parts(scratch, rows, at, part, 8)), factors, True)
    elif radix == 6:
        store_parts(scratch, rows, at, part, six(*load_parts(scratch, rows, at, part, 6)), factors, scaled)
    elif radix == 5:
        store_parts(scratch, rows, at, part, five(*load_parts(scratch, rows, at, part, 5)), factors, scaled)
    elif radix == 4:
        store_parts(scratch, rows, at, part, four(*load_parts(scratch, rows, at, part, 4)), factors, scaled)
    elif radix == 3:
        store_parts(scratch, rows, at, part, three(*load_parts(scratch, rows, at, part, 3)), factors, scaled)
    elif radix == 2:
        a, b = load_parts(scratch, rows, at, part, 2)
        store_parts(scratch, rows, at, part, (a + b, a - b), factors, scaled)
    else:
        store_parts(scratch, rows, at, part, load_parts(scratch, rows, at, part, 1), factors, scaled)


@step
def transform(plan: Plan, scratch: np.ndarray) -> None:
    """Run the passes, from inputs at ``plan.sources`` to outputs at ``plan.order``."""
    at = 0
    for number in range(len(plan.passes)):
        radix, stop, scaled = plan.passes[number, 0], plan.passes[number, 1], plan.passes[number, 2] != 0
        while at < stop:
            if radix == CLEAR:
                store(scratch, plan.rows[at], 0j)
                at += 1
            elif radix == RADER:
                a, b = load(scratch, plan.rows[at]), load(scratch, plan.rows[at + 1])
                store(scratch, plan.rows[at], a + b)
                store(scratch, plan.rows[at + 1], fma(b, plan.factors[at + 1], a))
                at += 2
            else:
                for part in range(PARTS):
                    _butterfly(plan, scratch, radix, at, part, scaled)
                at += radix


@step
def transpose(plan: Plan, scratch: np.ndarray, planar: np.ndarray) -> None:
    """Give each lane's outputs a planar row of its own. A real plan leaves the imaginary parts untouched."""
    width = planar.shape[2]
    for part in range(1 if len(plan.folds) else 2):
        for at in range(0, len(plan.order), LANES):
            store_tile(planar, part * width + at, 2 * width, load_tile(scratch, plan.order, at, part * LANES))


@inline
def _fold(plan: Plan, stacked: np.ndarray, scratch: np.ndarray) -> None:
    """Write the M/2 inputs whose transform has Re y[2n] as its real and Re y[2n + 1] as its imaginary part.

    The real part of y is the transform of X[k] + conj X[-k], halved. Its even samples come from the sum of those
    values at k and k - M/2, and its odd ones from their difference, times a twiddle factor.
    """
    half = len(plan.sources)
    centre = half - 1  # Subcarrier 0 is in this row.
    for k in range(len(plan.folds)):
        mirror = half - k
        low = load(stacked, centre + k) + conj(load(stacked, centre - k))
        high = load(stacked, centre - mirror if k else centre + half) + conj(load(stacked, centre + mirror))
        even, odd = (low + high) * 0.5, (low - high) * 0.5 * plan.folds[k]
        store(scratch, plan.sources[k], even + odd)
        store(scratch, plan.sources[mirror if k else 0], conj(even - odd))


@step
def idft(plan: Plan, stacked: np.ndarray, planar: np.ndarray, scratch: np.ndarray) -> None:
    """Compute planar[lane, m] = Σ_k stacked[k, lane] exp(j2πkm/M), with k running over the subcarriers."""
    if len(plan.folds):
        _fold(plan, stacked, scratch)
    else:
        for k in range(len(plan.sources)):
            store(scratch, plan.sources[k], load(stacked, k))
    transform(plan, scratch)
    transpose(plan, scratch, planar)
