"""The rivals that fill every subcarrier with data, and their receivers. n and k count from 0 across the band.

Each receiver has one MMSE tap on each subcarrier, which counts the interference that Doppler causes as noise.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from .modulation import Frames, TrustedModulation

if TYPE_CHECKING:
    from .parameters import Waveform

_QPSK = np.array([1, 1j, -1j, -1])  # by Gray label
_SHAPING = 0.56  # the three taps (-0.28, 1, -0.28), which bring π/2-BPSK's peaks lowest


def _qpsk(bits: np.ndarray, precision: type) -> np.ndarray:
    return _QPSK.astype(precision)[2 * bits[..., ::2] + bits[..., 1::2]]


def _qpsk_soft_bits(symbols: np.ndarray) -> np.ndarray:
    """I + Q and I - Q of each symbol, in turn."""
    return (symbols.conj() * (1 + 1j)).view(symbols.real.dtype)


class FullRate(TrustedModulation):
    """w_k is a value of unit power times a fixed factor.

    Attributes:
        phases: Of its PSK symbols.
        is_spread: Whether each symbol is spread over all subcarriers, so that its equaliser must weigh the noise.
    """

    receiver = "mmse"
    phases = 4
    is_spread = True

    @abstractmethod
    def factors(self, k: np.ndarray) -> np.ndarray:
        """What multiplies the value on each subcarrier, at any scale."""

    def shaping(self, wf: "Waveform", precision: type) -> np.ndarray:
        """Those factors, scaled so that the symbol has unit energy."""
        values = self.factors(np.arange(wf.shifts))
        return (values / np.linalg.norm(values)).astype(precision)

    def bits_per_symbol(self, wf: "Waveform") -> int:
        return wf.shifts * (self.phases.bit_length() - 1)

    def detect(self, frames: Frames) -> np.ndarray:
        return self.soft_bits(frames) < 0

    def _matched(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """The matched filter's output and power on each subcarrier, weighted down where there is interference."""
        shaping = self.shaping(frames.wf, frames.received.dtype.type)
        gains = frames.response * shaping
        symbols, powers = frames.received * gains.conj(), gains.real**2 + gains.imag**2
        if not frames.interference:
            return symbols, powers
        leaked = (
            frames.interference * len(shaping) * np.abs(shaping) ** 2
        )  # It comes from the nearest subcarriers.
        weights = frames.variance / (frames.variance + leaked)
        return symbols * weights, powers * weights


class Ofdm(FullRate):
    """w_k = d_k, with QPSK."""

    name = "ofdm"
    is_spread = False

    def factors(self, k: np.ndarray) -> np.ndarray:
        return np.ones(len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        return _qpsk(bits, precision) * self.shaping(wf, precision)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        gains = frames.response * self.shaping(frames.wf, frames.received.dtype.type)
        return _qpsk_soft_bits(frames.received * gains.conj())


class DftSpreadOfdm(FullRate):
    """w_k = DFT(d)_k · (1 - 0.56 cos(2π(k + ½)/M)), with π/2-BPSK: d_n = j^(n mod 2) (1 - 2b_n).

    π/2-BPSK is real once it is turned back, so subcarrier k repeats the conjugate of subcarrier M/2 - k. The widely
    linear equaliser combines the two, which undoes the spectral shaping almost for free, and doubles the diversity.
    For an odd M they pair only nearly.
    """

    name = "dft-s-ofdm"
    phases = 2

    def factors(self, k: np.ndarray) -> np.ndarray:
        return 1 - _SHAPING * np.cos(2 * np.pi * (k + 0.5) / len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        symbols = np.array([1, -1], precision)[bits] * np.resize([1, 1j], wf.shifts).astype(precision)
        return fft.fft(symbols, norm="ortho", overwrite_x=True) * self.shaping(wf, precision)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        (symbols, powers), shifts = self._matched(frames), frames.wf.shifts
        powers = powers + powers[..., (shifts // 2 - np.arange(shifts)) % shifts]
        symbols = fft.ifft(symbols * (1 / (powers + frames.variance)), overwrite_x=True)
        return (symbols * np.resize([1, -1j], shifts).astype(symbols.dtype)).real


class Ocdm(FullRate):
    """w_k = DFT(d)_k · conj(Γ_k), with QPSK, where Γ_k are the eigenvalues of the discrete Fresnel transform."""

    name = "ocdm"

    def factors(self, k: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * (k * (k - len(k) % 2) % (2 * len(k))) / len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        return fft.fft(_qpsk(bits, precision), norm="ortho", overwrite_x=True) * self.shaping(wf, precision)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        symbols, powers = self._matched(frames)
        return _qpsk_soft_bits(fft.ifft(symbols * (1 / (powers + frames.variance)), overwrite_x=True))


FULL_RATE: dict[str, FullRate] = {rival.name: rival for rival in (Ofdm(), DftSpreadOfdm(), Ocdm())}
