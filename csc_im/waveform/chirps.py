"""The Fourier coefficients c_k of each chirp shape, as in equation (3).

To add a shape, put its name in ``ChirpShape`` and its function in ``SHAPES``.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..support import checks

ChirpShape = Literal["linear", "sinusoidal", "flat"]
PhaseFunction = Callable[[np.ndarray], ArrayLike]

# A user's chirp is integrated over at least this many points, and over at least this many for each subcarrier. Both
# are chosen far above the Nyquist rate, since the chirp's frequency may jump where it wraps round.
_LEAST_POINTS, _POINTS_PER_SUBCARRIER = 1 << 18, 16
# A user's chirp is refused if less than this share of its power lies on the subcarriers.
_LEAST_POWER_IN_BAND = 0.5


def linear(k: np.ndarray, deviation: float) -> np.ndarray:
    """Return the c_k of equation (3) for the linear chirp, B(u) = exp(jπD(u² - u)) with u = t/T.

    c_k = ∫ B(u) exp(-j2πku) du over one period. Completing the square in the exponent leaves a Fresnel integral.
    """
    centre, scale = 0.5 + k / deviation, np.sqrt(2 * deviation)
    (sin_end, cos_end), (sin_start, cos_start) = (special.fresnel(scale * (u - centre)) for u in (1, 0))
    integral = (cos_end - cos_start) + 1j * (sin_end - sin_start)
    return np.exp(-1j * np.pi * deviation * centre**2) * integral / scale


def sinusoidal(k: np.ndarray, deviation: float) -> np.ndarray:
    """Return c_k = J_k(D/2), the coefficients of equation (3) for B(u) = exp(j(D/2) sin 2πu) with u = t/T."""
    return special.jv(k, deviation / 2)


def flat(k: np.ndarray, deviation: float) -> np.ndarray:
    """Return c_k = 1, which is no chirp at all: DFT-s-OFDM with index modulation, whose pulses are orthogonal."""
    return np.ones(len(k))


SHAPES: dict[ChirpShape, Callable[[np.ndarray, float], np.ndarray]] = {
    "linear": linear,
    "sinusoidal": sinusoidal,
    "flat": flat,
}


def from_phase(phase: PhaseFunction, k: np.ndarray) -> np.ndarray:
    """Return c_k = ∫ exp(j · phase(u)) exp(-j2πku) du, the coefficients of equation (3), by the midpoint rule."""
    points = max(_LEAST_POINTS, _POINTS_PER_SUBCARRIER * len(k))
    u = (np.arange(points) + 0.5) / points
    try:
        angles = checks.numeric("the phase function's result", phase(u), real=True)
    except (TypeError, AttributeError) as error:
        raise ValueError(
            f"the phase function must take an array, as NumPy's functions do: {error}"
        ) from error
    if angles.shape != u.shape:
        raise ValueError("the phase function must take an array of times u = t/T and return a phase for each")
    coefficients = np.fft.fft(np.exp(1j * angles))[k] * np.exp(-1j * np.pi * k / points) / points
    kept = np.sum(np.abs(coefficients) ** 2)
    if kept < _LEAST_POWER_IN_BAND:
        raise ValueError(
            f"only {kept:.0%} of this chirp's power lies on the {len(k)} subcarriers; "
            "narrow its sweep or raise shifts"
        )
    return coefficients
