"""Setting up importance sampling for a waveform and channel, or refusing to."""

import math

import numpy as np

from ..channels.multipath import Channel, subcarrier_modes, symbols_late
from ..kernels.link.importance import Tilts
from ..kernels.runtime.dft_plans import roots_of_unity
from ..waveform.parameters import Waveform
from .error_bounds import chirp_correlation

MAX_NEIGHBOURS = 1 << 22
_TILT_RATIO = 2.0  # between one fade law's θ and the next


def check_importance(wf: Waveform, channel: Channel, smallest_variance: float) -> None:
    if symbols_late(wf, channel):
        reason = "paths beyond the prefix"
    elif len(channel.delays) > 1:
        reason = "a channel with several time steps"
    elif wf.active * wf.shifts * wf.psk > MAX_NEIGHBOURS:
        reason = f"active · shifts · psk above {MAX_NEIGHBOURS}"
    elif wf.active > 1 and wf.shifts < (wf.active + 1) * wf.separation:
        reason = (
            "chirps packed so tightly that errors move several at once (shifts < (active + 1) · separation)"
        )
    elif channel.scatter.any():
        if smallest_variance >= 1e-7:
            return
        reason = "fading at a symbol SNR above 70 dB"
    else:
        g = chirp_correlation(wf, subcarrier_modes(wf, channel)[0][0] * wf.coefficients)
        turned = g[0].real * roots_of_unity(wf.psk)[1:].real
        moved = g[1:].real if wf.psk == 1 else np.abs(g[1:])
        if (g[0].real - max(np.r_[turned, moved])) / (2 * wf.active * smallest_variance) < 300:
            return
        reason = "error rates below about 1e-130"
    raise ValueError(f"importance sampling cannot handle {reason}; change that, or use the plain method")


def orthogonal_modes(modes: np.ndarray) -> np.ndarray:
    """Modes with the same law that are orthogonal, so that the received energy is a sum over them."""
    if not len(modes):
        return modes
    mixing, sizes, shapes = np.linalg.svd(modes, full_matrices=False)
    phases = np.exp(1j * np.angle(mixing.sum(0)))  # the SVD leaves these open, and platforms must agree
    return ((sizes * phases)[:, None] * shapes)[sizes > 1e-7 * sizes[0]]


def fade_tilts(mean: np.ndarray, modes: np.ndarray, variance: float | None) -> Tilts:
    """Fade laws from the true one down to fades as deep as the noise. With no variance, the true one alone.

    The received energy is quadratic in the modes' variates, so weighting their law by exp(-θ · energy) leaves
    it normal, with a known mean, spread and normalising constant.
    """
    thetas = np.zeros(1)
    if variance is not None and len(modes):
        steps = max(0, math.ceil(math.log(0.25 / variance, _TILT_RATIO)))
        thetas = np.r_[0.0, _TILT_RATIO ** np.arange(steps + 1)]
    sizes, pulls = (np.abs(modes) ** 2).sum(1), (modes.conj() * mean).sum(1)
    shrink = 1 / (1 + np.outer(thetas, sizes))
    log_norms = np.log(shrink).sum(1) + thetas * (
        thetas * (shrink * np.abs(pulls) ** 2).sum(1) - np.sum(np.abs(mean) ** 2)
    )
    return Tilts(thetas, log_norms, -thetas[:, None] * shrink * pulls, np.sqrt(shrink))


def least_frames(wf: Waveform) -> int:
    """Frames to run before trusting the weights' spread.

    Words are drawn without bias, and the few whose chirps lie at an unlucky distance can cause most errors. So
    each distance and relative phase should have come up several times.
    """
    return max(2048, min(8 * wf.shifts * wf.psk, 1 << 17) if wf.active > 1 else 0)
