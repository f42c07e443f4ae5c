"""From a candidate of a beacon to a packet's header, at whichever tuning makes it readable.

The last tuning that worked is tried first, then its neighbours, and then all that the beacon allows.
"""

import copy
import math
from typing import Self

import numpy as np

from ...iq.sample_buffer import SampleBuffer
from ...link.code import is_codable
from ...waveform.parameters import Waveform
from .. import packets
from .beacons import THRESHOLD, Candidate
from .markers import MarkerSearch, Tuning, nearest_tuning, widest_offset
from .packet_reading import Decoded, longest_header, read_header, read_slipped_header
from .tracking import may_sway

_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # subcarrier spacings
# A hand can change the frequency between a beacon and its marker, whose peak is a tenth of a spacing wide.
_SWAYS = (-0.2, -0.1, 0.1, 0.2)
_MOST_RIVALS = 128  # tunings of one wide search whose header is tried
# Ranks of whole offsets by the power in their band. Only a filter that cuts the band puts the true one late.
_LIKELY, _UNLIKELY = slice(0, 48), slice(48, None)
_SAVED_SEARCHES = 1024  # for a marker, that may be made in a row; after that each must be earned


class _Thresholds:
    """The score that a candidate needs at each fraction of a subcarrier spacing.

    A tone too weak to be removed repeats like a beacon. So a CFO bin's threshold rises after each false detection.
    """

    _BINS = 16
    _RISE = 0.25  # standard deviations for each false detection
    _FALL = 2.5e-4  # for each period: noise's own candidates, one in 3000 periods, do not add up

    def __init__(self, size: int) -> None:
        self.size, self.raised, self.updated = size, np.zeros(self._BINS), 0

    def _bin(self, candidate: Candidate) -> int:
        return round(candidate.fraction * self._BINS) % self._BINS

    def admits(self, candidate: Candidate) -> bool:
        self.raised = np.maximum(0, self.raised - self._FALL * (candidate.end - self.updated) / self.size)
        self.updated = candidate.end
        return candidate.score > THRESHOLD + self.raised[self._bin(candidate)]

    def judge(self, candidate: Candidate, was_real: bool) -> None:
        if was_real:
            self.raised[self._bin(candidate)] = 0
        elif math.isfinite(candidate.score):
            self.raised[self._bin(candidate)] += self._RISE


class Acquirer:
    def __init__(self, wf: Waveform) -> None:
        self.wf, self.markers, self.thresholds = wf, MarkerSearch(wf), _Thresholds(wf.fft_size)
        self.after = self.markers.after + (longest_header(wf) + 2) * wf.samples_per_symbol
        self.tuning, self.tuned = Tuning(0.0), False
        self.last_window = self.last_header = -math.inf  # of the latest opening, and the latest with a header
        # Wide searches may transform one sample for each that is received, so unreadable packets cannot stall it.
        self.most_saved = _SAVED_SEARCHES * self.markers.periods * wf.fft_size
        self.spent_until = -self.most_saved

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.thresholds = copy.deepcopy(self.thresholds)
        return twin

    def open(self, history: SampleBuffer, candidate: Candidate) -> Decoded | None:
        """The packet at a candidate, if there is a new one. The history must reach ``after`` samples past it."""
        if candidate.is_marker_only:
            return self._open_at_marker(history, candidate)
        seen_before = (
            abs(candidate.end - self.last_window) < packets.BEACON_SYMBOLS * self.wf.samples_per_symbol
        )
        if seen_before or not self.thresholds.admits(candidate):
            return None
        opening = self._search(history, candidate)
        self.thresholds.judge(candidate, was_real=opening is not None)
        if opening:
            self.last_window = opening.tracker.arrival.window
        if opening and opening.header:
            self.tuning, self.tuned, self.last_header = opening.tracker.arrival.tuning, True, self.last_window
        return opening

    def _open_at_marker(self, history: SampleBuffer, candidate: Candidate) -> Decoded | None:
        if abs(candidate.end - self.last_header) < packets.BEACON_SYMBOLS * self.wf.samples_per_symbol:
            return None
        arrival = self.markers.find(history, candidate, nearest_tuning(candidate, self.tuning))
        opening = arrival and read_header(self.wf, history, arrival._replace(has_beacon=False))
        if not (opening and opening.header):
            return None
        self.last_window = self.last_header = opening.tracker.arrival.window
        return opening

    def _search(self, history: SampleBuffer, candidate: Candidate) -> Decoded | None:
        """The first opening with a header, or else the one with the strongest marker."""
        expected = nearest_tuning(candidate, self.tuning)
        near = [Tuning(expected.offset + whole, expected.swapped) for whole in _NEIGHBOURS]
        best = self._try(history, candidate, [expected], None)
        best = self._try(history, candidate, near, best)
        if may_sway(self.wf):
            swayed = [Tuning(expected.offset + part, expected.swapped) for part in _SWAYS]
            best = self._try(history, candidate, swayed, best)
        if not (best and best.header):
            best = self._try(history, candidate, self._possible(history, candidate, _LIKELY), best)
        # Once a tuning has worked, noise is the likelier cause of a weak packet's failure.
        if not best or (best.header is None and (best.tracker.has_high_snr or not self.tuned)):
            best = self._try(history, candidate, self._possible(history, candidate, _UNLIKELY), best)
        if (
            best
            and not best.header
            and best.tracker.has_high_snr
            and may_sway(self.wf)
            and is_codable(self.wf)
        ):
            slipped = read_slipped_header(self.wf, history, best.tracker.arrival)
            return slipped if slipped.header else best
        return best

    def _possible(self, history: SampleBuffer, candidate: Candidate, ranks: slice) -> list[Tuning]:
        if self.spent_until > candidate.end:
            return []
        tunings = self.markers.possible_tunings(history, candidate, ranks)
        tried = len(range(2 * widest_offset(self.wf))[ranks])
        cost = (2 * tried + len(tunings) * self.markers.periods) * self.wf.fft_size
        self.spent_until = max(self.spent_until, candidate.end - self.most_saved) + cost
        return tunings

    def _try(
        self, history: SampleBuffer, candidate: Candidate, tunings: list[Tuning], best: Decoded | None
    ) -> Decoded | None:
        """The best opening so far, once these tunings have been tried too."""
        if best and best.header:
            return best
        for arrival in self.markers.rank(history, candidate, tunings)[:_MOST_RIVALS]:
            opening = read_header(self.wf, history, arrival)
            if opening.header:
                return opening
            if best is None or arrival.strength > best.tracker.arrival.strength:
                best = opening
        return best
