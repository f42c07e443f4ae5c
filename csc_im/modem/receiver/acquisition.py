"""From a sighting of a beacon to a packet's header, at whichever tuning makes it readable.

The last tuning that worked is tried first, then its neighbours, and then all that the beacon allows.
"""

import copy
import math
from typing import Self

import numpy as np

from ...link.code import is_codable
from ...waveform.parameters import Waveform
from .. import packets
from .beacons import SIGHTED, Sighting
from .history import History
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


class _Bars:
    """The score that a sighting needs at each fraction of a subcarrier spacing.

    A tone too weak to be removed repeats like a beacon. Each empty sighting raises the bar at its frequency.
    """

    _BINS = 16
    _RISE = 0.25  # standard deviations for each empty sighting
    _FALL = 2.5e-4  # for each period: noise's own sightings, one in 3000 periods, do not add up

    def __init__(self, size: int) -> None:
        self.size, self.raised, self.updated = size, np.zeros(self._BINS), 0

    def _bin(self, sighting: Sighting) -> int:
        return round(sighting.fraction * self._BINS) % self._BINS

    def admits(self, sighting: Sighting) -> bool:
        self.raised = np.maximum(0, self.raised - self._FALL * (sighting.end - self.updated) / self.size)
        self.updated = sighting.end
        return sighting.score > SIGHTED + self.raised[self._bin(sighting)]

    def judge(self, sighting: Sighting, was_real: bool) -> None:
        if was_real:
            self.raised[self._bin(sighting)] = 0
        elif math.isfinite(sighting.score):
            self.raised[self._bin(sighting)] += self._RISE


class Acquirer:
    def __init__(self, wf: Waveform) -> None:
        self.wf, self.markers, self.bars = wf, MarkerSearch(wf), _Bars(wf.fft_size)
        self.after = self.markers.after + (longest_header(wf) + 2) * wf.samples_per_symbol
        self.tuning, self.tuned = Tuning(0.0), False
        self.last_window = self.last_header = -math.inf  # of the latest opening, and the latest with a header
        # Wide searches may transform one sample for each that is received, so hopeless packets cannot stall it.
        self.most_saved = _SAVED_SEARCHES * self.markers.periods * wf.fft_size
        self.spent_until = -self.most_saved

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.bars = copy.deepcopy(self.bars)
        return twin

    def open(self, history: History, sighting: Sighting) -> Decoded | None:
        """The packet at a sighting, if there is a new one. The history must reach ``after`` samples past it."""
        if sighting.is_hunch:
            return self._follow_hunch(history, sighting)
        seen_before = (
            abs(sighting.end - self.last_window) < packets.BEACON_SYMBOLS * self.wf.samples_per_symbol
        )
        if seen_before or not self.bars.admits(sighting):
            return None
        opening = self._search(history, sighting)
        self.bars.judge(sighting, was_real=opening is not None)
        if opening:
            self.last_window = opening.tracker.arrival.window
        if opening and opening.header:
            self.tuning, self.tuned, self.last_header = opening.tracker.arrival.tuning, True, self.last_window
        return opening

    def _follow_hunch(self, history: History, sighting: Sighting) -> Decoded | None:
        if abs(sighting.end - self.last_header) < packets.BEACON_SYMBOLS * self.wf.samples_per_symbol:
            return None
        arrival = self.markers.find(history, sighting, nearest_tuning(sighting, self.tuning))
        opening = arrival and read_header(self.wf, history, arrival._replace(has_beacon=False))
        if not (opening and opening.header):
            return None
        self.last_window = self.last_header = opening.tracker.arrival.window
        return opening

    def _search(self, history: History, sighting: Sighting) -> Decoded | None:
        """The first opening with a header, or else the one with the strongest marker."""
        expected = nearest_tuning(sighting, self.tuning)
        near = [Tuning(expected.offset + whole, expected.swapped) for whole in _NEIGHBOURS]
        best = self._try(history, sighting, [expected], None)
        best = self._try(history, sighting, near, best)
        if may_sway(self.wf):
            swayed = [Tuning(expected.offset + part, expected.swapped) for part in _SWAYS]
            best = self._try(history, sighting, swayed, best)
        if not (best and best.header):
            best = self._try(history, sighting, self._possible(history, sighting, _LIKELY), best)
        # Once a tuning has worked, noise is the likelier cause of a weak packet's failure.
        if not best or (best.header is None and (best.tracker.has_high_snr or not self.tuned)):
            best = self._try(history, sighting, self._possible(history, sighting, _UNLIKELY), best)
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

    def _possible(self, history: History, sighting: Sighting, ranks: slice) -> list[Tuning]:
        if self.spent_until > sighting.end:
            return []
        tunings = self.markers.possible_tunings(history, sighting, ranks)
        tried = len(range(2 * widest_offset(self.wf))[ranks])
        cost = (2 * tried + len(tunings) * self.markers.periods) * self.wf.fft_size
        self.spent_until = max(self.spent_until, sighting.end - self.most_saved) + cost
        return tunings

    def _try(
        self, history: History, sighting: Sighting, tunings: list[Tuning], best: Decoded | None
    ) -> Decoded | None:
        """The best opening so far, once these tunings have been tried too."""
        if best and best.header:
            return best
        for arrival in self.markers.rank(history, sighting, tunings)[:_MOST_RIVALS]:
            opening = read_header(self.wf, history, arrival)
            if opening.header:
                return opening
            if best is None or arrival.strength > best.tracker.arrival.strength:
                best = opening
        return best
