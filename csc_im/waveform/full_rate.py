"""The rivals that fill every subcarrier with data, and their receivers. n and k count from 0 across the band.

Each receiver has one MMSE tap on each subcarrier, which counts the interference that Doppler causes as noise.
"""

import functools
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from ..kernels.link.row_transforms import transform_rows
from ..kernels.runtime.dft import Plan
from ..kernels.runtime.dft_plans import make_plan
from .modulation import Frames, TrustedModulation

if TYPE_CHECKING:
    from .parameters import Waveform

_QPSK = np.array([1, 1j, -1j, -1])  # by Gray label
_LONGEST_IN_LANES = 1 << 15  # The kernel holds 16 rows at once, which would take too much memory beyond this.
_SHAPING = 0.56  # the three taps (-0.28, 1, -0.28), which bring π/2-BPSK's peaks lowest


def _qpsk(bits: np.ndarray, precision: type, size: float = 1.0) -> np.ndarray:
    """Each two bits are read as one 16-bit number, whose high byte is the second."""
    pairs = np.ascontiguousarray(bits, np.uint8).view("<u2")
    table: np.ndarray = np.zeros(258, precision)
    table[[0, 256, 1, 257]] = size * _QPSK
    return table.take(pairs, mode="clip")


@functools.lru_cache(maxsize=4)
def _plan(length: int, sign: int) -> Plan:
    return make_plan(length, np.arange(length), sign * np.arange(length))


def _dft(rows: np.ndarray, sign: int) -> np.ndarray:
    """Σ_n x_n exp(sign · j2πkn/M) along the last axis, in place.

    In single precision a kernel does it, since SciPy is slow on a length such as 1448 = 8 · 181.
    """
    length = rows.shape[-1]
    if rows.dtype != np.complex64 or not 1 < length <= _LONGEST_IN_LANES:
        return (
            fft.fft(rows, overwrite_x=True) if sign < 0 else fft.ifft(rows, norm="forward", overwrite_x=True)
        )
    rows = np.ascontiguousarray(rows)
    transform_rows(_plan(length, sign), rows.ravel(), rows.reshape(-1, length))
    return rows


def _qpsk_soft_bits(symbols: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """I + Q and I - Q of each symbol in turn, after the matched filter of any gains."""
    turned = symbols.conj()
    if gains is not None:
        turned *= gains
    turned *= 1 + 1j
    return turned.view(turned.real.dtype)


def _quarter_turns(shifts: int) -> np.ndarray:
    return np.where(np.arange(shifts) % 2, 1j, 1)


def _equalised(matched: np.ndarray, powers: np.ndarray, variance: float) -> np.ndarray:
    """The MMSE estimate of the symbols that were spread. It overwrites its arrays."""
    powers += variance
    matched *= np.divide(1 / powers.shape[-1], powers, out=powers)
    return _dft(matched, 1)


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
        return _qpsk(bits, precision, wf.shifts**-0.5)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        return _qpsk_soft_bits(frames.received, frames.response)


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
        symbols: np.ndarray = np.array([1, -1], precision).take(bits, mode="clip")
        symbols *= _quarter_turns(wf.shifts).astype(precision)
        symbols = _dft(symbols, -1)
        symbols *= self.shaping(wf, precision) / wf.shifts**0.5
        return symbols

    def soft_bits(self, frames: Frames) -> np.ndarray:
        (symbols, powers), shifts = self._matched(frames), frames.wf.shifts
        powers += np.roll(powers[..., ::-1], shifts // 2 + 1, axis=-1)  # That of subcarrier M/2 - k.
        symbols = _equalised(symbols, powers, frames.variance)
        symbols *= _quarter_turns(shifts).conj().astype(symbols.dtype)
        return symbols.real


class Ocdm(FullRate):
    """w_k = DFT(d)_k · conj(Γ_k), with QPSK, where Γ_k are the eigenvalues of the discrete Fresnel transform."""

    name = "ocdm"

    def factors(self, k: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * (k * (k - len(k) % 2) % (2 * len(k))) / len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        return _dft(_qpsk(bits, precision), -1) * (self.shaping(wf, precision) / wf.shifts**0.5)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        return _qpsk_soft_bits(_equalised(*self._matched(frames), frames.variance))


FULL_RATE: dict[str, FullRate] = {rival.name: rival for rival in (Ofdm(), DftSpreadOfdm(), Ocdm())}
