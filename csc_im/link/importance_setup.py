"""The setup of importance sampling for a waveform and a channel. ``kernels.link.importance`` has the method.

A fading channel is a mean response plus *modes*: fixed responses, each times a standard complex normal variate.
"""

import math

import numpy as np

from ..channels.multipath.channel import Channel, subcarrier_modes, symbols_late
from ..kernels.link.importance import Tilts
from ..kernels.runtime.dft_plans import roots_of_unity
from ..waveform.parameters import Waveform
from .error_bounds import chirp_correlation

# Each thread keeps a table of a word's L · M · H neighbours, and this limit keeps its memory in bounds.
MAX_NEIGHBOURS = 1 << 22
# Below this σ², the fades that cause errors are too deep for the kernels' single precision.
_LEAST_FADING_VARIANCE = 1e-7
# Error rates below exp(-300) are refused, since the squares of their weights would come close to underflow.
_LARGEST_EXPONENT = 300
# A mode below this share of the strongest is dropped, since it lies in the last digit of single precision.
_NEGLIGIBLE_MODE = 1e-7
# A point runs until each distance and relative phase of two chirps has come up this many times on average.
_VISITS = 8
# The number of frames that ``_VISITS`` asks for is kept between these two limits.
_LEAST_FRAMES, _MOST_LEAST_FRAMES = 2048, 1 << 17
# Each tilt θ is this many times the one before.
_TILT_RATIO = 2.0
# The tilts go on until θσ² reaches this value, which favours fades whose energy is a few times σ².
_LAST_TILT = 0.25


def _error_exponent(wf: Waveform, channel: Channel, variance: float) -> float:
    """Return E, where the likeliest single-chirp error on a fixed channel has a probability of about exp(-E)."""
    means, _ = subcarrier_modes(wf, channel)
    g = chirp_correlation(wf, means[0] * wf.coefficients)
    turned = g[0].real * roots_of_unity(wf.psk)[1:].real
    moved = g[1:].real if wf.psk == 1 else np.abs(g[1:])
    return (g[0].real - max(np.r_[turned, moved])) / (2 * wf.active * variance)


def _obstacle(wf: Waveform, channel: Channel, smallest_variance: float) -> str | None:
    """Name what rules out importance sampling, or return ``None`` if nothing does."""
    if symbols_late(wf, channel):
        return "paths beyond the prefix"
    if len(channel.delays) > 1:
        return "a channel with several time steps"
    if wf.active * wf.shifts * wf.psk > MAX_NEIGHBOURS:
        return f"active · shifts · psk above {MAX_NEIGHBOURS}"
    if wf.active > 1 and wf.shifts < (wf.active + 1) * wf.separation:
        return (
            "chirps packed so tightly that errors move several at once (shifts < (active + 1) · separation)"
        )
    if channel.scatter.any():
        return "fading at a symbol SNR above 70 dB" if smallest_variance < _LEAST_FADING_VARIANCE else None
    if _error_exponent(wf, channel, smallest_variance) >= _LARGEST_EXPONENT:
        return "error rates below about 1e-130"
    return None


def check_importance(wf: Waveform, channel: Channel, smallest_variance: float) -> None:
    if obstacle := _obstacle(wf, channel, smallest_variance):
        raise ValueError(
            f"importance sampling cannot handle {obstacle}; change that, or use the plain method"
        )


def orthogonal_modes(modes: np.ndarray) -> np.ndarray:
    """Return orthogonal modes with the same fading distribution, so that the received energy is a sum over them."""
    if not len(modes):
        return modes
    mixing, sizes, shapes = np.linalg.svd(modes, full_matrices=False)
    # The SVD leaves each mode's phase arbitrary. Fixing it gives the same counts on every platform.
    phases = np.exp(1j * np.angle(mixing.sum(0)))
    return ((sizes * phases)[:, None] * shapes)[sizes > _NEGLIGIBLE_MODE * sizes[0]]


def fade_tilts(mean: np.ndarray, modes: np.ndarray, variance: float | None) -> Tilts:
    """Return exponentially tilted fading distributions, from the true one down to fades as deep as the noise.

    The received energy is quadratic in the modes' variates. Weighting their density by exp(-θ · energy) therefore
    leaves it normal, with a known mean, spread and normalising constant. Without a ``variance``, only the true
    distribution, θ = 0, is returned.
    """
    thetas = np.zeros(1)
    if variance is not None and len(modes):
        steps = max(0, math.ceil(math.log(_LAST_TILT / variance, _TILT_RATIO)))
        thetas = np.r_[0.0, _TILT_RATIO ** np.arange(steps + 1)]
    sizes, pulls = (np.abs(modes) ** 2).sum(1), (modes.conj() * mean).sum(1)
    shrink = 1 / (1 + np.outer(thetas, sizes))
    log_norms = np.log(shrink).sum(1) + thetas * (
        thetas * (shrink * np.abs(pulls) ** 2).sum(1) - np.sum(np.abs(mean) ** 2)
    )
    return Tilts(thetas, log_norms, -thetas[:, None] * shrink * pulls, np.sqrt(shrink))


def least_frames(wf: Waveform) -> int:
    """Return how many frames must run before the weights' sample variance can be trusted.

    Words are drawn without bias, and the few whose chirps lie at an unlucky distance can cause most errors. So
    each distance and relative phase should have come up several times.
    """
    if wf.active == 1:
        return _LEAST_FRAMES
    return max(_LEAST_FRAMES, min(_VISITS * wf.shifts * wf.psk, _MOST_LEAST_FRAMES))
