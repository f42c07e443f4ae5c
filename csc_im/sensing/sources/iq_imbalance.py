"""This module cancels the mirror image that unbalanced I and Q make of a strong still return.

It lies 30 to 50 dB below the leakage, and so above most movers. On data it is like noise, but every preamble has the
same one, which would show as targets that move at the rate of the packets.
"""

import math

import numpy as np

from ...radar.echoes import power
from ...radar.sums import ratio
from ...waveform.parameters import Waveform

# It takes this many symbols for their data to tell the image from the return, which a preamble alone cannot.
_FEWEST_SYMBOLS = 32
# An image that could matter is sure to show in this many symbols.
_TELLING_SYMBOLS = 256
# The fit ignores singular values below this share, since both ends' images of a lone return at zero range are equal.
_RCOND = 1e-5
# An image counts if its energy passes this many times the residual's in one dimension. Noise gives its fit about 4.
_SIGNIFICANT_IMAGE = 100.0
# At most this many samples are fitted together, which takes a few MB.
_PIECE = 3 << 17
# After a piece without an image so many are skipped, since a radio's imbalance hardly changes and the fit is slow.
_UNSEEN_PIECES = 63


def _apart_from(sent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the part of the values that no still response to the sent symbols explains."""
    return values - sent * ratio((sent.conj() * values).sum(-2, keepdims=True), power(sent).sum(0))


def _mirrored(wf: Waveform, spectra: np.ndarray) -> np.ndarray:
    """Return conj(x_-k), and 0 for a subcarrier that has no partner."""
    mirrored, paired = np.zeros_like(spectra), 1 - 2 * wf.subcarriers[0]
    mirrored[:, :paired] = spectra[:, paired - 1 :: -1].conj()
    return mirrored


def _image(wf: Waveform, sent: np.ndarray, heard: np.ndarray) -> np.ndarray | None:
    """Fit both ends' images of what stands still to one antenna's b_k (symbols, M), or return None if none is clear.

    Each is a mirrored spectrum times a line in k. With so few unknowns, no mover can pass for one.
    """
    still = ratio((sent.conj() * heard).sum(0), power(sent).sum(0))
    level = np.array([_mirrored(wf, still * sent), still * _mirrored(wf, sent)])
    across = (wf.subcarriers / wf.shifts).astype(np.float32)
    own = _apart_from(sent, level)
    own, rest = np.concatenate([own, own * across]).reshape(4, -1), (heard - sent * still).ravel()
    adjoint = own.conj()
    pull = (adjoint @ rest).astype(complex)
    shares = np.linalg.lstsq((adjoint @ own.T).astype(complex), pull, rcond=_RCOND)[0]
    if np.vdot(shares, pull).real <= _SIGNIFICANT_IMAGE * power(rest).mean():
        return None
    factors = shares[:2, None] + shares[2:, None] * across
    return (level * factors[:, None].astype(heard.dtype)).sum(0)


class ImageCanceller:
    """The canceller takes the images out of one antenna's blocks of symbols."""

    def __init__(self, wf: Waveform) -> None:
        self.wf, self.unseen = wf, 0

    def clean(self, sent: np.ndarray, heard: np.ndarray) -> None:
        """Correct b_k (symbols, M) in place, given w_k."""
        pieces = math.ceil(len(sent) * self.wf.samples_per_symbol / _PIECE)
        for some_sent, some_heard in zip(
            np.array_split(sent, pieces), np.array_split(heard, pieces), strict=True
        ):
            if self.unseen or len(some_sent) < _FEWEST_SYMBOLS:
                self.unseen = max(0, self.unseen - 1)
            elif (image := _image(self.wf, some_sent, some_heard)) is None:
                self.unseen = _UNSEEN_PIECES * (len(some_sent) >= _TELLING_SYMBOLS)
            else:
                some_heard -= image
