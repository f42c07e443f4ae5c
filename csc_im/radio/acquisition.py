"""Finding a packet: its place in the recording and its frequency offset.

Sparse windows *probe* for the beacon, so silence costs little. A hit must then repeat over the beacon's
periods, whose turning phase gives the offset modulo one subcarrier spacing. The marker gives the rest of it
and the timing, which a chirp alone confuses with each other.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..iq.recording import BLOCK, Recording, stretch
from ..waveform.parameters import Waveform
from ..waveform.symbols import spectra_to_period, spectra_to_samples
from .packets import BEACON_SYMBOLS, preamble_spectra

_PROBE_EVERY = 5  # periods, so that two probes fall inside every beacon
_PROBED_OFFSETS = np.arange(-5, 6) / 2  # subcarrier spacings
_WIDEST_OFFSET = 3.0
_SURE = 25.0  # times the noise's mean power


class Arrival(NamedTuple):
    window: float  # where the DFT window of the marker's first symbol should start
    offset: float  # of frequency, in subcarrier spacings


def _power(values: np.ndarray) -> np.ndarray:
    return np.abs(values) ** 2


class Finder:
    def __init__(self, wf: Waveform, recording: Recording) -> None:
        self.wf, self.recording, size = wf, recording, wf.fft_size
        self.times = np.arange(size) / size
        self.chirp = spectra_to_period(wf, wf.coefficients, size)
        shifted = self.chirp * np.exp(2j * np.pi * np.floor(_PROBED_OFFSETS)[:, None] * self.times)
        self.filters = fft.fft(shifted, norm="forward").conj().astype(np.complex64)
        self.half_spacing = np.exp(-1j * np.pi * self.times).astype(np.complex64)
        self.threshold = math.log(len(_PROBED_OFFSETS) * wf.shifts) + 3  # passed by one probe of noise in ten
        marker = spectra_to_samples(wf, preamble_spectra(wf)[BEACON_SYMBOLS:]).ravel()
        self.span = size * fft.next_fast_len(len(marker) // size + 8)
        self.marker_filter = fft.fft(marker, self.span).conj().astype(np.complex64)

    def arrivals(self, start: int) -> Iterator[Arrival]:
        """The preambles that a probe at or after ``start`` meets. The same one can come twice."""
        size, stride, probes = self.wf.fft_size, _PROBE_EVERY * self.wf.fft_size, 1
        while start < len(self.recording):
            windows = stretch(self.recording, start, probes * stride).reshape(probes, stride)[:, :size]
            windows = windows - windows.mean(1, keepdims=True)
            spectra = fft.fft(np.stack([windows, windows * self.half_spacing], 1), overwrite_x=True)
            filtered = spectra[:, (_PROBED_OFFSETS % 1 > 0).astype(int)]
            filtered *= self.filters
            outputs = fft.ifft(filtered, overwrite_x=True).reshape(probes, -1)
            sizes = np.abs(outputs)
            best = sizes.argmax(1)
            mean_power = np.einsum("ij,ij->i", sizes, sizes) / sizes.shape[1]
            for probe in np.flatnonzero(sizes[np.arange(probes), best] ** 2 > self.threshold * mean_power):
                offset, lag = divmod(int(best[probe]), size)
                beacon = self._follow_beacon(start + int(probe) * stride, lag, _PROBED_OFFSETS[offset])
                if beacon and (arrival := self._find_marker(*beacon)):
                    yield arrival
            start = start + probes * stride
            probes = min(2 * probes, max(1, BLOCK // stride))

    def _follow_beacon(self, probe: int, lag: int, offset: float) -> tuple[int, float] | None:
        """Where the beacon ends, roughly, and the offset modulo 1; or None if the hit does not repeat."""
        size = self.wf.fft_size
        periods = BEACON_SYMBOLS * self.wf.samples_per_symbol // size
        first, run = probe - periods * size, periods - 1
        samples = stretch(self.recording, first, (2 * periods + 1) * size, centred=True).reshape(-1, size)
        template = (
            (np.roll(self.chirp, lag) * np.exp(2j * np.pi * offset * self.times)).conj().astype(np.complex64)
        )
        runs = sliding_window_view(np.einsum("ij,j->i", samples, template).astype(complex), run)
        sums = _power(fft.fft(runs, 256))
        begin, turns = divmod(int(sums.argmax()), 256)
        if not sums[begin, turns] > 0.5 * run * _power(runs[begin]).sum():
            return None
        return first + (begin + run) * size, turns / 256

    def _find_marker(self, near: int, fraction: float) -> Arrival | None:
        wf, size = self.wf, self.wf.fft_size
        first = near - 3 * size
        turning = np.outer(
            np.exp(-2j * np.pi * fraction * np.arange(self.span // size)),
            np.exp(-2j * np.pi * fraction * self.times),
        )
        spectrum = fft.fft(
            stretch(self.recording, first, self.span, centred=True) * turning.ravel().astype(np.complex64)
        )
        wholes = np.arange(-_WIDEST_OFFSET, _WIDEST_OFFSET, dtype=int)
        filtered = (
            np.array([np.roll(spectrum, -whole * self.span // size) for whole in wholes]) * self.marker_filter
        )
        powers = _power(fft.ifft(filtered, overwrite_x=True)[:, : 7 * size])
        whole, peak = divmod(int(powers.argmax()), 7 * size)
        noise = float(np.median(powers[whole, :: max(1, size // 64)])) / math.log(2)
        if not powers[whole, peak] > _SURE * noise:
            return None
        # Place the prefix over the paths: in the middle of the positions that hold nearly the most power.
        paths = np.pad(powers[whole].astype(float), wf.cp_size)[peak : peak + 2 * wf.cp_size + 1]
        paths[paths < max(10 * noise, 0.005 * paths.max())] = 0
        held = np.cumsum(np.r_[0, paths])
        held = held[wf.cp_size + 1 :] - held[: wf.cp_size + 1]
        good = np.flatnonzero(held >= 0.995 * held.max())
        return Arrival(first + peak + int(good[len(good) // 2]), wholes[whole] + fraction)
