"""Inverse DFTs of any length on 16 sequences at once, one in each lane, in single precision.

A length M is split into a smooth part A, with no factor above 5, and a rough part P. The two are coprime,
so they need no twiddles between them (Good and Thomas). The P-point transforms become convolutions of a
smooth length: P - 1 where Rader's method allows it, as for 1448 = 8 · 181, or about 2P by Bluestein's.
Every reordering is folded into the tables of a ``Plan``, which ``dft_plans`` builds.
"""

from typing import NamedTuple

import numpy as np

from .butterflies import smooth_idft
from .jit import inline, step
from .lanes import LANES, load, store, transpose_tile


class Plan(NamedTuple):
    sources: np.ndarray  # (A, P) the input row behind each entry of each P-point transform
    chirp: np.ndarray  # (P,) Bluestein's factors; empty for Rader's method
    inner_roots: np.ndarray  # (Q,) roots of unity of the convolution's length
    inner_order: np.ndarray  # (Q,) where `smooth_idft` leaves each of its outputs
    response: np.ndarray  # (Q,) the convolution's kernel, transformed
    picks: np.ndarray  # (P,) where the convolution leaves each output
    outer_roots: np.ndarray  # (A,)
    order: np.ndarray  # (padded M,) where the whole transform leaves each output


@step
def _rough_idft(
    plan: Plan, rows: np.ndarray, sources: np.ndarray, out: np.ndarray, scratch: np.ndarray
) -> None:
    """One P-point transform, as a circular convolution of length Q."""
    rough, inner, rader = len(sources), len(plan.inner_roots), len(plan.chirp) == 0
    first, second = scratch[:inner], scratch[inner:]
    if rader:
        for i in range(inner):
            store(first, i, load(rows, sources[i + 1]))
    else:
        for i in range(rough):
            store(first, i, load(rows, sources[i]) * plan.chirp[i])
        for i in range(rough, inner):
            store(first, i, 0j)
    smooth_idft(first, plan.inner_roots, 1)
    for i in range(inner):
        store(second, i, load(first, plan.inner_order[i]) * plan.response[i])
    if rader:  # entry 0 stands outside the convolution, and adds to every output
        store(out, 0, load(first, 0) + load(rows, sources[0]))
        store(second, 0, load(second, 0) + load(rows, sources[0]))
    smooth_idft(second, plan.inner_roots, 1)
    if rader:
        for i in range(1, rough):
            store(out, i, load(second, plan.picks[i]))
    else:
        for i in range(rough):
            store(out, i, load(second, plan.picks[i]) * plan.chirp[i])


@step
def transpose(stacked: np.ndarray, order: np.ndarray, planar: np.ndarray) -> None:
    """Give each lane's sequence a planar row of its own, taking the stacked rows in ``order``."""
    for at in range(0, len(order), LANES):
        transpose_tile(stacked, order, at, planar)


@inline
def scratch_rows(plan: Plan) -> int:
    return plan.sources.size + 2 * len(plan.inner_roots)


@step
def idft(plan: Plan, stacked: np.ndarray, planar: np.ndarray, scratch: np.ndarray) -> None:
    """planar[lane, m] = Σ_k stacked[k, lane] exp(j2πkm/M), with k running over the subcarriers."""
    smooth, rough = plan.sources.shape
    for a in range(smooth):
        if rough == 1:
            store(scratch, a, load(stacked, plan.sources[a, 0]))
        else:
            _rough_idft(plan, stacked, plan.sources[a], scratch[a * rough :], scratch[smooth * rough :])
    smooth_idft(scratch, plan.outer_roots, rough)
    transpose(scratch, plan.order, planar)
