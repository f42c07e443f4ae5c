"""This module models targets seen through a radio of unknown frequency response, and computes a model's evidence.

    H_k = G_k Σ_i β_i exp(-j2πk u_i),        ln G_k = Σ_n a_n T_n(x_k) + j Σ_n φ_n T_n(x_k) + notch + ripples

All targets share G. T_n are Chebyshev polynomials across the band, which resolve its edges, where filters
smooth_phase. The a_n and φ_n are Gaussian with spreads level · exp(-n / decay). Level and decay are chosen by the
evidence, apart for amplitude and phase, so the data say how rough the radio is. G has no mean gain and no mean
delay: those belong to the targets. The notch, powers of 1/k, is that of a receiver which blocks DC.

A model's *cost* is minus the logarithm of its evidence, by Laplace's approximation. It charges for every number
that had to be tuned, so models with different targets, and with or without G, can be compared.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....radar.echoes import power
from ....radar.sums import EchoSums, cell, ramps, ratio
from ....waveform.parameters import Waveform

# The polynomials go up to this degree: twice the ripples of a filter of order 12, and as many again for a steep edge.
_DEGREE = 48
# This share of the chirp's power is left out at each end of the band, where a filter may already cut off.
_EDGE_SHARE = 0.01
# The notch at DC is a series in 1/k with this many terms.
_NOTCH_ORDER = 5
# A subcarrier within this many spacings of DC may be blocked altogether, and is left out.
_NEAREST_DC = 0.6
# The evidence chooses among these levels and decays, which reach from a flat radio to a steep filter.
_LEVELS = np.geomspace(1e-5, 3, 23)
_DECAYS = np.array([0.6, 1.0, 1.6, 2.5, 4.0, 6.5, 10.0, 20.0])
# A fit starts from this level and decay, which are loose enough for any ordinary filter.
_FIRST_LEVEL, _FIRST_DECAY = 0.3, 2.5
# Choosing a level and a decay costs this much, since about one choice in seven fits as well as the best.
_CHOICE_COST = 2.0
# An iteration stops once it lowers the cost by less than this, which changes the odds by a tenth.
_SETTLED = 0.1
# These limits on the rounds of a fit, its Gauss–Newton steps and their halvings bound its time.
_ROUNDS, _STEPS, _HALVINGS = 8, 12, 8


@dataclass(frozen=True)
class Model:
    """A model is some targets and a response, for which ln G = ``terms`` @ ``shapes``.

    Attributes:
        delays: u_i in symbols, (targets,).
        gains: β_i, (targets,).
        shapes: (terms, M): real for the amplitude, imaginary for the phase. The polynomials come first.
        terms: Their coefficients.
        spreads: Each coefficient's standard deviation before the data are seen.
    """

    delays: np.ndarray
    gains: np.ndarray
    shapes: np.ndarray
    terms: np.ndarray
    spreads: np.ndarray
    cost: float = math.inf

    @property
    def log_response(self) -> np.ndarray:
        return self.terms @ self.shapes

    def with_targets(self, delays: np.ndarray, gains: np.ndarray) -> "Model":
        return dataclasses.replace(self, delays=delays, gains=gains, cost=math.inf)


class Problem:
    """A problem is one echo's measured response and its noise, to which models are fitted."""

    def __init__(self, wf: Waveform, sums: EchoSums, variance: float, dc: float = 0.0) -> None:
        """``dc`` is the subcarrier, whole or not, at the receiver's zero frequency."""
        self.wf = wf
        self.measured = sums.response
        first, last = np.searchsorted(np.cumsum(power(wf.coefficients)), [_EDGE_SHARE, 1 - _EDGE_SHARE])
        places, from_dc = np.arange(wf.shifts), wf.subcarriers - dc
        self.band = (places >= first) & (places <= last) & (np.abs(from_dc) > _NEAREST_DC)
        weights = sums.weights * self.band
        self.whitening = np.sqrt(weights / variance)  # This is 1/σ on each subcarrier.
        self.shares = weights / weights.sum()
        degree = int(np.clip((last - first) // 3, 2, _DEGREE))
        polynomials = np.polynomial.chebyshev.chebvander(np.interp(places, [first, last], [-1, 1]), degree).T
        orders = np.arange(1, _NOTCH_ORDER + 1)
        notch = ratio(self.band * 1.0, from_dc) ** orders[:, None]
        families = [
            (self._apart_from(polynomials[1:], polynomials[:1]), np.arange(1, degree + 1)),
            (1j * self._apart_from(polynomials[2:], polynomials[:2]), np.arange(2, degree + 1)),
            (np.concatenate([notch, 1j * notch]), np.tile(orders, 2)),
        ]
        self.shapes, self.degrees = map(np.concatenate, zip(*families, strict=True))
        ends = np.cumsum([len(degrees) for _, degrees in families])
        self.families = np.split(np.arange(ends[-1]), ends[:-1])

    def smooth_phase(self, model: Model) -> np.ndarray:
        """Return the polynomial part (M,) of the response's phase, in radians."""
        phase = self.families[1]
        return (model.terms[phase] @ model.shapes[phase]).imag

    def _apart_from(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the rows without their weighted least-squares projection on the others."""
        root = np.sqrt(self.shares)
        return rows - np.linalg.lstsq((others * root).T, (rows * root).T)[0].T @ others

    def flat(self, delays: np.ndarray, gains: np.ndarray) -> Model:
        """Return the model of these targets through a perfect radio, with its cost."""
        model = Model(delays, gains, self.shapes[:0], np.zeros(0), np.zeros(0))
        return dataclasses.replace(model, cost=self._misfit(model) + self._occam_cost(model))

    def start(self, delays: np.ndarray, gains: np.ndarray) -> Model:
        """Return the model of these targets through a radio of which nothing is known yet."""
        spreads = _FIRST_LEVEL * np.exp(-self.degrees / _FIRST_DECAY)
        return Model(delays, gains, self.shapes, np.zeros(len(spreads)), spreads)

    def fit(self, model: Model) -> Model:
        """Refine the targets, the response and its roughness in turn."""
        model, cost = self._descend(model), math.inf
        for _ in range(_ROUNDS):
            model = self._descend(self._choose_roughness(model))
            before, cost = cost, self._misfit(model) + self._occam_cost(model)
            if before - cost < _SETTLED:
                break
        return dataclasses.replace(model, cost=cost + len(self.families) * _CHOICE_COST)

    def predicted(self, model: Model) -> np.ndarray:
        return np.exp(model.log_response) * (model.gains @ ramps(self.wf, model.delays))

    def residual(self, model: Model) -> np.ndarray:
        """Return what the model leaves on each subcarrier, in standard deviations of the noise."""
        return self.whitening * (self.measured - self.predicted(model))

    def jacobian(self, model: Model) -> np.ndarray:
        """Return the derivatives (unknowns, M) of the prediction, in standard deviations of the noise.

        The unknowns are the terms, the delays, and the gains' real and imaginary parts.
        """
        each = self.whitening * np.exp(model.log_response) * ramps(self.wf, model.delays)
        by_delay = -2j * np.pi * self.wf.subcarriers * model.gains[:, None] * each
        return np.concatenate([model.shapes * (model.gains @ each), by_delay, each, 1j * each])

    def scales(self, model: Model) -> np.ndarray:
        """Return each unknown's prior standard deviation. A delay's spans the window, and a gain's is its own size."""
        window = self.wf.cp_size / self.wf.fft_size / math.sqrt(2 * math.pi)
        sizes = np.abs(model.gains)
        return np.concatenate([model.spreads, np.full(len(sizes), window), sizes, sizes])

    def information(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the Jacobian, and the inverse posterior covariance of the unknowns, both in units of ``scales``."""
        jacobian = self.jacobian(model) * self.scales(model)[:, None]
        return jacobian, _fisher(jacobian) + np.eye(len(jacobian))

    def delay_deviations(self, model: Model) -> np.ndarray:
        """Return each delay's standard deviation in symbols, with the response and all other targets unknown."""
        delays = slice(len(model.terms), len(model.terms) + len(model.delays))
        variances = np.linalg.inv(self.information(model)[1]).diagonal()
        return (np.sqrt(np.abs(variances)) * self.scales(model))[delays]

    def _misfit(self, model: Model) -> float:
        with np.errstate(over="ignore", invalid="ignore"):  # A step that overflows is then halved.
            return float(power(self.residual(model)).sum() + np.sum((model.terms / model.spreads) ** 2) / 2)

    def _occam_cost(self, model: Model) -> float:
        return float(np.linalg.slogdet(self.information(model)[1])[1]) / 2

    def _descend(self, model: Model) -> Model:
        """Take Gauss–Newton steps with backtracking, at the present level and decay."""
        misfit, terms = self._misfit(model), len(model.terms)
        for _ in range(_STEPS):
            jacobian, information = self.information(model)
            gradient = 2 * (jacobian.conj() @ self.residual(model)).real
            gradient[:terms] -= model.terms / model.spreads
            step = np.linalg.solve(information, gradient) * self.scales(model)
            farthest = np.abs(step[terms : terms + len(model.delays)]).max()
            step /= max(1, 2 * farthest / cell(self.wf))
            for halving in range(_HALVINGS):
                trial = _moved(model, step / 2**halving)
                if (trial_misfit := self._misfit(trial)) < misfit:
                    break
            else:
                break
            model, gained, misfit = trial, misfit - trial_misfit, trial_misfit
            if gained < _SETTLED:
                break
        return model

    def _choose_roughness(self, model: Model) -> Model:
        """Choose the level and decay of most evidence for each family of terms, with all else marginalised."""
        jacobian = self.jacobian(model)
        fisher = _fisher(jacobian)
        target = self.residual(model) + model.terms @ jacobian[: len(model.terms)]
        score = 2 * (jacobian.conj() @ target).real
        scales = self.scales(model)
        for family in self.families:
            rest = np.setdiff1d(np.arange(len(scales)), family)
            links = fisher[np.ix_(rest, family)] * scales[rest, None]
            others = fisher[np.ix_(rest, rest)] * np.outer(scales[rest], scales[rest]) + np.eye(len(rest))
            taken = np.linalg.solve(others, links).T
            scales[family] = _best_spreads(
                fisher[np.ix_(family, family)] - taken @ links,
                score[family] - taken @ (score[rest] * scales[rest]),
                self.degrees[family],
            )
        return dataclasses.replace(model, spreads=scales[: len(model.terms)])


def _fisher(jacobian: np.ndarray) -> np.ndarray:
    parts = jacobian.view(float)
    return 2 * parts @ parts.T


def _moved(model: Model, step: np.ndarray) -> Model:
    delays, real, imaginary = step[len(model.terms) :].reshape(3, -1)
    return dataclasses.replace(
        model,
        delays=model.delays + delays,
        gains=model.gains + real + 1j * imaginary,
        terms=model.terms + step[: len(model.terms)],
    )


def _best_spreads(fisher: np.ndarray, score: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return the spreads of most evidence for a linear model. One eigendecomposition serves all levels of a decay."""
    best, spreads = math.inf, np.ones(len(degrees))
    for decay in _DECAYS:
        shape = np.exp(-degrees / decay)
        values, vectors = linalg.eigh(fisher * np.outer(shape, shape), check_finite=False, driver="evd")
        growth = 1 + np.outer(_LEVELS**2, np.maximum(values, 0))
        explained = np.outer(_LEVELS, (score * shape) @ vectors) ** 2 / growth
        costs = np.sum(np.log(growth) - explained, axis=1)
        if costs.min() < best:
            best, spreads = costs.min(), _LEVELS[costs.argmin()] * shape
    return spreads
