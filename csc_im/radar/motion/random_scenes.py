"""Moving scenes drawn at random."""

import math
from collections.abc import Iterable

import numpy as np

from ...channels.targets import Target, as_scene
from ...kernels.motion.bursts import AXES, SINE
from ...kernels.runtime.random import frame_uniforms
from ..echoes import check_ranges
from .geometry import Geometry
from .scenes import MEASURED

# A target takes three uniform draws for its place, and then one for its phase and one for its level.
PHASE_DRAW, LEVEL_DRAW, DRAWS = range(3, 6)
# The default target keeps clear of the search's edges. It lies within these shares of the window of ranges, this share
# of the fastest velocity, and this angle.
_USUAL_RANGES = np.array([0.07, 0.9])
_USUAL_SPEED = 0.85
_USUAL_ANGLE = math.radians(50)


def usual_scene(geometry: Geometry, limit: float) -> tuple[Target, ...]:
    """Return one target anywhere well inside what is searched."""
    nearest, farthest, speed = (
        float(f"{value:.2g}") for value in (*_USUAL_RANGES * geometry.wf.max_range, _USUAL_SPEED * limit)
    )
    angle = _USUAL_ANGLE if geometry.antennas > 1 else 0.0
    return (Target((nearest, farthest), velocity=(-speed, speed), angle=(-angle, angle)),)


def checked_scene(geometry: Geometry, scene: int | Target | Iterable[Target]) -> tuple[Target, ...]:
    targets = as_scene(scene, moving=True)
    check_ranges(geometry.wf, np.array([target.ends[:, 0] for target in targets]))
    if geometry.antennas == 1 and any(target.angle for target in targets):
        raise ValueError("one antenna cannot tell a target's angle; give several antennas, or no angle")
    return targets


def draw_scenes(
    targets: tuple[Target, ...], fluctuating: bool, key: np.ndarray, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw ranges, velocities and sines (trials, targets, AXES), and gains of random phase (trials, targets)."""
    draws = frame_uniforms(key, first, count, DRAWS * len(targets)).reshape(count, len(targets), DRAWS)
    low, high = np.array([target.ends for target in targets]).reshape(-1, 2, 3).transpose(1, 0, 2)
    places = np.zeros((count, len(targets), AXES))
    places[..., MEASURED] = low + draws[..., MEASURED] * (high - low)
    places[..., SINE] = np.sin(places[..., SINE])
    gains = np.array([target.gain for target in targets]) * np.exp(2j * np.pi * draws[..., PHASE_DRAW])
    if fluctuating:
        gains *= np.sqrt(-np.log1p(-draws[..., LEVEL_DRAW]))
    return places, gains
