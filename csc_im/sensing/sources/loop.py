"""A live echo of a sound that plays in a loop. Its lag is found anew in every stretch, so no latency need be known.

A microphone whose clock runs fast by ε hears x(t/(1 + ε)). That shifts the carrier and stretches each symbol, and the
error depends on the data, so it would pass for motion. ε is therefore read from the turning of the strongest path's
phase, and each stretch is resampled to the loudspeaker's clock.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import fft

from ...iq.recording import Recording
from ...iq.resampling import Converter
from ...radar.echoes import power
from ...radar.sums import median, ramps, vertices
from ...support.notices import notify
from ...waveform.parameters import Waveform
from ..alignment.symbols import read_spectra
from ..estimate import ChannelEstimate
from .direct_path import first_arrival
from .distortion import cubed, distortion

# The echo is followed in stretches of so many symbols, which last about half a second.
STRETCH_SYMBOLS = 8
UNHEARD = (
    "the microphone does not hear the loudspeaker. Raise the volume or `level`, disconnect any headphones or "
    "headset, and turn off the system's echo cancelling and noise suppression"
)
# A match is a peak of so many times the correlation's median power. In a long loop noise reaches 25, and other data 60.
_LEAST_PEAK = 100.0
# Peaks within this share of the highest one's power are copies of one packet.
_EQUAL_PEAKS = 0.9
# The strongest path must hold this share of the echo's energy. At a wrong lag the share is about a thousandth.
_LEAST_SHARE = 0.03
# An echo is lost when what it is matched with explains less than this part of its usual share of the energy.
HELD_SHARE = 0.5
# Two sound cards' clocks can drift apart by so many samples within a stretch.
_DRIFT = 3
# The clocks are searched this far apart, since each crystal may be off by 100 ppm.
_MOST_OFFSET = 250e-6
# The clock offset is the median over so many stretches, which noise and glitches do not move.
_OFFSETS_KEPT = 15
# A stretch has so many more samples on each side, within which the resampler's filter dies away.
_MARGIN = 128
# The median over so many stretches places the direct path, since the first after a gap may hold a glitch.
_SETTLING = 3
# A symbol with less than this share of the usual gain was cut by a glitch. Late echoes change it by a few percent.
_WHOLE = 0.8
# Two symbols correlate more than this only if they share all their chirps.
_SAME_SYMBOL = 0.9
# The user is told after so many seconds without hearing the sound.
_PATIENCE = 6.0


class SentLoop:
    """One round of whole symbols that a device sends again and again, with their spectra w_k."""

    def __init__(self, wf: Waveform, samples: np.ndarray) -> None:
        self.wf, self.samples = wf, samples.astype(np.complex64, copy=False)
        # Symbols are read this many samples early, since a device's filter rings before its peak too.
        self.early = wf.cp_size // 8
        self.spectra = self.spectra_of(self.samples)

    def spectra_of(self, samples: np.ndarray) -> np.ndarray:
        starts = np.arange(0, len(samples), self.wf.samples_per_symbol)
        return read_spectra(self.wf, Recording("the signal", samples), starts, early=self.early)[0]

    def read(self, echo: np.ndarray, start: int, lag: float, symbols: int) -> tuple[np.ndarray, ...]:
        """Read the first so many symbols of an echo that begins at sample ``start`` and is ``lag`` samples late.

        Returns:
            Their numbers, which go on counting beyond the round; their times; their spectra b_k; and whether each is
            free of gaps.
        """
        wf, length = self.wf, self.wf.samples_per_symbol
        numbers = math.ceil((start - lag + self.early) / length) + np.arange(symbols)
        places = numbers * length + lag
        heard, whole = read_spectra(wf, Recording("the echo", echo), places - start, early=self.early)
        return numbers, places / wf.sample_rate, heard, whole


class LoopFollower:
    """Turns an echo's baseband samples into channel estimates, with the direct path at delay 0.

    Attributes:
        latency: The seconds by which the echo is behind, or ``None`` while it is not heard.
        losses: How often it has been lost, as after an underrun.
    """

    def __init__(
        self, wf: Waveform, sent: np.ndarray, is_explained: Callable[[], bool] = lambda: False
    ) -> None:
        """``sent`` is one round of whole symbols, at the waveform's rate.

        ``is_explained`` says whether the user has been told why the sound might not be heard.
        """
        self.is_explained, self.offsets = is_explained, deque([0.0], _OFFSETS_KEPT)
        self.wf, self.loop, self.spectrum = wf, SentLoop(wf, sent), fft.fft(sent).astype(np.complex64)
        self.sent, self.spectra = self.loop.samples, self.loop.spectra
        self.cubed = self.loop.spectra_of(cubed(self.sent))
        self.distortions = deque([0.0], _SETTLING)
        self.lag: float | None = None  # The strongest path is so many samples late.
        self.share = 0.0  # That path holds this share of the echo's energy.
        self.direct = 0.0  # The direct path comes so many samples after that path, which is 0 or fewer.
        self.losses, self.is_held = 0, False
        self.unread: list[tuple[np.ndarray, int, float]] = []  # Each is a stretch, its start and its lag.

    @property
    def latency(self) -> float | None:
        return None if self.lag is None else (self.lag + self.direct) % len(self.sent) / self.wf.sample_rate

    @property
    def clock_offset(self) -> float:
        """The share ε by which the microphone's clock runs faster than the loudspeaker's."""
        return float(np.median(self.offsets))

    @property
    def distortion(self) -> float:
        """The power of an overdriven device's products over the signal's. A median leaves out a glitch."""
        return float(np.median(self.distortions))

    def repeats(self, estimate: ChannelEstimate) -> np.ndarray:
        """Mark the latest estimate's rows that continue the symbol before as one periodic signal, as a beacon does."""
        wf = self.wf
        numbers = np.rint((estimate.times - (self.latency or 0.0)) * wf.sample_rate / wf.samples_per_symbol)
        own, before = (self.spectra.take(numbers.astype(int) - back, axis=0, mode="wrap") for back in (0, 1))
        continued = before * ramps(wf, -wf.cp_size / wf.fft_size)
        return np.abs((own * continued.conj()).sum(1)) > _SAME_SYMBOL * power(own).sum(1)

    def _resampled(self, padded: np.ndarray, offset: float) -> np.ndarray:
        """Return a stretch without its margins, as a microphone on the loudspeaker's clock would have heard it."""
        rate = self.wf.sample_rate
        converter = Converter(rate * (1 + offset), rate, self.wf.carrier * offset)
        # The zeros make up for the few samples that resampling may take away.
        resampled = np.concatenate([*converter.stream([padded]), np.zeros_like(padded)])
        return resampled[_MARGIN : len(padded) - _MARGIN]

    def _residual_offset(self, samples: np.ndarray, start: int, lag: float) -> float:
        """Estimate the clock offset that remains, from how the phase at a lag turns from one symbol to the next."""
        wf = self.wf
        sent = self.sent.take(start - round(lag) + np.arange(len(samples)), mode="wrap")
        gains = (samples * sent.conj()).reshape(-1, wf.samples_per_symbol).sum(1)
        turns = float(np.angle(np.vdot(gains[:-1], gains[1:]))) / (2 * np.pi)
        return -turns * wf.sample_rate / wf.samples_per_symbol / wf.carrier

    def _best_lag_near(self, samples: np.ndarray, start: int, lag: float) -> tuple[float, float]:
        """Return the best lag near the one given, and the share of the samples' energy that it explains."""
        lags = round(lag) + np.arange(-_DRIFT - 1, _DRIFT + 2)
        sent = self.sent.take(start - lags[:, None] + np.arange(len(samples)), mode="wrap")
        sizes = np.abs(sent.conj() @ samples)
        best = 1 + int(sizes[1:-1].argmax())
        energies = float(power(sent[best]).sum()) * float(power(samples).sum())
        return float(lags[0] + vertices(sizes, best)), float(sizes[best]) ** 2 / (energies or math.inf)

    def _search_loop(self, samples: np.ndarray, start: int) -> float | None:
        """Search the whole loop for a clear match. Packets repeat within it, so the least of such lags is returned.

        The carrier's shift is tried in steps of one turn in the stretch, which lose at most 4 dB.
        """
        spectrum, step = fft.fft(samples, len(self.sent)), len(self.sent) // len(samples)
        most = round(_MOST_OFFSET * self.wf.carrier * len(samples) / self.wf.sample_rate)
        shifted = (np.roll(spectrum, step * turns) for turns in range(-most, most + 1))
        powers = max((power(fft.ifft(each * self.spectrum.conj())) for each in shifted), key=np.max)
        if not powers.max() > _LEAST_PEAK * median(powers[::16]):
            return None
        return float(((start + np.flatnonzero(powers > _EQUAL_PEAKS * powers.max())) % len(self.sent)).min())

    def _read(self, padded: np.ndarray, start: int, zero: float) -> ChannelEstimate:
        """Estimate the channel from a stretch's symbols, with the delay 0 at a lag of ``zero`` samples."""
        samples = self._resampled(padded, self.clock_offset)
        numbers, times, heard, whole = self.loop.read(samples, start, zero, STRETCH_SYMBOLS)
        sent, sent_cubed = (each.take(numbers, axis=0, mode="wrap") for each in (self.spectra, self.cubed))
        self.distortions.append(distortion(sent[whole], sent_cubed[whole], heard[whole]))
        return ChannelEstimate.of_symbols(self.wf, sent, heard[None], times)[whole & sent.any(1)]

    def _acquire(self, padded: np.ndarray, start: int) -> None:
        samples = padded[_MARGIN:-_MARGIN]
        if (found := self._search_loop(samples, start)) is not None:
            self.offsets = deque([self._residual_offset(samples, start, found)], _OFFSETS_KEPT)
            self.lag, self.share = self._best_lag_near(
                self._resampled(padded, self.clock_offset), start, found
            )

    def _follow(self, padded: np.ndarray, start: int) -> list[ChannelEstimate]:
        """Take the next stretch. It counts only if both halves hold the lag, so that no slip lies within it."""
        if self.lag is None:
            self._acquire(padded, start)
            return []
        samples = self._resampled(padded, self.clock_offset)
        half = len(samples) // 2
        (_, first), (_, second) = (
            self._best_lag_near(samples[at : at + half], start + at, self.lag) for at in (0, half)
        )
        if min(first, second) < max(HELD_SHARE * self.share, _LEAST_SHARE):
            self.lag, self.losses, self.is_held = None, self.losses + self.is_held, False
            self.unread = []
            return []
        self.lag, self.share = self._best_lag_near(samples, start, self.lag)
        self.offsets.append(self.clock_offset + self._residual_offset(samples, start, self.lag))
        self.unread.append((padded, start, self.lag))
        if not self.is_held:
            probes = [probe for each in self.unread if len(probe := self._read(*each))]
            if len(probes) < _SETTLING:
                return []
            self.direct = float(np.median([first_arrival(each) for each in probes])) * self.wf.fft_size
            self.is_held = True
        unread, self.unread = self.unread, []
        return self._without_cut_symbols(
            [self._read(padded, start, lag + self.direct) for padded, start, lag in unread]
        )

    def _without_cut_symbols(self, estimates: list[ChannelEstimate]) -> list[ChannelEstimate]:
        """Leave out the symbols that a glitch has cut, in which the strongest path has less than its usual gain."""
        path = ramps(self.wf, self.direct / self.wf.fft_size)
        gains = [np.abs(each.matched[0] @ path) / each.energies for each in estimates]
        least = _WHOLE * np.median(np.concatenate(gains)) if any(map(len, gains)) else 0.0
        return [each[own >= least] for each, own in zip(estimates, gains, strict=True)]

    def estimates(self, blocks: Iterable[np.ndarray]) -> Iterator[ChannelEstimate]:
        length, rate = self.wf.samples_per_symbol, self.wf.sample_rate
        padded = (STRETCH_SYMBOLS + 1) * length + 2 * _MARGIN
        waiting, start, heard_at, latest = np.zeros(_MARGIN, np.complex64), 0, 0, -math.inf
        for block in blocks:
            waiting = np.concatenate([waiting, block])
            while len(waiting) >= padded:
                estimates = self._follow(waiting[:padded], start)
                waiting, start = waiting[STRETCH_SYMBOLS * length :], start + STRETCH_SYMBOLS * length
                for estimate in estimates:
                    if estimate := estimate[estimate.times > latest]:
                        heard_at, latest = start, estimate.times[-1] + self.wf.duration / 2
                        yield estimate
                if start - heard_at > _PATIENCE * rate and not self.is_explained():
                    notify("not_heard", f"Nothing is measured: {UNHEARD}.")
