"""What a user should know of the targets found in some bursts, before trusting them."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ...kernels.motion.batches import Findings
from ...kernels.motion.bursts import DELAY, SPEED
from ...support.notices import Notice
from .geometry import Geometry
from .scenes import MEASURED
from .searching import SearchRequest, energies, is_sure, match_despite_walk, mean_tones

# A Doppler shift of more than this share of a subcarrier spacing blurs a symbol.
MOST_SHIFT = 0.1
# Grating lobes are sought on a grid with a step of so many resolution cells.
_LOBE_STEP = 1 / 8
# A lobe with this share of the main lobe's amplitude counts as a grating lobe.
_HIGH_LOBE = 0.55
# Noise picks a grating lobe once in a thousand when the SNR, times the lobe's shortfall from 1, is this large.
_MARGIN = 12.0


@functools.lru_cache(maxsize=8)
def _high_lobes(geometry: Geometry, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how far in speed the burst's grating lobes lie from the main one, and their share of its amplitude."""
    layout = geometry.layout
    cells = np.arange(0, max(2 * limit / geometry.resolution[SPEED] - 2, 1), _LOBE_STEP)
    speeds = cells * layout.cells[SPEED]
    walks = speeds / layout.cells[DELAY]
    heights = np.abs(mean_tones(layout.times, cells)) * match_despite_walk(walks)
    tops = 1 + np.flatnonzero(heights[1:-1] > np.maximum(_HIGH_LOBE, np.maximum(heights[:-2], heights[2:])))
    return speeds[tops], heights[tops]


def ambiguous_speed(geometry: Geometry, request: SearchRequest, snr: float) -> float:
    """Return the speed by which noise may move a target of this energy over σ² to a grating lobe, or else 0."""
    speeds, heights = _high_lobes(geometry, request.limit(geometry))
    return float(speeds[snr * (1 - heights) < _MARGIN].max(initial=0))


def _of_fastest(geometry: Geometry, request: SearchRequest, fastest: float) -> Iterator[Notice]:
    limit, blurring = request.limit(geometry), MOST_SHIFT * geometry.fold(geometry.wf.duration)
    if fastest > blurring:
        yield Notice(
            "blurred",
            f"A target is faster than {blurring:.3g} m/s, where its Doppler shift passes a tenth of a subcarrier "
            "spacing. The fit leaves out motion within a symbol, so its range is off and it may have ghosts.",
        )
    if fastest <= limit + geometry.resolution[SPEED]:
        return
    if request.max_velocity is None:
        yield Notice(
            "unfolded",
            f"A target is clearly faster than the unambiguous velocity, {limit:.3g} m/s. Weak ones that fast are "
            "found only with a larger `max_velocity`.",
        )
    elif request.targets is None:
        yield Notice("too_fast", f"A target that is faster than `max_velocity`, {limit:g} m/s, is left out.")


def of_velocities(
    geometry: Geometry, request: SearchRequest, speeds: np.ndarray, snr: np.ndarray
) -> Iterator[Notice]:
    """Yield the caveats for targets with these speeds, in the kernels' units, and energies over σ². NaN is padding."""
    fastest = np.abs(speeds[is_sure(geometry, request, snr)]).max(initial=0)
    yield from _of_fastest(geometry, request, fastest * geometry.units[SPEED])
    if rival := ambiguous_speed(geometry, request, snr[np.isfinite(snr)].min(initial=math.inf)):
        yield Notice(
            "ambiguous",
            f"Gaps between symbols cause grating lobes in Doppler: velocities up to "
            f"{rival * geometry.units[SPEED]:.3g} m/s "
            "apart fit a weak target almost equally well, so it may have the wrong one. Even times would settle it.",
        )


def caveats(geometry: Geometry, request: SearchRequest, found: Findings) -> Iterator[Notice]:
    with np.errstate(all="ignore"):  # An echo may have no noise.
        snr = energies(found) / found.noise[:, None]
    yield from of_velocities(geometry, request, found.places[..., SPEED], snr)
    if request.targets is None and (np.isfinite(found.gains).sum(1) == request.max_targets).any():
        remedy = "Raise it" if geometry.clutter else "Raise it, or remove the clutter"
        text = f"The count stopped at `max_targets` = {request.max_targets}; there may be more. {remedy}."
        yield Notice("crowded", text)
    apart = np.abs(found.places[:, :, None] - found.places[:, None]) / geometry.layout.cells
    if request.targets is None and ((apart[..., MEASURED].max(-1) < 1).sum(-1) > 1).any():
        other = "" if geometry.accelerating else ", or that accelerates, which accelerating=True fits"
        yield Notice(
            "unresolved",
            "Some targets lie within a resolution cell of each other. They may be one that a radio's filter has "
            f"widened{other}.",
        )
