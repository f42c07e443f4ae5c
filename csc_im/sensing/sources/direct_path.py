"""The direct path, which is the first to arrive, as the reference for delay, phase and gain."""

import numpy as np

from ...radar.echoes import power
from ...radar.flat_fit import fit_flat, joint_search
from ...radar.sums import EchoSums, cell, median, profile_peaks, ramps, vertex_offset, wrapped
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, band_taper
from ..self_calibration import MOST_PATHS, OVER_MEDIAN, focused, self_locked, still_profile

WEAKEST_DIRECT = 10 ** (
    -25 / 20
)  # This share of the strongest path's amplitude is 6 dB over the taper's sidelobes.
_EARLY = 1 / 8  # By this share of its window a receiver's timing may put a response's first path before zero.


def first_arrival(estimate: ChannelEstimate) -> float:
    """The delay in symbols of the earliest clear path. The rows may have any phases."""
    wf, profile = estimate.wf, still_profile(self_locked(estimate))
    top, points = int(profile.argmax()), len(profile)
    reach = points * wf.cp_size // wf.fft_size
    if reach >= points:  # The window is the whole circle of delays, so it needs a beginning.
        reach = (top + round(_EARLY * points)) % points
    clear = profile_peaks(profile)
    clear = clear[profile[clear] > max(WEAKEST_DIRECT**2 * profile[top], OVER_MEDIAN * median(profile))]
    leads = (top - clear) % points
    first = top - leads[leads <= reach].max(initial=0)
    low, peak, high = np.sqrt(profile.take(first + np.arange(-1, 2), mode="wrap"))
    between = np.clip(vertex_offset(low, peak, high), -1, 1)
    return float(wrapped((first + between) / points))


def direct_response(estimate: ChannelEstimate) -> np.ndarray:
    """The direct path's size and delay in a focused estimate, as its response (M,).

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
    """A burst whose direct path is near delay 0, with that path held still, at delay 0 and with a gain of 1."""
    estimate = focused(estimate, 0.0)
    return estimate.divided(direct_response(estimate))
