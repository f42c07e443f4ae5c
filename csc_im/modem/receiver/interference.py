"""Removing what is not the signal: samples that are no numbers, a DC offset, tones and neighbours.

Any frame of a few symbols spreads the signal evenly over its band, so whatever stands far above the frame's
spectrum is something else. Those cells of a short-time transform are subtracted, and all other samples pass
unchanged. Interference adds power, so a block no louder than the last clean one is not even transformed.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...iq.recording import ABSURD, is_sane
from ...waveform.parameters import Waveform
from ..packets import BEACON_SYMBOLS

_HOP_SYMBOLS = 2  # frames are twice this, so each holds whole sweeps, and a notch is under a subcarrier wide
BLOCK_SAMPLES = 1 << 16  # enough to pay for the calls on a block, and few enough to stay in the cache
_BLOCK_SECONDS = 0.25  # a slow stream should not wait longer for its block to fill
_GLANCES = 4  # frames that tell whether a block needs excising
_LOUDER = 1.15  # than the loudest frame of a clean block. Noise varies by less, and less does little harm.
_MOST_UNSEEN = 8  # blocks in a row, in case a radio's gain control hides a rise
_BRIEF = 30.0  # times the level: noise passes this in one cell of 1e9
_LASTING = 10.0  # the same for the mean of the block's frames
_SKIRT = 2  # cells on each side that go with a removed one: the window's main lobe
_DC_PIECES = 16
_SWAYS_MEDIAN = 0.25  # A beacon that fills this share of a block's pieces can give the median its own mean.


def blank_invalid(block: np.ndarray) -> tuple[np.ndarray, int]:
    """Single-precision samples with zeros for NaN, infinity and absurd values, and how many those were."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(block, np.complex64)
        if is_sane(samples):
            return samples, 0
        valid = np.abs(samples) < ABSURD
    return np.where(valid, samples, np.complex64(0)), len(samples) - int(np.count_nonzero(valid))


class Energies(NamedTuple):
    """What became of a block's energy."""

    kept: float
    offset: float  # of DC
    excised: np.ndarray | float  # at each of the cleaner's frequencies


class Piece(NamedTuple):
    """The next clean samples."""

    samples: np.ndarray
    energies: Energies


class Cleaner:
    """Cleans a stream in blocks of ``block_size`` samples. The output is ``hop`` samples behind."""

    def __init__(self, wf: Waveform, widest_offset: float) -> None:
        """The signal may lie up to ``widest_offset`` subcarriers off centre."""
        self.hop = _HOP_SYMBOLS * wf.fft_size
        least = 2 * self.hop * _GLANCES
        wanted = min(BLOCK_SAMPLES, _BLOCK_SECONDS * wf.sample_rate)
        self.block_size = least * max(1, int(wanted / least))
        self.window = (np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)) ** 2).astype(np.float32)
        self.frequencies = fft.fftfreq(2 * self.hop, 1 / wf.sample_rate)
        subcarriers = np.abs(self.frequencies * wf.duration)
        self.searched = np.flatnonzero(subcarriers <= wf.shifts / 2 + widest_offset)
        # The level is that of the cell with half the signal's width above it, so it is never below the signal's.
        half_width = math.ceil(wf.bandwidth * wf.duration / 2)
        self.rank = len(self.searched) - math.ceil(half_width * 2 * self.hop / wf.fft_size)
        own = np.sort(np.abs(wf.coefficients) ** 2)
        self.peakiness = max(1.0, own[-1] / own[-half_width] / 1.5)  # 1 for the linear chirp's ripple
        self.beacon_samples = BEACON_SYMBOLS * wf.samples_per_symbol
        self.beacon_line = (
            abs(wf.coefficients[-wf.subcarriers[0]]) ** 2
        )  # its share of power at zero frequency
        self.last_hop = np.zeros(self.hop, np.complex64)  # whose second frame is still to come
        self.owed: np.ndarray | complex = 0j  # what its first frame takes from it, if that was excised
        self.fresh = True
        self.unseen = 0  # blocks since one was examined
        self.calm = -math.inf  # the energy of a frame that needs no examining

    def clean(self, block: np.ndarray) -> Piece:
        """The samples that this block completes. Only the last block may be short."""
        hop, length = self.hop, len(block)
        samples = np.empty(hop + self.block_size, np.complex64)
        samples[:hop], samples[hop : hop + length], samples[hop + length :] = self.last_hop, block, 0
        cleaned, self.last_hop = samples[:-hop], samples[-hop:]
        frames = samples[hop:].reshape(-1, 2 * hop)
        loudness = np.vecdot(frames, frames).real
        self.unseen += 1
        if self.unseen < _MOST_UNSEEN and loudness.max() <= self.calm:
            energies = Energies(float(loudness.sum()), 0.0, 0.0)
        else:
            energies = self._examine(samples, length, loudness)
        if self.fresh:
            cleaned, self.fresh = cleaned[hop:], False
        return Piece(cleaned, energies)

    def _examine(self, samples: np.ndarray, length: int, loudness: np.ndarray) -> Energies:
        """Remove any offset. Then look at the loudest frames, and excise the whole block if they call for it."""
        block, frames = samples[self.hop :][:length], samples[self.hop :].reshape(len(loudness), -1)
        offset = _dc_offset(block)
        offset_energy = abs(complex(offset)) ** 2 * length
        if offset_energy > self._own_offset(length) * loudness.sum():
            block -= offset
        else:
            offset_energy = 0.0
        powers = self._powers(frames[loudness.argsort()[-_GLANCES:]])[1]
        means = powers.mean(0, keepdims=True)
        lasting = means[0] > _LASTING * self._levels(means)
        is_dirty = lasting.any() or (powers.max(1) > _BRIEF * self._levels(powers)).any()
        owed, self.owed = self.owed, 0j
        excised = self._excise(samples, lasting) if is_dirty else 0.0
        samples[: self.hop] -= owed
        self.unseen = 0
        self.calm = -math.inf if is_dirty or offset_energy else _LOUDER * loudness.max()
        cleaned = samples[: -self.hop]
        return Energies(float(np.vdot(cleaned, cleaned).real), offset_energy, excised)

    def _own_offset(self, length: int) -> float:
        """The share of a block's energy up to which its mean may be the signal's own: twice what a beacon gives.

        The shorter the block, the more of it a beacon fills, and the less the means of its symbols cancel.
        """
        beacon_share = self.beacon_samples / max(length, 1)
        return 2 * self.beacon_line * (1.0 if beacon_share > _SWAYS_MEDIAN else beacon_share)

    def _powers(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectra = fft.fft(frames * self.window, norm="forward", overwrite_x=True)
        return spectra, np.abs(spectra) ** 2

    def _levels(self, powers: np.ndarray) -> np.ndarray:
        return np.partition(powers.take(self.searched, 1), self.rank)[:, self.rank] * self.peakiness

    def _excise(self, samples: np.ndarray, lasting: np.ndarray) -> np.ndarray:
        """Subtract the cells that stand out, in their own frame or ``lasting``, and return their energy."""
        spectra, powers = self._powers(sliding_window_view(samples, 2 * self.hop)[:: self.hop])
        loud = (powers > _BRIEF * self._levels(powers)[:, None]) | lasting
        wrapped = np.concatenate([loud[:, -_SKIRT:], loud, loud[:, :_SKIRT]], axis=1)
        for shift in range(2 * _SKIRT + 1):
            loud |= wrapped[:, shift : shift + loud.shape[1]]
        spectra *= loud
        unwanted = fft.ifft(spectra, norm="forward", overwrite_x=True)
        hops = samples[: -self.hop].reshape(-1, self.hop)  # the windows of neighbouring frames add up to 1
        hops -= unwanted[:, : self.hop]
        hops[1:] -= unwanted[:-1, self.hop :]
        self.owed = unwanted[-1, self.hop :].copy()
        return (powers * loud).sum(0, float) * self.hop / np.mean(self.window**2)


def _dc_offset(block: np.ndarray) -> np.complex64:
    """The median of the means of the block's pieces, which a burst in one of them does not move."""
    pieces = block[: len(block) // _DC_PIECES * _DC_PIECES].reshape(_DC_PIECES, -1)
    means = np.vecdot(np.ones(pieces.shape[1], np.complex64), pieces) / max(1, pieces.shape[1])
    return np.complex64(
        complex(statistics.median(means.real.tolist()), statistics.median(means.imag.tolist()))
    )
