"""Following an echo through its recording, a few symbols at a time, from one place where it is known.

Each *group* of symbols gives a profile of power over delay. Sliding it along the profile at the anchor tells the
group's lag, whatever the targets' phases have done since. Where a group matches nowhere near, samples were lost
or the loop has come round, and the echo is sought again.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...iq.recording import BLOCK
from ...radar.echoes import power
from ...radar.sums import ratio
from ...waveform.symbols import spectra_to_period
from .correlation import peaks, without_tones
from .notices import Progress
from .search import Anchor
from .symbols import Grid, Pair, symbol_grid

GROUP = np.dtype(
    [
        ("start", np.int64),  # of its first symbol, in what was sent
        ("symbols", np.int32),
        ("lag", float),  # of the strongest return, in samples
        ("gain", np.complex64),  # of that return
        ("noise", np.float32),  # in a sample of what was sent
    ]
)
_GROUP_STRENGTH = 200.0  # a group's peak over its noise: enough for a twentieth of a sample and 3° of phase
_FEWEST_SYMBOLS = 4  # fewer leave the spikes of single symbols in the profile
_MATCH = 0.3  # of the anchor's strength: half of a group's symbols, about
_CLEAR = 18.0  # and at least this far above the noise
_TEMPLATE_FLOOR = 0.05  # of the peak's power; weaker parts of the anchor's profile may be its noise
_TONE = 4.0  # a subcarrier with this many times the usual power is weighted down
_LIVE = 1.5  # times a recorded reference's noise: a symbol with less was a pause
_POINTS = 3  # of a profile, in a sample
_PROBE_SYMBOLS = 16  # at the least: more than the beacon, which fits every fft_size samples
_TRIAL_SYMBOLS = 128  # of which a preamble and header are well under half
_FOUND_AGAIN = 30.0  # the least strength of a match after a loss


class Track(NamedTuple):
    """The groups that matched, in the echo's order, and the share they make of the symbols from first to last."""

    groups: np.ndarray
    share: float


class _Batch(NamedTuple):
    profiles: np.ndarray  # (groups, points), complex, scaled so that a lone return's peak is its gain
    noises: np.ndarray  # the power that a profile would have if nothing matched
    symbols: np.ndarray  # in each group
    live: np.ndarray  # of those, the ones that both recordings hold


class Follower:
    """Walks through the echo once. ``lag`` is always the latest that was seen."""

    def __init__(self, pair: Pair, anchor: Anchor, progress: Progress) -> None:
        self.pair, self.wf, self.progress = pair, pair.wf, progress
        self.length = self.wf.samples_per_symbol
        self.points = fft.next_fast_len(_POINTS * self.wf.fft_size)
        self.lag = float(anchor.lag)
        self.window_lag = anchor.lag  # with which the present batch was read
        self.read_again = False  # whether the present batch's first group is on its second reading
        self.grid = Grid(0, 0.0, 1.0)
        self.size = _FEWEST_SYMBOLS  # of a group
        self.template, self.strength = self._learn(anchor)
        if self.strength * self.size < _GROUP_STRENGTH:
            symbols = max(1, anchor.length // self.length)
            self.size = min(math.ceil(_GROUP_STRENGTH / anchor.strength * symbols), 2 * symbols)
            self.size = max(self.size, _FEWEST_SYMBOLS)
            self.template, self.strength = self._learn(anchor)
        self.next_search, self.patience = 0, self.size * self.length

    def follow(self, most: float) -> Track:
        """The echo from its start, until ``most`` symbols have matched.

        An anchor in an unsteady echo may lie on another packet's preamble. A short walk first puts that right.
        """
        lags = self._walk(self.lag, _TRIAL_SYMBOLS).groups["lag"]
        if not len(lags):
            return Track(np.zeros(0, GROUP), 0.0)
        return self._walk(float(np.sort(lags)[len(lags) // 2]), max(most, _TRIAL_SYMBOLS))

    def _walk(self, lag: float, most: float) -> Track:
        self.lag, self.next_search, self.patience = lag, 0, self.size * self.length
        found, tallies, matched_symbols = [np.zeros(0, GROUP)], [np.zeros(0, int)], 0
        position, count = 0, _FEWEST_SYMBOLS
        while position + self.wf.fft_size <= len(self.pair.echo) and matched_symbols < most:
            self.progress("following", position / len(self.pair.echo))
            starts = self._starts(position, count * self.size)
            if not len(starts):
                position = self._beyond_the_end(position)
                continue
            batch = self._measure(starts)
            groups, matches = self._groups(starts, batch)
            taken = self._take(groups, matches, batch)
            found.append(groups[:taken][matches[:taken]])
            tallies.append(np.where(matches, batch.live, -batch.live)[:taken])
            matched_symbols += int(batch.live[:taken][matches[:taken]].sum())
            count = min(2 * count, max(1, BLOCK // (self.size * self.length))) if taken == len(groups) else 8
            if taken:
                position = self._end_of(groups[taken - 1])
        tally = np.concatenate(tallies)  # each group's symbols, negative if it did not match
        hits = np.flatnonzero(tally > 0)
        compared = np.abs(tally[hits[0] : hits[-1] + 1]).sum() if len(hits) else 1
        return Track(np.concatenate(found), matched_symbols / compared)

    def _end_of(self, group: np.void) -> int:
        """In the echo."""
        return int(group["start"]) + int(group["symbols"]) * self.length + self.window_lag

    def _take(self, groups: np.ndarray, matches: np.ndarray, batch: _Batch) -> int:
        """How many of a batch's groups to keep, which is up to a change of lag. ``lag`` is brought up to date.

        The group that showed the change was read at the wrong lag, so it is read again, once.
        """
        moved = matches & (np.abs(groups["lag"] - self.lag) > self.wf.cp_size / 4 + 1)
        for index, group in enumerate(groups):
            if matches[index]:
                self.lag, self.next_search, self.patience = float(group["lag"]), 0, self.size * self.length
            lost = batch.live[index] and not matches[index]
            if moved[index] or (lost and self._find_again(self._end_of(group))):
                again, self.read_again = index > 0 or not self.read_again, True
                return index if again else index + 1
        self.read_again = False
        return len(groups)

    def _starts(self, position: int, count: int) -> np.ndarray:
        """Where in what was sent the next symbols start, for the echo from ``position``."""
        self.window_lag = round(self.lag)
        first = position - self.window_lag
        if not -self.length < first < len(self.pair.sent):
            return np.zeros(0, np.int64)
        self.grid = symbol_grid(self.wf, self.pair.sent, max(first, 0), self.grid.phase)
        first = max(first - self.length // 2, -self.wf.cp_size)
        first += (self.grid.phase - first) % self.length
        end = min(len(self.pair.sent), len(self.pair.echo) - self.window_lag + self.wf.cp_size)
        return first + self.length * np.arange(max(0, min(count, (end - first) // self.length)))

    def _beyond_the_end(self, position: int) -> int:
        """Where to go on, when what was sent has no symbol for the echo at ``position``. A loop is tried first."""
        first, whole = position - self.window_lag, len(self.pair.sent)
        if first + self.length < whole and position + 2 * self.length > len(self.pair.echo):
            return len(self.pair.echo)
        loops = (first + self.length) // whole
        if not loops:
            return position + self.length
        self.lag += loops * whole
        return position

    def _measure(self, starts: np.ndarray) -> _Batch:
        early = self.wf.cp_size // 4  # of the strongest return, so that those a little before it count too
        sent, echo = self.pair.spectra(starts - early, np.full(len(starts), float(self.window_lag)))
        sent_power, echo_power = power(sent), power(echo)
        energies = sent_power.sum(1)
        live = energies > _LIVE * self.grid.noise * self.wf.shifts / self.wf.fft_size
        levels = echo_power.sum(0)
        trust = np.minimum(1, ratio(_TONE * np.median(levels), levels))
        edges = np.arange(0, len(starts), self.size)
        matched, weights, heard = (
            np.add.reduceat(each, edges) * trust for each in (sent.conj() * echo, sent_power, echo_power)
        )
        totals = weights.sum(1, dtype=float)
        counts = np.add.reduceat(live.astype(int), edges)
        noises = ratio((weights.astype(float) * heard).sum(1), totals**2 * np.maximum(counts, 1))
        profiles = spectra_to_period(
            self.wf, ratio(matched, totals[:, None]).astype(np.complex64), self.points
        )
        return _Batch(profiles, noises, np.diff(edges, append=len(starts)), counts)

    def _learn(self, anchor: Anchor) -> tuple[np.ndarray, float]:
        """The spectrum of the anchor's best profile, with its peak at delay 0; and that peak's strength a symbol."""
        starts = self._starts(max(anchor.start, anchor.lag), max(anchor.length // self.length, self.size))
        if not len(starts):
            return np.zeros(self.points // 2 + 1), math.inf
        batch = self._measure(starts)
        strengths = ratio(power(batch.profiles), batch.noises[:, None])
        near = np.abs(fft.fftfreq(self.points, 1 / self.wf.fft_size)) <= 2
        best = int((strengths * near).max(1).argmax())
        profile = strengths[best]
        top = int((profile * near).argmax())
        template = np.maximum(profile - max(_TEMPLATE_FLOOR * profile[top], min(8, profile[top] / 2)), 0)
        centre = _vertex(np.sqrt(profile)[None], np.array([top]))[0]
        turn = np.exp(2j * np.pi * fft.rfftfreq(self.points) * centre)
        spectrum = (fft.rfft(template / (profile[top] or 1)) * turn).conj().astype(np.complex64)
        return spectrum, profile[top] / max(1, batch.live[best])

    def _groups(self, starts: np.ndarray, batch: _Batch) -> tuple[np.ndarray, np.ndarray]:
        """Each group's lag and gain, and whether it matches at all."""
        sizes = np.abs(batch.profiles)
        strengths = ratio(sizes**2, batch.noises[:, None].astype(np.float32))
        fits = fft.irfft(fft.rfft(strengths) * self.template, self.points)
        places = _vertex(fits, fits.argmax(1))
        rows, nearest = np.arange(len(places)), np.rint(places).astype(int) % self.points
        shifts = ((places / self.points + 0.5) % 1 - 0.5) * self.wf.fft_size
        groups = np.zeros(len(places), GROUP)
        groups["start"], groups["symbols"] = starts[:: self.size], batch.symbols
        groups["lag"], groups["noise"] = self.window_lag + shifts, self.grid.noise
        groups["gain"] = _between(batch.profiles, places)
        needed = np.maximum(_CLEAR, _MATCH * self.strength * batch.live)
        return groups, (strengths[rows, nearest] > needed) & (np.abs(shifts) < self.wf.fft_size / 4)

    def _find_again(self, position: int) -> bool:
        """Seek the echo from ``position`` in what was sent: nearby first, then everywhere.

        Each failure doubles the wait until the next try, so a long silence costs few searches.
        """
        count = min(max(2 * self.size, _PROBE_SYMBOLS) * self.length, len(self.pair.echo) - position)
        if position < self.next_search or count < self.length:
            return False
        self.next_search, self.patience = position + self.patience, 2 * self.patience
        probe = without_tones(self.pair.echo_samples(position, count))
        expected, whole = position - self.window_lag, len(self.pair.sent)
        needed = max(_FOUND_AGAIN, _MATCH * self.strength * count / self.length)
        nearby = [(middle - 2 * count, middle + 2 * count) for middle in (expected, expected - whole)]
        for span in (*nearby, (0, whole)):
            ((place, fit),) = peaks([probe], self.pair.sent, span)
            if fit > needed:
                self.lag = float(position - place)
                return place != expected
        return False


def _vertex(rows: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """The top of the parabola through each row's point ``tops`` and its neighbours."""
    before, peak, after = np.take_along_axis(rows, (tops[:, None] + [-1, 0, 1]) % rows.shape[1], 1).T
    return tops + np.clip(ratio(before - after, 2 * (before - 2 * peak + after)), -1, 1)


def _between(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row at a fractional place, by the parabola through the three nearest points."""
    tops = np.rint(places).astype(int)
    before, peak, after = np.take_along_axis(rows, (tops[:, None] + [-1, 0, 1]) % rows.shape[1], 1).T
    step = places - tops
    return peak + step * (after - before) / 2 + step**2 * (before - 2 * peak + after) / 2
