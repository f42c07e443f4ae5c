"""A channel and a noise level, in the form that the sweeps' kernels take."""

import functools

import numpy as np

from ..channels.multipath.channel import Channel, subcarrier_modes
from ..kernels.link.importance import Tilts
from ..kernels.link.sender import Link
from ..kernels.runtime.dft_plans import roots_of_unity
from ..waveform.parameters import Waveform
from . import importance_setup
from .detection import DETECTORS


@functools.lru_cache(maxsize=4)
def _link_tables(
    wf: Waveform, channel: Channel, biased_variance: float | None, is_shaped: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Tilts]:
    """Return a ``Link``'s mean responses, fading modes and roots of unity, and the tilted fading distributions.

    A ``biased_variance`` asks for importance sampling at that σ².
    """
    means, modes = (part * (wf.coefficients if is_shaped else 1) for part in subcarrier_modes(wf, channel))
    if biased_variance is not None:
        modes = importance_setup.orthogonal_modes(modes)
    tilts = importance_setup.fade_tilts(means[0], modes, biased_variance)
    roots = roots_of_unity(wf.shifts).conj()
    return means.astype(np.complex64), np.array(modes.T, np.complex64, order="C"), roots, tilts


def simulated_link(
    wf: Waveform,
    channel: Channel,
    key: np.ndarray,
    variance: float,
    detector: str = "ml",
    biased: bool = False,
    is_shaped: bool = True,
) -> tuple[Link, Tilts]:
    """Describe a link for the kernels. Its gains are H_k c_k if it ``is_shaped``, and otherwise H_k.

    ``biased`` asks for importance sampling.
    """
    means, modes, roots, tilts = _link_tables(wf, channel, variance if biased else None, is_shaped)
    return Link(key, variance, DETECTORS.index(detector), biased, means, modes, roots), tilts
