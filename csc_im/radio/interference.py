"""Removing what is not the signal: samples that are no numbers, a DC offset, tones and neighbours.

Any frame of a few symbols spreads the signal evenly over its band, so whatever stands far above the frame's
spectrum is something else. Those cells of a short-time transform are subtracted, and all other samples pass
unchanged. A few frames of each block are looked at first, so a clean block costs almost nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..waveform.parameters import Waveform

_ABSURD = 1e14  # no radio's scale reaches this, and its square nearly fills single precision
_HOP_SYMBOLS = 2  # frames are twice this, so each holds whole sweeps, and a notch is under a subcarrier wide
_BLOCK_SAMPLES = 1 << 16  # enough to pay for the calls on a block, and few enough to stay in the cache
_BLOCK_SECONDS = 0.25  # a slow stream should not wait longer for its block to fill
_GLANCES = 8  # frames of each block that are always looked at
_BRIEF = 30.0  # times the level: noise passes this in one cell of 1e9
_LASTING = 10.0  # the same for the mean of the block's frames
_SKIRT = 2  # cells on each side that go with a removed one: the window's main lobe
_DC_PIECES = 16


def blank_invalid(block: np.ndarray) -> tuple[np.ndarray, int]:
    """Single-precision samples with zeros for NaN, infinity and absurd values, and how many those were."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(block, np.complex64)
        parts = samples.view(np.float32)
        if np.dot(parts, parts) < _ABSURD**2:  # one fast pass, which NaN fails too
            return samples, 0
        valid = np.abs(samples) < _ABSURD
    return np.where(valid, samples, np.complex64(0)), len(samples) - int(np.count_nonzero(valid))


class Energies(NamedTuple):
    """What became of a block's energy."""

    kept: float
    offset: float  # of DC
    excised: np.ndarray | float  # at each of the cleaner's frequencies


class Cleaner:
    """Cleans a stream in blocks of ``block_size`` samples. The output is ``hop`` samples behind."""

    def __init__(self, wf: Waveform, widest_offset: float) -> None:
        """The signal may lie up to ``widest_offset`` subcarriers off centre."""
        self.hop = fft.next_fast_len(_HOP_SYMBOLS * wf.fft_size)
        wanted = min(_BLOCK_SAMPLES, _BLOCK_SECONDS * wf.sample_rate)
        self.block_size = self.hop * _GLANCES * max(1, int(wanted / (self.hop * _GLANCES)))
        self.window = (np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)) ** 2).astype(np.float32)
        self.frequencies = fft.fftfreq(2 * self.hop, 1 / wf.sample_rate)
        subcarriers = np.abs(self.frequencies * wf.duration)
        self.searched = np.flatnonzero(subcarriers <= wf.shifts / 2 + widest_offset)
        # The level is that of the cell with half the signal's width above it, so it is never below the signal's.
        half_width = math.ceil(wf.bandwidth * wf.duration / 2)
        self.rank = len(self.searched) - math.ceil(half_width * 2 * self.hop / wf.fft_size)
        own = np.sort(np.abs(wf.coefficients) ** 2)
        self.peakiness = max(1.0, own[-1] / own[-half_width] / 1.5)  # 1 for the linear chirp's ripple
        self.samples = np.zeros(self.hop + self.block_size, np.complex64)  # the last hop, and the new block
        self.owed = np.zeros(self.hop, np.complex64)  # to be taken from that last hop
        self.fresh = True

    def clean(self, block: np.ndarray) -> tuple[np.ndarray, Energies]:
        """The samples that this block completes, and what was removed. Only the last block may be short."""
        hop, samples = self.hop, self.samples
        samples[:hop] = samples[-hop:]
        samples[hop + len(block) :] = 0
        offset = _dc_offset(block)
        np.subtract(block, offset, out=samples[hop : hop + len(block)])
        cleaned = samples[:-hop].copy()
        cleaned[:hop] -= self.owed
        self.owed = np.zeros(hop, np.complex64)
        frames = sliding_window_view(samples, 2 * hop)[::hop]
        stride = len(frames) // _GLANCES
        powers = self._powers(frames[stride // 2 :: stride])[1]
        levels = self._levels(powers)
        lasting = powers.mean(0) > _LASTING * levels.mean()
        dirty = lasting.any() or (powers.max(1) > _BRIEF * levels).any()
        excised = self._excise(frames, lasting, cleaned) if dirty else 0.0
        if self.fresh:
            cleaned, self.fresh = cleaned[hop:], False
        kept = float(np.vdot(cleaned, cleaned).real)
        return cleaned, Energies(kept, abs(complex(offset)) ** 2 * len(block), excised)

    def _powers(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectra = fft.fft(frames * self.window, norm="forward", overwrite_x=True)
        return spectra, np.abs(spectra) ** 2

    def _levels(self, powers: np.ndarray) -> np.ndarray:
        return np.partition(powers[:, self.searched], self.rank)[:, self.rank] * self.peakiness

    def _excise(self, frames: np.ndarray, lasting: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
        """Subtract the cells that stand out, in their own frame or ``lasting``, and return their energy."""
        spectra, powers = self._powers(frames)
        loud = (powers > _BRIEF * self._levels(powers)[:, None]) | lasting
        wrapped = np.concatenate([loud[:, -_SKIRT:], loud, loud[:, :_SKIRT]], axis=1)
        for shift in range(2 * _SKIRT + 1):
            loud |= wrapped[:, shift : shift + loud.shape[1]]
        spectra *= loud
        unwanted = fft.ifft(spectra, norm="forward", overwrite_x=True)
        hops = cleaned.reshape(-1, self.hop)  # the windows of neighbouring frames add up to 1
        hops -= unwanted[:, : self.hop]
        hops[1:] -= unwanted[:-1, self.hop :]
        self.owed = unwanted[-1, self.hop :].copy()
        return (powers * loud).sum(0, float) * self.hop / np.mean(self.window**2)


def _dc_offset(block: np.ndarray) -> np.complex64:
    """The median of the means of the block's pieces, which a burst in one of them does not move."""
    pieces = block[: len(block) // _DC_PIECES * _DC_PIECES].reshape(_DC_PIECES, -1)
    means = pieces.sum(1) / max(1, pieces.shape[1])
    middle = slice(_DC_PIECES // 2 - 1, _DC_PIECES // 2 + 1)
    return np.complex64(complex(np.sort(means.real)[middle].sum(), np.sort(means.imag)[middle].sum()) / 2)
