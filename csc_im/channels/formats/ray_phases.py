"""Inferring the phase convention of a ray tracer's file from its numbers.

A specular ray's phase changes by π at each reflection, so a ray of delay τ and phase φ satisfies φ - 2πfτ ≡ 0 (mod
π). This holds for f = 0 if the file gives the reflections' phase alone, and otherwise for the tracer's carrier.
Diffuse rays have random phases. So each candidate frequency is scored by the probability that random phases would let
as many rays fit as closely.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from .qd_files import TracedLink

RayPhase = Literal["reflection", "total", "baseband"]
CONVENTIONS = REFLECTION, TOTAL, BASEBAND = get_args(RayPhase)
# The search starts at the ray tracer's default carrier, and ends above the sub-terahertz bands near 300 GHz.
USUAL_CARRIER = 60e9
HIGHEST_CARRIER = 350e9
# Most carriers are a multiple of one of these steps in Hz, so those multiples are tried before any other.
_ROUND_STEPS = (1e9, 1e7)
# A fit is accepted if random phases would fit as well with less than this probability.
CHANCE = 1e-3
# Only this many of the strongest rays are tested, since they are the most likely to be specular.
RAYS_JUDGED = 32
# A phase within this many radians of a multiple of π is specular. Files keep at least five digits of π.
_EXACT = 1e-4
# Misfits are raised to at least this share of their range, because the tracer works in single precision.
_FINEST = 1e-6
# A carrier must fit this many times as many rays as f = 0 does. With round delays, some carrier fits the same rays as
# f = 0, and a few more by chance.
_MORE_RAYS = 1.25
# At most this many carriers are tried, which reaches HIGHEST_CARRIER for delays up to 370 ns.
_MOST_CARRIERS = 1 << 18


@dataclass(frozen=True)
class Phases:
    """A file's phase convention, with the tracer's carrier in Hz if the phases reveal it."""

    convention: str
    carrier: float | None = None
    all_zero: bool = False


@dataclass(frozen=True)
class _Fit:
    """A frequency, the number of rays that fit it, and whether that fit is statistically significant."""

    frequency: float
    rays: int
    is_significant: bool


def _best_fit(frequencies: np.ndarray, delays: np.ndarray, phases: np.ndarray) -> _Fit:
    """Find the frequency, and the number k of the n rays, whose fit is the least likely to be chance.

    If the kth smallest misfit is a share p of its possible range, then the probability of that is at most binom(n, k)
    · p^k. The test of significance allows for the number of candidates (the Bonferroni correction).
    """
    counts = np.arange(1, len(delays) + 1)
    half_turns = phases / np.pi - 2 * np.outer(frequencies, delays)
    shares = np.sort(np.maximum(2 * np.abs(half_turns - np.rint(half_turns)), _FINEST))
    log_chances = np.log(special.comb(len(delays), counts)) + counts * np.log(shares)
    best, last = np.unravel_index(log_chances.argmin(), log_chances.shape)
    is_significant = log_chances[best, last] + math.log(log_chances.size) < math.log(CHANCE)
    return _Fit(float(frequencies[best]), int(counts[last]), bool(is_significant))


def _carrier_fits(delays: np.ndarray, phases: np.ndarray) -> Iterator[_Fit]:
    """Yield the best fit in each of several ever larger sets of carriers.

    The likeliest carriers come first, because a smaller set needs fewer rays for a significant fit.
    """
    yield _best_fit(np.array([USUAL_CARRIER]), delays, phases)
    for step in _ROUND_STEPS:
        yield _best_fit(np.arange(step, HIGHEST_CARRIER, step), delays, phases)
    # The last set holds every frequency at which the strongest ray fits exactly.
    if len(delays) > 1 and delays[0] > 0:
        half_turns = np.arange(1, min(2 * HIGHEST_CARRIER * delays[0], _MOST_CARRIERS) + 2)
        fit = _best_fit((phases[0] / np.pi % 1 + half_turns) / (2 * delays[0]), delays[1:], phases[1:])
        yield _Fit(fit.frequency, fit.rays + 1, fit.is_significant)


def _carrier_phases(delays: np.ndarray, phases: np.ndarray, least_rays: float) -> Phases | None:
    """Return the convention and carrier whose significant fit has the most rays, if more than ``least_rays``."""
    best = None
    for convention, signed in ((TOTAL, phases), (BASEBAND, -phases)):
        for fit in _carrier_fits(delays, signed):
            if fit.is_significant and fit.rays > least_rays:
                best, least_rays = Phases(convention, fit.frequency), fit.rays
            if least_rays >= len(delays):
                return best
    return best


def _strongest_rays(links: list[TracedLink]) -> tuple[np.ndarray, np.ndarray]:
    """Return the delays and phases of the strongest rays.

    Each delay is taken once, because a ray that recurs in other time steps or links is not independent evidence.
    """
    delays, gains_db, phases = np.hstack([rays for link in links for rays in link.steps])
    by_gain = np.argsort(-gains_db, kind="stable")
    _, firsts = np.unique(delays[by_gain].astype(np.float32), return_index=True)
    chosen = by_gain[np.sort(firsts)[:RAYS_JUDGED]]
    return delays[chosen], phases[chosen]


def tell_phases(links: list[TracedLink]) -> Phases | None:
    """Infer the convention of a file that has at least one ray. Return None if its numbers do not show it."""
    if not any(rays.phases.any() for link in links for rays in link.steps):
        return Phases(REFLECTION, all_zero=True)
    with np.errstate(all="ignore"):  # Absurd delays overflow, and then fit no frequency.
        delays, phases = _strongest_rays(links)
        specular = int(np.count_nonzero(np.abs(np.sin(phases)) < _EXACT))
        if specular == len(phases):
            return Phases(REFLECTION)
        at_carrier = _carrier_phases(delays, phases, min(_MORE_RAYS * specular, len(phases) - 1))
    return at_carrier or (Phases(REFLECTION) if specular else None)
