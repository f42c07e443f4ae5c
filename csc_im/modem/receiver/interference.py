"""Remove what is not the signal: invalid samples, a DC offset, tones and neighbouring channels.

The method is frequency-domain excision. In any frame of a few symbols the signal is spread evenly over its band, so a
cell of the short-time Fourier transform that stands far above the frame's *level* is interference. Such cells are
subtracted, and the rest passes unchanged. Interference adds power, so a block that is no louder than the last clean
one is usually not transformed at all.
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

# Frames are this many symbols apart and twice as long. So each holds whole sweeps of the chirp, and a notch is narrower
# than a subcarrier.
_HOP_SYMBOLS = 2
# A block of this many samples outweighs the cost of Python's calls on it, and still fits in the cache.
BLOCK_SAMPLES = 1 << 16
# A block lasts at most this long, which bounds the latency of a slow stream.
_BLOCK_SECONDS = 0.25
# This many of a block's loudest frames decide whether it needs excision.
_PROBED_FRAMES = 4
# A block is examined if a frame has this many times the energy of the last clean block's loudest. Noise varies by less,
# and weaker interference does little harm.
_POWER_RISE = 1.15
# One block in this many is examined anyway, in case a radio's gain control hides a rise.
_EXAMINE_EVERY = 8
# A cell is excised above this many times its frame's level, which noise passes once in 10^9 cells.
_CELL_THRESHOLD = 30.0
# A frequency is excised from the whole block if its mean over the probed frames is this many times the level.
_MEAN_THRESHOLD = 10.0
# This many cells on each side are excised too, which covers the Hann window's main lobe.
_GUARD_CELLS = 2
# The DC offset is estimated from this many pieces of a block.
_DC_PIECES = 16
# A beacon that fills this share of those pieces can pull their median to its own mean.
_MEDIAN_BREAKDOWN = 0.25


def blank_invalid(block: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the samples in single precision with zeros for NaN, infinite and absurd values, and the count of those."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(block, np.complex64)
        if is_sane(samples):
            return samples, 0
        valid = np.abs(samples) < ABSURD
    return np.where(valid, samples, np.complex64(0)), len(samples) - int(np.count_nonzero(valid))


class Energies(NamedTuple):
    """These energies tell how much of a block was kept and how much was removed."""

    kept: float
    offset: float  # This much was removed as a DC offset.
    excised: np.ndarray | float  # This much was excised at each of the cleaner's frequencies.


class Piece(NamedTuple):
    """A piece is the next block of cleaned samples."""

    samples: np.ndarray
    energies: Energies


class Cleaner:
    """A cleaner takes a stream in blocks of ``block_size`` samples. Its output lags by ``hop`` samples."""

    def __init__(self, wf: Waveform, widest_offset: float) -> None:
        """The signal may lie up to ``widest_offset`` subcarriers off centre."""
        self.hop = _HOP_SYMBOLS * wf.fft_size
        least = 2 * self.hop * _PROBED_FRAMES
        wanted = min(BLOCK_SAMPLES, _BLOCK_SECONDS * wf.sample_rate)
        self.block_size = least * max(1, int(wanted / least))
        self.window = (np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)) ** 2).astype(np.float32)
        self.frequencies = fft.fftfreq(2 * self.hop, 1 / wf.sample_rate)
        subcarriers = np.abs(self.frequencies * wf.duration)
        self.searched = np.flatnonzero(subcarriers <= wf.shifts / 2 + widest_offset)
        # A frame's level is the cell with half the signal's width above it, so it is never below the signal's.
        half_width = math.ceil(wf.bandwidth * wf.duration / 2)
        self.rank = len(self.searched) - math.ceil(half_width * 2 * self.hop / wf.fft_size)
        own = np.sort(np.abs(wf.coefficients) ** 2)
        # A chirp with an uneven spectrum raises the level. The divisor allows for the linear chirp's own ripple.
        self.ripple = max(1.0, own[-1] / own[-half_width] / 1.5)
        self.beacon_samples = BEACON_SYMBOLS * wf.samples_per_symbol
        # A beacon has this share of its power at zero frequency.
        self.beacon_line = abs(wf.coefficients[-wf.subcarriers[0]]) ** 2
        # These samples wait for the second of the two frames that cover them.
        self.last_hop = np.zeros(self.hop, np.complex64)
        self.overlap: np.ndarray | complex = 0j  # The first of those frames excised this from them.
        self.fresh = True
        self.unexamined = 0  # This many blocks have passed since one was examined.
        self.quiet_energy = -math.inf  # A frame up to this energy needs no examination.

    def clean(self, block: np.ndarray) -> Piece:
        """Return the cleaned samples that this block completes. Only the last block may be short."""
        hop, length = self.hop, len(block)
        samples = np.empty(hop + self.block_size, np.complex64)
        samples[:hop], samples[hop : hop + length], samples[hop + length :] = self.last_hop, block, 0
        cleaned, self.last_hop = samples[:-hop], samples[-hop:]
        frames = samples[hop:].reshape(-1, 2 * hop)
        frame_energies = np.vecdot(frames, frames).real
        self.unexamined += 1
        if self.unexamined < _EXAMINE_EVERY and frame_energies.max() <= self.quiet_energy:
            energies = Energies(float(frame_energies.sum()), 0.0, 0.0)
        else:
            energies = self._examine(samples, length, frame_energies)
        if self.fresh:
            cleaned, self.fresh = cleaned[hop:], False
        return Piece(cleaned, energies)

    def _examine(self, samples: np.ndarray, length: int, frame_energies: np.ndarray) -> Energies:
        """Remove any DC offset, and excise the whole block if its loudest frames show interference."""
        block, frames = samples[self.hop :][:length], samples[self.hop :].reshape(len(frame_energies), -1)
        offset = _dc_offset(block)
        offset_energy = abs(complex(offset)) ** 2 * length
        if offset_energy > self._own_offset(length) * frame_energies.sum():
            block -= offset
        else:
            offset_energy = 0.0
        powers = self._powers(frames[frame_energies.argsort()[-_PROBED_FRAMES:]])[1]
        means = powers.mean(0, keepdims=True)
        lasting = means[0] > _MEAN_THRESHOLD * self._levels(means)
        is_dirty = lasting.any() or (powers.max(1) > _CELL_THRESHOLD * self._levels(powers)).any()
        overlap, self.overlap = self.overlap, 0j
        excised = self._excise(samples, lasting) if is_dirty else 0.0
        samples[: self.hop] -= overlap
        self.unexamined = 0
        self.quiet_energy = -math.inf if is_dirty or offset_energy else _POWER_RISE * frame_energies.max()
        cleaned = samples[: -self.hop]
        return Energies(float(np.vdot(cleaned, cleaned).real), offset_energy, excised)

    def _own_offset(self, length: int) -> float:
        """Return the share of a block's energy that the signal's own mean may have, which is twice a beacon's.

        The shorter the block, the more of it a beacon fills, and the less the means of its symbols cancel.
        """
        beacon_share = self.beacon_samples / max(length, 1)
        return 2 * self.beacon_line * (1.0 if beacon_share > _MEDIAN_BREAKDOWN else beacon_share)

    def _powers(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectra = fft.fft(frames * self.window, norm="forward", overwrite_x=True)
        return spectra, np.abs(spectra) ** 2

    def _levels(self, powers: np.ndarray) -> np.ndarray:
        return np.partition(powers.take(self.searched, 1), self.rank)[:, self.rank] * self.ripple

    def _excise(self, samples: np.ndarray, lasting: np.ndarray) -> np.ndarray:
        """Subtract the cells above the threshold and the ``lasting`` frequencies, and return their energy."""
        spectra, powers = self._powers(sliding_window_view(samples, 2 * self.hop)[:: self.hop])
        loud = (powers > _CELL_THRESHOLD * self._levels(powers)[:, None]) | lasting
        wrapped = np.concatenate([loud[:, -_GUARD_CELLS:], loud, loud[:, :_GUARD_CELLS]], axis=1)
        for shift in range(2 * _GUARD_CELLS + 1):
            loud |= wrapped[:, shift : shift + loud.shape[1]]
        spectra *= loud
        unwanted = fft.ifft(spectra, norm="forward", overwrite_x=True)
        # Overlap-add is exact, because neighbouring windows sum to 1.
        hops = samples[: -self.hop].reshape(-1, self.hop)
        hops -= unwanted[:, : self.hop]
        hops[1:] -= unwanted[:-1, self.hop :]
        self.overlap = unwanted[-1, self.hop :].copy()
        return (powers * loud).sum(0, float) * self.hop / np.mean(self.window**2)


def _dc_offset(block: np.ndarray) -> np.complex64:
    """Return the median of the means of a block's pieces, which a burst in one piece does not move."""
    pieces = block[: len(block) // _DC_PIECES * _DC_PIECES].reshape(_DC_PIECES, -1)
    means = np.vecdot(np.ones(pieces.shape[1], np.complex64), pieces) / max(1, pieces.shape[1])
    return np.complex64(
        complex(statistics.median(means.real.tolist()), statistics.median(means.imag.tolist()))
    )
