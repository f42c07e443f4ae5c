"""Aligning an amplifier's captured output with its input, in time and in frequency."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # SciPy defers the slow import of its signal module until its first use.
from scipy import fft, linalg

MIN_SAMPLES = 500
# At most this many samples are fitted, which is over 200 for each term of the largest model.
MAX_SAMPLES = 1 << 16
# The input and the output must have at least this correlation. Even a hard limiter leaves 0.89 for a Gaussian input.
_LEAST_CORRELATION = 0.5
# The DFT that finds the frequency offset is zero-padded by this factor, which leaves a drift of at most 0.2 rad.
_PADDING = 16


class AmplifierCapture(NamedTuple):
    """The overlapping part of an amplifier's input and output, centred on the input's peak where possible."""

    sent: np.ndarray
    measured: np.ndarray
    delay: int
    frequency_offset: float  # The offset is in cycles per sample.
    correlation: float

    @property
    def derotated(self) -> np.ndarray:
        """The output with the frequency offset removed."""
        return self.measured * np.exp(
            -2j * np.pi * self.frequency_offset * (np.arange(len(self.sent)) - len(self.sent) / 2)
        )


def _best_lag(sent: np.ndarray, measured: np.ndarray) -> int:
    sums = scipy.signal.correlate(measured - measured.mean(), sent - sent.mean(), method="fft")
    return int(np.abs(sums).argmax()) - len(sent) + 1


def _at_delay(sent: np.ndarray, measured: np.ndarray, delay: int) -> AmplifierCapture:
    """Cut both signals to their overlap at this delay, and estimate their frequency offset and correlation."""
    shortest = min(len(sent), len(measured))
    sent, measured = sent[max(-delay, 0) :], measured[max(delay, 0) :]
    shared = min(len(sent), len(measured))
    start = max(0, min(int(np.abs(sent[:shared]).argmax()) - MAX_SAMPLES // 2, shared - MAX_SAMPLES))
    sent, measured = (each[start:shared][:MAX_SAMPLES] for each in (sent, measured))
    x, y = sent - sent.mean(), measured - measured.mean()
    sums = np.abs(fft.fft(y * x.conj(), _PADDING * len(x)))
    is_enough = shared >= min(MIN_SAMPLES, shortest // 2)
    correlation = sums.max() / (linalg.norm(x) * linalg.norm(y) or math.inf) * is_enough
    return AmplifierCapture(
        sent, measured, delay, float(fft.fftfreq(len(sums))[sums.argmax()]), float(correlation)
    )


def _best_capture(sent: np.ndarray, measured: np.ndarray) -> AmplifierCapture:
    """Try the delays from plain and from differential correlation, and return the better alignment.

    A large frequency offset spoils the correlation of the samples, but not that of the products x[n] x*[n-1].
    """
    products = (each[1:] * each[:-1].conj() for each in (sent, measured))
    delays = dict.fromkeys([_best_lag(sent, measured), _best_lag(*products)])
    return max((_at_delay(sent, measured, each) for each in delays), key=lambda each: each.correlation)


def aligned(sent: np.ndarray, measured: np.ndarray) -> AmplifierCapture:
    """Align the output with the input, or refuse them if they are unrelated.

    Their lengths may differ, as when an analyser captures part of a generator's loop, or several periods of it.
    """
    capture = _best_capture(sent, measured)
    if capture.correlation < _LEAST_CORRELATION:
        remedy = "check that they are of one measurement, and at one rate"
        if _best_capture(sent, measured.conj()).correlation >= _LEAST_CORRELATION:
            remedy = "its spectrum is mirrored, so swap its I and Q"
        raise ValueError(
            f"the output is not like the input at any delay (correlation {capture.correlation:.2f}); {remedy}"
        )
    return capture


def without_drift(capture: AmplifierCapture, expected: np.ndarray) -> AmplifierCapture:
    """Refine the frequency offset by a weighted least-squares fit of a line to the phase error against a model."""
    times = np.arange(len(expected)) - len(expected) / 2
    weights, errors = np.abs(expected) ** 2, (capture.derotated * expected.conj()).imag
    times -= np.average(times, weights=weights)
    return capture._replace(
        frequency_offset=capture.frequency_offset + float(errors @ times / (weights @ times**2)) / (2 * np.pi)
    )
