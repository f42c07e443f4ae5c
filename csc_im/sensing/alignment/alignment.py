"""This module finds which symbols of an echo answer which that were sent, and reads them together, block by block.

>>> from csc_im import modulate, open_recording, preset
>>> wf = preset("sdr")
>>> sent = modulate(wf, np.random.default_rng(0).integers(2, size=(200, 17))).ravel()
>>> found = align(wf, open_recording(sent), open_recording(sent[1000:]))
>>> round(found.lag), sum(len(block.times) for block in found.blocks(found.lag))
(-1000, 197)
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...iq.recording import BLOCK, Recording
from ...waveform.parameters import Waveform
from . import clocks, corrections
from .first_symbols import early_jump
from .following import Followed, follow
from .groups import GROUP
from .search import PROBE_SYMBOLS, AnchorSearch
from .symbols import SymbolPair, onset, symbol_grid

# A lag that a single symbol gives has a standard deviation of about this many samples.
_ONE_SYMBOL_ERROR = 0.1


class AlignedSymbols(NamedTuple):
    """These are consecutive symbols. Both spectra are 0 for a symbol that is missing from either recording."""

    sent: np.ndarray  # This is w_k, (symbols, M).
    echo: np.ndarray  # This is b_k, without the offsets of frequency and clock.
    times: np.ndarray  # The symbols start at these seconds in the echo.
    gains: np.ndarray  # This is the strongest return's gain over its usual one, or 1 if it holds still.
    noise: float  # This is the variance on a subcarrier of ``sent``, if that was itself recorded.
    starts: np.ndarray  # The symbols were read from these samples of what was sent.


@dataclass(frozen=True)
class Alignment:
    """An alignment is an echo lined up with what was sent.

    Attributes:
        groups: The symbols to use. Their ``lag`` is against the start's.
        lag: The strongest return's delay in samples at the start, or None if it is too weak to be followed.
        lag_error: In samples, the standard deviation that following the lag adds to every delay.
        slope: The clock offset: the lag's growth in a sample.
        jumps: How often the lag jumps, other than where a loop comes round.
    """

    pair: SymbolPair
    groups: np.ndarray
    lag: float | None
    lag_error: float = 0.0
    slope: float = 0.0
    jumps: int = 0

    def blocks(
        self, zero: float, symbols: int | None = None, most: float = math.inf
    ) -> Iterator[AlignedSymbols]:
        """Yield up to ``most`` symbols, about ``symbols`` at a time, with a delay of ``zero`` samples taken out.

        A filter rings before its peak as well. So where the strongest return is at the start of the prefix's
        window, both recordings are read a little early.
        """
        wf, length = self.pair.wf, self.pair.wf.samples_per_symbol
        late = 0.0 if self.lag is None else self.lag - zero
        early = round(np.clip(wf.cp_size / 4 - late, 0, wf.cp_size / 8))
        for run in self._runs(symbols or max(1, BLOCK // length)):
            group = np.repeat(run, run["symbols"])
            within = np.arange(len(group)) - np.repeat(
                np.cumsum(run["symbols"]) - run["symbols"], run["symbols"]
            )
            starts = group["start"] + within * length
            lags = zero + group["lag"] + self.slope * length * (within + 0.5 - group["symbols"] / 2)
            count = int(min(most, len(starts)))
            read_at, noise = starts[:count] - early, float(run["noise"].mean()) / wf.fft_size
            sent, echo = self.pair.spectra(read_at, lags[:count])
            times = (starts + lags)[:count] / wf.sample_rate
            yield AlignedSymbols(sent, echo, times, group["gain"][:count], noise, read_at)
            most -= count
            if most <= 0:
                return

    def sampled(self, symbols: int, among: float) -> "Alignment":
        """Keep only about so many symbols, in groups spread evenly over the first ``among``."""
        totals, size = np.cumsum(self.groups["symbols"]), self.groups["symbols"][0]
        wanted = np.linspace(1, min(among, totals[-1]), max(1, symbols // size))
        groups = self.groups[np.unique(np.searchsorted(totals, wanted))]
        # A long group is cut down to its middle, where its lag was measured.
        spare = np.maximum(groups["symbols"] - size, 0) // 2
        groups["start"] += spare * self.pair.wf.samples_per_symbol
        groups["symbols"] -= 2 * spare
        return dataclasses.replace(self, groups=groups)

    def report_corrections(self) -> None:
        """Say what was corrected in an echo that should have held still."""
        corrections.report_offsets(self.pair, self.slope)
        corrections.report_jumps(self.pair, self.jumps)
        corrections.report_level(self.pair, self.groups["gain"])

    def _runs(self, symbols: int) -> Iterator[np.ndarray]:
        """Yield the groups that lie together in both recordings, about so many symbols at a time."""
        groups, length = self.groups, self.pair.wf.samples_per_symbol
        gaps = np.diff(groups["start"]) - groups["symbols"][:-1].astype(np.int64) * length
        apart = (np.abs(gaps) > PROBE_SYMBOLS * length) | (np.abs(np.diff(groups["lag"])) > length)
        for together in np.split(groups, np.flatnonzero(apart) + 1):
            before = np.cumsum(together["symbols"], dtype=np.int64) - together["symbols"]
            yield from np.split(together, np.flatnonzero(np.diff(before // symbols)) + 1)


def align(
    wf: Waveform,
    sent: Recording,
    echo: Recording,
    *,
    expected: float = 0.0,
    most: float = math.inf,
) -> Alignment:
    """Line up two recordings at the waveform's rate, and say if they do not match as they are.

    Args:
        expected: The echo's delay in samples. It settles ties, and stands in for an echo too weak to find.
        most: How many symbols will be wanted.
    """
    if min(len(sent), len(echo)) < wf.samples_per_symbol:
        raise ValueError(f"{sent.name} and {echo.name} share no whole symbol; one is truncated")
    first = onset(wf, sent)
    anchor = AnchorSearch(wf, sent, echo, first, round(expected)).find()
    if anchor is None:
        return _as_expected(SymbolPair(wf, sent, echo), first, expected)
    pair = SymbolPair(wf, sent, echo, anchor.turns, anchor.mirrored)
    track = follow(pair, anchor, most)
    if not len(track.groups):
        return _as_expected(SymbolPair(wf, sent, echo), first, expected)
    alignment = _from_first_symbol(_from_track(pair, track, expected))
    corrections.report_match(pair, track.groups, track.share)
    return alignment


def _as_expected(pair: SymbolPair, start: int, expected: float) -> Alignment:
    """Align every symbol that the recordings share, assuming that the echo's delay is the expected one."""
    wf, length = pair.wf, pair.wf.samples_per_symbol
    grid = symbol_grid(wf, pair.sent, start)
    end = min(len(pair.sent), len(pair.echo) - math.floor(expected))
    first = max(0, -math.floor(expected) - wf.cp_size)
    first += (grid.phase - first) % length
    count = (end - first) // length
    if count < 1:
        raise ValueError(
            f"{pair.sent.name} and {pair.echo.name} share no whole symbol; one is truncated, or the delay too long"
        )
    firsts = np.arange(0, count, PROBE_SYMBOLS)
    groups = np.zeros(len(firsts), GROUP)
    groups["start"], groups["symbols"] = first + firsts * length, np.diff(firsts, append=count)
    groups["gain"], groups["noise"] = 1, grid.noise
    return Alignment(pair, groups, None)


def _from_first_symbol(alignment: Alignment) -> Alignment:
    """Go back to the lag that the echo began with, if it jumped before a whole group had passed."""
    first, lag = alignment.groups[0], alignment.lag or 0.0
    jump = early_jump(alignment.pair, int(first["start"]), lag + first["lag"], alignment.slope)
    if not jump:
        return alignment
    groups = alignment.groups.copy()
    groups["lag"] -= jump
    error = math.hypot(alignment.lag_error, _ONE_SYMBOL_ERROR if jump % 1 else 0.0)
    return dataclasses.replace(
        alignment, groups=groups, lag=lag + jump, lag_error=error, jumps=alignment.jumps + 1
    )


def _from_track(pair: SymbolPair, track: Followed, expected: float) -> Alignment:
    length, loop = pair.wf.samples_per_symbol, len(pair.sent)
    times = track.groups["start"] + track.groups["lag"] + track.groups["symbols"] * (length / 2)
    timing = clocks.fit_timing(times, track.groups["lag"], track.groups["symbols"], length, loop, expected)
    groups, times = track.groups[timing.kept], times[timing.kept]
    turns = clocks.fit_turns(times, groups["symbols"] * length, groups["gain"], timing.stretches, pair.turns)
    gains = groups["gain"] * np.exp(2j * np.pi * (pair.turns - turns) * times)
    groups["gain"] = 1
    if clocks.wanders(gains):
        groups["gain"] = gains / (np.median(np.abs(gains)) * np.exp(1j * np.angle(gains[0])))
    # A loop's delay is known only up to whole rounds, so the one nearest to the expected delay is taken.
    rounds = 0
    if np.any(np.diff(groups["start"]) < 0):
        rounds = round((expected - timing.lag) / loop)
    groups["lag"] = timing.drifts - rounds * loop
    jumps = len(np.unique(timing.stretches)) - 1
    pair = dataclasses.replace(pair, turns=turns)
    return Alignment(pair, groups, timing.lag + rounds * loop, timing.error, timing.slope, jumps)
