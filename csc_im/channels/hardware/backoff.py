"""Finding the drive level that puts an amplifier's mean output power at a given back-off below saturation."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # SciPy defers the slow import of its optimize module until its first use.
from scipy import fft

from ...support.notices import Refusal
from .amplifiers import Amplifier

# The amplifier runs at this multiple of the bandwidth, so that no product up to the 7th order aliases into the band.
OVERSAMPLING = 4
# These drive levels, relative to the one that a linear amplifier would need, are tried in turn to bracket the root.
_DRIVES_DB = np.arange(-30, 61, 3.0)
# The output power may miss its aim by this much, because a limiter only approaches a back-off of 0 dB.
_TOLERANCE_DB = 0.01
# The signal's amplitudes are summarised by a histogram with this many bins.
_LEVELS = 2048
# The drive is corrected up to this many times for a model's memory, which its static curve does not show.
_CORRECTIONS = 3


@dataclass(frozen=True)
class Driven:
    """An amplifier between an input gain ``drive`` and an output gain ``scale``, which restores the mean power.

    Attributes:
        linear: Each branch's Bussgang gain, which gives the part of its output that is proportional to the input.
    """

    amplifier: Amplifier
    bandwidth: float
    drive: float
    scale: float
    linear: np.ndarray

    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        return self.scale * self.drive * self.amplifier.gains(self.drive * amplitudes)

    def responses(self, frequencies: np.ndarray) -> np.ndarray:
        return self.amplifier.responses(frequencies, self.bandwidth)

    def linear_response(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the amplifier's linear frequency response, which is what a receiver's channel estimate would show."""
        return self.linear @ self.responses(frequencies)

    def spectra(self, periods: np.ndarray, rate: float) -> np.ndarray:
        """Return the Fourier coefficients of the output for each period (..., n) of a signal at this sample rate."""
        responses = self.responses(fft.fftfreq(periods.shape[-1], 1 / rate))
        branches = zip(self.gains(np.abs(periods)), responses, strict=True)
        return np.sum([fft.fft(periods * gain, norm="forward") * after for gain, after in branches], axis=0)


def _drive_for(amplifier: Amplifier, levels: np.ndarray, shares: np.ndarray, power: float) -> float | None:
    """Return the least drive at which the static curve gives this mean output power, or None if none does.

    The input is a histogram of amplitudes ``levels`` with the probabilities ``shares``.
    """
    centre = amplifier.responses(np.zeros(1), 1.0)[:, 0]

    def excess_db(drive_db: float) -> float:
        amplitudes = 10 ** (drive_db / 20) * levels
        output = shares @ np.abs(amplitudes * (centre @ amplifier.gains(amplitudes))) ** 2
        return 10 * math.log10(output / power) + _TOLERANCE_DB * (power > 0.99 * amplifier.saturation**2)

    linear_db = 10 * math.log10(power / (shares @ levels**2) * (amplifier.knee / amplifier.saturation) ** 2)
    low = linear_db + _DRIVES_DB[0]
    for high in linear_db + _DRIVES_DB[1:]:
        if excess_db(high) >= 0:
            return 10 ** (scipy.optimize.brentq(excess_db, low, high, xtol=1e-6) / 20)
        low = high
    return None


def try_back_off(
    amplifier: Amplifier, backoff_db: float, periods: np.ndarray, rate: float, bandwidth: float
) -> Driven | None:
    """Drive an amplifier to a back-off with the typical signal ``periods`` (..., n). Return None if no drive can."""
    amplitudes = np.abs(periods).ravel().astype(float)
    bins = (np.sqrt(amplitudes / amplitudes.max()) * _LEVELS).astype(int)
    counts = np.bincount(bins)
    levels = np.sqrt(np.bincount(bins, amplitudes**2)[counts > 0] / counts[counts > 0])
    shares, power = counts[counts > 0] / len(amplitudes), np.mean(amplitudes**2)
    aim = wanted = amplifier.saturation**2 * 10 ** (-backoff_db / 10)
    for _ in range(1 + _CORRECTIONS):
        found = _drive_for(amplifier, levels, shares, aim)
        if found is None:
            return None
        drive = found
        spectra = Driven(amplifier, bandwidth, drive, 1.0, np.ones(1)).spectra(periods, rate)
        output = float(np.mean(np.sum(np.abs(spectra) ** 2, axis=-1)))
        if abs(10 * math.log10(output / wanted)) < 2 * _TOLERANCE_DB:
            break
        aim *= wanted / output
    scale = math.sqrt(power / output)
    linear = scale * drive * amplifier.gains(drive * levels) @ (shares * levels**2) / power
    return Driven(amplifier, bandwidth, drive, scale, linear)


def back_off(
    amplifier: Amplifier, backoff_db: float, periods: np.ndarray, rate: float, bandwidth: float
) -> Driven:
    """Do as ``try_back_off`` does, but refuse an unreachable back-off, and give the model's notices."""
    driven = try_back_off(amplifier, backoff_db, periods, rate, bandwidth)
    if driven is None:
        raise Refusal(
            f"no drive brings this signal within {backoff_db:g} dB of {amplifier.name}'s saturation; "
            "raise `backoff_db`"
        )
    amplifier.check_use(driven.drive * np.abs(periods), bandwidth)
    return driven
