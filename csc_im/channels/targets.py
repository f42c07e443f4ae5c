"""Radar targets, and scenes of them."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..support import checks
from ..support.notices import notify

MAX_TARGETS = 32
# Sampling each interval at this many points gives the probability that two targets are close to within a few percent.
_GRID_POINTS = 32
Span = float | tuple[float, ...]  # A span is one value, or the two ends of an interval.


def _span(name: str, value: Span, ends_name: str) -> Span:
    ends = np.ravel(checks.numeric(f"a target's {name}", value, real=True)).astype(float).tolist()
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ValueError(f"a target's {name} must be a number or an interval ({ends_name}), not {value}")
    return ends[0] if ends[0] == ends[-1] else tuple(ends)


def _span_text(value: Span | np.ndarray) -> str:
    return ":".join(f"{end:.12g}" for end in np.ravel(value))


@dataclass(frozen=True)
class Target:
    """A target of a sweep, or of a simulated recording.

    Its range, velocity and angle are each one value, or the ends of an interval in which each trial of a sweep
    draws it uniformly.

    Attributes:
        range: In metres: at a burst's mean time, or at a recording's start.
        gain: Its real gain. A noncoherent sweep, and a motion sweep, give it a random phase.
        velocity: In m/s, positive if it recedes.
        angle: In radians from an array's broadside.

    >>> print(Target(2.5), Target((1, 3), 0.5, velocity=(-5, 5), angle=math.radians(20)))
    2.5@-1 1:3@0.5,v=-5:5,angle=20
    """

    range: float | tuple[float, ...]
    gain: float = -1.0
    velocity: float | tuple[float, ...] = 0.0
    angle: float | tuple[float, ...] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "range", _span("range", self.range, "nearest, farthest"))
        if not 1e-10 <= abs(checks.number("a target's gain", self.gain)) <= 1e10:
            raise ValueError(f"a target's gain must be from 1e-10 to 1e10 in size, not {self.gain:g}")
        for name in ("velocity", "angle"):
            object.__setattr__(self, name, _span(name, getattr(self, name), "lowest, highest"))
        if np.abs(self.angle).max() > math.pi / 2 * (1 + 1e-12):
            raise ValueError("a target's angle must lie within 90° of broadside, which is π/2 radians")

    @property
    def ends(self) -> np.ndarray:
        """An array (2, 3) whose rows are the lowest and the highest range, velocity and angle."""
        return np.array([np.resize(span, 2) for span in (self.range, self.velocity, self.angle)]).T

    def __str__(self) -> str:
        """Format the target as the command line takes it, with the angle in degrees."""
        text = f"{_span_text(self.range)}@{self.gain:.12g}"
        if self.velocity:
            text += f",v={_span_text(self.velocity)}"
        if self.angle:
            text += f",angle={_span_text(np.degrees(self.angle))}"
        return text


# Scenarios 1 and 2 are the paper's. Scenario 0 has no target, and so measures false alarms.
SCENARIOS: dict[int, tuple[Target, ...]] = {
    0: (),
    1: (Target((0.5, 6.5)),),
    2: (Target((1.3, 3.3)), Target((3.6, 5.6), -0.5)),
}


def as_scene(scene: int | Target | Iterable[Target], moving: bool = False) -> tuple[Target, ...]:
    """Check a scene, and return its targets sorted by range. Velocities and angles are allowed only if ``moving``."""
    if not isinstance(scene, Target | Iterable):
        return SCENARIOS[checks.integer("scenario", scene, 0, max(SCENARIOS))]
    targets = [scene] if isinstance(scene, Target) else list(scene)
    if len(targets) > MAX_TARGETS or not all(isinstance(target, Target) for target in targets):
        raise ValueError(
            f"scene must be a scenario's number, or a list of up to {MAX_TARGETS} Target objects"
        )
    if not moving and any(target.velocity or target.angle for target in targets):
        raise ValueError(
            "this takes targets that stand still, with no velocity or angle; leave those out, or use sweep motion"
        )
    fixed = [tuple(target.ends[0]) for target in targets if not np.ptp(target.ends, axis=0).any()]
    if len(set(fixed)) < len(fixed):
        raise ValueError(
            "two targets have the same range and cannot be told apart; move one, or add their gains"
        )
    return tuple(sorted(targets, key=lambda target: (*target.ends[:, 0], target.gain, *target.ends.ravel())))


def tell_of_unresolved(targets: tuple[Target, ...], cells: Iterable[float]) -> bool:
    """Give a notice if two targets lie within one resolution cell in most trials, and return whether they do.

    ``cells`` is the resolution in range, in velocity and in the sine of the angle.
    """
    sizes = np.array(cells)
    places = [np.linspace(target.ends[0], target.ends[1], _GRID_POINTS) for target in targets]
    for each in places:
        each[:, 2] = np.sin(each[:, 2])
    for first, second in itertools.combinations(places, 2):
        share = np.mean(np.abs(first[:, None] - second) < sizes, axis=(0, 1)).prod()
        if share > 1 / 2:
            remedy = (
                " The scenario is made for the paper's waveform; give targets of your own, further apart."
            )
            notify(
                "unresolved",
                f"Two targets lie within one resolution cell of {sizes[0]:.3g} m in "
                f"{'every trial' if share == 1 else 'most trials'}, so only a very high SNR tells them apart."
                + (remedy if targets in SCENARIOS.values() else ""),
            )
            return True
    return False


def scene_name(targets: tuple[Target, ...]) -> str:
    """Return the name that results give to a scene."""
    names = {scenario: f"scenario {number}" for number, scenario in SCENARIOS.items()}
    return names.get(targets) or " ".join(map(str, targets))
