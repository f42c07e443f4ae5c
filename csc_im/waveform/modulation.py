"""Any rule that puts bits on the M subcarriers and takes them off again, and the frames that its receiver gets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.user_code import UserCode, returned, returned_bits, returned_real

if TYPE_CHECKING:
    from .parameters import Waveform

MAX_BITS = 1 << 24
_TRIED_NUMBERS = 1 << 18  # The energy is checked on about so many subcarriers of random symbols.
_ENERGY_TOLERANCE = 0.01  # This is 0.04 dB. Five standard errors of the check are allowed on top of it.


@dataclass(frozen=True)
class Frames:
    """A batch of n frames of a link, as a detector gets them: b_k = H_k w_k + η_k on ``wf.subcarriers``.

    The arrays are in single precision.

    Attributes:
        received: b_k, of shape (n, M).
        response: H_k as the receiver knows it, of shape (n, M). It has the amplifier's linear part, and the
            channel's mean over the symbol, but not the chirp's coefficients.
        variance: σ², that of the noise η_k.
        interference: The mean power that Doppler leaks onto a subcarrier from the others, in the units of σ².
    """

    wf: "Waveform"
    received: np.ndarray
    response: np.ndarray
    variance: float
    interference: float = 0.0


class Modulation(ABC):
    """Another waveform or mapper on the same M subcarriers. An instance is a ``Waveform``'s ``chirp``.

    It then works wherever ``"ofdm"`` does. The waveform keeps its ``active``, ``psk`` and ``separation`` for the
    methods to use as they like.

    >>> import csc_im
    >>> class Bpsk(csc_im.Modulation):
    ...     def bits_per_symbol(self, wf):
    ...         return wf.shifts
    ...     def spectra(self, wf, bits):
    ...         return (1 - 2 * bits) / wf.shifts**0.5
    ...     def detect(self, frames):
    ...         return (frames.received * frames.response.conj()).real < 0
    >>> (point,) = csc_im.sweep_ber(csc_im.preset("sdr", chirp=Bpsk()), ebn0_db=0, errors=1000)
    >>> round(point.ber, 2)
    0.08
    """

    @abstractmethod
    def bits_per_symbol(self, wf: "Waveform") -> int:
        """p, the bits in one symbol."""

    @abstractmethod
    def spectra(self, wf: "Waveform", bits: np.ndarray) -> ArrayLike:
        """From bits (n, p) to w_k (n, M). Over random bits, the mean of Σ_k |w_k|² must be 1."""

    @abstractmethod
    def detect(self, frames: Frames) -> ArrayLike:
        """The bits (n, p) that the receiver decides on."""

    def soft_bits(self, frames: Frames) -> ArrayLike:
        """Values (n, p) in proportion to ln P(0)/P(1), for ``spread_to`` and the code of ``sweep_ber``.

        Unless it is overridden they are ±1 from ``detect``, which costs about 2 dB there.
        """
        return 1.0 - 2.0 * np.asarray(self.detect(frames))


class TrustedModulation(Modulation):
    """One whose results are arrays of the right form: a rival, or the user's own behind checks.

    Attributes:
        name: What results call it.
        receiver: What results call its ``detect``.
        is_soft: Whether it has ``soft_bits`` of its own.
    """

    name: str
    receiver: str
    is_soft = True

    @abstractmethod
    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray: ...

    @abstractmethod
    def detect(self, frames: Frames) -> np.ndarray: ...

    @abstractmethod
    def soft_bits(self, frames: Frames) -> np.ndarray: ...


class OwnModulation(TrustedModulation):
    """The user's, with each result checked."""

    receiver = "own"

    def __init__(self, modulation: Modulation) -> None:
        self.code = UserCode(modulation)
        self.name, self.is_soft = self.code.name, type(modulation).soft_bits is not Modulation.soft_bits

    def bits_per_symbol(self, wf: "Waveform") -> int:
        return checks.integer(
            self.code.title_of("bits_per_symbol"), self.code.call("bits_per_symbol", wf), 1, MAX_BITS
        )

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        given = self.code.call("spectra", wf, bits.astype(int))  # In unsigned bits, 1 - 2b would wrap around.
        return returned(self.code.title_of("spectra"), given, (len(bits), wf.shifts), "spectra").astype(
            precision
        )

    def detect(self, frames: Frames) -> np.ndarray:
        shape = len(frames.received), frames.wf.bits_per_symbol
        return returned_bits(self.code.title_of("detect"), self.code.call("detect", frames), shape)

    def soft_bits(self, frames: Frames) -> np.ndarray:
        if not self.is_soft:
            return 1.0 - 2.0 * self.detect(frames)
        shape = len(frames.received), frames.wf.bits_per_symbol
        return returned_real(
            self.code.title_of("soft_bits"), self.code.call("soft_bits", frames), shape, "soft bits"
        )

    def check_energy(self, wf: "Waveform") -> None:
        """Refuse symbols of another energy, which would shift every curve without a sign of it."""
        count = max(8, _TRIED_NUMBERS // max(wf.shifts, wf.bits_per_symbol))
        bits = np.random.default_rng(0).integers(2, size=(count, wf.bits_per_symbol))
        energies = np.sum(np.abs(self.spectra(wf, bits)) ** 2, axis=1)
        if abs(energies.mean() - 1) > _ENERGY_TOLERANCE + 5 * energies.std() / count**0.5:
            raise ValueError(
                f"{self.code.title_of('spectra')} gives symbols of mean energy {energies.mean():.4g}, summed over "
                "the subcarriers. Eb/N0 takes it to be 1, so divide them by its square root"
            )
