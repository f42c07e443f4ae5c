"""Lining up an amplifier's captured output with its input: in time, and in frequency between two instruments."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow signal module only at the first use
from scipy import fft, linalg

MIN_SAMPLES = 500
MAX_SAMPLES = 1 << 16  # that are fitted: over 200 for each term of the largest model
_RELATED = 0.5  # the least correlation of input and output; even a hard limiter leaves 0.89
_PADDING = 16  # of the DFT that finds the frequency offset, which then leaves a drift of 0.2 rad at most


class AmplifierCapture(NamedTuple):
    """The stretch that both share, around the largest input."""

    sent: np.ndarray
    measured: np.ndarray
    delay: int
    turns: float  # of the frequency offset, in a sample
    likeness: float

    @property
    def steady(self) -> np.ndarray:
        """The output without the frequency offset."""
        return self.measured * np.exp(
            -2j * np.pi * self.turns * (np.arange(len(self.sent)) - len(self.sent) / 2)
        )


def _best_lag(sent: np.ndarray, measured: np.ndarray) -> int:
    sums = scipy.signal.correlate(measured - measured.mean(), sent - sent.mean(), method="fft")
    return int(np.abs(sums).argmax()) - len(sent) + 1


def _at_delay(sent: np.ndarray, measured: np.ndarray, delay: int) -> AmplifierCapture:
    shortest = min(len(sent), len(measured))
    sent, measured = sent[max(-delay, 0) :], measured[max(delay, 0) :]
    shared = min(len(sent), len(measured))
    start = max(0, min(int(np.abs(sent[:shared]).argmax()) - MAX_SAMPLES // 2, shared - MAX_SAMPLES))
    sent, measured = (each[start:shared][:MAX_SAMPLES] for each in (sent, measured))
    x, y = sent - sent.mean(), measured - measured.mean()
    sums = np.abs(fft.fft(y * x.conj(), _PADDING * len(x)))
    is_enough = shared >= min(MIN_SAMPLES, shortest // 2)
    likeness = sums.max() / (linalg.norm(x) * linalg.norm(y) or math.inf) * is_enough
    return AmplifierCapture(
        sent, measured, delay, float(fft.fftfreq(len(sums))[sums.argmax()]), float(likeness)
    )


def _best_capture(sent: np.ndarray, measured: np.ndarray) -> AmplifierCapture:
    """A large frequency offset spoils the samples' correlation, but not that of their products with the one before."""
    products = (each[1:] * each[:-1].conj() for each in (sent, measured))
    delays = dict.fromkeys([_best_lag(sent, measured), _best_lag(*products)])
    return max((_at_delay(sent, measured, each) for each in delays), key=lambda each: each.likeness)


def aligned(sent: np.ndarray, measured: np.ndarray) -> AmplifierCapture:
    """The two may be of any lengths, as when an analyser captures part of a generator's loop, or several rounds."""
    capture = _best_capture(sent, measured)
    if capture.likeness < _RELATED:
        remedy = "check that they are of one measurement, and at one rate"
        if _best_capture(sent, measured.conj()).likeness >= _RELATED:
            remedy = "its spectrum is mirrored, so swap its I and Q"
        raise ValueError(
            f"the output is not like the input at any delay (correlation {capture.likeness:.2f}); {remedy}"
        )
    return capture


def without_drift(capture: AmplifierCapture, expected: np.ndarray) -> AmplifierCapture:
    """With the offset that best turns the output onto what a model expects of it."""
    times = np.arange(len(expected)) - len(expected) / 2
    weights, errors = np.abs(expected) ** 2, (capture.steady * expected.conj()).imag
    times -= np.average(times, weights=weights)
    return capture._replace(turns=capture.turns + float(errors @ times / (weights @ times**2)) / (2 * np.pi))
