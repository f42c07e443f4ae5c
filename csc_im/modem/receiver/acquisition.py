"""Acquisition takes a detected beacon to its packet's header, at whichever tuning makes that readable.

A *tuning* is a carrier frequency offset (CFO) and an order of I and Q. The last one that worked is tried first, then
its neighbours, and then all that the beacon allows. The header's CRC decides.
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
from .tracking import may_be_handheld

# These integer CFOs around the expected one, in subcarrier spacings, are tried before a wide search.
_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
# A moving hand can change the Doppler shift between a beacon and its marker, whose peak is a tenth of a subcarrier
# spacing wide. So these offsets, in spacings, are tried too.
_HANDHELD_OFFSETS = (-0.2, -0.1, 0.1, 0.2)
# One search tries the header at no more than this many tunings, which bounds its time.
_MOST_HEADER_TRIES = 128
# A wide search ranks the integer CFOs by the power in their band, and takes them in these two rounds. The true one
# ranks late only if a filter has cut the band.
_LIKELY, _UNLIKELY = slice(0, 48), slice(48, None)
# Wide searches are rate-limited by a token bucket, which holds the cost of this many marker searches.
_SEARCH_BURST = 1024


class _Thresholds:
    """These adaptive thresholds give the score that a candidate needs in each bin of fractional CFO.

    A tone that is too weak to be excised repeats like a beacon. So a bin's threshold rises with each false detection,
    and then decays.
    """

    # One subcarrier spacing is divided into this many bins.
    _BINS = 16
    _RISE = 0.25  # Each false detection adds this many standard deviations.
    # A threshold decays by this much in each period. That is three times the mean rise from noise, which gives one
    # candidate in 3000 periods.
    _FALL = 2.5e-4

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
    """An acquirer finds each packet's tuning, timing and header, and remembers the tuning for the next packet."""

    def __init__(self, wf: Waveform) -> None:
        self.wf, self.markers, self.thresholds = wf, MarkerSearch(wf), _Thresholds(wf.fft_size)
        # Reading a header needs this many samples after a candidate.
        self.after = self.markers.after + (longest_header(wf) + 2) * wf.samples_per_symbol
        self.tuning, self.tuned = Tuning(0.0), False
        # These are the marker positions of the latest packet, and of the latest one with a readable header.
        self.last_window = self.last_header = -math.inf
        # Wide searches may transform one sample for each that is received, so unreadable packets cannot stall the
        # receiver. Their cost has been paid for once the stream reaches ``spent_until``.
        self.burst_samples = _SEARCH_BURST * self.markers.periods * wf.fft_size
        self.spent_until = -self.burst_samples

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.thresholds = copy.deepcopy(self.thresholds)
        return twin

    def open(self, history: SampleBuffer, candidate: Candidate) -> Decoded | None:
        """Return the packet at a candidate, if it is a new one. The history must reach ``after`` samples past it."""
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
        """Return the packet whose marker was found without a beacon, if its header is readable."""
        if abs(candidate.end - self.last_header) < packets.BEACON_SYMBOLS * self.wf.samples_per_symbol:
            return None
        arrival = self.markers.find(history, candidate, nearest_tuning(candidate, self.tuning))
        opening = arrival and read_header(self.wf, history, arrival._replace(has_beacon=False))
        if not (opening and opening.header):
            return None
        self.last_window = self.last_header = opening.tracker.arrival.window
        return opening

    def _search(self, history: SampleBuffer, candidate: Candidate) -> Decoded | None:
        """Return the first attempt that yields a header, or else the one with the strongest marker."""
        expected = nearest_tuning(candidate, self.tuning)
        near = [Tuning(expected.offset + whole, expected.swapped) for whole in _NEIGHBOURS]
        best = self._try(history, candidate, [expected], None)
        best = self._try(history, candidate, near, best)
        if may_be_handheld(self.wf):
            shifted = [Tuning(expected.offset + part, expected.swapped) for part in _HANDHELD_OFFSETS]
            best = self._try(history, candidate, shifted, best)
        if not (best and best.header):
            best = self._try(history, candidate, self._possible(history, candidate, _LIKELY), best)
        # Once a tuning has worked, a weak packet has more likely failed from noise than from a wrong tuning.
        if not best or (best.header is None and (best.tracker.has_high_snr or not self.tuned)):
            best = self._try(history, candidate, self._possible(history, candidate, _UNLIKELY), best)
        if (
            best
            and not best.header
            and best.tracker.has_high_snr
            and may_be_handheld(self.wf)
            and is_codable(self.wf)
        ):
            slipped = read_slipped_header(self.wf, history, best.tracker.arrival)
            return slipped if slipped.header else best
        return best

    def _possible(self, history: SampleBuffer, candidate: Candidate, ranks: slice) -> list[Tuning]:
        """Return the tunings that a wide search finds, or none while its budget is spent."""
        if self.spent_until > candidate.end:
            return []
        tunings = self.markers.possible_tunings(history, candidate, ranks)
        tried = len(range(2 * widest_offset(self.wf))[ranks])
        cost = (2 * tried + len(tunings) * self.markers.periods) * self.wf.fft_size
        self.spent_until = max(self.spent_until, candidate.end - self.burst_samples) + cost
        return tunings

    def _try(
        self, history: SampleBuffer, candidate: Candidate, tunings: list[Tuning], best: Decoded | None
    ) -> Decoded | None:
        """Try these tunings too, unless ``best`` has a header, and return the best attempt so far."""
        if best and best.header:
            return best
        for arrival in self.markers.rank(history, candidate, tunings)[:_MOST_HEADER_TRIES]:
            opening = read_header(self.wf, history, arrival)
            if opening.header:
                return opening
            if best is None or arrival.strength > best.tracker.arrival.strength:
                best = opening
        return best
