"""A tracker holds one packet's state for ``kernels.radio.tracking``, and reads the link's quality from it."""

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from ...iq.sample_buffer import SampleBuffer
from ...kernels.link.word_lists import Lists, empty_lists
from ...kernels.radio.kalman import KALMAN_STATE
from ...kernels.radio.track import MARKER, STATE, PacketState, TrackerSetup
from ...kernels.radio.tracking import follow_packet
from ...kernels.runtime.dft_plans import make_plan, roots_of_unity
from ...kernels.runtime.rows import first_subcarrier
from ...link.detection import despreading_plan
from ...waveform.mapping import codebook
from ...waveform.parameters import Waveform
from ..packets import preamble_chirps
from .markers import Arrival


class ProcessNoise(NamedTuple):
    """These are the standard deviations of a tracked value and of its change from one symbol to the next."""

    value: float
    rate: float


class TrackerSettings(NamedTuple):
    """These settings decide how fast a tracker adapts."""

    timing_noise: ProcessNoise  # Each symbol adds this uncertainty to the timing, in samples.
    phase_noise: ProcessNoise  # Each symbol adds this uncertainty to the phase, in radians.
    group: int  # The Kalman filters are updated after this many symbols.
    memory: int  # The channel is averaged over this many symbols.
    refresh: int  # The channel is estimated anew after at most this many symbols.


# Every packet is tried with these settings first. Crystals drift slowly, and a long average costs almost no
# sensitivity. bench/sensitivity.py measures the loss.
STEADY = TrackerSettings(
    ProcessNoise(2e-3, 2e-5), ProcessNoise(1e-2, 2e-4), group=16, memory=192, refresh=128
)
# These settings follow motion, and 10° rms of phase noise in each symbol. They are noisier, and slower because they use
# one SIMD lane of sixteen.
AGILE = TrackerSettings(ProcessNoise(2e-2, 2e-4), ProcessNoise(0.15, 2e-3), group=1, memory=16, refresh=4)
# These settings are for sound and a device in the hand, whose speed changes from symbol to symbol.
HANDHELD = TrackerSettings(ProcessNoise(2e-2, 3e-2), ProcessNoise(0.15, 0.15), group=1, memory=16, refresh=4)

# These settings find the exact symbol at which samples were lost, and adapt too slowly to be misled by it.
WATCHFUL = STEADY._replace(group=1)

# A hand's speed hardly changes within a symbol that is shorter than this many seconds.
_LONG_SYMBOL = 5e-3
# Above this Eb/N0, 7 dB, noise alone seldom causes an error.
_HIGH_EBN0 = 5.0
# The timing starts with this standard deviation in samples. The channel estimate absorbs most of any error.
_INITIAL_TIMING = 2.0
# The clock starts with this relative standard deviation, since the cheapest crystals are 100 ppm off.
_INITIAL_CLOCK = 1e-4
# The phase starts out unknown, in radians, and turns in each symbol by the error of the beacon's CFO.
_INITIAL_PHASE = ProcessNoise(3.0, 0.1)
# A jump adds these standard deviations, in samples and in radians, for the coarse grid that it was found on.
_AFTER_JUMP = 0.2, 0.3
# No packet reaches this symbol, so a pause there never happens.
_NEVER = 1 << 62


class Jump(NamedTuple):
    """Dropped or inserted samples cause this step in timing and phase."""

    delay: float  # The timing steps by this many samples.
    phase: float  # The phase steps by this many radians.


def may_be_handheld(wf: Waveform) -> bool:
    """Return whether the symbols are so long, as in sound, that a hand's speed changes from one to the next."""
    return wf.duration > _LONG_SYMBOL


def quicker_settings(wf: Waveform) -> list[TrackerSettings]:
    """Return the settings to try in turn when the steady tracker fails on a packet at high SNR."""
    return [AGILE, HANDHELD] if may_be_handheld(wf) else [AGILE]


@functools.lru_cache(maxsize=4)
def _setup(wf: Waveform) -> TrackerSetup:
    size, lowest = wf.fft_size, first_subcarrier(wf.fft_size)
    delays, signs = preamble_chirps(wf)
    return TrackerSetup(
        book=codebook(wf),
        prefix=wf.cp_size,
        window_plan=make_plan(size, lowest + np.arange(size), -wf.subcarriers),
        delay_plan=make_plan(size, wf.subcarriers, np.arange(size)),
        shift_plan=despreading_plan(wf),
        coefficients=wf.coefficients.copy(),
        roots=roots_of_unity(wf.shifts).conj(),
        known_delays=delays[-2 * MARKER :],
        known_signs=signs[-2 * MARKER :],
    )


@functools.lru_cache(maxsize=4)
def _no_lists(wf: Waveform) -> Lists:
    return empty_lists(codebook(wf), 0)


def _records(kind: np.dtype, **fields: float) -> np.ndarray:
    """Return an array of one record, with zeros in the fields that are not given."""
    return np.array([tuple(fields.get(name, 0) for name in kind.names or ())], kind)


def _kalman_state(rate: float, initial: ProcessNoise, noise: ProcessNoise) -> np.ndarray:
    return _records(
        KALMAN_STATE,
        rate=rate,
        value_variance=initial.value**2,
        rate_variance=initial.rate**2,
        value_noise=noise.value**2,
        rate_noise=noise.rate**2,
    )


@functools.lru_cache(maxsize=8)
def _blank_track(wf: Waveform, settings: TrackerSettings) -> PacketState:
    length = wf.samples_per_symbol
    return PacketState(
        _records(STATE, group=settings.group, memory=settings.memory, refresh=settings.refresh),
        _kalman_state(length, ProcessNoise(_INITIAL_TIMING, _INITIAL_CLOCK * length), settings.timing_noise),
        _kalman_state(0.0, _INITIAL_PHASE, settings.phase_noise),
        matched=np.zeros(wf.shifts, complex),
        weights=np.zeros(wf.shifts),
        gains=np.zeros(wf.shifts, np.complex64),
    )


class SymbolTracker:
    """A tracker demodulates the symbols that follow an arrival's marker."""

    def __init__(self, wf: Waveform, arrival: Arrival, settings: TrackerSettings) -> None:
        self.wf, self.arrival, self.settings = wf, arrival, settings
        self.track = PacketState(*(part.copy() for part in _blank_track(wf, settings)))
        self.jumps: dict[int, Jump] = {}  # Each jump still to come is filed under the first symbol after it.
        (state,) = self.track.state
        state["swapped"], state["has_beacon"] = arrival.tuning.swapped, arrival.has_beacon
        state["cfo"] = arrival.tuning.offset / wf.fft_size
        state["scale"] = 1 / arrival.level

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.track, twin.jumps = PacketState(*(part.copy() for part in self.track)), dict(self.jumps)
        return twin

    def jump(self, jump: Jump) -> None:
        for line, step, deviation in zip(
            (self.track.timing, self.track.phase), jump, _AFTER_JUMP, strict=True
        ):
            line["value"] += step
            line["value_variance"] += deviation**2

    def train(self, history: SampleBuffer) -> None:
        """Process the preamble and stop there."""
        samples, origin = history.samples.view(np.float32), self.arrival.window - history.start
        self.track.state["pause_at"], bits = MARKER, np.zeros((1, self.wf.bits_per_symbol), np.uint8)
        follow_packet(_setup(self.wf), self.track, samples, origin, bits, _no_lists(self.wf))

    def demodulate(self, history: SampleBuffer, bits: np.ndarray, lists: Lists | None = None) -> int:
        """Fill rows of ``bits`` with the next symbols, as far as the history reaches, and return how many.

        The last entries of ``lists`` receive those symbols' likeliest words.
        """
        samples, origin = history.samples.view(np.float32), self.arrival.window - history.start
        lists, done = lists or _no_lists(self.wf), 0
        while True:
            self.track.state["pause_at"] = min(self.jumps, default=_NEVER)
            done += follow_packet(_setup(self.wf), self.track, samples, origin, bits[done:], lists)
            if self.symbols not in self.jumps:
                return done
            self.jump(self.jumps.pop(self.symbols))

    @property
    def lock(self) -> float:
        """Return the lock indicator, which grows by about 1 for each symbol in lock, and by less otherwise."""
        return float(self.track.state["lock"][0])

    @property
    def symbols(self) -> int:
        """Return how many symbols have been tracked, from the marker's first."""
        return int(self.track.state["next_symbol"][0])

    @property
    def position(self) -> int:
        """Return the sample at which the next symbol's DFT window starts."""
        (line,) = self.track.timing
        return self.arrival.window + int(line["value"] + line["rate"] * (self.symbols - line["origin"]))

    @property
    def snr(self) -> float:
        """Return the mean SNR on a subcarrier, as a power ratio."""
        (state,) = self.track.state
        return float(state["energy"] / (self.wf.shifts * state["variance"]))

    @property
    def has_high_snr(self) -> bool:
        """Return whether noise alone would seldom cause an error, so that a quicker tracker is worth a try."""
        return self.snr * self.wf.shifts / self.wf.bits_per_symbol > _HIGH_EBN0

    @property
    def jitter(self) -> float:
        """Return the rms phase error, in radians, that noise does not explain."""
        return math.sqrt(max(0.0, self.track.state["jitter"][0]) / self.symbols)

    @property
    def frequency_offset(self) -> float:
        """Return the carrier frequency offset in Hz."""
        drift = self.track.phase["rate"][0] / (2 * math.pi * self.track.timing["rate"][0])
        return float(self.track.state["cfo"][0] + drift) * self.wf.sample_rate

    @property
    def clock_offset(self) -> float:
        """Return the sampling clock's offset, as the extra samples for each that was sent."""
        return float(self.track.timing["rate"][0] / self.wf.samples_per_symbol - 1)
