"""This module finds the range cells of a record that change with time, and each one's complex gain over that time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

from ...radar.echoes import power
from ...radar.sums import cell, median, profile_peaks, ramps, ratio, vertices, wrapped
from ...waveform.symbols import spectra_to_period
from ..estimate import ChannelEstimate, band_taper, delay_limits, taper_sidelobes
from ..interference import OUTLIER, without_tones

# Noise passes for motion somewhere in a record with this probability.
_FALSE_ALARM = 1e-3
# A row's median over delay is noise if it passes this share of its strongest cell, which no sidelobes do.
_CLICK_FLOOR = 0.01
# Keeping a Doppler bin with less than this multiple of the noise adds more noise than signal (Mallows, 1973).
_USEFUL_BIN = 2.0
# Late echoes of data that repeat are alike in many Doppler bins, so a band's noise may vary over delay as the power of
# one Rayleigh variate does. That passes 20 times its median once in a million, and 20 is the ratio of its median to its
# lower quartile, raised to the power 3.4.
_RAYLEIGH_TAIL, _TAIL = 20.0, 3.4
# Smoothing keeps any spectral line that has this share of a cell's motion, even beyond an empty band.
_NOTABLE_LINE = 0.02
# Motion below this share of the strongest motion's power is put down to the hardware, as at sense's default of 50 dB.
_DEPTH = 1e-5
# Single precision leaves errors of about this share of the largest value.
_ROUNDING = 1e-6
# A peak must pass the taper's sidelobes by this factor, since a motion and a loudspeaker's response both raise them.
_OVER_SIDELOBES = 30.0
_MOST_REFLECTORS = 6
# An even grid of times has at most this many points for each time that was measured, which bounds its memory.
MOST_FILLING = 4
# The smoothing filter cuts off at this multiple of the motion's bandwidth, so that it is flat within that band.
_CUTOFF = 1.5
# The motion's band has at least this many Doppler bins, since a record's ends spread even the slowest motion.
_LEAST_BINS = 8
# The smoothing filter is a Butterworth low-pass of this order, run forwards and backwards.
_ORDER = 4


class Series(NamedTuple):
    """A series is one reflector's complex gain at each time."""

    raw: np.ndarray
    smooth: np.ndarray  # This lacks the noise outside the band of the motion.
    noise: float  # This is the variance of the noise in ``smooth``.
    samples: float  # This many values of ``smooth`` are independent.


def even_times(times: np.ndarray) -> np.ndarray:
    """Return an even grid from the first time to the last, at about their usual step."""
    count = round(np.ptp(times) / np.median(np.diff(times))) + 1
    return np.linspace(times[0], times[-1], min(count, MOST_FILLING * len(times)))


def _profiles(estimate: ChannelEstimate) -> np.ndarray:
    """Return the complex delay profiles (antennas, rows, delays) of what moves, at two points in a cell."""
    wf, taper = estimate.wf, band_taper(estimate.wf)
    spectra = estimate.moving * taper * ratio(np.ones(1), estimate.weights @ taper)[:, None]
    return spectra_to_period(wf, spectra.astype(np.complex64), fft.next_fast_len(2 * wf.shifts))


def _without_clicks(estimate: ChannelEstimate) -> ChannelEstimate:
    """Leave out the rows that are noisy at all delays. A row that differs only in a few cells shows motion."""
    powers = power(_profiles(estimate)).sum(0)
    noises = median(powers)
    is_hit = (noises > OUTLIER * np.median(noises)) & (noises > _CLICK_FLOOR * powers.max(1))
    return estimate[~is_hit & (estimate.weights @ band_taper(estimate.wf) > 0)]


class Reflectors:
    """This is the range–Doppler map of a whole record. The noise at each Doppler frequency is the median over delay."""

    def __init__(self, estimate: ChannelEstimate) -> None:
        # The scaling keeps the values within the range of single precision.
        scale = np.abs(estimate.matched).max() / estimate.weights.max() or 1.0
        self.estimate = estimate = without_tones(_without_clicks(estimate.times_factor(np.array(1 / scale))))
        self.grid, antennas = even_times(estimate.times), len(estimate.matched)
        rows = np.interp(self.grid, estimate.times, np.arange(len(estimate)))
        earlier = np.minimum(rows.astype(int), len(estimate) - 2)
        profiles, later = _profiles(estimate), (rows - earlier)[:, None].astype(np.float32)
        profiles = profiles[:, earlier] * (1 - later) + profiles[:, earlier + 1] * later
        # The Doppler bins are sorted from the slowest up, without the one at zero.
        order = np.argsort(np.abs(fft.fftfreq(len(self.grid))), kind="stable")[1:]
        self.spectra = power(fft.fft(profiles, axis=1, norm="forward", overwrite_x=True)).sum(0)[order]
        self.noises = median(self.spectra) * antennas / special.gammainccinv(antennas, 0.5)
        self.noises = np.maximum(self.noises, _ROUNDING**2 / len(self.grid)).astype(float)
        quartile, middle = np.quantile(np.cumsum(self.spectra, axis=0), [0.25, 0.5], axis=1)
        self.spreads = np.clip(ratio(middle, quartile) ** _TAIL, _USEFUL_BIN, _RAYLEIGH_TAIL)

    def _motion(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each delay's Doppler spectrum, return the power that is clearly not noise, and the bins that it spans."""
        antennas, chance = len(self.estimate.matched), _FALSE_ALARM / self.spectra.size
        excess, noises = spectra - self.noises[:, None], np.cumsum(self.noises)
        bins = np.cumsum(spectra - _USEFUL_BIN * self.noises[:, None], axis=0).argmax(0) + 1
        in_band = np.arange(len(spectra))[:, None] < bins
        freedom = antennas * noises[bins - 1] ** 2 / np.cumsum(self.noises**2)[bins - 1]
        least = np.maximum(special.gammainccinv(freedom, chance) / freedom, self.spreads[bins - 1]) - 1
        in_band &= (excess * in_band).sum(0) > least * noises[bins - 1]
        is_line = spectra > special.gammainccinv(antennas, chance) / antennas * self.noises[:, None]
        powers = (excess * (in_band | is_line)).sum(0)
        kept = in_band | (is_line & (excess > _NOTABLE_LINE * powers))
        return powers, (kept * np.arange(1, len(spectra) + 1)[:, None]).max(0)

    def moving(self, nearest: float, farthest: float) -> list[float]:
        """Return the delays in symbols, between two limits, at which something moves, strongest first."""
        wf, (powers, _) = self.estimate.wf, self._motion(self.spectra)
        tops, earliest = profile_peaks(powers), delay_limits(wf)[0]
        tops = tops[powers[tops] > _DEPTH * powers.max()]
        delays = (vertices(np.sqrt(np.maximum(powers, 0)), tops) / len(powers) - earliest) % 1 + earliest
        cells = np.abs(wrapped(delays[:, None] - delays)) / cell(wf)
        is_sidelobe = (powers[tops, None] < _OVER_SIDELOBES * powers[tops] * taper_sidelobes(cells)).any(1)
        return delays[~is_sidelobe & (delays >= nearest) & (delays <= farthest)][:_MOST_REFLECTORS].tolist()

    def _motion_at(self, delay: float) -> tuple[float, int]:
        points = self.spectra.shape[1]
        powers, bins = self._motion(self.spectra[:, [round(delay * points) % points]])
        return float(powers[0]), int(bins[0])

    def moves_at(self, delay: float) -> bool:
        return self._motion_at(delay)[0] > 0

    def strongest_still(self, nearest: float, farthest: float) -> float:
        wf, points = self.estimate.wf, self.spectra.shape[1]
        powers = power(spectra_to_period(wf, self.estimate.still * band_taper(wf), points)).sum(0)
        columns = np.arange(math.ceil(nearest * points), math.floor(farthest * points))
        return float(columns[powers[columns % points].argmax()]) / points

    def series(self, delay: float) -> Series:
        """Return the complex gain at a delay in symbols. An array is steered to what moves there."""
        estimate, taper, times = self.estimate, band_taper(self.estimate.wf), self.estimate.times
        taper = taper * (estimate.totals[1] > 0)
        matched = ramps(estimate.wf, -delay) * taper
        moving = (estimate.moving @ matched) / (estimate.weights @ taper)
        beam = np.linalg.eigh(moving @ moving.conj().T)[1][:, -1].conj()
        raw = beam @ (moving + (estimate.still @ matched)[:, None] / taper.sum())
        bins = max(self._motion_at(delay)[1], _LEAST_BINS)
        share = min(1.0, _CUTOFF * bins / len(self.grid))
        noise = self.noises[: math.ceil(share * len(self.grid))].sum() / len(beam)
        if share > 1 / _CUTOFF:
            return Series(raw, raw, self.noises.sum() / len(beam), len(raw))
        sections, even = signal.butter(_ORDER, share, output="sos"), np.interp(self.grid, times, raw)
        smooth = signal.sosfiltfilt(
            sections, even, padtype="even", padlen=min(len(even) - 1, round(6 / share))
        )
        return Series(raw, np.interp(times, self.grid, smooth), noise, min(len(raw), share * len(self.grid)))
