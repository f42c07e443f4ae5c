"""The receivers of the full-rate rivals: one MMSE tap on each subcarrier, and soft bits.

π/2-BPSK is real once it is turned back, so subcarrier k repeats the conjugate of subcarrier M/2 - k. The widely
linear equaliser combines the two, which undoes the spectral shaping almost for free, and doubles the diversity.
For an odd M they pair only nearly.
"""

import numpy as np
from scipy import fft

from ..waveform import full_rate


def soft_bits(name: str, received: np.ndarray, response: np.ndarray, variance: float) -> np.ndarray:
    """From b_k and H_k (..., M), a value for each bit that is positive for 0, and weighted for combining."""
    shifts = received.shape[-1]
    gains = response * full_rate.shaping(name, shifts).astype(received.dtype)
    symbols = received * gains.conj()
    if name != "ofdm":
        powers = gains.real**2 + gains.imag**2
        if name == "dft-s-ofdm":
            powers = powers + powers[..., (shifts // 2 - np.arange(shifts)) % shifts]
        symbols = fft.ifft(symbols * (1 / (powers + variance)), overwrite_x=True)
    if name == "dft-s-ofdm":
        return (symbols * full_rate.quarter_turns(shifts).conj().astype(symbols.dtype)).real
    return (symbols.conj() * (1 + 1j)).view(symbols.real.dtype)  # I + Q and I - Q, in turn


def despread_errors(soft: np.ndarray, sent: np.ndarray, bits: int) -> np.ndarray:
    """The errors among so many bits, of which each is sent at every ``bits``-th place, under a known scrambling."""
    agreement = np.where(sent, -soft, soft)
    if bits < sent.shape[1]:
        agreement = (
            np.pad(agreement, ((0, 0), (0, -sent.shape[1] % bits))).reshape(len(sent), -1, bits).sum(1)
        )
    return np.count_nonzero(agreement <= 0, axis=1)
