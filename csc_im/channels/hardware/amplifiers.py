"""Power amplifier models. Each is a sum of branches, and a branch is an amplitude-dependent gain and then a filter.

y = Σ_r h_r * (x · g_r(|x|))
"""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy  # SciPy defers the slow import of its signal module until its first use.
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...support import checks
from ...support.notices import notify
from ...support.overwriting import AMPLIFIER
from ...support.writing import FilePath, check_writable, replacing
from ...waveform.parameters import digest

FORMAT, VERSION = "csc-im-amplifier", 1  # These mark a fitted model's file.
# A fitted AM/AM curve is searched for its peak at this many amplitudes.
_CURVE_POINTS = 1024
# Data sheets commonly give the saturated power at this many decibels of gain compression.
_SATURATED_DB = 3.0
# An input may exceed the fitted range by this much without a notice, since another part of the measured signal could
# well peak that much higher.
_TOLERATED_EXCESS_DB = 0.5
# A signal may be this many times as wide as the measured one without a notice, since that width is an estimate.
_TOLERATED_WIDTH = 1.1


class Amplifier(ABC):
    """A power amplifier at complex baseband, from ``read_amplifier`` or ``fit_amplifier``.

    Call it on samples (..., n), whose last axis is time. It does not oversample them, so they should leave room
    for the regrowth. Sweeps, ``impair`` and ``measure_spectrum`` see to that themselves.

    Attributes:
        name: What results files call it.
        saturation: The largest amplitude of its output, from which back-off is counted.
    """

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def saturation(self) -> float: ...

    @property
    @abstractmethod
    def knee(self) -> float:
        """The approximate input amplitude at which the amplifier saturates."""

    @abstractmethod
    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return each branch's complex gain g_r at these input amplitudes, with shape (branches, ...)."""

    def responses(self, frequencies: np.ndarray, bandwidth: float) -> np.ndarray:
        """Return each branch's frequency response (branches, n) at n frequencies in Hz, for a signal of this
        bandwidth.
        """
        return np.ones((1, len(frequencies)))

    def check_use(self, amplitudes: np.ndarray, bandwidth: float = 0.0) -> None:  # noqa: B027
        """Give a notice if a signal with these amplitudes and this bandwidth lies outside the model's valid range."""

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        samples = checks.numeric("samples", samples)
        return samples * self.gains(np.abs(samples))[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Amplifier) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


@dataclass(frozen=True, eq=False)
class Rapp(Amplifier):
    """The modified Rapp model: amplitude gA / (1 + (gA/A_sat)^2s)^(1/2s), phase αA^q1 / (1 + (A/β)^q2) in degrees.

    An infinite smoothness s is the ideal limiter.
    """

    smoothness: float
    gain: float = 1.0
    limit: float = 1.0
    alpha: float = 0.0
    beta: float = 1.0
    q1: float = 1.0
    q2: float = 1.0

    @property
    def name(self) -> str:
        numbers = astuple(self)
        for name, known in AMPLIFIERS.items():
            if numbers == astuple(known):
                return name
        given = next(count for count in (1, 3, 7) if astuple(Rapp(*numbers[:count])) == numbers)
        return "rapp:" + ":".join(f"{number:.9g}" for number in numbers[:given])

    @property
    def saturation(self) -> float:
        return self.limit

    @property
    def knee(self) -> float:
        return self.limit / self.gain

    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        level, exponent = amplitudes / self.knee, 2 * self.smoothness
        # The larger of the two terms is factored out of the root, so that no power overflows.
        larger = np.maximum(level, 1)
        gain = self.gain / larger / (1 + (np.minimum(level, 1) / larger) ** exponent) ** (1 / exponent)
        if not self.alpha:
            return gain[None].astype(complex)
        degrees = self.alpha * amplitudes**self.q1 / (1 + (amplitudes / self.beta) ** self.q2)
        return (gain * np.exp(1j * np.radians(degrees)))[None]


# The parameters of cmos-60ghz are attributed to IEEE 802.11-09/0296, and were not checked against that document.
AMPLIFIERS = {
    "limiter": Rapp(math.inf),
    "cmos-60ghz": Rapp(0.81, gain=4.65, limit=0.58, alpha=2560, beta=0.114, q1=2.4, q2=2.3),
}


@dataclass(frozen=True, eq=False)
class TabledAmplifier(Amplifier):
    """AM/AM and AM/PM curves, interpolated linearly in decibels. Amplitudes are in square roots of milliwatts.

    The amplifier is linear below the first point, and its output amplitude is constant beyond the last.
    """

    inputs_dbm: np.ndarray
    gains_db: np.ndarray
    phases: np.ndarray

    @cached_property
    def name(self) -> str:
        return f"table-{digest(self.inputs_dbm, self.gains_db, self.phases)}"

    @property
    def saturation(self) -> float:
        return float(10 ** ((self.inputs_dbm + self.gains_db).max() / 20))

    @property
    def knee(self) -> float:
        return float(self.saturation / 10 ** (self.gains_db.max() / 20))

    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        levels = 20 * np.log10(np.maximum(amplitudes, np.finfo(np.float32).tiny))
        gains_db = np.interp(levels, self.inputs_dbm, self.gains_db) - np.maximum(
            levels - self.inputs_dbm[-1], 0
        )
        return (10 ** (gains_db / 20) * np.exp(1j * np.interp(levels, self.inputs_dbm, self.phases)))[None]

    def check_use(self, amplitudes: np.ndarray, bandwidth: float = 0.0) -> None:
        if (compression := self.gains_db.max() - self.gains_db[-1]) < _SATURATED_DB:
            notify(
                "unsaturated",
                f"The amplifier's table ends at {compression:.1f} dB of compression, short of saturation. Its output "
                "is held there, and back-off counts from there.",
            )


def chebyshev_gains(levels: np.ndarray, order: int) -> np.ndarray:
    """Return Chebyshev polynomials (order, ...) of amplitudes, which are in units of the largest fitted one.

    Beyond 1 the gains fall as 1/amplitude, so that the output amplitude stays constant.
    """
    terms = chebyshev.chebvander(2 * np.minimum(levels, 1) - 1, order - 1).reshape(*np.shape(levels), order)
    return np.moveaxis(terms, -1, 0) / np.maximum(levels, 1)


@dataclass(frozen=True, eq=False)
class FittedAmplifier(Amplifier):
    """A memory polynomial, whose gains g_r are Chebyshev polynomials over the range of fitted amplitudes.

    Attributes:
        taps: The filters h_r, of shape (branches, taps), at the sample rate of the measurement.
        lead: How many of the taps come before lag 0.
        largest_input: The largest amplitude that it was fitted on. Larger ones are limited to that.
        band: The share of the sample rate that the measured input filled.
        sample_rate: The sample rate of the measurement in Hz, or None if it is unknown.
        delay: The whole samples by which the measured output was late, which the model leaves out.
        error_db: Its error on samples that it was not fitted on, against the output's power.
    """

    taps: np.ndarray
    lead: int
    largest_input: float
    band: float
    sample_rate: float | None
    delay: int
    error_db: float

    @cached_property
    def name(self) -> str:
        numbers = np.array([self.lead, self.largest_input, self.band, self.sample_rate or 0])
        return f"fitted-{digest(self.taps, numbers)}"

    @cached_property
    def saturation(self) -> float:
        """The peak of the AM/AM curve for a narrowband signal, with the power averaged over the measured band."""
        amplitudes = np.linspace(0, self.largest_input, _CURVE_POINTS)
        responses = self._at(self.band * np.linspace(-0.5, 0.5, 33))
        outputs = responses.T @ (amplitudes * self.gains(amplitudes))
        return math.sqrt(np.mean(np.abs(outputs) ** 2, axis=0).max())

    @property
    def knee(self) -> float:
        return self.largest_input

    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        return chebyshev_gains(amplitudes / self.largest_input, len(self.taps))

    def _at(self, cycles: np.ndarray) -> np.ndarray:
        """Return the branches' frequency responses at frequencies that are given in cycles per sample."""
        return self.taps @ np.exp(-2j * np.pi * np.outer(np.arange(self.taps.shape[1]) - self.lead, cycles))

    def responses(self, frequencies: np.ndarray, bandwidth: float) -> np.ndarray:
        """Stretch the measured response to the signal's band if that is wider, or if the sample rate is unknown."""
        rate = max(self.sample_rate or 0, bandwidth / self.band)
        return self._at(np.clip(frequencies / rate, -0.5, 0.5))

    def check_use(self, amplitudes: np.ndarray, bandwidth: float = 0.0) -> None:
        peak = amplitudes.max(initial=0) / self.largest_input
        if peak > 10 ** (_TOLERATED_EXCESS_DB / 20):
            notify(
                "overdriven",
                f"The amplifier is driven up to {20 * math.log10(peak):.1f} dB past the levels it was fitted "
                f"on, in {100 * np.mean(amplitudes > self.largest_input):.2g}% of the samples. The model "
                "holds its output there. Back off further, or measure it at a higher level.",
            )
        if self.sample_rate and bandwidth > _TOLERATED_WIDTH * self.band * self.sample_rate:
            notify(
                "stretched",
                f"The amplifier was measured over {self.band * self.sample_rate / 1e6:.4g} MHz. Its "
                f"response is stretched to the signal's {bandwidth / 1e6:.4g} MHz.",
            )

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        """Amplify samples that are at the rate of the measurement, assuming silence before and after them."""
        samples = np.atleast_1d(checks.numeric("samples", samples))
        amplitudes, output = np.abs(samples), np.zeros(samples.shape, complex)
        if not samples.size:
            return output
        self.check_use(amplitudes)
        for gain, taps in zip(self.gains(amplitudes), self.taps, strict=True):
            filtered = scipy.signal.oaconvolve(samples * gain, np.array(taps, ndmin=samples.ndim), axes=-1)
            output += filtered[..., self.lead :][..., : samples.shape[-1]]
        return output

    def save(self, path: FilePath) -> None:
        """Write the model as JSON, for ``read_amplifier`` and ``--amplifier``."""
        check_model_path(path)
        pairs = np.stack([self.taps.real, self.taps.imag], -1).tolist()
        facts = ("lead", "largest_input", "band", "sample_rate", "delay", "error_db")
        content = {"format": f"{FORMAT}-{VERSION}"} | {name: getattr(self, name) for name in facts}
        with replacing(path) as draft:
            draft.write_text(json.dumps(content | {"taps": pairs}) + "\n", "utf-8")


def check_model_path(path: FilePath) -> None:
    if Path(path).suffix.lower() != ".json":
        raise ValueError(f"an amplifier's model is written as JSON; give {path} the ending .json")
    check_writable(path, AMPLIFIER)
