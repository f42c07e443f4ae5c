"""What the phases in a ray tracer's file hold, told from the numbers.

A specular ray turns by π at each reflection, so its phase φ has φ - 2πfτ ≡ 0 (mod π): at f = 0 if the file
gives the reflection's alone, and otherwise at the tracer's carrier. Diffuse rays have random phases. So a
frequency is judged by how unlikely it is that random phases would let as many rays fit as closely.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .qd_files import TracedLink

CONVENTIONS = REFLECTION, TOTAL, BASEBAND = "reflection", "total", "baseband"
USUAL_CARRIER = 60e9  # the tracer's default
HIGHEST_CARRIER = 350e9
_ROUND_STEPS = (1e9, 1e7)  # Hz; a carrier is most often a multiple of one
CHANCE = 1e-3  # of taking random phases for a fit
RAYS_JUDGED = 32  # the strongest, which are the likeliest to be specular
_EXACT = 1e-4  # radians: π to the five digits that a file keeps at least
_FINEST = 1e-6  # radians: a closer fit is no more evidence, since the tracer works in single precision
_MORE_RAYS = 1.25  # round delays let a carrier fit the rays that f = 0 fits, and by chance a few more
_MOST_CARRIERS = 1 << 18  # which reaches HIGHEST_CARRIER for delays up to 370 ns


@dataclass(frozen=True)
class Phases:
    """One of ``CONVENTIONS``, with the tracer's carrier in Hz if the phases show it."""

    convention: str
    carrier: float | None = None
    all_zero: bool = False


@dataclass(frozen=True)
class _Fit:
    frequency: float
    rays: int
    is_sure: bool


def _best_fit(frequencies: np.ndarray, delays: np.ndarray, phases: np.ndarray) -> _Fit:
    """The frequency at which some number k of the n rays fit so closely that chance explains it least.

    If the kth smallest misfit is a share p of its range, that chance is at most binom(n, k) · p^k.
    """
    counts = np.arange(1, len(delays) + 1)
    half_turns = phases / np.pi - 2 * np.outer(frequencies, delays)
    shares = np.sort(np.maximum(2 * np.abs(half_turns - np.rint(half_turns)), _FINEST))
    log_chances = np.log(special.comb(len(delays), counts)) + counts * np.log(shares)
    best, last = np.unravel_index(log_chances.argmin(), log_chances.shape)
    is_sure = log_chances[best, last] + math.log(log_chances.size) < math.log(CHANCE)
    return _Fit(float(frequencies[best]), int(counts[last]), bool(is_sure))


def _carrier_fits(delays: np.ndarray, phases: np.ndarray) -> Iterator[_Fit]:
    """From the likeliest carriers to any, since the fewer are tried, the fewer rays it takes to be sure."""
    yield _best_fit(np.array([USUAL_CARRIER]), delays, phases)
    for step in _ROUND_STEPS:
        yield _best_fit(np.arange(step, HIGHEST_CARRIER, step), delays, phases)
    if len(delays) > 1 and delays[0] > 0:  # those at which the strongest ray fits exactly
        half_turns = np.arange(1, min(2 * HIGHEST_CARRIER * delays[0], _MOST_CARRIERS) + 2)
        fit = _best_fit((phases[0] / np.pi % 1 + half_turns) / (2 * delays[0]), delays[1:], phases[1:])
        yield _Fit(fit.frequency, fit.rays + 1, fit.is_sure)


def _carrier_phases(delays: np.ndarray, phases: np.ndarray, least_rays: float) -> Phases | None:
    """The sign and carrier that surely fit the most rays, if they are more than ``least_rays``."""
    best = None
    for convention, signed in ((TOTAL, phases), (BASEBAND, -phases)):
        for fit in _carrier_fits(delays, signed):
            if fit.is_sure and fit.rays > least_rays:
                best, least_rays = Phases(convention, fit.frequency), fit.rays
            if least_rays >= len(delays):
                return best
    return best


def _strongest_rays(links: list[TracedLink]) -> tuple[np.ndarray, np.ndarray]:
    """Delays and phases, each delay once: a ray that stands still, or that comes back, is no new evidence."""
    delays, gains_db, phases = np.hstack([rays for link in links for rays in link.steps])
    by_gain = np.argsort(-gains_db, kind="stable")
    _, firsts = np.unique(delays[by_gain].astype(np.float32), return_index=True)
    chosen = by_gain[np.sort(firsts)[:RAYS_JUDGED]]
    return delays[chosen], phases[chosen]


def tell_phases(links: list[TracedLink]) -> Phases | None:
    """The convention of a file that has some ray, or None if its numbers do not show it."""
    if not any(rays.phases.any() for link in links for rays in link.steps):
        return Phases(REFLECTION, all_zero=True)
    with np.errstate(all="ignore"):  # absurd delays overflow, and then fit nothing
        delays, phases = _strongest_rays(links)
        specular = int(np.count_nonzero(np.abs(np.sin(phases)) < _EXACT))
        if specular == len(phases):
            return Phases(REFLECTION)
        at_carrier = _carrier_phases(delays, phases, min(_MORE_RAYS * specular, len(phases) - 1))
    return at_carrier or (Phases(REFLECTION) if specular else None)
