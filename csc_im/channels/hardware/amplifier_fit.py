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
from .amplifiers import FittedAmplifier, chebyshev_gains

ORDERS = (1, 2, 3, 5, 7, 9)
MEMORIES = ((0, 0), (1, 1), (2, 3), (3, 6), (4, 12), (8, 24))  # taps before lag 0, and after it
RIDGES = (1e-4, 1e-6, 1e-8)  # as shares of a term's energy, the safest first
MIN_SAMPLES = 500
MAX_SAMPLES = 1 << 16  # that are fitted: over 200 for each term of the largest model
_FOLDS = 4
_WORTH_DB = 0.2  # a larger model must predict this much better
_FLOOR = 1e-10  # errors below this share of the power are rounding
_RELATED = 0.5  # the least correlation of input and output; even a hard limiter leaves 0.89
_POOR_DB = -20


def _checked(name: str, samples: ArrayLike) -> np.ndarray:
    values = checks.numeric(name, samples)
    if values.ndim != 1 or len(values) < MIN_SAMPLES:
        raise ValueError(f"{name} must be one row of at least {MIN_SAMPLES} samples, not {values.shape}")
    if not np.iscomplexobj(values):
        raise ValueError(f"{name} is real; give complex baseband samples, I + jQ")
    if (values == values[0]).all():
        raise ValueError(f"{name} is constant; measure the amplifier with a modulated signal")
    return values.astype(complex)


def _best_lag(sent: np.ndarray, measured: np.ndarray) -> tuple[int, float]:
    """By how many samples the output is late, and how alike the two then are."""
    sent, measured = sent - sent.mean(), measured - measured.mean()
    sums = np.abs(scipy.signal.correlate(measured, sent, method="fft"))
    return int(sums.argmax()) - len(sent) + 1, sums.max() / (linalg.norm(sent) * linalg.norm(measured))


def _aligned(sent: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The stretch to fit, which holds the largest input, and the delay."""
    if len(sent) != len(measured):
        raise ValueError(
            f"the input has {len(sent)} samples and the output {len(measured)}; "
            "give two of the same measurement, at the same rate and cut to the same length"
        )
    delay, likeness = _best_lag(sent, measured)
    if likeness < _RELATED:
        remedy = "check that they are of one measurement, at one rate, and without a frequency offset"
        if _best_lag(sent, measured.conj())[1] >= _RELATED:
            remedy = "its spectrum is mirrored, so swap its I and Q"
        raise ValueError(
            f"the output is not like the input at any delay (correlation {likeness:.2f}); {remedy}"
        )
    shared = len(sent) - abs(delay)
    sent, measured = sent[max(-delay, 0) :][:shared], measured[max(delay, 0) :][:shared]
    start = max(0, min(int(np.abs(sent).argmax()) - MAX_SAMPLES // 2, shared - MAX_SAMPLES))
    return sent[start:][:MAX_SAMPLES], measured[start:][:MAX_SAMPLES], delay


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


def fit_amplifier(
    sent: ArrayLike, measured: ArrayLike, *, sample_rate: float | None = None
) -> FittedAmplifier:
    """Fit an ``Amplifier`` with memory to its complex input and output, two rows of equal length.

    It finds the delay, the gain and its own size. The result keeps the gain but not the whole samples of delay.
    It has ``error_db``, on samples left out of the fit, ``delay``, and ``save(path)``.

    Args:
        sample_rate: Of the measurement, in Hz. Without it, a waveform is taken to fill the band that ``sent`` did.
    """
    if sample_rate is not None:
        sample_rate = checks.number("sample_rate", sample_rate, 1e-3, 1e18)
    x, y, delay = _aligned(_checked("the input", sent), _checked("the output", measured))
    largest = float(np.abs(x).max())
    branches = (x / largest * chebyshev_gains(np.abs(x) / largest, ORDERS[-1])).T
    # Branches of equal energy that are orthogonal, so that one ridge suits them all.
    overlaps = branches.conj().T @ branches
    overlaps += RIDGES[-1] * overlaps[0, 0] * np.eye(len(overlaps))
    mixing = linalg.inv(linalg.cholesky(overlaps))
    products = _products(branches @ mixing, y)
    order, lead, memory, ridge, error = _choose(products)
    taps = _solve(products.sum(0), _terms(order, lead, memory), ridge).reshape(order, -1)
    error_db = round(10 * math.log10(error), 2)
    if error_db > _POOR_DB:
        notify(
            "poor_fit",
            f"The model's error is only {-error_db:.1f} dB below the output. Look for noise, drift or a "
            "frequency offset.",
        )
    taps = mixing[:order, :order] @ taps / largest
    return FittedAmplifier(taps, lead, largest, _band(x), sample_rate, delay, error_db)
