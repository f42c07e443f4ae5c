"""Radar scenes, and the scoring of estimates against them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..support import checks
from .echoes import MAX_TARGETS


@dataclass(frozen=True)
class Target:
    """A target of a range sweep.

    Attributes:
        range: In metres: one value, or the ends of an interval in which each trial draws it uniformly.
        gain: Its real gain. A noncoherent sweep gives it a random phase.
    """

    range: float | tuple[float, ...]
    gain: float = -1.0

    def __post_init__(self) -> None:
        ends = np.ravel(checks.numeric("a target's range", self.range, real=True)).astype(float).tolist()
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise ValueError(
                f"a target's range must be a number or an interval (nearest, farthest), not {self.range}"
            )
        if not 1e-10 <= abs(checks.number("a target's gain", self.gain)) <= 1e10:
            raise ValueError(f"a target's gain must be from 1e-10 to 1e10 in size, not {self.gain:g}")
        object.__setattr__(self, "range", ends[0] if ends[0] == ends[-1] else tuple(ends))

    def __str__(self) -> str:
        return ":".join(f"{end:.12g}" for end in np.ravel(self.range)) + f"@{self.gain:.12g}"


SCENARIOS: dict[int, tuple[Target, ...]] = {
    0: (),
    1: (Target((0.5, 6.5)),),
    2: (Target((1.3, 3.3)), Target((3.6, 5.6), -0.5)),
}


def as_scene(scene: int | Target | Iterable[Target]) -> tuple[Target, ...]:
    if not isinstance(scene, Target | Iterable):
        return SCENARIOS[checks.integer("scenario", scene, 0, max(SCENARIOS))]
    targets = [scene] if isinstance(scene, Target) else list(scene)
    if len(targets) > MAX_TARGETS or not all(isinstance(target, Target) for target in targets):
        raise ValueError(
            f"scene must be a scenario's number, or a list of up to {MAX_TARGETS} Target objects"
        )
    fixed = [target.range for target in targets if isinstance(target.range, float)]
    if len(set(fixed)) < len(fixed):
        raise ValueError(
            "two targets have the same range and cannot be told apart; move one, or add their gains"
        )
    return tuple(sorted(targets, key=lambda target: (*np.resize(target.range, 2), target.gain)))


def scene_name(targets: tuple[Target, ...]) -> str:
    names = {scenario: f"scenario {number}" for number, scenario in SCENARIOS.items()}
    return names.get(targets) or " ".join(map(str, targets))


def match(truths: np.ndarray, found: np.ndarray, cell: float) -> np.ndarray:
    """Pair truths (trials, targets) with estimates, closest first and within a cell.

    Returns each truth's error, or NaN for a miss. NaN among the estimates is padding.
    """
    gaps = np.nan_to_num(np.abs(truths[:, :, None] - found[:, None, :]), nan=np.inf)
    errors, trials = np.full(truths.shape, np.nan), np.arange(len(truths))
    for _ in range(min(gaps.shape[1:])):
        truth, estimate = np.divmod(gaps.reshape(len(gaps), -1).argmin(1), gaps.shape[2])
        closest = gaps[trials, truth, estimate]
        errors[trials[closest <= cell], truth[closest <= cell]] = closest[closest <= cell]
        gaps[trials, truth, :] = gaps[trials, :, estimate] = np.inf
    return errors
