"""This module searches for the targets behind an unknown response. It proposes one, refits all, and keeps what pays.

A response that is rough enough can mimic any near target. But a true target, once taken out, leaves a smoother
response, and the evidence rewards that; a peak of the filter's own does not. The long paired echoes of an
equiripple FIR are too far out for the polynomials. They ripple the amplitude alone, where a target ripples
the phase as much, so they are proposed as *ripples* in competition with targets.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ....channels.targets import MAX_TARGETS
from ....radar.echoes import power
from ....radar.sums import cell, delay_grid, ramps, wrapped
from ....waveform.symbols import spectra_to_period
from .model import Model
from .priors import CLOSE_CELLS, MOST_RIPPLE, RINGING_COST, Priors

# A proposal is fitted only if it would lower the cost by this much at the present level and decay.
_WORTH_TRYING = 3.0
# So many targets may be added at a loss, since several may have to be fitted before the response turns smooth.
_PATIENCE = 2
# So many targets are tried for removal at a time, which bounds the number of fits.
_MOST_PRUNED = 3
# A target whose gain is known to this share of itself is not tried for removal.
_SURE_GAIN = 0.05
# A ripple is made of sinusoids at these offsets in cells, since an equiripple's period changes across the band.
_RIPPLE_CELLS = np.array([-1.05, -0.35, 0.35, 1.05])
# A ripple's phase may be this share of its amplitude, since echoes outside the prefix lose unequal parts of a symbol.
_RIPPLE_PHASE = 0.1
# Choosing a ripple's delay costs this much, which is about the logarithm of the number of cells.
_RIPPLE_COST = 5.0
_MOST_RIPPLES = 12


class ModelSearch:
    """The search finds the cheapest model. With ``wanted``, it must have that many targets in ``window``."""

    def __init__(self, priors: Priors, wanted: int | None, window: tuple[float, float]) -> None:
        self.priors, self.problem, self.wf = priors, priors.problem, priors.problem.wf
        self.wanted, self.window = wanted, window
        self.delays = delay_grid(self.wf)
        self.tried: list[Model] = []

    def price(self, model: Model) -> float:
        """Return the model's cost with that of its priors, which is minus the logarithm of its posterior odds."""
        return model.cost + self.priors.cost(model) + _RIPPLE_COST * self._ripples(model)

    def runner_up(self, best: Model) -> Model | None:
        """Return any model with more targets that lost only because one of them could be the filter's ringing."""
        beaten = [
            model
            for model in self.tried
            if len(model.delays) > len(best.delays)
            and self.price(model) - RINGING_COST * (self.priors.ringing(model) > 0) < self.price(best)
        ]
        return min(beaten, key=self.price, default=None)

    def _fit(self, model: Model) -> Model:
        self.tried.append(self.problem.fit(model))
        return self.tried[-1]

    def best(self, starts: list[Model]) -> Model:
        """Grow the cheapest of some first guesses, and prune it."""
        fitted = [self._fit(start) for start in starts]
        model = self._prune(self._grow(min(fitted, key=self.price)))
        if self.wanted is None:
            return model
        rivals = [each for each in fitted if self._inside(each.delays).sum() == self.wanted]
        return min([self._with_count(model, self.wanted), *rivals], key=self.price)

    def _grow(self, model: Model) -> Model:
        best, losses = model, 0
        while losses <= _PATIENCE and len(model.delays) < MAX_TARGETS:
            trials = [self._fit(each) for each in self._proposals(model)]
            if not trials:
                break
            model, losses = min(trials, key=self.price), losses + 1
            if self.price(model) < self.price(best):
                best, losses = model, 0
        return best

    def _prune(self, model: Model) -> Model:
        """Drop each target that the model is cheaper without, once those found after it are in."""
        while len(model.delays) > 1:
            trials = [self._without(model, target) for target in self._doubtful(model)]
            cheapest = min([model, *trials], key=self.price)
            if cheapest is model:
                break
            model = cheapest
        return model

    def _doubtful(self, model: Model) -> np.ndarray:
        """Return the few targets whose gains are least sure, but never the strongest."""
        variances = np.linalg.inv(self.problem.information(model)[1]).diagonal()
        doubt = variances[len(model.terms) :].reshape(3, -1)[1:].sum(0)
        doubt[np.abs(model.gains).argmax()] = 0
        least_sure = np.argsort(-doubt)[:_MOST_PRUNED]
        return least_sure[doubt[least_sure] > _SURE_GAIN**2]

    def _without(self, model: Model, target: int) -> Model:
        kept = np.arange(len(model.delays)) != target
        fresh = self.problem.start(model.delays, model.gains).spreads
        spreads = model.spreads.copy()
        spreads[: len(fresh)] = np.maximum(spreads[: len(fresh)], fresh)
        model = dataclasses.replace(model, spreads=spreads)
        return self._fit(model.with_targets(model.delays[kept], model.gains[kept]))

    def _with_count(self, model: Model, count: int) -> Model:
        """Add or drop targets in the window, whether that pays or not."""
        for _ in range(MAX_TARGETS):
            inside = np.flatnonzero(self._inside(model.delays))
            if len(inside) == count:
                break
            if len(inside) > count:
                model = self._without(model, inside[np.abs(model.gains[inside]).argmin()])
            else:
                savings, gains, _ = self._scan(model)
                place = int(np.argmax(savings * self._inside(self.delays)))
                model = self._fit(self._with_target(model, place, gains))
        return model

    def _inside(self, delays: np.ndarray) -> np.ndarray:
        low, high = self.window
        return (delays - low) % 1 <= high - low

    def _ripples(self, model: Model) -> int:
        return max(0, len(model.terms) - len(self.problem.shapes)) // (4 * len(_RIPPLE_CELLS))

    def _proposals(self, model: Model) -> Iterator[Model]:
        """Propose the most promising target, and the most promising ripple if it promises half as much."""
        savings, gains, basis = self._scan(model)
        place = int(savings.argmax())
        if savings[place] > _WORTH_TRYING:
            yield self._with_target(model, place, gains)
        ripple_savings, sizes = self._scan_ripples(model, basis)
        at = int(ripple_savings.argmax())
        worth = ripple_savings[at] > max(savings[place] / 2, 2 * _RIPPLE_COST)
        if worth and sizes[at] < MOST_RIPPLE and self._ripples(model) < _MOST_RIPPLES:
            yield self._with_ripple(model, self.delays[at], sizes[at])

    def _with_target(self, model: Model, place: int, gains: np.ndarray) -> Model:
        return model.with_targets(np.r_[model.delays, self.delays[place]], np.r_[model.gains, gains[place]])

    def _with_ripple(self, model: Model, delay: float, size: float) -> Model:
        waves = ramps(self.wf, delay + _RIPPLE_CELLS * cell(self.wf))
        amplitude = np.concatenate([waves.real, waves.imag])
        return dataclasses.replace(
            model,
            shapes=np.concatenate([model.shapes, amplitude, 1j * amplitude]),
            terms=np.r_[model.terms, np.zeros(2 * len(amplitude))],
            spreads=np.r_[model.spreads, np.repeat([size / 2, size / 2 * _RIPPLE_PHASE], len(amplitude))],
        )

    def _over_delay(self, rows: np.ndarray) -> np.ndarray:
        return spectra_to_period(self.wf, rows.astype(complex), len(self.delays))

    def _scan(self, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return how much one more target at each delay would lower the misfit, its gain, and the Jacobian's basis.

        The present unknowns follow the new target, so only the part of it that they cannot mimic counts. They
        are real, which makes that part depend on its phase: its gain solves plain · β + crossed · β* = score.
        """
        jacobian, information = self.problem.information(model)
        basis = linalg.solve_triangular(np.linalg.cholesky(information / 2), jacobian, lower=True)
        seen = (self.problem.whitening * np.exp(model.log_response)).conj()
        score = self._over_delay(seen * self.problem.residual(model))
        shared = self._over_delay(seen * basis)
        plain = power(seen).sum() - power(shared).sum(0) / 2
        crossed = -np.sum(shared**2, axis=0) / 2
        determinant = np.maximum(plain**2 - power(crossed), 1e-12 * plain**2 + 1e-300)
        gains = (plain * score - crossed * score.conj()) / determinant
        apart = np.abs(wrapped(self.delays[:, None] - model.delays)).min(1) > cell(self.wf) / 2
        return (gains.conj() * score).real * apart, gains, basis

    def _scan_ripples(self, model: Model, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how much a ripple of the amplitude at each delay would lower the misfit, and its size."""
        seen = (self.problem.whitening * self.problem.predicted(model)).conj()
        score = np.abs(self._over_delay((seen * self.problem.residual(model)).real))
        whole = power(seen).sum()
        free = (whole - power(self._over_delay((seen * basis).real)).sum(0)) / 2
        sizes = score / np.maximum(free, 1e-9 * whole)
        return sizes * score * (self.delays > 2 * CLOSE_CELLS * cell(self.wf)), sizes
