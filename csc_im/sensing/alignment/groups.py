"""This module measures an echo's lag and gain in *groups* of a few symbols.

Each group gives a profile of power over delay. Sliding it along the profile at the anchor tells the group's lag,
whatever the targets' phases have done since.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.sums import around, ratio, vertices
from ...waveform.symbols import spectra_to_period
from ..estimate import ChannelEstimate, row_sums
from ..interference import tone_weights
from .search import Anchor
from .symbols import SymbolGrid, SymbolPair, symbol_grid

GROUP = np.dtype(
    [
        ("start", np.int64),  # The group's first symbol starts here in what was sent.
        ("symbols", np.int32),
        ("lag", float),  # This is the strongest return's delay in samples.
        ("gain", np.complex64),  # This is the strongest return's gain.
        ("noise", np.float32),  # This is the noise's power in a sample of what was sent.
    ]
)
# A group is long enough for its peak to reach this SNR, which gives a twentieth of a sample and 3° of phase.
_GROUP_STRENGTH = 200.0
# A group has at least this many symbols, since fewer leave the sidelobes of single symbols in its profile.
_FEWEST_SYMBOLS = 4
# A group matches if it has this share of the anchor's strength, as it does when half of its symbols match.
_MATCH = 0.3
# A match must also reach this SNR, which noise does once in 10^8 cells.
_LEAST_STRENGTH = 18.0
# The template leaves out what is below this share of the anchor's peak power, since that may be noise.
_TEMPLATE_FLOOR = 0.05
# A symbol with less than this multiple of a recorded reference's noise power was a pause.
LIVE = 1.5
# A delay profile has this many points in a sample.
_POINTS = 3
# The strongest return's peak is sought within this many samples of the anchor's lag.
_ANCHOR_SAMPLES = 2
# The template also leaves out what is below this SNR, which noise seldom passes.
_NOISE_PEAKS = 8.0


class GroupBatch(NamedTuple):
    """A batch holds consecutive groups that were read at one lag."""

    groups: np.ndarray  # Their type is ``GROUP``.
    matches: np.ndarray  # It is true for each group that matches at all.
    live: np.ndarray  # This counts the symbols of each group that both recordings hold.
    ends: np.ndarray  # This is the echo's sample after each group.


class _Profiles(NamedTuple):
    gains: np.ndarray  # These profiles (groups, points) are scaled so that a lone return's peak is its gain.
    strengths: np.ndarray  # This is their power over what it would be if nothing matched.
    live: np.ndarray


class GroupReader:
    """This reads groups of ``size`` symbols, which is as few as the echo's strength allows."""

    def __init__(self, pair: SymbolPair, anchor: Anchor) -> None:
        self.pair, self.wf = pair, pair.wf
        self.length = self.wf.samples_per_symbol
        self.points = fft.next_fast_len(_POINTS * self.wf.fft_size)
        self.grid = SymbolGrid(0, 0.0, 1.0)
        self.size = _FEWEST_SYMBOLS
        self.template, self.strength = self._learn(anchor)
        if self.strength * self.size < _GROUP_STRENGTH:
            self.size = self._weak_size(anchor)
            self.template, self.strength = self._learn(anchor)

    def _weak_size(self, anchor: Anchor) -> int:
        """Return the size of a weak echo's groups. A drift weakens the whole anchor, but not its best group."""
        symbols = max(1, anchor.length // self.length)
        strength = anchor.strength / symbols
        if self.strength * _FEWEST_SYMBOLS > _LEAST_STRENGTH:
            strength = max(strength, self.strength)
        return max(_FEWEST_SYMBOLS, min(math.ceil(_GROUP_STRENGTH / strength), 2 * symbols))

    def least_strength(self, symbols: np.ndarray | float) -> np.ndarray:
        """Return the SNR that so many symbols must reach to count as a match."""
        return np.maximum(_LEAST_STRENGTH, _MATCH * self.strength * symbols)

    def read(self, position: int, lag: int, count: int, thinning: int = 1) -> GroupBatch | None:
        """Read up to ``count`` groups from ``position`` in the echo, or None if nothing was sent at this lag.

        With an odd ``thinning``, each is so many times as long, and only its middle is measured.
        """
        size = self.size * thinning
        starts = self._starts(position, lag, count * size)
        measured = starts
        if thinning > 1:
            starts = starts[: len(starts) // size * size]
            measured = starts.reshape(-1, thinning, self.size)[:, thinning // 2].ravel()
        if not len(starts):
            return None
        gains, strengths, live = self._profiles(measured, lag)
        fits = fft.irfft(fft.rfft(strengths) * self.template, self.points)
        places = vertices(fits, fits.argmax(1))
        shifts = ((places / self.points + 0.5) % 1 - 0.5) * self.wf.fft_size
        groups = np.zeros(len(places), GROUP)
        groups["start"] = starts[::size]
        groups["symbols"] = np.diff(np.arange(0, len(starts), size), append=len(starts))
        groups["lag"], groups["gain"], groups["noise"] = (
            lag + shifts,
            _between(gains, places),
            self.grid.noise,
        )
        matches = (_between(strengths, places) > self.least_strength(live)) & (
            np.abs(shifts) < self.wf.fft_size / 4
        )
        return GroupBatch(
            groups,
            matches,
            live * thinning,
            groups["start"] + groups["symbols"] * np.int64(self.length) + lag,
        )

    def _starts(self, position: int, lag: int, count: int) -> np.ndarray:
        """Return where the next symbols start in what was sent, for the echo from ``position`` on."""
        first = position - lag
        if not -self.length < first < len(self.pair.sent):
            return np.zeros(0, np.int64)
        self.grid = symbol_grid(self.wf, self.pair.sent, max(first, 0), self.grid.phase)
        first = max(first - self.length // 2, -self.wf.cp_size)
        first += (self.grid.phase - first) % self.length
        end = min(len(self.pair.sent), len(self.pair.echo) - lag + self.wf.cp_size)
        return first + self.length * np.arange(max(0, min(count, (end - first) // self.length)))

    def _profiles(self, starts: np.ndarray, lag: int) -> _Profiles:
        # The windows begin before the strongest return, so that slightly earlier returns count too.
        early = self.wf.cp_size // 4
        sent, echo = self.pair.spectra(starts - early, np.full(len(starts), float(lag)))
        estimate, echo_power = ChannelEstimate.of_symbols(self.wf, sent, echo[None], starts), power(echo)
        live = estimate.energies > LIVE * self.grid.noise * self.wf.shifts / self.wf.fft_size
        trust = tone_weights(echo_power.sum(0))
        group_of = np.arange(len(starts)) // self.size
        matched, weights, heard = (
            row_sums(each, group_of) * trust for each in (estimate.matched[0], estimate.weights, echo_power)
        )
        totals = weights.sum(1)
        counts = np.bincount(group_of, live).astype(int)
        noises = ratio((weights * heard).sum(1), totals**2 * np.maximum(counts, 1))
        gains = spectra_to_period(self.wf, ratio(matched, totals[:, None]).astype(np.complex64), self.points)
        return _Profiles(gains, ratio(power(gains), noises[:, None]).astype(np.float32), counts)

    def _learn(self, anchor: Anchor) -> tuple[np.ndarray, float]:
        """Return the spectrum of the anchor's best profile with its peak at delay 0, and that peak's SNR a symbol."""
        starts = self._starts(
            max(anchor.start, anchor.lag), anchor.lag, max(anchor.length // self.length, self.size)
        )
        if not len(starts):
            return np.zeros(self.points // 2 + 1), math.inf
        _, strengths, live = self._profiles(starts, anchor.lag)
        near = np.abs(fft.fftfreq(self.points, 1 / self.wf.fft_size)) <= _ANCHOR_SAMPLES
        best = int((strengths * near).max(1).argmax())
        profile = strengths[best]
        top = int((profile * near).argmax())
        template = np.maximum(
            profile - max(_TEMPLATE_FLOOR * profile[top], min(_NOISE_PEAKS, profile[top] / 2)), 0
        )
        centre = vertices(np.sqrt(profile), top)
        turn = np.exp(2j * np.pi * fft.rfftfreq(self.points) * centre)
        spectrum = (fft.rfft(template / (profile[top] or 1)) * turn).conj().astype(np.complex64)
        return spectrum, float(profile[top] / max(1, live[best]))


def _between(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate each row at a fractional place, by the parabola through the three nearest points."""
    tops = np.rint(places).astype(int)
    before, peak, after = around(rows, tops)
    step = places - tops
    return peak + step * (after - before) / 2 + step**2 * (before - 2 * peak + after) / 2
