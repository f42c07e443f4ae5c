"""This module finds the direct path, which is the first to arrive, and makes it the reference for delay and gain."""

import math

import numpy as np

from ...radar.echoes import power
from ...radar.flat_fit import fit_flat, joint_search
from ...radar.sums import EchoSums, cell, median, profile_peaks, ramps, vertices, wrapped
from ..estimate import MAIN_LOBE_CELLS, OVER_MEDIAN, ChannelEstimate, band_taper
from ..self_calibration import MOST_PATHS, focused, self_locked, still_profile

# A direct path has at least this share of the strongest path's amplitude, which is 6 dB over the taper's sidelobes.
WEAKEST_DIRECT = 10 ** (-25 / 20)
# A receiver's timing may put the first path of a response before zero by this share of its window.
_EARLY = 1 / 8


def first_path(
    delays: np.ndarray, sizes: np.ndarray, reach: float = math.inf, strongest: float = 0.0
) -> float:
    """Return the delay of the earliest of some paths that could be the direct one, or 0 if there are none.

    It lies within ``reach`` of the highest, and is not far weaker than that, or than a ``strongest`` one elsewhere.
    """
    if not len(delays):
        return 0.0
    highest = delays[sizes.argmax()]
    is_direct = (sizes >= WEAKEST_DIRECT * max(strongest, sizes.max())) & (delays >= highest - reach)
    return float(delays[is_direct].min(initial=highest))


def first_arrival(estimate: ChannelEstimate) -> float:
    """Return the delay in symbols of the earliest clear path. The rows may have any phases."""
    wf, profile = estimate.wf, still_profile(self_locked(estimate))
    tops, sizes = profile_peaks(profile), np.sqrt(profile)
    tops = tops[profile[tops] >= min(OVER_MEDIAN * median(profile), profile[tops[0]])]
    delays = (vertices(sizes, tops) - len(profile) * (tops > tops[0])) / len(profile)
    reach = wf.cp_size / wf.fft_size
    if reach >= 1:  # The window is the whole circle of delays, so it needs a beginning.
        reach = (delays[0] + _EARLY) % 1
    return float(wrapped(np.array(first_path(delays, sizes[tops], reach))))


def direct_response(estimate: ChannelEstimate) -> np.ndarray:
    """Return the response (M,) that the direct path alone has in a focused estimate, without its phase.

    The taper's peak is pulled by paths beside it, so a joint fit places it, unless that splits it in two.
    """
    wf, matched, weights = (
        estimate.wf,
        estimate.matched.sum(1, dtype=complex),
        estimate.weights.sum(0, dtype=float),
    )
    delay, taper = first_arrival(estimate), band_taper(wf)
    sums = EchoSums(matched[power(matched).sum(1).argmax()], weights, 0.0, 0.0)
    window = delay - MAIN_LOBE_CELLS * cell(wf), delay + wf.cp_size / wf.fft_size
    returns = fit_flat(wf, joint_search(wf, None)._replace(most=MOST_PATHS), sums, window)
    strong = np.abs(returns.gains) > WEAKEST_DIRECT * np.abs(returns.gains).max(initial=0)
    near = returns.delays[strong & (np.abs(returns.delays - delay) < cell(wf))]
    response = ramps(wf, float(near[0]) if len(near) == 1 else delay)
    return response * np.sqrt(power(matched @ (taper * response.conj())).mean()) / (weights @ taper)


def against_direct_path(estimate: ChannelEstimate) -> ChannelEstimate:
    """Hold a burst's direct path still, at delay 0 and with a gain of 1. It must be near delay 0 already."""
    estimate = focused(estimate, 0.0)
    return estimate.divided(direct_response(estimate))
