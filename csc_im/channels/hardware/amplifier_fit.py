"""Fitting a memory polynomial to an amplifier's measured input and output, by regularised least squares.

Three things keep the model stable. Its polynomials are bounded, because amplitudes are limited to the measured range.
Ridge regression suppresses the terms that the input does not excite. And its size and its ridge parameter are chosen
by cross-validation.
"""

import itertools
import math

import numpy as np
import scipy  # SciPy defers the slow import of its signal module until its first use.
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import linalg

from ...support import checks
from ...support.notices import notify
from ...support.units import engineering
from .amplifiers import FittedAmplifier, chebyshev_gains
from .captures import MIN_SAMPLES, AmplifierCapture, aligned, without_drift

# Cross-validation chooses one of these numbers of polynomials, one of the memories and one of the ridges.
ORDERS = (1, 2, 3, 5, 7, 9)
# Each memory is the number of taps before lag 0 and the number after it.
MEMORIES = ((0, 0), (1, 1), (2, 3), (3, 6), (4, 12), (8, 24))
# Each ridge parameter is a share of one term's energy. The strongest comes first, and so is preferred.
RIDGES = (1e-4, 1e-6, 1e-8)
_FOLDS = 4  # Cross-validation cuts the samples into this many consecutive parts.
# A larger model, or a correction of the frequency offset, must lower the error by this many decibels.
_LEAST_IMPROVEMENT_DB = 0.2
# Errors below this share of the output's power are rounding noise, and count as equal.
_FLOOR = 1e-10
# A fit gets a notice if its error is above this level, which is 1% of the output's power.
_POOR_DB = -20
# The frequency offset is refined from the fit's residual, and the model refitted, up to this many times.
_DRIFT_ROUNDS = 3
# A frequency offset gets a notice if it frequency_offset the phase by more than this many radians over the capture.
_NOTABLE_DRIFT = 0.01


def _checked(name: str, samples: ArrayLike) -> np.ndarray:
    values = checks.numeric(name, samples)
    if values.ndim != 1 or len(values) < MIN_SAMPLES:
        raise ValueError(f"{name} must be one row of at least {MIN_SAMPLES} samples, not {values.shape}")
    if not np.iscomplexobj(values):
        raise ValueError(f"{name} is real; give complex baseband samples, I + jQ")
    if (values == values[0]).all():
        raise ValueError(f"{name} is constant; measure the amplifier with a modulated signal")
    return values.astype(complex)


def _band(sent: np.ndarray) -> float:
    """Return the share of the sample rate, centred on 0 Hz, that holds 99% of the power."""
    frequencies, density = scipy.signal.welch(
        sent, nperseg=min(len(sent), 1024), return_onesided=False, detrend=False
    )
    outward = np.argsort(np.abs(frequencies))
    edge = outward[np.searchsorted(np.cumsum(density[outward]), 0.99 * density.sum())]
    return max(2 * abs(float(frequencies[edge])), 1 / len(frequencies))


def _products(branches: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return each fold's Gram matrix of all the terms, ordered by branch and then by lag, and lastly the output."""
    lead, memory = MEMORIES[-1]
    lagged = sliding_window_view(branches, lead + memory + 1, axis=0)[..., ::-1]
    products = []
    for rows in np.array_split(np.arange(len(lagged)), _FOLDS):
        terms = np.c_[lagged[rows].reshape(len(rows), -1), measured[rows + memory]]
        products.append(terms.conj().T @ terms)
    return np.array(products)


def _terms(order: int, lead: int, memory: int) -> np.ndarray:
    """Return the indices in the Gram matrix of the terms that a model of this size uses."""
    most_lead, most_memory = MEMORIES[-1]
    lags = most_lead + np.arange(-lead, memory + 1)
    return (np.arange(order)[:, None] * (most_lead + most_memory + 1) + lags).ravel()


def _solve(products: np.ndarray, terms: np.ndarray, ridge: float) -> np.ndarray:
    """Solve the normal equations of ridge regression for the chosen terms."""
    normal = products[np.ix_(terms, terms)]
    normal += ridge * normal[0, 0].real * np.eye(len(terms))
    return np.linalg.solve(normal, products[terms, -1])


def _held_out_error(products: np.ndarray, rest: np.ndarray, terms: np.ndarray, ridge: float) -> float:
    """Return the cross-validation error, as a share of the output's energy. Each fold is predicted from the rest."""
    error, with_output = 0.0, np.r_[terms, -1]
    for fold, others in zip(products, rest, strict=True):
        weights = np.r_[_solve(others, terms, ridge), -1]
        error += (weights.conj() @ fold[np.ix_(with_output, with_output)] @ weights).real
    return max(error / products[:, -1, -1].real.sum(), _FLOOR)


def _choose(products: np.ndarray) -> tuple[int, int, int, float, float]:
    """Return the order, lead, memory, ridge and error of the smallest model that is nearly as good as the best."""
    rest = products.sum(0) - products
    sizes = sorted(((order, *taps) for order in ORDERS for taps in MEMORIES), key=lambda s: len(_terms(*s)))
    errors = {
        (*size, ridge): _held_out_error(products, rest, _terms(*size), ridge)
        for size, ridge in itertools.product(sizes, RIDGES)
    }
    good_enough = min(errors.values()) * 10 ** (_LEAST_IMPROVEMENT_DB / 10)
    return next((*model, error) for model, error in errors.items() if error <= good_enough)


def _fitted(capture: AmplifierCapture, sample_rate: float | None) -> FittedAmplifier:
    x, largest = capture.sent, float(np.abs(capture.sent).max())
    branches = (x / largest * chebyshev_gains(np.abs(x) / largest, ORDERS[-1])).T
    # The branches are orthonormalised, so that one ridge parameter suits them all.
    overlaps = branches.conj().T @ branches
    overlaps += RIDGES[-1] * overlaps[0, 0] * np.eye(len(overlaps))
    mixing = linalg.inv(linalg.cholesky(overlaps))
    products = _products(branches @ mixing, capture.derotated)
    order, lead, memory, ridge, error = _choose(products)
    taps = _solve(products.sum(0), _terms(order, lead, memory), ridge).reshape(order, -1)
    taps, error_db = mixing[:order, :order] @ taps / largest, round(10 * math.log10(error), 2)
    return FittedAmplifier(taps, lead, largest, _band(x), sample_rate, capture.delay, error_db)


def fit_amplifier(
    sent: ArrayLike, measured: ArrayLike, *, sample_rate: float | None = None
) -> FittedAmplifier:
    """Fit an ``Amplifier`` with memory to its complex input (n,) and output (m,), at one sample rate.

    The fit finds the delay, any frequency offset, the gain and the model's size. The model keeps the gain, but not the
    offset or the whole samples of delay. It has ``delay``, a cross-validated ``error_db``, and ``save(path)``.

    Args:
        sample_rate: Of the measurement, in Hz. Without it, a waveform is taken to fill the band that ``sent`` did.

    >>> sent = np.random.default_rng(0).normal(size=(4000, 2)) @ [0.3, 0.3j]
    >>> fit_amplifier(sent, np.roll(sent / np.hypot(1, abs(sent)), 5)).delay
    5
    """
    if sample_rate is not None:
        sample_rate = checks.number("sample_rate", sample_rate, 1e-3, 1e18)
    capture = aligned(_checked("the input", sent), _checked("the output", measured))
    model = _fitted(capture, sample_rate)
    for _ in range(_DRIFT_ROUNDS):
        expected = model(capture.sent)
        steadier = without_drift(capture, expected)
        before, after = (linalg.norm(each.derotated - expected) for each in (capture, steadier))
        if after > before * 10 ** (-_LEAST_IMPROVEMENT_DB / 20):
            break
        capture, model = steadier, _fitted(steadier, sample_rate)
    if abs(capture.frequency_offset) * 2 * np.pi * len(capture.sent) > _NOTABLE_DRIFT:
        offset = (
            engineering(capture.frequency_offset * sample_rate, "Hz")
            if sample_rate
            else f"{capture.frequency_offset:.3g} turns a sample"
        )
        notify("offset", f"The output is {offset} off in frequency, which is taken out.")
    if model.error_db > _POOR_DB:
        notify(
            "poor_fit",
            f"The model's error is only {-model.error_db:.1f} dB below the output. Look for noise, phase noise, or "
            "sample clocks that differ.",
        )
    return model
