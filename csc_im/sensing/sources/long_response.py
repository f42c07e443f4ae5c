"""This module fits the echo's impulse response over several symbols, which shows each return at its true delay.

A symbol's spectrum knows a delay only modulo the symbol, and a return beyond the prefix mixes symbols. But the
echo is still a linear convolution of what was sent with some taps h. So the taps are fitted to the echo's spectra
by least squares, with conjugate gradients. Only one symbol of each convolution is needed, so it is partitioned: each
symbol's worth of taps meets two symbols' worth of samples, and their spectra are summed before one inverse DFT.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

from ...iq.recording import Recording, stretches
from ...radar.echoes import power
from ...radar.sums import OVERSAMPLING, cell, profile_peaks, ratio, vertices
from ...waveform.parameters import Waveform
from ...waveform.symbols import samples_to_spectra, spectra_to_period
from ..estimate import MAIN_LOBE_CELLS, OVER_MEDIAN

# The taps reach so many symbols, without their prefixes, before and after the strongest return.
BEFORE, AFTER = 2, 5
# Conjugate gradients stop after this many steps, by when the residual has fallen by more than 60 dB.
_STEPS = 24
# Frequencies below this share of the highest power are preconditioned less, so that their noise does not grow.
_WEAK = 0.03
# A symbol that correlates this well with the samples before it belongs to a beacon, which fits many delays.
_REPEATS = 0.7
# If the autocorrelation of what was sent has a sidelobe of this share, it cannot tell two delays apart.
_AMBIGUOUS = 0.5
# The fit needs this many symbols, which is about three for each symbol's worth of taps.
_FEWEST_SYMBOLS = 24
COINCIDENCES = 4.0  # Hardly ever are more symbols than this alike at one lag by chance.
# The noise at a delay is the median of the profile over this many cells on each side.
_AROUND_CELLS = 32
# Kaiser's window with this β has sidelobes 50 dB down.
_TAPER = 7.0
# At most this many taps are gathered, which is enough for some forty returns.
_MOST_TAPS = 512
# An echo without noise is given a floor of this share of its strongest return.
_LOWEST_FLOOR = 1e-5


class LongResponse:
    """This fits taps to symbols of an echo. Tap i has the delay ``delays[i]``, in symbols."""

    def __init__(self, wf: Waveform, sent: Recording, starts: np.ndarray, echo: np.ndarray) -> None:
        """``echo`` has the spectra (symbols, M) of the symbols at ``starts`` in what was sent."""
        size = wf.fft_size
        self.wf, self.span = wf, (AFTER + 1 + BEFORE) * size
        self.delays = np.arange(-BEFORE * size, AFTER * size) / size
        firsts = (starts + wf.cp_size - AFTER * size).tolist()
        rows = stretches(sent, [range(first, first + self.span) for first in firsts]).reshape(-1, self.span)
        own, earlier = (rows[:, first * size :][:, :size] for first in (AFTER, AFTER - 1))
        fresh = np.abs((own * earlier.conj()).sum(1)) < _REPEATS * power(own).sum(1)
        rows, self.echo = rows[fresh], echo[fresh]
        # Each partition of the taps meets its own two symbols of samples.
        met = sliding_window_view(rows, 2 * size, axis=1)[:, ::-size]
        # The spectra of those samples have the shape (2N, partitions, symbols).
        self.sent = np.ascontiguousarray(fft.fft(met).transpose(2, 1, 0))
        self.band = np.abs(fft.fftfreq(self.span, 1 / size) - wf.subcarriers.mean()) < wf.shifts / 2
        levels = ndimage.uniform_filter1d(power(fft.fft(rows)).sum(0), self.span // size, mode="wrap")
        self.levels = levels * self.band
        self.whitening = ratio(levels.max(), levels + _WEAK * levels.max())

    def is_determined(self) -> bool:
        """Say whether there are enough symbols, and they differ enough, to tell all the delays apart."""
        if len(self.echo) < _FEWEST_SYMBOLS:
            return False
        alike = np.abs(self._correlated(self._heard(self.delays == 0)))
        return bool(alike[np.abs(self.delays) > 0.25].max() < _AMBIGUOUS * alike.max())

    def fit(self) -> np.ndarray:
        """Return the least-squares taps, by preconditioned conjugate gradients."""
        matched, shape = self._correlated(self.echo), (len(self.delays),) * 2
        scale = np.abs(matched).max() or 1.0  # It keeps the values within the range of single precision.
        normal = LinearOperator(shape, lambda taps: self._correlated(self._heard(taps)), dtype=complex)
        whiten = LinearOperator(
            shape,
            lambda left: fft.ifft(fft.fft(left, self.span) * self.whitening)[: len(left)],
            dtype=complex,
        )
        return scale * cg(normal, matched / scale, maxiter=_STEPS, M=whiten)[0]

    def _left_by_motion(self, taps: np.ndarray) -> float:
        """Return the size of the false peaks that a moving return leaves, since fixed taps cannot fit it.

        Two symbols may be alike at some lag by chance, and each such pair adds its share of the misfit there.
        """
        unit = self._heard(self.delays == 0)
        misfits = (self.echo - self._heard(taps)) * unit.conj() / power(unit).sum(1).mean()
        profile = power(fft.ifft(misfits, 2 * self.wf.shifts, norm="forward")).mean(0)
        return COINCIDENCES * math.sqrt(profile.max() - np.median(profile)) / len(self.echo)

    def peaks(self, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the delays and the sizes of the returns that stand clear of what is around them."""
        sizes, per_cell = self._profile(taps), cell(self.wf) * self.wf.fft_size
        around = ndimage.median_filter(sizes[::OVERSAMPLING], 2 * round(_AROUND_CELLS * per_cell) + 1)
        floor = math.sqrt(OVER_MEDIAN) * np.maximum(np.repeat(around, OVERSAMPLING), np.median(sizes))
        tops = np.sort(profile_peaks(sizes, round((MAIN_LOBE_CELLS + 1) * per_cell * OVERSAMPLING)))
        tops = tops[
            (sizes[tops] > np.maximum(floor[tops], self._left_by_motion(taps)))
            & (tops % (len(sizes) - 1) > 0)
        ]
        return self.delays[0] + vertices(sizes, tops) / (OVERSAMPLING * self.wf.fft_size), sizes[tops]

    def gathered(self, taps: np.ndarray) -> np.ndarray:
        """Return taps that do the same within the band, but lie close around the returns, and so can be parted.

        Fitted taps have the long sidelobes of the band's edges. These are their Wiener estimate, for a prior
        whose variance is the power of the profile.
        """
        sizes = self._profile(taps)[::OVERSAMPLING]
        floor = max(float(np.median(sizes)), _LOWEST_FLOOR * sizes.max())
        spreads = ndimage.maximum_filter1d(sizes, 2 * round(cell(self.wf) * self.wf.fft_size) + 1)
        kept = np.argsort(-spreads)[:_MOST_TAPS]
        weights = self.levels / self.levels.mean()
        alike = fft.ifft(weights)[np.subtract.outer(kept, kept)]
        matched = fft.ifft(weights * fft.fft(taps, self.span))[kept]
        close = np.zeros_like(taps)
        with threadpool_limits(1, "blas"):  # The matrix is too small to gain from threads.
            close[kept] = linalg.solve(alike + np.diag((floor / spreads[kept]) ** 2), matched, assume_a="her")
        return close

    def _profile(self, taps: np.ndarray) -> np.ndarray:
        """Return the taps' envelope, oversampled and with low sidelobes. A lone return's peak is its size."""
        taper = fft.fftshift(self.band).astype(float)
        taper[taper > 0] = np.kaiser(self.band.sum(), _TAPER)
        spectrum = fft.fftshift(fft.fft(taps, self.span)) * taper / taper.sum()
        return np.abs(fft.ifft(spectrum, OVERSAMPLING * self.span, norm="forward"))[
            : OVERSAMPLING * len(taps)
        ]

    def _heard(self, taps: np.ndarray) -> np.ndarray:
        """Return the echo's spectra that these taps would give."""
        size = self.wf.fft_size
        partitions = fft.fft(taps.reshape(-1, size), 2 * size).T.astype(np.complex64, order="C")
        samples = fft.ifft((partitions[:, None] @ self.sent)[:, 0].T)
        return samples_to_spectra(self.wf, samples) * (self.wf.subcarriers != 0)

    def _correlated(self, spectra: np.ndarray) -> np.ndarray:
        """Apply the adjoint of ``_heard``, up to a constant factor."""
        size = self.wf.fft_size
        samples = np.zeros((len(spectra), 2 * size), np.complex64)
        samples[:, size:] = spectra_to_period(self.wf, spectra / size, size)
        heard = np.conj(fft.fft(samples, overwrite_x=True).T, order="C")
        partitions = (self.sent @ heard[..., None])[..., 0].T.conj()
        return fft.ifft(partitions.astype(complex))[:, :size].ravel()
