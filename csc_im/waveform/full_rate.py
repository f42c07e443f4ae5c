"""The rivals that fill every subcarrier with data. n and k count from 0 across the band.

``ofdm``        w_k = d_k, with QPSK
``dft-s-ofdm``  w_k = DFT(d)_k · (1 - 0.56 cos(2π(k + ½)/M)), with π/2-BPSK: d_n = j^(n mod 2) (1 - 2b_n)
``ocdm``        w_k = DFT(d)_k · conj(Γ_k), with QPSK, where Γ_k are the eigenvalues of the discrete Fresnel transform
"""

import numpy as np
from scipy import fft

PHASES = {"ofdm": 4, "dft-s-ofdm": 2, "ocdm": 4}  # of each one's symbols
_QPSK = np.array([1, 1j, -1j, -1])  # by Gray label
_SHAPING = 0.56  # the three taps (-0.28, 1, -0.28), which bring π/2-BPSK's peaks lowest


def shaping(name: str, shifts: int) -> np.ndarray:
    """What multiplies each subcarrier's value of unit power, so that the symbol has unit power."""
    k = np.arange(shifts)
    if name == "dft-s-ofdm":
        values = 1 - _SHAPING * np.cos(2 * np.pi * (k + 0.5) / shifts)
    elif name == "ocdm":
        values = np.exp(1j * np.pi * (k * (k - shifts % 2) % (2 * shifts)) / shifts)
    else:
        values = np.ones(shifts)
    return values / np.linalg.norm(values)


def quarter_turns(shifts: int) -> np.ndarray:
    return np.resize([1, 1j], shifts)


def spectra(name: str, bits: np.ndarray, precision: type = complex) -> np.ndarray:
    """Bits (..., M) or (..., 2M) to w_k (..., M)."""
    if name == "dft-s-ofdm":
        symbols = np.array([1, -1], precision)[bits] * quarter_turns(bits.shape[-1]).astype(precision)
    else:
        symbols = _QPSK.astype(precision)[2 * bits[..., ::2] + bits[..., 1::2]]
    if name != "ofdm":
        symbols = fft.fft(symbols, norm="ortho", overwrite_x=True)
    return symbols * shaping(name, symbols.shape[-1]).astype(precision)
