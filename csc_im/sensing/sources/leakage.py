"""A radio's live echo of a signal that it sends in a loop, with delays counted from its own leakage.

The transmitter and the receiver share a clock, so the leakage stays at one lag until samples are lost or inserted.
Each stretch of symbols is checked against the stretch before. One that has slipped is left out, which ends the burst,
and the lag is then found again by correlation. So no slip lies within a burst, where it would look like motion.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import ndimage

from ...iq.recording import Recording
from ...radar.echoes import power
from ...radar.sums import ratio
from ...support.notices import Refusal, notify
from ...waveform.parameters import Waveform
from ..alignment.correlation import peaks, without_tones
from ..estimate import ChannelEstimate
from .direct_path import first_arrival
from .iq_imbalance import ImageCanceller
from .loop import HELD_SHARE, SentLoop
from .preparation import report_clipping

# A stretch lasts this many seconds, a third of a usual burst, but has no fewer symbols than the search's probe.
_STRETCH_SECONDS = 0.02
# The probe has so many symbols, which is more than a packet, since a message recurs within the loop.
_PROBE_SYMBOLS = 160
# The still response must explain so many times the share of the energy that it would explain of noise.
_OVER_CHANCE = 3.0
# Symbols are checked in groups that have this SNR, so that noise stays eight standard deviations from the threshold.
_GROUP_SNR = 800.0
# Searches are so many seconds apart, since one can take a third of that.
_SEARCH_INTERVAL = 0.15
# The user is told after so many seconds without the leakage.
_PATIENCE = 3.0
_UNHEARD = (
    "the radio does not hear its own signal. Check the cable or the antennas and their ports, and raise `tx_gain` or "
    "`rx_gain` a little at a time"
)


class LeakageFollower:
    """Turns a radio's blocks into channel estimates, with the leakage at delay 0.

    Attributes:
        first_lag: The leakage's lag in samples when it was first found, modulo the loop's length.
        snr_db: The power of the still returns, over that of all else in the band.
        interruptions: How often the leakage has been lost.
    """

    def __init__(self, wf: Waveform, sent: np.ndarray, has_timestamps: Callable[[], bool] = bool) -> None:
        self.wf, self.loop, self.has_timestamps = wf, SentLoop(wf, sent), has_timestamps
        self.symbols = max(_PROBE_SYMBOLS, round(_STRETCH_SECONDS * wf.sample_rate / wf.samples_per_symbol))
        self.canceller, self.first_lag = ImageCanceller(wf), math.nan
        self.lag = self.share = 0.0  # The still response explains this share of the echo's energy.
        self.lost = 0.0  # So many samples have gone missing without a timestamp to tell of it.
        self.response = np.zeros(wf.shifts, np.complex64)
        self.interruptions, self.is_held, self.next_search = 0, False, 0.0

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.share / max(1 - self.share, 1e-6))

    @property
    def longest_pause(self) -> float:
        """A pause of more than these seconds means that a stretch was left out."""
        return self.symbols * self.wf.samples_per_symbol / self.wf.sample_rate / 2

    def _read(self, samples: np.ndarray, start: int, lag: float, is_new: bool) -> ChannelEstimate | None:
        """Return a stretch's estimate if the lag holds to its end, without the symbols that something has damaged.

        The test is the share of a symbol's energy that the still response explains, which a mover hardly changes. A
        slip of one sample leaves a quarter of it from then on, while a click or a dropout lowers it only for a time.
        The symbol after the stretch is tested too, since a slip at the very end of a symbol would not show.
        """
        numbers, times, heard, _ = self.loop.read(samples, start, lag, self.symbols + 1)
        sent = self.loop.spectra.take(numbers, axis=0, mode="wrap")
        if not self.is_held:  # The canceller rests after it has seen no image, as it does in silence.
            self.canceller = ImageCanceller(self.wf)
        self.canceller.clean(sent, heard)
        estimate = ChannelEstimate.of_symbols(
            self.wf, sent, heard[None], times + self.lost / self.wf.sample_rate
        )
        response = estimate.still[0].astype(np.complex64) if is_new else self.response
        explained = ratio(power(estimate.matched[0] @ response.conj()), estimate.weights @ power(response))
        shares = ratio(explained, np.vecdot(heard, heard).real)
        usual = float(shares.mean()) if is_new else self.share
        if not usual > _OVER_CHANCE * (1 / self.wf.shifts + 1 / self.symbols):
            return None
        group = min(math.ceil(_GROUP_SNR * max(1 - usual, 1e-6) / (usual * self.wf.shifts)), self.symbols)
        groups = ndimage.uniform_filter1d(shares, group)
        holds = ndimage.minimum_filter1d(groups, 2 * group + 1) > HELD_SHARE * max(usual, groups.max())
        if not (holds[-1] and holds[:-1].any()):
            return None
        estimate = estimate[:-1][holds[:-1]]
        self.response, self.share = estimate.still[0].astype(np.complex64), float(shares[holds].mean())
        return estimate

    def _search(self, samples: np.ndarray, start: int) -> ChannelEstimate | None:
        """Find the strongest return anywhere in the loop, and take the first return before it for the leakage."""
        wf, length = self.wf, len(self.loop.samples)
        probe = without_tones(samples[: _PROBE_SYMBOLS * wf.samples_per_symbol])
        ((place, _),) = peaks([probe], Recording("the signal", self.loop.samples), (-length, length))
        if not (rough := self._read(samples, start, start - place, True)):
            return None
        lag = start - place + first_arrival(rough) * wf.fft_size
        if math.isnan(self.first_lag):
            report_clipping(Recording("the echo", samples))
            self.first_lag = self.lag = lag
        # Only whole samples are ever lost.
        slip = (round(lag - self.lag) + length // 2) % length - length // 2
        self.lag += slip
        self.lost += max(-slip, 0) * (not self.has_timestamps())
        return self._read(samples, start, self.lag, True)

    def _follow(self, samples: np.ndarray, start: int) -> ChannelEstimate | None:
        estimate = None if math.isnan(self.first_lag) else self._read(samples, start, self.lag, False)
        if not estimate and not self.is_held and start >= self.next_search:
            self.next_search = start + _SEARCH_INTERVAL * self.wf.sample_rate
            estimate = self._search(samples, start)
        self.interruptions += self.is_held and not estimate
        self.is_held = bool(estimate)
        return estimate

    def estimates(
        self, blocks: Iterable[tuple[int, np.ndarray]], keep: Callable[[int, np.ndarray], None] | None = None
    ) -> Iterator[ChannelEstimate]:
        """Follow blocks that come after their first samples' numbers. ``keep`` gets them once the leakage is found."""
        step = self.symbols * self.wf.samples_per_symbol
        needed, start, heard_at = step + 3 * self.wf.samples_per_symbol, 0, 0
        waiting: list[np.ndarray] = []
        is_found = False
        for position, block in blocks:
            if position != start + sum(map(len, waiting)):
                waiting, start = [], position
            waiting.append(block)
            if keep and is_found:
                keep(position, block)
            while sum(map(len, waiting)) >= needed:
                samples = np.concatenate(waiting)
                if estimate := self._follow(samples[:needed], start):
                    if keep and not is_found:
                        keep(start, samples)
                    heard_at, is_found = start, True
                    yield estimate
                elif start - heard_at > _PATIENCE * self.wf.sample_rate:
                    notify("not_heard", f"Nothing is measured: {_UNHEARD}.")
                waiting, start = [samples[step:]], start + step
        if not is_found:
            raise Refusal(f"nothing could be measured: {_UNHEARD}")
