"""A model with memory, fitted to an amplifier's measured input and output.

Three things keep it stable. Its polynomials are bounded, since amplitudes are limited to those that were measured.
A ridge holds down what the input does not excite. And its size and ridge are those that best predict samples that
were left out.
"""

import itertools
import math

import numpy as np
import scipy  # which loads its slow signal module only at the first use
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import linalg

from ...support import checks
from ...support.notices import notify
from ...support.units import engineering
from .amplifiers import FittedAmplifier, chebyshev_gains
from .captures import MIN_SAMPLES, AmplifierCapture, aligned, without_drift

ORDERS = (1, 2, 3, 5, 7, 9)
MEMORIES = ((0, 0), (1, 1), (2, 3), (3, 6), (4, 12), (8, 24))  # taps before lag 0, and after it
RIDGES = (1e-4, 1e-6, 1e-8)  # as shares of a term's energy, the safest first
_FOLDS = 4
_WORTH_DB = 0.2  # a larger model must predict this much better
_FLOOR = 1e-10  # errors below this share of the power are rounding
_POOR_DB = -20
_DRIFT_ROUNDS = 3  # of fitting, and taking out the drift that the fit leaves
_NOTABLE_DRIFT = 0.01  # radians over the capture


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
    """The share of the sample rate, around 0 Hz, that holds 99% of the power."""
    frequencies, density = scipy.signal.welch(
        sent, nperseg=min(len(sent), 1024), return_onesided=False, detrend=False
    )
    outward = np.argsort(np.abs(frequencies))
    edge = outward[np.searchsorted(np.cumsum(density[outward]), 0.99 * density.sum())]
    return max(2 * abs(float(frequencies[edge])), 1 / len(frequencies))


def _products(branches: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """For each fold, the inner products among all terms, by branch and then by lag, and the output, which is last."""
    lead, memory = MEMORIES[-1]
    lagged = sliding_window_view(branches, lead + memory + 1, axis=0)[..., ::-1]
    products = []
    for rows in np.array_split(np.arange(len(lagged)), _FOLDS):
        terms = np.c_[lagged[rows].reshape(len(rows), -1), measured[rows + memory]]
        products.append(terms.conj().T @ terms)
    return np.array(products)


def _terms(order: int, lead: int, memory: int) -> np.ndarray:
    most_lead, most_memory = MEMORIES[-1]
    lags = most_lead + np.arange(-lead, memory + 1)
    return (np.arange(order)[:, None] * (most_lead + most_memory + 1) + lags).ravel()


def _solve(products: np.ndarray, terms: np.ndarray, ridge: float) -> np.ndarray:
    normal = products[np.ix_(terms, terms)]
    normal += ridge * normal[0, 0].real * np.eye(len(terms))
    return np.linalg.solve(normal, products[terms, -1])


def _held_out_error(products: np.ndarray, rest: np.ndarray, terms: np.ndarray, ridge: float) -> float:
    """The error on each fold of a fit to the rest, as a share of the output's energy."""
    error, with_output = 0.0, np.r_[terms, -1]
    for fold, others in zip(products, rest, strict=True):
        weights = np.r_[_solve(others, terms, ridge), -1]
        error += (weights.conj() @ fold[np.ix_(with_output, with_output)] @ weights).real
    return max(error / products[:, -1, -1].real.sum(), _FLOOR)


def _choose(products: np.ndarray) -> tuple[int, int, int, float, float]:
    """The order, lead, memory and ridge of the smallest model that is about as good as any, and its error."""
    rest = products.sum(0) - products
    sizes = sorted(((order, *taps) for order in ORDERS for taps in MEMORIES), key=lambda s: len(_terms(*s)))
    errors = {
        (*size, ridge): _held_out_error(products, rest, _terms(*size), ridge)
        for size, ridge in itertools.product(sizes, RIDGES)
    }
    good_enough = min(errors.values()) * 10 ** (_WORTH_DB / 10)
    return next((*model, error) for model, error in errors.items() if error <= good_enough)


def _fitted(capture: AmplifierCapture, sample_rate: float | None) -> FittedAmplifier:
    x, largest = capture.sent, float(np.abs(capture.sent).max())
    branches = (x / largest * chebyshev_gains(np.abs(x) / largest, ORDERS[-1])).T
    # Branches of equal energy that are orthogonal, so that one ridge suits them all.
    overlaps = branches.conj().T @ branches
    overlaps += RIDGES[-1] * overlaps[0, 0] * np.eye(len(overlaps))
    mixing = linalg.inv(linalg.cholesky(overlaps))
    products = _products(branches @ mixing, capture.steady)
    order, lead, memory, ridge, error = _choose(products)
    taps = _solve(products.sum(0), _terms(order, lead, memory), ridge).reshape(order, -1)
    taps, error_db = mixing[:order, :order] @ taps / largest, round(10 * math.log10(error), 2)
    return FittedAmplifier(taps, lead, largest, _band(x), sample_rate, capture.delay, error_db)


def fit_amplifier(
    sent: ArrayLike, measured: ArrayLike, *, sample_rate: float | None = None
) -> FittedAmplifier:
    """Fit an ``Amplifier`` with memory to its complex input (n,) and output (m,), at one sample rate.

    It finds the delay, any frequency offset, the gain and its own size. The result keeps the gain, but not the offset
    or the whole samples of delay. It has ``error_db``, on samples left out of the fit, ``delay``, and ``save(path)``.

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
        before, after = (linalg.norm(each.steady - expected) for each in (capture, steadier))
        if after > before * 10 ** (-_WORTH_DB / 20):
            break
        capture, model = steadier, _fitted(steadier, sample_rate)
    if abs(capture.turns) * 2 * np.pi * len(capture.sent) > _NOTABLE_DRIFT:
        offset = (
            engineering(capture.turns * sample_rate, "Hz")
            if sample_rate
            else f"{capture.turns:.3g} turns a sample"
        )
        notify("offset", f"The output is {offset} off in frequency, which is taken out.")
    if model.error_db > _POOR_DB:
        notify(
            "poor_fit",
            f"The model's error is only {-model.error_db:.1f} dB below the output. Look for noise, phase noise, or "
            "sample clocks that differ.",
        )
    return model
