"""The choice of a link sweep's receiver, and the scoring of one that is written in Python."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..support.user_code import UserCode, returned_bits
from ..waveform.full_rate import FullRate
from ..waveform.modulation import Frames
from ..waveform.parameters import Waveform, modulation_of
from .spreading import spread_errors

Detector = Callable[[Frames], ArrayLike]
# The full-rate rivals have two one-tap equalisers. The second counts inter-carrier interference (ICI) as noise.
EqualiserName = Literal["mmse", "mmse-ici"]
IGNORES_DOPPLER, ALLOWS_FOR_DOPPLER = get_args(EqualiserName)


def receiver_name(wf: Waveform, detector: str | UserCode, doppler: float) -> str:
    """Return the name that results give the receiver.

    A waveform without indices uses its own receiver in place of the chirps' built-in detectors.
    """
    if isinstance(detector, UserCode):
        return detector.name
    if wf.has_indices:
        if detector in (IGNORES_DOPPLER, ALLOWS_FOR_DOPPLER):
            raise ValueError(
                f"{detector} is the receiver of ofdm, dft-s-ofdm and ocdm; give ml, which they then replace by it"
            )
        return detector
    modulation = modulation_of(wf)
    if doppler and detector != IGNORES_DOPPLER and isinstance(modulation, FullRate) and modulation.is_spread:
        return ALLOWS_FOR_DOPPLER
    return modulation.receiver


@dataclass(frozen=True)
class ArrayReceiver:
    """A receiver in Python: the user's ``function`` if there is one, and otherwise the modulation's own.

    Attributes:
        spread_to: A symbol carries this many bits of data. With 0, all its bits are data.
        is_coded: The data are spread by the convolutional code if this is true, and otherwise by repetition.
    """

    name: str
    function: UserCode | None
    spread_to: int
    is_coded: bool

    def __call__(self, frames: Frames, sent: np.ndarray) -> np.ndarray:
        """Count each frame's bit errors."""
        if self.name == IGNORES_DOPPLER:
            frames = dataclasses.replace(frames, interference=0.0)
        if self.function:
            bits = returned_bits(self.function.title, self.function.call("", frames), sent.shape)
            if self.spread_to:
                return spread_errors(1.0 - 2.0 * bits, sent, self.spread_to, self.is_coded)
        elif self.spread_to:
            return spread_errors(
                modulation_of(frames.wf).soft_bits(frames), sent, self.spread_to, self.is_coded
            )
        else:
            bits = modulation_of(frames.wf).detect(frames)
        # Packing the bits first is the fastest way to count them in NumPy.
        return np.bitwise_count(np.packbits(bits.view(np.uint8) ^ sent, axis=1)).sum(1)
