"""Inverse DFTs of any length on 16 sequences at once, one in each lane.

A transform is a list of passes over stacked rows, in place, which ``dft_plans`` draws up. A pass sends some
rows through a butterfly, multiplies each output by a factor of its own, and stores it where an input was.
Storing is what a pass costs. So no pass only reorders or only multiplies: orders are folded into the tables
of rows, and twiddles, chirps and the kernels of convolutions into the factors of the pass before.
"""

from typing import NamedTuple

import numpy as np

from .butterflies import eight, five, four, six, three
from .jit import inline, step
from .lanes import LANES, conj, fma, load, store
from .parts import PARTS, load_parts, store_parts
from .tiles import load_tile, store_tile

# Besides a radix, a pass can be one of these.
CLEAR = 0  # zeroes its rows
RADER = -1  # takes a and b to a + b and a + b · factor
ROW = 2 * LANES  # the real numbers in a stacked row


class Plan(NamedTuple):
    """A real plan, whose outputs are only the real parts, transforms half as many points."""

    sources: np.ndarray  # (points,) the row of the scratch in which each input starts
    passes: np.ndarray  # (passes, 2) each one's radix, and where its part of the next two tables ends
    rows: np.ndarray  # the rows of one butterfly after another
    factors: np.ndarray  # of each of those
    order: np.ndarray  # (padded outputs,) where the real part of each ends up, as a position in the scratch
    folds: np.ndarray  # j exp(j2πk/M) for k up to M/4; empty unless the plan is real
    height: int  # of the scratch, in rows


@inline
def scratch_rows(plan: Plan) -> int:
    return plan.height


@inline
def _butterfly(plan: Plan, scratch: np.ndarray, radix: int, at: int, part: int) -> None:
    rows, factors = plan.rows, plan.factors
    if radix == 8:
        store_parts(scratch, rows, at, part, eight(*load_parts(scratch, rows, at, part, 8)), factors)
    elif radix == 6:
        store_parts(scratch, rows, at, part, six(*load_parts(scratch, rows, at, part, 6)), factors)
    elif radix == 5:
        store_parts(scratch, rows, at, part, five(*load_parts(scratch, rows, at, part, 5)), factors)
    elif radix == 4:
        store_parts(scratch, rows, at, part, four(*load_parts(scratch, rows, at, part, 4)), factors)
    elif radix == 3:
        store_parts(scratch, rows, at, part, three(*load_parts(scratch, rows, at, part, 3)), factors)
    elif radix == 2:
        a, b = load_parts(scratch, rows, at, part, 2)
        store_parts(scratch, rows, at, part, (a + b, a - b), factors)
    else:
        store_parts(scratch, rows, at, part, load_parts(scratch, rows, at, part, 1), factors)


@step
def transform(plan: Plan, scratch: np.ndarray) -> None:
    """Run the passes, from inputs at ``plan.sources`` to outputs at ``plan.order``."""
    at = 0
    for number in range(len(plan.passes)):
        radix, stop = plan.passes[number, 0], plan.passes[number, 1]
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
                    _butterfly(plan, scratch, radix, at, part)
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
    """The M/2 inputs whose transform has Re y[2n] as its real and Re y[2n + 1] as its imaginary part.

    The real part of y is the transform of X[k] + conj X[-k], halved. Its even and odd samples come from
    the sum and the turned difference of those at k and k - M/2.
    """
    half = len(plan.sources)
    centre = half - 1  # the row of subcarrier 0
    for k in range(len(plan.folds)):
        mirror = half - k
        low = load(stacked, centre + k) + conj(load(stacked, centre - k))
        high = load(stacked, centre - mirror if k else centre + half) + conj(load(stacked, centre + mirror))
        even, odd = (low + high) * 0.5, (low - high) * 0.5 * plan.folds[k]
        store(scratch, plan.sources[k], even + odd)
        store(scratch, plan.sources[mirror if k else 0], conj(even - odd))


@step
def idft(plan: Plan, stacked: np.ndarray, planar: np.ndarray, scratch: np.ndarray) -> None:
    """planar[lane, m] = Σ_k stacked[k, lane] exp(j2πkm/M), with k running over the subcarriers."""
    if len(plan.folds):
        _fold(plan, stacked, scratch)
    else:
        for k in range(len(plan.sources)):
            store(scratch, plan.sources[k], load(stacked, k))
    transform(plan, scratch)
    transpose(plan, scratch, planar)
