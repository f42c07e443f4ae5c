"""A live echo of a sound that plays in a loop. Its lag is found anew in every stretch, so no latency need be known."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from ...iq.recording import Recording
from ...radar.echoes import power
from ...radar.sums import median, ramps, vertex_offset
from ...support.notices import notify
from ...waveform.parameters import Waveform
from ..alignment.symbols import read_spectra
from ..estimate import ChannelEstimate
from .direct_path import first_arrival

STRETCH_SYMBOLS = 8
UNHEARD = (
    "the microphone does not hear the loudspeaker. Raise the volume or `level`, unplug any headphones, and turn off "
    "the system's echo cancelling and noise suppression"
)
_FOUND = (
    100.0  # times the correlation's median power. Noise passes 25 somewhere in a long loop, and other data 60
)
_LEAST_SHARE = 0.03  # of the echo's energy in its strongest path; at a wrong lag there is about a thousandth
_HELD = 0.5  # of the usual share of the echo's energy, which the strongest path must keep
_DRIFT = 3  # samples, by which two sound cards can part within a stretch
_SETTLING = 3  # stretches whose median places the direct path, since the first after a gap may hold a glitch
_WHOLE = 0.8  # of the usual gain; late echoes change a symbol's by a few percent
_PATIENCE = 6.0  # seconds without hearing the sound, after which that is told


class LoopFollower:
    """Turns an echo's baseband samples into channel estimates, with the direct path at delay 0.

    Attributes:
        latency: The seconds by which the echo is behind, or ``None`` while it is not heard.
        losses: How often it has been lost, as after an underrun.
    """

    def __init__(self, wf: Waveform, sent: np.ndarray) -> None:
        """``sent`` is one round of whole symbols, at the waveform's rate."""
        self.wf, self.sent, self.spectrum = wf, sent.astype(np.complex64), fft.fft(sent).astype(np.complex64)
        starts = np.arange(0, len(sent), wf.samples_per_symbol)
        self.early = wf.cp_size // 8  # a loudspeaker rings before its peak too
        self.spectra, _ = read_spectra(wf, Recording("the sound", self.sent), starts, early=self.early)
        self.lag: float | None = None  # of the strongest path, in samples
        self.share = self.direct = 0.0  # that path's of the energy; and the direct path's samples after it
        self.losses, self.is_held = 0, False
        self.unread: list[tuple[np.ndarray, int, float]] = []  # stretches, with their starts and lags

    @property
    def latency(self) -> float | None:
        return None if self.lag is None else (self.lag + self.direct) % len(self.sent) / self.wf.sample_rate

    def _near(self, samples: np.ndarray, start: int, lag: float) -> tuple[float, float]:
        """The best lag near one, and the share of the samples' energy that it explains."""
        lags = round(lag) + np.arange(-_DRIFT - 1, _DRIFT + 2)
        sent = self.sent.take(start - lags[:, None] + np.arange(len(samples)), mode="wrap")
        sizes = np.abs(sent.conj() @ samples)
        best = 1 + int(sizes[1:-1].argmax())
        energies = float(power(sent[best]).sum()) * float(power(samples).sum())
        between = np.clip(vertex_offset(*sizes[best - 1 : best + 2]), -1, 1)
        return float(lags[best] + between), float(sizes[best]) ** 2 / (energies or math.inf)

    def _anywhere(self, samples: np.ndarray, start: int) -> float | None:
        """The lag of a clear match. Packets repeat within the loop, so the least of such lags is taken."""
        powers = power(fft.ifft(fft.fft(samples, len(self.sent)) * self.spectrum.conj()))
        if not powers.max() > _FOUND * median(powers[::16]):
            return None
        return float(((start + np.flatnonzero(powers > 0.9 * powers.max())) % len(self.sent)).min())

    def _read(self, samples: np.ndarray, start: int, zero: float) -> ChannelEstimate:
        """The symbols that begin in the first part of the samples."""
        wf, length = self.wf, self.wf.samples_per_symbol
        numbers = math.ceil((start - zero + self.early) / length) + np.arange(STRETCH_SYMBOLS)
        places = numbers * length + zero
        heard, whole = read_spectra(wf, Recording("the echo", samples), places - start, early=self.early)
        sent = self.spectra.take(numbers, axis=0, mode="wrap")
        return ChannelEstimate.of_symbols(wf, sent, heard[None], places / wf.sample_rate)[whole & sent.any(1)]

    def _follow(self, samples: np.ndarray, start: int) -> list[ChannelEstimate]:
        """A stretch counts only if both of its halves hold the lag, so that no slip lies within it."""
        half = len(samples) // 2
        if self.lag is None:
            if (found := self._anywhere(samples, start)) is not None:
                self.lag, self.share = self._near(samples, start, found)
            return []
        (_, first), (_, second) = (
            self._near(samples[at : at + half], start + at, self.lag) for at in (0, half)
        )
        if min(first, second) < max(_HELD * self.share, _LEAST_SHARE):
            self.lag, self.losses, self.is_held = None, self.losses + self.is_held, False
            self.unread = []
            return []
        self.lag, self.share = self._near(samples, start, self.lag)
        self.unread.append((samples, start, self.lag))
        if not self.is_held:
            probes = [probe for each in self.unread if len(probe := self._read(*each))]
            if len(probes) < _SETTLING:
                return []
            self.direct = float(np.median([first_arrival(each) for each in probes])) * self.wf.fft_size
            self.is_held = True
        unread, self.unread = self.unread, []
        return self._whole([self._read(samples, start, lag + self.direct) for samples, start, lag in unread])

    def _whole(self, estimates: list[ChannelEstimate]) -> list[ChannelEstimate]:
        """Without the symbols that a glitch has cut, in which the strongest path has less than its usual gain."""
        path = ramps(self.wf, self.direct / self.wf.fft_size)
        gains = [np.abs(each.matched[0] @ path) / each.energies for each in estimates]
        least = _WHOLE * np.median(np.concatenate(gains)) if any(map(len, gains)) else 0.0
        return [each[own >= least] for each, own in zip(estimates, gains, strict=True)]

    def estimates(self, blocks: Iterable[np.ndarray]) -> Iterator[ChannelEstimate]:
        length, rate = self.wf.samples_per_symbol, self.wf.sample_rate
        waiting, start, heard_at, latest = np.zeros(0, np.complex64), 0, 0, -math.inf
        for block in blocks:
            waiting = np.concatenate([waiting, block])
            while len(waiting) >= (STRETCH_SYMBOLS + 1) * length:
                estimates = self._follow(waiting[: (STRETCH_SYMBOLS + 1) * length], start)
                waiting, start = waiting[STRETCH_SYMBOLS * length :], start + STRETCH_SYMBOLS * length
                for estimate in estimates:
                    if estimate := estimate[estimate.times > latest]:
                        heard_at, latest = start, estimate.times[-1] + self.wf.duration / 2
                        yield estimate
                if start - heard_at > _PATIENCE * rate:
                    notify("not_heard", f"Nothing is measured: {UNHEARD}.")
