"""This module follows an echo through its recording, group by group, from one place where it is known.

Where a group matches nowhere near, samples were lost or the loop has come round, and the echo is sought again.
While the echo is steady, only a few symbols in every few hundred are measured.
"""

from typing import NamedTuple

import numpy as np

from ...iq.recording import BLOCK
from ...support.progress import report
from .clocks import is_continued, is_steady
from .correlation import peaks, without_tones
from .groups import GROUP, GroupBatch, GroupReader
from .search import SURE_MATCH, Anchor
from .symbols import SymbolPair

# The first batch has this many groups, and batches then double while the lag holds.
_FIRST_BATCH = 8
# A lost echo is sought with at least this many symbols, which is more than a beacon, since that fits at many lags.
_PROBE_SYMBOLS = 16
# The trial pass takes this many symbols, of which a preamble and header are well under half.
_TRIAL_SYMBOLS = 128
# While an echo is steady, one group in at most this many is measured.
_THINNING = 127
# A thinned batch has at most this many groups, since it is read again in full if any of them shows a change.
_MOST_THINNED = 128
# It takes this many groups to show that an echo is steady.
_FEWEST_STEADY = 16


class Followed(NamedTuple):
    """These are the groups that matched, in the echo's order, and their share of the symbols from first to last."""

    groups: np.ndarray
    share: float


def follow(pair: SymbolPair, anchor: Anchor, most: float) -> Followed:
    """Follow the echo from its start, until ``most`` symbols have matched.

    An anchor in an unsteady echo may lie on another packet's preamble. A short walk first puts that right.
    """
    reader = GroupReader(pair, anchor)
    trial = _Walk(reader, anchor.lag).run(_TRIAL_SYMBOLS)
    if not len(trial.groups):
        return trial
    usual_lag = np.sort(trial.groups["lag"])[len(trial.groups) // 2]
    return _Walk(reader, usual_lag).run(max(most, _TRIAL_SYMBOLS))


class _Walk:
    """A walk is one pass through the echo. Its ``lag`` is always the latest that was seen."""

    def __init__(self, reader: GroupReader, lag: float) -> None:
        self.reader, self.pair, self.length = reader, reader.pair, reader.length
        self.read_again = False  # It is true while a batch's first group is on its second reading.
        self._lock(lag)

    def run(self, most: float) -> Followed:
        found, tallies, matched_symbols = [np.zeros(0, GROUP)], [np.zeros(0, int)], 0
        position, count, largest = (
            0,
            _FIRST_BATCH,
            max(_FEWEST_STEADY, BLOCK // (self.reader.size * self.length)),
        )
        thinned_count = 0  # The next batch has so many thinned groups, which doubles while all is steady.
        while position + self.pair.wf.fft_size <= len(self.pair.echo) and matched_symbols < most:
            report("following", position / self.pair.wf.sample_rate)
            thinned = self._read_thinned(position, thinned_count) if thinned_count else None
            batch = thinned or self.reader.read(position, round(self.lag), count)
            if batch is None:
                position = self._beyond_the_end(position)
                continue
            taken = self._take(batch)
            groups, matches, live, ends = (each[:taken] for each in batch)
            found.append(groups[matches])
            tallies.append(np.where(matches, live, -live))
            matched_symbols += int(live[matches].sum())
            is_whole = taken == len(batch.groups)
            if thinned:
                thinned_count = min(2 * thinned_count, _MOST_THINNED)
            else:
                thinned_count = _FEWEST_STEADY * (is_whole and count == largest and self._is_steady(batch))
            count = min(2 * count, largest) if is_whole else _FIRST_BATCH
            if taken:
                position = int(ends[-1])
        tally = np.concatenate(tallies)  # It counts each group's symbols, negatively if they did not match.
        hits = np.flatnonzero(tally > 0)
        compared = np.abs(tally[hits[0] : hits[-1] + 1]).sum() if len(hits) else 1
        return Followed(np.concatenate(found), matched_symbols / compared)

    def _is_steady(self, batch: GroupBatch) -> bool:
        groups = batch.groups
        if len(groups) < _FEWEST_STEADY or not batch.matches.all():
            return False
        return is_steady(batch.ends.astype(float), groups["lag"], groups["gain"])

    def _read_thinned(self, position: int, count: int) -> GroupBatch | None:
        """Read long groups, if they go on as the echo did. The last is dropped, as a change in its end cannot show."""
        thinning = min(_THINNING, BLOCK // 2 // (self.reader.size * self.length)) | 1
        batch = self.reader.read(position, round(self.lag), count, thinning)
        if batch is None or not self._is_steady(batch):
            return None
        lags = batch.groups["lag"]
        if not is_continued(self.lag, lags):
            return None
        return GroupBatch(*(each[:-1] for each in batch))

    def _lock(self, lag: float) -> None:
        self.lag, self.next_search, self.patience = float(lag), 0, self.reader.size * self.length

    def _take(self, batch: GroupBatch) -> int:
        """Return how many of a batch's groups to keep, which is up to a change of lag, and bring ``lag`` up to date.

        The group that showed the change was read at the wrong lag, so it is read again, once.
        """
        lags = batch.groups["lag"]
        moved = batch.matches & (np.abs(lags - self.lag) > self.pair.wf.cp_size / 4 + 1)
        for index, matches in enumerate(batch.matches):
            if matches:
                self._lock(lags[index])
            lost = batch.live[index] and not matches
            if moved[index] or (lost and self._find_again(int(batch.ends[index]))):
                again, self.read_again = index > 0 or not self.read_again, True
                return index if again else index + 1
        self.read_again = False
        return len(lags)

    def _beyond_the_end(self, position: int) -> int:
        """Return where to go on when no sent symbol answers the echo at ``position``. A loop is tried first."""
        first, whole = position - round(self.lag), len(self.pair.sent)
        if first + self.length < whole and position + 2 * self.length > len(self.pair.echo):
            return len(self.pair.echo)
        loops = (first + self.length) // whole
        if not loops:
            return position + self.length
        self.lag += loops * whole
        return position

    def _find_again(self, position: int) -> bool:
        """Seek the echo from ``position`` in what was sent: nearby first, then everywhere.

        Each failure doubles the wait until the next try, so a long silence costs few searches.
        """
        count = min(max(2 * self.reader.size, _PROBE_SYMBOLS) * self.length, len(self.pair.echo) - position)
        if position < self.next_search or count < self.length:
            return False
        self.next_search, self.patience = position + self.patience, 2 * self.patience
        probe = without_tones(self.pair.echo_samples(position, count))
        expected, whole = position - round(self.lag), len(self.pair.sent)
        needed = max(SURE_MATCH, float(self.reader.least_strength(count / self.length)))
        nearby = [(middle - 2 * count, middle + 2 * count) for middle in (expected, expected - whole)]
        for span in (*nearby, (0, whole)):
            ((place, fit),) = peaks([probe], self.pair.sent, span)
            if fit > needed:
                self.lag = float(position - place)
                return place != expected
        return False
