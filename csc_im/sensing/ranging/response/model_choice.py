"""This module explains an echo by targets alone or by targets through a filter, and chooses between the two."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ....radar.echoes import power
from ....radar.flat_fit import NOTHING, FlatReturns, fit_flat, joint_search
from ....radar.sums import EchoSums, cell, wrapped
from ....waveform.parameters import Waveform
from .model import Model, Problem
from .priors import CLOSE_CELLS, Priors
from .search import ModelSearch

# Two costs within this of each other, which is odds of a thousand to one, leave the choice open.
_DOUBT = 7.0
# No filter makes a separate peak with this share of its main peak's amplitude.
_STRONG = 0.25
# Clutter is taken to have this multiple of the energy that a fit leaves, since the fit takes its highest peaks.
_CLUTTER = 2.0
# With this many degrees of freedom, the scatter between symbols gives the noise within 3%.
_LEAST_FREEDOM = 1000
# With fewer subcarriers than this, no response can be told from targets.
_FEWEST_SUBCARRIERS = 24


@dataclass(frozen=True)
class Explanation:
    """An explanation holds every return within a symbol, and the response of the radio that they came through.

    Attributes:
        returns: Their deviations allow for the unknown response, but for its ``uneven`` delay.
        response: G_k, or None if the radio is flat.
        noise: σ², with whatever is spread over all delays.
        thermal: σ² from noise alone.
        rival: The other explanation's returns, if it is nearly as good.
        uneven: The rms spread of G's group delay, in symbols. Any delay within it could be called the radio's.
    """

    returns: FlatReturns
    response: np.ndarray | None
    noise: float
    thermal: float
    rival: FlatReturns | None = None
    uneven: float = 0.0


def explain(
    wf: Waveform,
    sums: EchoSums,
    window: tuple[float, float],
    *,
    false_alarm: float,
    depth: float,
    wanted: int | None = None,
    known_flat: bool = False,
    dc: float = 0.0,
) -> Explanation:
    """Explain an echo, looking no deeper than ``depth`` times its amplitude.

    Args:
        window: The delays that ``false_alarm`` and ``wanted`` refer to, in symbols.
        wanted: How many targets the window holds, if that is known.
        known_flat: Whether there is reason to expect no filter, as after a calibration.
        dc: The subcarrier at the receiver's zero frequency.
    """
    survey, noise, thermal = _survey(wf, sums, window, false_alarm, depth)
    flat = survey if wanted is None else _with_count(wf, sums, survey, window, wanted, noise)
    if len(survey.delays) < 2 or np.count_nonzero(sums.weights) < _FEWEST_SUBCARRIERS:
        return Explanation(flat, None, noise, thermal)

    def search(noise: float) -> ModelSearch:
        problem = Problem(wf, sums, max(noise, depth**2 * sums.explained), dc)
        return ModelSearch(Priors(problem, false_alarm, wanted is None, known_flat), wanted, window)

    first = search(noise)
    if not first.priors.suspect(first.problem.flat(survey.delays, survey.gains)):
        return Explanation(flat, None, noise, thermal)
    starts = _first_guesses(wf, sums, survey, window, noise)
    if wanted is not None:
        starts.append(flat)
    with threadpool_limits(1, "blas"):  # The matrices are too small to gain from threads.
        found = _weigh(first, starts, Explanation(flat, None, noise, thermal))
        less = max(thermal, _CLUTTER * _left_by_filter(wf, sums, found))
        if less < noise / _CLUTTER:  # What seemed to be clutter was made by the filter.
            found = _weigh(search(less), [found.returns], Explanation(flat, None, less, thermal))
    return found


def _left_by_filter(wf: Waveform, sums: EchoSums, found: Explanation) -> float:
    """Return the mean energy on a subcarrier that an explanation with a filter leaves."""
    if found.response is None:
        return math.inf
    left = sums.without(found.response * found.returns.response(wf))
    return float(np.mean((left.weights * power(left.response))[found.response != 0]))


def _weigh(search: ModelSearch, starts: list[FlatReturns], flat: Explanation) -> Explanation:
    """Choose the flat explanation or the best with a filter. The other is its rival if it is nearly as good."""
    problem, window = search.problem, search.window
    unfiltered = problem.flat(flat.returns.delays, flat.returns.gains)
    filtered = search.best([problem.start(each.delays, each.gains) for each in starts])
    returns = _returns(problem, filtered, window)
    lead = search.price(unfiltered) - search.price(filtered)
    differ = _count(flat.returns, window) != _count(returns, window)
    if lead <= 0:
        return dataclasses.replace(flat, rival=returns if differ and lead > -_DOUBT else None)
    rival = None
    if differ and lead - search.priors.filter_like_cost(unfiltered) < _DOUBT:
        rival = flat.returns
    elif search.wanted is None and (runner_up := search.runner_up(filtered)):
        rival = _returns(problem, runner_up, window)
    response = np.exp(filtered.log_response) * problem.band
    return Explanation(returns, response, flat.noise, flat.thermal, rival, _uneven(problem, filtered))


def inside(returns: FlatReturns, window: tuple[float, float]) -> np.ndarray:
    return (returns.delays >= window[0]) & (returns.delays <= window[1])


def _count(returns: FlatReturns, window: tuple[float, float]) -> int:
    return int(inside(returns, window).sum())


def _whole_symbol(window: tuple[float, float]) -> tuple[float, float]:
    middle = sum(window) / 2
    return middle - 0.5, middle + 0.5


def _survey(
    wf: Waveform, sums: EchoSums, window: tuple[float, float], false_alarm: float, depth: float
) -> tuple[FlatReturns, float, float]:
    """Fit returns at all delays through a flat radio. Return them, the noise with all clutter, and the thermal noise.

    Distortion and dense clutter repeat with the symbols, so they do not show in the scatter between them. They
    do show in what the fit leaves, which is then taken for the noise.
    """
    if not sums.explained > 0:
        return NOTHING, 0.0, 0.0
    search = joint_search(wf, None, min(0.5, false_alarm / (window[1] - window[0])))
    survey = fit_flat(wf, search, sums, _whole_symbol(window))
    left = sums.without(survey.response(wf)).explained
    spare = max(1.0, np.count_nonzero(sums.weights) - 1.5 * len(survey.delays))
    thermal = (sums.scatter + left) / (sums.freedom + spare)
    if sums.freedom > _LEAST_FREEDOM:
        thermal = sums.scatter / sums.freedom
    noise = thermal
    if left / spare > thermal * (1 + 3 / math.sqrt(spare)):
        noise = _CLUTTER * left / spare
    if (floor := max(noise, depth**2 * sums.explained)) > thermal:
        survey = fit_flat(wf, search, sums, _whole_symbol(window), floor)
    return survey, noise, thermal


def _with_count(
    wf: Waveform, sums: EchoSums, survey: FlatReturns, window: tuple[float, float], count: int, noise: float
) -> FlatReturns:
    """Fit a given number of returns in the window, and keep the survey's outside it."""
    outside = survey.only(~inside(survey, window))
    found = fit_flat(wf, joint_search(wf, count), sums.without(outside.response(wf)), window, noise)
    return FlatReturns(*map(np.concatenate, zip(found, outside, strict=True)))


def _first_guesses(
    wf: Waveform, sums: EchoSums, survey: FlatReturns, window: tuple[float, float], noise: float
) -> list[FlatReturns]:
    """Guess the returns that are too strong for a filter to make; and those with one more, in case of a close pair."""
    left, peaks = sums, [fit_flat(wf, joint_search(wf, 1), sums, _whole_symbol(window), noise)]
    for _ in survey.delays[1:]:
        left = left.without(peaks[-1].response(wf))
        peak = fit_flat(wf, joint_search(wf, 1), left, _whole_symbol(window), noise)
        if abs(peak.gains[0]) < _STRONG * abs(peaks[0].gains[0]):
            break
        peaks.append(peak)
    strong = FlatReturns(*map(np.concatenate, zip(*peaks, strict=True)))
    gaps = np.abs(wrapped(strong.delays[:, None] - strong.delays))
    distinct = strong.only(~np.tril(gaps < CLOSE_CELLS * cell(wf), -1).any(1))
    if len(distinct.delays) >= len(survey.delays):
        return [distinct]
    one_more = joint_search(wf, len(distinct.delays) + 1)
    return [distinct, fit_flat(wf, one_more, sums, _whole_symbol(window), noise)]


def _uneven(problem: Problem, model: Model) -> float:
    """Return the rms group delay of the response's smooth part, with the mean one of its notch, in symbols."""
    group_delays = np.gradient(problem.smooth_phase(model)) / (2 * np.pi)
    shares = problem.shares * power(np.exp(model.log_response))
    centred = problem.wf.subcarriers - problem.shares @ problem.wf.subcarriers
    of_notch = (
        (problem.shares * centred) @ model.log_response.imag / (problem.shares @ centred**2) / (2 * np.pi)
    )
    return math.sqrt(np.average(group_delays**2, weights=shares) + of_notch**2)


def _returns(problem: Problem, model: Model, window: tuple[float, float]) -> FlatReturns:
    """Return the model's targets in the order of their delays."""
    middle = sum(window) / 2
    delays = middle + wrapped(model.delays - middle)
    returns = FlatReturns(delays, model.gains, problem.delay_deviations(model))
    return returns.only(np.argsort(delays))
