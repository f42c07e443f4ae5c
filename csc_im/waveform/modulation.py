"""The base class of other waveforms on the same M subcarriers, and the frames that their receivers get."""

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
# A user's modulation has its energy checked on random symbols with about this many subcarriers in all, but on no
# fewer symbols than the second number.
_CHECKED_SUBCARRIERS, _LEAST_CHECKED_SYMBOLS = 1 << 18, 8
# The mean energy may differ from 1 by 1%, which is 0.04 dB, plus five standard errors of the check itself.
_ENERGY_TOLERANCE, _STANDARD_ERRORS = 0.01, 5


@dataclass(frozen=True)
class Frames:
    """A batch of n frames of a link, as a detector gets them. A frame is one symbol.

    It follows equation (5), b_k = H_k w_k + η_k, on ``wf.subcarriers``. The arrays are in single precision.

    Attributes:
        received: The received subcarriers b_k have shape (n, M).
        response: This is H_k (n, M) as the receiver knows it. It includes the amplifier's linear part and the
            channel's mean over the symbol, but not the chirp's coefficients.
        variance: The noise η_k has this variance, σ².
        interference: Doppler leaks this mean power onto a subcarrier from the others, on the same scale as σ².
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
        """Return p, the number of bits in one symbol."""

    @abstractmethod
    def spectra(self, wf: "Waveform", bits: np.ndarray) -> ArrayLike:
        """Map bits (n, p) to the subcarriers w_k (n, M). Over random bits, the mean of Σ_k |w_k|² must be 1."""

    @abstractmethod
    def detect(self, frames: Frames) -> ArrayLike:
        """Return the bits (n, p) that the receiver decides on."""

    def soft_bits(self, frames: Frames) -> ArrayLike:
        """Return values (n, p) in proportion to ln P(0)/P(1), for ``spread_to`` and ``code`` in ``sweep_ber``.

        The default is the hard decisions of ``detect`` as ±1, which costs about 2 dB there.
        """
        return 1.0 - 2.0 * np.asarray(self.detect(frames))


class TrustedModulation(Modulation):
    """A modulation whose results need no checking: a built-in rival, or a user's inside ``OwnModulation``.

    Attributes:
        name: Results call the modulation by this name.
        receiver: Results call its ``detect`` by this name.
        is_soft: This is true if it has ``soft_bits`` of its own.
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
    """This wraps a user's ``Modulation``, and checks each result of its methods."""

    receiver = "own"

    def __init__(self, modulation: Modulation) -> None:
        self.code = UserCode(modulation)
        self.name, self.is_soft = self.code.name, type(modulation).soft_bits is not Modulation.soft_bits

    def bits_per_symbol(self, wf: "Waveform") -> int:
        return checks.integer(
            self.code.title_of("bits_per_symbol"), self.code.call("bits_per_symbol", wf), 1, MAX_BITS
        )

    def spectra(self, wf: "Waveform", bits: np.ndarray, precision: type = complex) -> np.ndarray:
        # The user gets signed integers, since 1 - 2b would wrap around in unsigned ones.
        given = self.code.call("spectra", wf, bits.astype(int))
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
        """Refuse symbols whose mean energy is not 1, since they would silently shift every curve."""
        count = max(_LEAST_CHECKED_SYMBOLS, _CHECKED_SUBCARRIERS // max(wf.shifts, wf.bits_per_symbol))
        bits = np.random.default_rng(0).integers(2, size=(count, wf.bits_per_symbol))
        energies = np.sum(np.abs(self.spectra(wf, bits)) ** 2, axis=1)
        if abs(energies.mean() - 1) > _ENERGY_TOLERANCE + _STANDARD_ERRORS * energies.std() / count**0.5:
            raise ValueError(
                f"{self.code.title_of('spectra')} gives symbols of mean energy {energies.mean():.4g}, summed over "
                "the subcarriers. Eb/N0 takes it to be 1, so divide them by its square root"
            )
