"""Multipath channels, and their frequency responses."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...support import checks
from ...support.notices import Refusal, notify
from ...support.units import engineering
from ...waveform.parameters import Waveform, digest

MAX_PATHS = 4096
# A tap with this K factor or more has no random part. It stands in for infinity, for which K/(K + 1) is NaN.
_FIXED_K = 1e30
# A path that exceeds the prefix by less than this many samples, as rounding may cause, counts as inside it.
_ROUNDING = 1e-6
# A path may be this many symbols late. A later one suggests that the delays are in the wrong unit.
MAX_SYMBOLS_LATE = 16
# This limits (time steps + fading paths) · M, which keeps the table of responses within 256 MB.
MAX_RESPONSES = 1 << 24


@dataclass(frozen=True, eq=False)
class Channel:
    """A multipath channel. Make one with ``Channel.from_taps`` or ``read_channel``.

    Each draw takes one of the time steps at random, and adds a complex normal part to each path. Delays count
    from the first path, and the mean of |H_k|² over subcarriers and draws is scaled to 1.

    Attributes:
        delays: In seconds, (steps, paths).
        steady: Each path's fixed complex amplitude, (steps, paths).
        scatter: The standard deviation of each path's random part, (paths,). It is 0 if there are several steps.
        at_carrier: Whether the amplitudes still lack the factor exp(-j2π f_c τ).
    """

    name: str
    delays: np.ndarray
    steady: np.ndarray
    scatter: np.ndarray
    at_carrier: bool = True

    @classmethod
    def from_taps(
        cls, delays: ArrayLike, powers_db: ArrayLike, k_factors: ArrayLike = 0.0, *, name: str = "taps"
    ) -> "Channel":
        """Make a Rician profile from delays in seconds, powers, and linear K factors (0: Rayleigh, ``inf``: fixed).

        Taps of equal delay become one, whose fixed and random parts are the sums of theirs in power.

        >>> Channel.from_taps([20e-9, 10e-9], [-3, 0]).delays
        array([[0.e+00, 1.e-08]])
        """
        delays = checks.numeric("delays", delays, real=True)
        powers_db = checks.numeric("powers_db", powers_db, real=True)
        k = checks.numeric("k_factors", np.minimum(k_factors, _FIXED_K), real=True)
        if delays.ndim != 1 or powers_db.shape != delays.shape or k.shape not in ((), delays.shape):
            raise ValueError("delays, powers_db and k_factors must be lists of one length")
        checks.integer("the number of taps", len(delays), 1, MAX_PATHS)
        if (k < 0).any():
            raise ValueError("K factors are linear, not decibels, and cannot be negative")
        distinct, tap = np.unique(delays.astype(float) - delays.min(), return_inverse=True)
        powers = 10 ** ((powers_db.astype(float) - powers_db.max()) / 10)
        powers /= math.fsum(powers)
        steady, scatter = (
            np.bincount(tap, powers * share) for share in (k / (k + 1), (k < _FIXED_K) / (k + 1))
        )
        return cls(name, distinct[None], np.sqrt(steady).astype(complex)[None], np.sqrt(scatter))

    @cached_property
    def identity(self) -> str:
        """A hash of the channel's numbers, which identifies it in results whatever file it came from."""
        return f"h{digest(self.delays, self.steady, self.scatter, np.array(self.at_carrier))}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)


ChannelName = Literal["awgn", "fading"]
# The channel "fading" is the paper's three-path Rician channel.
CHANNELS = {
    "awgn": Channel.from_taps([0], [0], math.inf, name="awgn"),
    "fading": Channel.from_taps([0, 10e-9, 20e-9], [0, -10, -20], [10, 0, 0], name="fading"),
}


def as_channel(channel: str | Channel) -> Channel:
    if isinstance(channel, Channel):
        return channel
    if isinstance(channel, str) and channel.lower().startswith("tdl"):
        raise Refusal(f"{channel} needs a delay spread; pass read_channel({channel!r}, `delay_spread`=10e-9)")
    checks.choice("channel, if not a Channel from read_channel,", channel, get_args(ChannelName))
    return CHANNELS[channel]


def symbols_late(wf: Waveform, channel: Channel) -> int:
    """Return how many earlier symbols reach into a symbol's DFT window, which is 0 if the prefix covers every path."""
    excess = channel.delays.max() * wf.sample_rate - wf.cp_size - _ROUNDING
    if excess > MAX_SYMBOLS_LATE * wf.samples_per_symbol:
        raise ValueError(
            f"{channel.name} has a path {channel.delays.max() * 1e9:g} ns after the first, more than "
            f"{MAX_SYMBOLS_LATE} symbols; check the delays' unit and the sample rate"
        )
    if (len(channel.delays) + np.count_nonzero(channel.scatter)) * wf.shifts > MAX_RESPONSES:
        raise ValueError(f"{channel.name} has too many time steps or taps for {wf.shifts} subcarriers")
    return max(0, math.ceil(excess / wf.samples_per_symbol))


def warn_of_delays(wf: Waveform, channel: Channel) -> None:
    """Give a notice if the paths are too close for the waveform to tell apart, or too late for its prefix."""
    if 0 < channel.delays.max() * wf.sample_rate < 1:
        notify(
            "flat_channel",
            f"All paths of {channel.name} arrive within {engineering(channel.delays.max(), 's')}, which is "
            f"less than one sample ({engineering(1 / wf.sample_rate, 's')}), so the channel is nearly flat. "
            "If that is not meant, check the delays' unit and the sample rate.",
        )
    if symbols_late(wf, channel):
        late = channel.delays * wf.sample_rate > wf.cp_size + _ROUNDING
        powers = np.abs(channel.steady) ** 2 + channel.scatter**2
        notify(
            "late_paths",
            f"{channel.name} has paths up to {channel.delays.max() * 1e9:.4g} ns late, beyond the "
            f"{wf.cp_size / wf.sample_rate * 1e9:.4g} ns prefix, with "
            f"{100 * powers[late].sum() / powers.sum():.2g}% of the power. Their inter-symbol interference "
            "is simulated at sample level.",
        )


def _unscaled(
    wf: Waveform, channel: Channel, frequencies: np.ndarray, weights: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fixed response (steps, n) and the fading modes (modes, n) at n frequencies, with weighted paths."""
    frequencies = frequencies + wf.carrier * channel.at_carrier
    weights = np.broadcast_to(weights, channel.delays.shape)
    fading = channel.scatter > 0
    means = np.zeros((len(channel.delays), len(frequencies)), complex)
    for step, delays in enumerate(channel.delays):
        for path in np.flatnonzero(channel.steady[step]):
            amplitude = channel.steady[step, path] * weights[step, path]
            means[step] += amplitude * np.exp(-2j * np.pi * (delays[path] * frequencies % 1))
    turns = np.outer(channel.delays[0, fading], frequencies) % 1
    return means, (channel.scatter * weights[0])[fading, None] * np.exp(-2j * np.pi * turns)


def power_scale(wf: Waveform, channel: Channel) -> float:
    """Return the amplitude factor that gives the channel unit mean power over the waveform's subcarriers."""
    means, _ = _unscaled(wf, channel, wf.subcarriers / wf.duration, 1.0)
    return 1 / math.sqrt(max(np.mean(np.abs(means) ** 2) + np.sum(channel.scatter**2), 1e-300))


@lru_cache(maxsize=4)
def subcarrier_modes(wf: Waveform, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Return the means (steps, M) and the fading modes (modes, M) of the response H_k.

    A draw of H_k is one of the means, plus each mode times a complex normal variate of unit variance. A path beyond
    the prefix is weighted by the share of the DFT window in which it carries the current symbol.
    """
    shares = np.clip(1 - (channel.delays * wf.sample_rate - wf.cp_size) / wf.fft_size, 0, 1)
    return _unscaled(wf, channel, wf.subcarriers / wf.duration, shares * power_scale(wf, channel))


def modes_at(wf: Waveform, channel: Channel, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return means and modes like ``subcarrier_modes``, but at any frequencies, and with every path at full weight."""
    return _unscaled(wf, channel, frequencies, power_scale(wf, channel))


@lru_cache(maxsize=2)
def stream_modes(wf: Waveform, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Return means and modes on the DFT bins of a stream: the interfering earlier symbols, a symbol, and the next."""
    length = (symbols_late(wf, channel) + 2) * wf.samples_per_symbol
    return modes_at(wf, channel, fft.fftfreq(length, 1 / wf.sample_rate))
