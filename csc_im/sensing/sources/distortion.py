"""This module measures how much an overdriven loudspeaker or microphone has distorted a known signal.

The Hammerstein model b_k = H_k (w_k + α d_k) is fitted, where d is the spectrum of x|x|². That cubic is the first
term of any limiter. Noise and late echoes do not correlate with it, so they do not count as distortion.
"""

import numpy as np

from ...radar.echoes import power
from ...radar.sums import ratio

_SIGNIFICANT = 12.0  # Noise alone gives a correlation of so many times its variance once in 160 000 tries.


def cubed(samples: np.ndarray) -> np.ndarray:
    return samples * power(samples)


def distortion(sent: np.ndarray, sent_cubed: np.ndarray, heard: np.ndarray) -> float:
    """Return the power of the cubic term over that of the signal, or 0 if noise could explain it.

    The arguments are w_k, d_k and b_k (symbols, M), over which the channel must be steady.
    """
    response, linear = (
        ratio((sent.conj() * each).sum(0), power(sent).sum(0)) for each in (heard, sent_cubed)
    )
    signal, cubic = response * sent, response * (sent_cubed - linear * sent)
    products = cubic.conj() * (heard - signal)
    correlation = abs(complex(products.sum())) ** 2
    if not correlation > _SIGNIFICANT * float(power(products).sum()):
        return 0.0
    return correlation / float(power(cubic).sum()) / float(power(signal).sum())
