"""The full-rate rivals, which fill every subcarrier with data, and their receivers. They are not in the paper.

In this module the data symbols d_n and the subcarriers k both count from 0 to M - 1. Each receiver has one MMSE tap
on each subcarrier, and counts the inter-carrier interference that Doppler causes as noise.
"""

import functools
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from ..kernels.link.equaliser import equalise
from ..kernels.link.row_transforms import transform_rows
from ..kernels.runtime.dft import Plan
from ..kernels.runtime.dft_plans import make_plan
from .modulation import Frames, TrustedModulation

if TYPE_CHECKING:
    from .parameters import Waveform

# The QPSK points are in the order of their Gray labels.
_QPSK = np.array([1, 1j, -1j, -1])
# Row b holds the eight bits of byte b.
_BYTES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
# The kernel transforms rows up to this length. It holds 16 rows at once, so longer ones would take too much memory.
_LONGEST_IN_LANES = 1 << 15
# DFT-s-OFDM's spectral shaping is the three-tap filter (-0.28, 1, -0.28), chosen to give π/2-BPSK its lowest peaks.
# This is the depth of the cosine in that filter's frequency response.
_SHAPING = 0.56


def _look_up(bits: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Map each row's bits to symbols, eight bits at a time. Row b of the table holds the symbols of byte b."""
    symbols = table.take(np.packbits(bits, axis=-1), axis=0, mode="clip").reshape(*bits.shape[:-1], -1)
    return symbols[..., : bits.shape[-1] * table.shape[1] // 8]


def _qpsk(bits: np.ndarray, precision: type, size: float = 1.0) -> np.ndarray:
    """Map pairs of bits to QPSK symbols of magnitude ``size``."""
    return _look_up(bits, (size * _QPSK).astype(precision)[2 * _BYTES[:, ::2] + _BYTES[:, 1::2]])


@functools.lru_cache(maxsize=4)
def _plan(length: int, sign: int) -> Plan:
    return make_plan(length, np.arange(length), sign * np.arange(length))


def _dft(rows: np.ndarray, sign: int) -> np.ndarray:
    """Compute Σ_n x_n exp(sign · j2πkn/M) along the last axis. The input may be overwritten.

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
    """Return the two soft bits of each QPSK symbol, I + Q and I - Q, after the matched filter of any ``gains``."""
    turned = symbols.conj()
    if gains is not None:
        turned *= gains
    turned *= 1 + 1j
    return turned.view(turned.real.dtype)


def _quarter_turns(shifts: int) -> np.ndarray:
    """Return j^(n mod 2), the rotation that turns BPSK into π/2-BPSK."""
    return np.where(np.arange(shifts) % 2, 1j, 1)


class FullRate(TrustedModulation):
    """A rival whose w_k is a data value of unit power times a fixed factor.

    Attributes:
        phases: Its PSK symbols have this many phases.
        is_spread: This is true if each symbol is spread over all subcarriers, so that the equaliser must weigh noise.
    """

    receiver = "mmse"
    phases = 4
    is_spread = True

    @abstractmethod
    def factors(self, k: np.ndarray) -> np.ndarray:
        """Return the factor that multiplies the value on each subcarrier, at any scale."""

    def shaping(self, wf: "Waveform", precision: type) -> np.ndarray:
        """Return the subcarriers' factors, scaled so that a symbol has unit energy."""
        values = self.factors(np.arange(wf.shifts))
        return (values / np.linalg.norm(values)).astype(precision)

    def bits_per_symbol(self, wf: "Waveform") -> int:
        return wf.shifts * (self.phases.bit_length() - 1)

    def detect(self, frames: Frames) -> np.ndarray:
        return self.soft_bits(frames) < 0

    def _equalised(self, frames: Frames, is_widely_linear: bool = False) -> np.ndarray:
        """Return the MMSE estimates of symbols that a DFT spread over the subcarriers."""
        precision, shifts = np.result_type(frames.received, frames.response), frames.wf.shifts
        shaping = self.shaping(frames.wf, precision.type)
        strengths = np.abs(shaping) ** 2
        weights = 1.0
        if frames.interference:
            # Interference comes mostly from the nearest subcarriers, so its power follows the spectral shaping.
            weights = frames.variance / (frames.variance + frames.interference * shifts * strengths)
        received, response = (
            np.ascontiguousarray(each, precision).reshape(-1, shifts)
            for each in np.broadcast_arrays(frames.received, frames.response)
        )
        filters, estimates = shaping.conj() * weights / shifts, np.empty_like(received)
        equalise(
            received, response, filters, strengths * weights, frames.variance, is_widely_linear, estimates
        )
        return _dft(estimates, 1).reshape(frames.received.shape)


class Ofdm(FullRate):
    """OFDM sends w_k = d_k, with QPSK symbols d."""

    name = "ofdm"
    is_spread = False

    def factors(self, k: np.ndarray) -> np.ndarray:
        return np.ones(len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        return _qpsk(bits, precision, wf.shifts**-0.5)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        return _qpsk_soft_bits(frames.received, frames.response)


class DftSpreadOfdm(FullRate):
    """Shaped DFT-s-OFDM sends w_k = DFT(d)_k · (1 - 0.56 cos(2π(k + ½)/M)), with d_n = j^(n mod 2) (1 - 2b_n).

    These π/2-BPSK symbols are real once their rotation is undone, so subcarrier k repeats the conjugate of subcarrier
    M/2 - k. The widely linear equaliser combines the two, which undoes the spectral shaping almost for free, and
    doubles the diversity. For an odd M the subcarriers pair only approximately.
    """

    name = "dft-s-ofdm"
    phases = 2

    def factors(self, k: np.ndarray) -> np.ndarray:
        return 1 - _SHAPING * np.cos(2 * np.pi * (k + 0.5) / len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        symbols = _dft(_look_up(bits, ((1 - 2.0 * _BYTES) * _quarter_turns(8)).astype(precision)), -1)
        symbols *= self.shaping(wf, precision) / wf.shifts**0.5
        return symbols

    def soft_bits(self, frames: Frames) -> np.ndarray:
        symbols = self._equalised(frames, is_widely_linear=True)
        symbols *= _quarter_turns(frames.wf.shifts).conj().astype(symbols.dtype)
        return symbols.real


class Ocdm(FullRate):
    """OCDM sends w_k = DFT(d)_k · conj(Γ_k), with QPSK. The Γ_k are the discrete Fresnel transform's eigenvalues."""

    name = "ocdm"

    def factors(self, k: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * (k * (k - len(k) % 2) % (2 * len(k))) / len(k))

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        return _dft(_qpsk(bits, precision), -1) * (self.shaping(wf, precision) / wf.shifts**0.5)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        return _qpsk_soft_bits(self._equalised(frames))


FULL_RATE: dict[str, FullRate] = {rival.name: rival for rival in (Ofdm(), DftSpreadOfdm(), Ocdm())}
