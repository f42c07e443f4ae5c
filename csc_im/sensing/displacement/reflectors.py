"""Which range cells of a channel estimate change with time, and each one's complex gain through that time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

from ...radar.echoes import power
from ...radar.sums import cell, median, profile_peaks, ramps, ratio, vertices, wrapped
from ...waveform.symbols import spectra_to_period
from ..estimate import ChannelEstimate, band_taper, delay_limits, taper_sidelobes
from ..interference import OUTLIER, without_tones

_FALSE_ALARM = 1e-3  # the probability that noise passes for motion somewhere
_FLAT = 0.01  # of a row's strongest cell: a median above this is noise, and not that cell's sidelobes
_WORTHWHILE = (
    2.0  # times the noise: keeping a Doppler bin with less adds more noise than signal (Mallows, 1973)
)
# Late echoes of data that repeat are alike in many Doppler bins, so a band's noise may vary from delay to delay as
# one Rayleigh variate does. That passes this many times its median once in a million, which is this power of its
# median over its lower quartile.
_RAYLEIGH_TAIL, _TAIL = 20.0, 3.4
_NOTABLE_LINE = 0.02  # of a cell's motion, from which a spectral line is kept even beyond an empty band
_DEPTH = 1e-5  # of the strongest motion; what is weaker is put down to the hardware
_ROUNDING = 1e-6  # of the largest value, in single precision
_OVER_SIDELOBES = 30.0  # times the taper's, since a motion and a loudspeaker's response both widen a peak
_MOST_REFLECTORS = 6
MOST_FILLING = 4  # points of an even grid for each time that was measured
_CUTOFF = 1.5  # times the band of the motion, so that the filter is flat within it
_LEAST_BINS = 8  # of that band, since a record's ends spread even the slowest motion
_ORDER = 4  # of that Butterworth filter


class Series(NamedTuple):
    """One reflector's complex gain at each time."""

    raw: np.ndarray
    smooth: np.ndarray  # without the noise outside the band of its motion
    noise: float  # the variance that is left in that
    samples: float  # how many of its values are independent


def even_times(times: np.ndarray) -> np.ndarray:
    """A grid from the first to the last, at about their usual step."""
    count = round(np.ptp(times) / np.median(np.diff(times))) + 1
    return np.linspace(times[0], times[-1], min(count, MOST_FILLING * len(times)))


def _profiles(estimate: ChannelEstimate) -> np.ndarray:
    """What moves (antennas, rows, delays), at two points in a cell."""
    wf, taper = estimate.wf, band_taper(estimate.wf)
    spectra = estimate.moving * taper * ratio(np.ones(1), estimate.weights @ taper)[:, None]
    return spectra_to_period(wf, spectra.astype(np.complex64), fft.next_fast_len(2 * wf.shifts))


def _without_clicks(estimate: ChannelEstimate) -> ChannelEstimate:
    """Without the rows that are noisy at all delays. One that differs only in a few cells shows motion."""
    powers = power(_profiles(estimate)).sum(0)
    noises = median(powers)
    is_hit = (noises > OUTLIER * np.median(noises)) & (noises > _FLAT * powers.max(1))
    return estimate[~is_hit & (estimate.weights @ band_taper(estimate.wf) > 0)]


class Reflectors:
    """The range–Doppler map of a whole record. Its noise at each Doppler frequency is the median over all delays."""

    def __init__(self, estimate: ChannelEstimate) -> None:
        scale = np.abs(estimate.matched).max() / estimate.weights.max() or 1.0  # for single precision
        self.estimate = estimate = without_tones(_without_clicks(estimate.times_factor(np.array(1 / scale))))
        self.grid, antennas = even_times(estimate.times), len(estimate.matched)
        rows = np.interp(self.grid, estimate.times, np.arange(len(estimate)))
        earlier = np.minimum(rows.astype(int), len(estimate) - 2)
        profiles, later = _profiles(estimate), (rows - earlier)[:, None].astype(np.float32)
        profiles = profiles[:, earlier] * (1 - later) + profiles[:, earlier + 1] * later
        order = np.argsort(np.abs(fft.fftfreq(len(self.grid))), kind="stable")[1:]  # from the slowest on
        self.spectra = power(fft.fft(profiles, axis=1, norm="forward", overwrite_x=True)).sum(0)[order]
        self.noises = median(self.spectra) * antennas / special.gammainccinv(antennas, 0.5)
        self.noises = np.maximum(self.noises, _ROUNDING**2 / len(self.grid)).astype(float)
        quartile, middle = np.quantile(np.cumsum(self.spectra, axis=0), [0.25, 0.5], axis=1)
        self.spreads = np.clip(ratio(middle, quartile) ** _TAIL, _WORTHWHILE, _RAYLEIGH_TAIL)

    def _motion(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some delays' spectra: the power that is clearly not noise, and how many Doppler bins reach that far."""
        antennas, chance = len(self.estimate.matched), _FALSE_ALARM / self.spectra.size
        excess, noises = spectra - self.noises[:, None], np.cumsum(self.noises)
        bins = np.cumsum(spectra - _WORTHWHILE * self.noises[:, None], axis=0).argmax(0) + 1
        in_band = np.arange(len(spectra))[:, None] < bins
        freedom = antennas * noises[bins - 1] ** 2 / np.cumsum(self.noises**2)[bins - 1]
        least = np.maximum(special.gammainccinv(freedom, chance) / freedom, self.spreads[bins - 1]) - 1
        in_band &= (excess * in_band).sum(0) > least * noises[bins - 1]
        is_line = spectra > special.gammainccinv(antennas, chance) / antennas * self.noises[:, None]
        powers = (excess * (in_band | is_line)).sum(0)
        kept = in_band | (is_line & (excess > _NOTABLE_LINE * powers))
        return powers, (kept * np.arange(1, len(spectra) + 1)[:, None]).max(0)

    def moving(self, nearest: float, farthest: float) -> list[float]:
        """The delays in symbols between these at which something moves, strongest first."""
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
        """An array is steered to what moves there."""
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
