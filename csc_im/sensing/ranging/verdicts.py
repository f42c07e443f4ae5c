"""This module decides which of an echo's returns to report as targets, where, and how surely."""

import numpy as np

from ...kernels.radar.estimators import JOINT
from ...radar.flat_fit import FlatReturns, fit_flat
from ...radar.sums import cell, wrapped
from ...waveform.parameters import Waveform
from ..estimate import delay_limits
from ..sources import aliases
from ..sources.far_returns import SAME_CELLS
from . import reference
from .motion import Change
from .notices import Reporter
from .response.model_choice import inside
from .scenes import ExplainedEcho, RangingRequest

# Two returns within this many cells whose gains mostly cancel are one target that is not a point.
_SPLIT_CELLS = 0.3
# A change outside the window gets a notice only if it passes this share of the strongest return.
_LARGE_CHANGE = 0.3
# A change, or an early return, must pass this many times the height of the clutter's peaks.
_CLUTTER_CHANGE = 2.0
# Cancelling a far return that drifts leaves less than this share of it in the window.
_REMNANT = 0.3
# Cancelling a far return that holds still leaves less than this share of it, which is -46 dB.
_FAINT_REMNANT = 0.005
# A pair's gains mostly cancel if their sum is below this share of the larger.
_CANCELLED = 0.7


def targets_of(
    wf: Waveform, scene: ExplainedEcho, request: RangingRequest, reporter: Reporter
) -> FlatReturns:
    """Return the targets in the window. Whatever is left out, or is in doubt, goes to the ``reporter``."""
    returns, counting = scene.explanation.returns, request.targets is None
    sizes = np.abs(returns.gains) / scene.strongest
    within, strong = inside(returns, delay_limits(wf)), sizes >= request.depth
    remnants = _remnants(wf, scene, within)
    aliased = (scene.true_delays != returns.delays) | remnants
    strong &= ~remnants
    shown = within & strong & ~aliased if counting else within
    changes = [each for each in scene.changes if _matters(wf, each, returns.delays[aliased], scene.clutter)]
    hidden = (
        within & ~shown & ~aliased & ~_near(wf, returns.delays, np.array([each.delay for each in changes]))
    )
    reporter.hidden(returns.delays[hidden], sizes[hidden])
    far_sizes = scene.far.sizes / scene.strongest
    reporter.outside(
        np.r_[scene.true_delays[~within & strong], scene.far.delays],
        np.r_[sizes[~within & strong], far_sizes],
    )
    reporter.aliases(returns.delays[within & strong & aliased], scene.true_delays[within & strong & aliased])
    reporter.clutter(scene)
    for change in changes:
        reporter.change(change)
    if request.search.coherent and not scene.keeps_phase:
        reporter.lost_phase()
    found = _placed(wf, scene, request, shown)
    if counting and not request.flat:
        found = _joined(wf, found, reporter)
    reporter.doubts(scene, found)
    reporter.beside_far(found, scene.far)
    if not request.flat:
        reporter.mixing(found)
        blocks = scene.alignment.blocks(scene.zero, most=aliases.SYMBOLS)
        reporter.reference(
            scene.alignment.pair.sent.name, found, reference.reference_ghosts(wf, blocks, found)
        )
    found = _with_all_errors(scene, found)
    if scene.relative:
        reporter.before_zero(
            np.r_[scene.true_delays[~remnants], scene.far.delays],
            np.r_[sizes[~remnants], far_sizes],
            _CLUTTER_CHANGE * scene.clutter,
        )
    else:
        reporter.early(found)
    return found


def _remnants(wf: Waveform, scene: ExplainedEcho, within: np.ndarray) -> np.ndarray:
    """Mark the returns that are what cancelling has left of a far one, at its delay modulo a symbol.

    In the window a real target may lie there. But a remnant is faint, or is weak and changes.
    """
    delays, gains, _ = scene.explanation.returns
    there = np.abs(wrapped(delays[:, None] - scene.far.delays)) < SAME_CELLS * cell(wf)
    # Remnants are summed, since they come in pairs that cancel.
    shares = np.abs(gains @ there) / scene.far.sizes
    weak, faint = (there[:, shares < most].any(1) for most in (_REMNANT, _FAINT_REMNANT))
    changing = _near(wf, delays, np.array([each.delay for each in scene.changes]))
    return np.where(within, faint | (weak & changing), there.any(1))


def _near(wf: Waveform, delays: np.ndarray | float, others: np.ndarray) -> np.ndarray:
    return np.any(np.abs(np.subtract.outer(delays, others)) < cell(wf), axis=-1)


def _matters(wf: Waveform, change: Change, aliased: np.ndarray, clutter: float) -> bool:
    """Say whether a change deserves a notice. Late returns, their aliases and clutter change with the data."""
    if change.size < _CLUTTER_CHANGE * clutter:
        return False
    low, high = delay_limits(wf)
    return (low <= change.delay <= high or change.size > _LARGE_CHANGE) and not _near(
        wf, change.delay, aliased
    )


def _placed(wf: Waveform, scene: ExplainedEcho, request: RangingRequest, shown: np.ndarray) -> FlatReturns:
    """Place the returns that are shown by the estimator that was asked for."""
    explanation = scene.explanation
    returns, response = explanation.returns.only(shown), explanation.response
    if not shown.any() or (response is not None and request.search.estimator == JOINT):
        return returns
    sums = scene.sums if response is None else scene.sums.divided(response)
    sums = sums.without(explanation.returns.only(~shown).response(wf))
    search = request.search._replace(
        most=len(returns.delays), false_alarm=0.0, coherent=request.search.coherent and scene.keeps_phase
    )
    found = fit_flat(wf, search, sums, delay_limits(wf), explanation.noise)
    if response is None:
        return found
    return found._replace(deviations=np.maximum(found.deviations, returns.deviations))


def _joined(wf: Waveform, found: FlatReturns, reporter: Reporter) -> FlatReturns:
    """Merge each pair that only imitates one reflection whose gain changes across the band."""
    delays, gains, deviations = (each.copy() for each in found)
    kept = np.ones(len(delays), bool)
    for second in np.flatnonzero(np.diff(delays) < _SPLIT_CELLS * cell(wf)) + 1:
        pair = [second - 1, second]
        if abs(gains[pair].sum()) < _CANCELLED * np.abs(gains[pair]).max():
            delays[second], gains[second] = delays[pair].mean(), gains[pair].sum()
            deviations[second], kept[second - 1] = _SPLIT_CELLS * cell(wf), False
            reporter.not_a_point(delays[second])
    return FlatReturns(delays, gains, deviations).only(kept)


def _with_all_errors(scene: ExplainedEcho, found: FlatReturns) -> FlatReturns:
    """Add to the deviations the error of zero, and the distance to where a rival explanation splits a target."""
    deviations, rival = found.deviations, scene.explanation.rival
    if rival and len(rival.delays) > len(scene.explanation.returns.delays):
        deviations = np.maximum(deviations, np.abs(found.delays[:, None] - rival.delays).min(1))
    deviations = np.hypot(deviations, scene.zero_error)
    if not (scene.relative and len(found.delays)):
        return found._replace(deviations=deviations)
    first = np.abs(found.delays).argmin()
    deviations[first] = 0
    return FlatReturns(found.delays - found.delays[first], found.gains, deviations)
