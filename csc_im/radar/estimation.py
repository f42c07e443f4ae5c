"""The range estimators, which solve equation (10): the delays and gains that minimise |b - WTa|².

``mf`` is the matched filter (11) with successive cancellation (12), and ``lmmse`` is the same with (15) in place of
(11). ``joint`` minimises (10) itself. This module checks and arranges the arrays, and ``kernels.radar.estimators``
computes.
"""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..channels.targets import MAX_TARGETS
from ..kernels.radar.echo_batches import Results, estimate_echoes
from ..kernels.radar.estimators import Search
from ..kernels.radar.sample_batches import MAX_ENERGY, Symbols, estimate_symbols
from ..kernels.runtime import batches
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..support import checks
from ..support.notices import Refusal, notify
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, noise_variance
from ..waveform.symbols import MAX_LANE_DFT, sample_parts, shaping_row, symbol_plan
from .echoes import check_radar, delay_window, echo_rows, echo_sums, period_range, scan_plan

# The kernels know an estimator by its position here.
EstimatorName = Literal["mf", "lmmse", "joint"]
ESTIMATORS: tuple[EstimatorName, ...] = get_args(EstimatorName)
MAX_COARSE_GRID = 1 << 24
# A thread is given at least this many echoes, since fewer are not worth the cost of waking it.
_GRAIN = 4


@dataclass(frozen=True)
class RangeEstimate:
    """The targets that were found in some echoes, nearest first.

    Attributes:
        ranges: The ranges (..., targets) are in metres. Where the targets were counted, NaN fills the shorter lists.
        gains: The gains (..., targets) are real if the estimate was coherent, and complex otherwise.
        uncertainties: These are the ranges' standard deviations in metres, by the Cramér–Rao bound at the estimate.
            They presume the right peak and, if the estimate was coherent, the right carrier lobe.
        count: Each echo has this many targets, (...).
        snr_db: This is the SNR (...) that was given, or else the one that the fit's residual shows.
    """

    ranges: np.ndarray
    gains: np.ndarray
    uncertainties: np.ndarray
    count: np.ndarray
    snr_db: np.ndarray


def search_options(
    wf: Waveform,
    *,
    targets: int | None,
    estimator: str,
    coherent: bool,
    false_alarm: float,
    max_targets: int,
    coarse_grid: int | None,
    symbols: int,
) -> Search:
    """Check the arguments of ``estimate_range``, and return them in the form that the kernels take."""
    check_radar(wf, coherent)
    false_alarm = checks.number("false_alarm", false_alarm, 1e-30, 0.5)
    max_targets = checks.integer("max_targets", max_targets, 1, MAX_TARGETS)
    return Search(
        estimator=checks.choice("estimator", estimator, ESTIMATORS),
        coherent=bool(coherent),
        most=max_targets
        if targets is None
        else checks.integer("targets, unless they are to be counted,", targets, 1, MAX_TARGETS),
        false_alarm=false_alarm if targets is None else 0.0,
        coarse_points=0
        if coarse_grid is None
        else checks.integer("coarse_grid", coarse_grid, 2, MAX_COARSE_GRID),
        observations=symbols * wf.shifts,
    )


def _blank_results(search: Search, energies: np.ndarray, variance: float) -> Results:
    shape = len(energies), search.most
    return Results(
        energies=np.array(energies, float),
        noise=np.full(len(energies), variance, float),
        delays=np.full(shape, np.nan),
        gains=np.full(shape, np.nan, complex),
        variances=np.full(shape, np.nan),
    )


def _in_metres(wf: Waveform, results: Results) -> tuple[np.ndarray, ...]:
    """Convert the kernels' results to ranges, gains, the ranges' standard deviations, and σ²."""
    period = period_range(wf)
    # The noise is kept above zero, so that an infinite bound stays infinite and does not become NaN.
    noise = np.maximum(results.noise, np.finfo(float).tiny)
    return (
        results.delays * period,
        results.gains,
        np.sqrt(results.variances * noise[:, None]) * period,
        results.noise,
    )


def _check_energy(energy: np.ndarray) -> None:
    if not (energy < MAX_ENERGY).all():
        raise ValueError("the echo's energy overflows; scale it down")


def estimate_from_sums(
    wf: Waveform,
    search: Search,
    matched: np.ndarray,
    weights: np.ndarray,
    energy: np.ndarray,
    variance: float,
    threads: int | None = None,
) -> tuple[np.ndarray, ...]:
    """Estimate ranges, gains, uncertainties and σ² from rows of ``matched_sums``. An unknown ``variance`` is NaN."""
    _check_energy(energy)
    results = _blank_results(search, energy, variance)
    arguments = delay_window(wf), scan_plan(wf), search, matched, weights, results
    launch(estimate_echoes, len(matched), *arguments, threads=threads, grain=_GRAIN)
    return _in_metres(wf, results)


def _estimate_from_samples(
    wf: Waveform, search: Search, samples: np.ndarray, words: np.ndarray, variance: float
) -> tuple[np.ndarray, ...]:
    """Estimate ranges, gains, uncertainties and σ² from the results of ``echo_rows``.

    The samples need not have been checked: any that are not finite are refused here.
    """
    if wf.fft_size > MAX_LANE_DFT or not wf.has_chirps:
        return estimate_from_sums(
            wf, search, *echo_sums(wf, checks.numeric("echo", samples), words), variance
        )
    estimates, combined = words.shape[:2]
    bits = words.reshape(estimates * combined, wf.bits_per_symbol)
    symbols = Symbols(*sample_parts(samples, (estimates, combined)), bits, shaping_row(wf))
    results = _blank_results(search, np.zeros(estimates), variance)
    plans = symbol_plan(wf, np.complex128), delay_window(wf), scan_plan(wf)
    launch(
        estimate_symbols,
        estimates,
        codebook(wf),
        *plans,
        search,
        symbols,
        results,
        grain=max(1, LANES // combined),
    )
    if not np.isfinite(results.energies).all():
        checks.numeric("echo", samples)
    _check_energy(results.energies)
    return _in_metres(wf, results)


def gather_estimate(
    wf: Waveform, search: Search, parts: list[tuple[np.ndarray, ...]], batch: tuple[int, ...]
) -> RangeEstimate:
    """Join several results of ``estimate_from_sums`` into one ``RangeEstimate`` with the given batch shape."""
    nothing = np.empty((0, search.most))
    ranges, gains, spread, variance = map(
        np.concatenate, zip((nothing, nothing, nothing, np.empty(0)), *parts, strict=True)
    )
    count = np.isfinite(ranges).sum(-1)
    width = int(count.max(initial=0)) if search.false_alarm else search.most
    with np.errstate(divide="ignore"):
        snr_db = -10 * np.log10(variance * wf.shifts)
    lists = (np.minimum(ranges, wf.max_range), gains.real if search.coherent else gains, spread)
    ranges, gains, spread = (values[:, :width].reshape(*batch, width) for values in lists)
    return RangeEstimate(ranges, gains, spread, count.reshape(batch), snr_db.reshape(batch))


def estimate_range(
    wf: Waveform,
    echo: ArrayLike,
    bits: ArrayLike,
    targets: int | None = 1,
    estimator: EstimatorName = "joint",
    coherent: bool = True,
    snr_db: float | None = None,
    *,
    false_alarm: float = 0.01,
    max_targets: int = 16,
    combine: bool = False,
    coarse_grid: int | None = None,
) -> RangeEstimate:
    """Find the targets in the echoes (..., cp_size + fft_size) of the symbols that carry ``bits`` (..., p).

    This solves equation (10): it seeks the delays and gains whose echo is nearest to the one received.

    Args:
        targets: This is how many targets there are. One too many comes back with a gain near zero. ``None`` counts
            them with the joint fit, up to ``max_targets``, whichever estimator then places them.
        estimator: ``"mf"`` is the paper's matched filter, equation (11), and ``"lmmse"`` its equation (15). Both find
            further targets by successive cancellation, equation (12). ``"joint"`` fits all targets together.
        coherent: ``True`` takes the gains as real, as the paper does, so that the carrier's phase tells the range.
            ``False`` takes them as complex and uses only the envelope, as real targets and radios require.
        snr_db: This is the SNR of a path of unit gain. ``lmmse`` needs it, and the others can estimate it.
        false_alarm: When targets are counted, noise adds one to an echo with this probability.
        combine: Make one estimate from all the symbols along the last batch axis.
        coarse_grid: Search as the paper does, from the best of this many delays a symbol. The default finds
            the objective's global maximum.

    >>> from csc_im import radar_echo
    >>> wf, bits = Waveform(), np.arange(21) % 2
    >>> found = estimate_range(wf, radar_echo(wf, bits, [2.0, 4.5], [-1, -0.5]), bits, targets=2)
    >>> found.ranges.round(9), found.gains.round(9)
    (array([2. , 4.5]), array([-1. , -0.5]))
    """
    samples, words, batch = echo_rows(wf, echo, bits, combine, finite=False)
    search = search_options(
        wf,
        targets=targets,
        estimator=estimator,
        coherent=coherent,
        false_alarm=false_alarm,
        max_targets=max_targets,
        coarse_grid=coarse_grid,
        symbols=words.shape[1],
    )
    if estimator == "lmmse" and snr_db is None:
        raise Refusal("the lmmse estimator needs `snr_db`")
    variance = (
        math.nan if snr_db is None else 0.0 if snr_db == math.inf else noise_variance(wf, snr_db=snr_db)
    )
    pieces = [slice(None)]
    if wf.fft_size > MAX_LANE_DFT or not wf.has_chirps:
        # SciPy does the DFT here. It makes copies, so the echoes go through it a few at a time.
        pieces = list(batches.slices(len(words), math.prod(samples.shape[1:])))
    parts = [_estimate_from_samples(wf, search, samples[some], words[some], variance) for some in pieces]
    found = gather_estimate(wf, search, parts, batch)
    if targets is None and (found.count == max_targets).any():
        notify("crowded", f"The count stopped at `max_targets` = {max_targets}; there may be more targets.")
    return found
