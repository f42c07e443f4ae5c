"""This is the kernel of ``estimate_range``. It checks the samples, takes their N-point DFT, and estimates targets.

All of that is in double precision. Sixteen symbols share a DFT, whether they make one estimate or sixteen.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..link.mapper import INDICES, PHASES, Codebook, map_word, new_count
from ..link.spectrum import spread
from ..runtime.dft import Plan, scratch_rows, transform, transpose
from ..runtime.jit import allocating, cached, optional, step
from ..runtime.lanes import LANES, lane_numbers, load, power, repeat, total, where
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.rows import planar_rows
from ..runtime.samples import peak, stack
from .delay_scan import Window, new_grid
from .echo_batches import Results, report
from .echo_sums import SummedEcho, add_to_sums, new_echo
from .estimators import SPARE, Search, new_estimator_space
from .joint_fit import new_targets

# The fit multiplies an echo's energy by the squares of f_c T and of k, so a larger one could overflow.
MAX_ENERGY = 1e250


class Symbols(NamedTuple):
    """These arrays hold the received symbols and what was sent.

    The samples are flat, with real and imaginary parts in turn. They are in ``single`` or ``double``, by their
    precision, and the other is empty.
    """

    single: np.ndarray
    double: np.ndarray
    bits: np.ndarray  # Its shape is (symbols, p).
    shaping: np.ndarray  # This planar row holds c_k.


class EchoIntake(NamedTuple):
    """The DFTs of 16 symbols are taken in these arrays."""

    starts: np.ndarray  # Each lane's samples begin at its entry here.
    scales: np.ndarray  # Each lane's samples are multiplied by its entry here.
    bins: np.ndarray  # The DFT works in these stacked rows.
    spectra: np.ndarray  # Each symbol has a planar row of b_k.


@allocating
def _new_intake(symbol_plan: Plan) -> EchoIntake:
    return EchoIntake(
        starts=aligned(LANES, np.int64),
        scales=aligned(LANES, np.float64),
        bins=aligned((scratch_rows(symbol_plan), 2, LANES), np.float64),
        spectra=planar_rows(LANES, len(symbol_plan.order) + LANES, np.float64),
    )


@optional
def _take_spectra(
    samples: np.ndarray, width: int, first: int, count: int, symbol_plan: Plan, intake: EchoIntake
) -> None:
    """Find b_k of ``count`` symbols. It is NaN for a symbol that is not finite, be that only in its prefix."""
    size = len(symbol_plan.sources)
    prefix = width - 2 * size
    for lane in range(LANES):
        start = (first + min(lane, count - 1)) * width
        intake.starts[lane] = start + prefix
        intake.scales[lane] = np.nan if math.isnan(peak(samples[start : start + prefix])) else 1 / size
    stack(samples, intake.starts, intake.scales, symbol_plan.sources, intake.bins)
    transform(symbol_plan, intake.bins)
    transpose(symbol_plan, intake.bins, intake.spectra)


@step
def _add_symbol(shifts: int, sent: np.ndarray, received: np.ndarray, echo: SummedEcho, fresh: bool) -> float:
    """Add a symbol to the echo's sums, and return its energy."""
    energy = repeat(0.0)
    for at in range(0, sent.shape[1], LANES):
        b = load(received, at)
        add_to_sums(echo, at, load(sent, at), b, fresh)
        energy += where(lane_numbers(np.float64) < shifts - at, power(b), 0.0)
    return total(energy)


@allocating
def _estimate_some(
    queue: np.ndarray,
    book: Codebook,
    symbol_plan: Plan,
    window: Window,
    plan: Plan,
    search: Search,
    symbols: Symbols,
    results: Results,
) -> None:
    echo, grid, intake = new_echo(window), new_grid(window, plan), _new_intake(symbol_plan)
    targets, space = new_targets(search.most + SPARE), new_estimator_space(window, search.most)
    word, count = aligned((2, book.active), np.int64), new_count(book)
    sent = aligned(symbols.shaping.shape, np.float64)
    combined = search.observations // book.shifts
    width = (len(symbols.single) + len(symbols.double)) // len(symbols.bits)
    while True:
        first, claimed = claim(queue, max(1, LANES // combined))
        if not claimed:
            return
        start, stop = first * combined, (first + claimed) * combined
        for symbol in range(start, stop):
            item, number = symbol // combined, symbol % combined
            lane = (symbol - start) % LANES
            if lane == 0 and len(symbols.single):
                _take_spectra(symbols.single, width, symbol, stop - symbol, symbol_plan, intake)
            elif lane == 0:
                _take_spectra(symbols.double, width, symbol, stop - symbol, symbol_plan, intake)
            map_word(book, symbols.bits[symbol], word[INDICES], word[PHASES], count)
            spread(book, symbols.shaping, word[INDICES], word[PHASES], sent)
            results.energies[item] += _add_symbol(book.shifts, sent, intake.spectra[lane], echo, number == 0)
            if number == combined - 1 and results.energies[item] < MAX_ENERGY:
                report(window, search, echo, grid, targets, space, results, item)


@cached
@njit(parallel=True, nogil=True)
def estimate_symbols(
    queue: np.ndarray,
    book: Codebook,
    symbol_plan: Plan,
    window: Window,
    plan: Plan,
    search: Search,
    symbols: Symbols,
    results: Results,
) -> None:
    """Estimate each echo's targets, and add its energy to the results. An echo with too much energy is skipped."""
    for _ in prange(queue[THREADS]):
        _estimate_some(queue, book, symbol_plan, window, plan, search, symbols, results)
