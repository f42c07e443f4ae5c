"""One packet's tracker: the state that ``kernels.radio.tracking`` works on, and what it says of the link."""

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from ...iq.sample_buffer import SampleBuffer
from ...kernels.link.word_lists import Lists, empty_lists
from ...kernels.radio.lines import LINE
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
    """Standard deviations of a tracked value, and of its change from one symbol to the next."""

    value: float
    rate: float


class TrackerSettings(NamedTuple):
    """How fast a tracker adapts."""

    timing_wander: ProcessNoise  # in samples, added with each symbol
    phase_wander: ProcessNoise  # in radians
    group: int
    memory: int
    refresh: int


# Crystals drift slowly, and a long average costs almost no sensitivity.
STEADY = TrackerSettings(
    ProcessNoise(2e-3, 2e-5), ProcessNoise(1e-2, 2e-4), group=16, memory=192, refresh=128
)
# Follows 10° rms of phase noise a symbol, and motion. It is noisier, and fills one lane in sixteen.
AGILE = TrackerSettings(ProcessNoise(2e-2, 2e-4), ProcessNoise(0.15, 2e-3), group=1, memory=16, refresh=4)
# For sound and a device in the hand, whose speed changes from symbol to symbol.
SWAYING = TrackerSettings(ProcessNoise(2e-2, 3e-2), ProcessNoise(0.15, 0.15), group=1, memory=16, refresh=4)

# Finds the very symbol at which samples were lost, and is not led far astray by it.
WATCHFUL = STEADY._replace(group=1)

_LONG_SYMBOL = 5e-3  # seconds; in a shorter one, a hand's speed hardly changes
_HIGH_EBN0 = 5.0  # 7 dB
_FIRST_TIMING = 2.0  # samples; the channel's estimate takes up most of any error
_FIRST_CLOCK = 1e-4  # the cheapest crystals are 100 ppm off
_FIRST_PHASE = ProcessNoise(3.0, 0.1)  # unknown, and turning by the error of the beacon's frequency
_AFTER_JUMP = 0.2, 0.3  # samples and radians, by which a jump may be off
_NEVER = 1 << 62


class Jump(NamedTuple):
    """A step that samples dropped or inserted cause."""

    delay: float  # in samples
    phase: float  # in radians


def may_sway(wf: Waveform) -> bool:
    return wf.duration > _LONG_SYMBOL


def quicker_settings(wf: Waveform) -> list[TrackerSettings]:
    """What to try, in turn, on a packet at high SNR that the steady tracker has failed on."""
    return [AGILE, SWAYING] if may_sway(wf) else [AGILE]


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
    """An array of one record, whose other fields are zero."""
    return np.array([tuple(fields.get(name, 0) for name in kind.names or ())], kind)


def _line(rate: float, initial: ProcessNoise, wander: ProcessNoise) -> np.ndarray:
    return _records(
        LINE,
        rate=rate,
        value_variance=initial.value**2,
        rate_variance=initial.rate**2,
        value_wander=wander.value**2,
        rate_wander=wander.rate**2,
    )


@functools.lru_cache(maxsize=8)
def _blank_track(wf: Waveform, settings: TrackerSettings) -> PacketState:
    length = wf.samples_per_symbol
    return PacketState(
        _records(STATE, group=settings.group, memory=settings.memory, refresh=settings.refresh),
        _line(length, ProcessNoise(_FIRST_TIMING, _FIRST_CLOCK * length), settings.timing_wander),
        _line(0.0, _FIRST_PHASE, settings.phase_wander),
        matched=np.zeros(wf.shifts, complex),
        weights=np.zeros(wf.shifts),
        gains=np.zeros(wf.shifts, np.complex64),
    )


class SymbolTracker:
    """Demodulates the symbols that follow an arrival's marker."""

    def __init__(self, wf: Waveform, arrival: Arrival, settings: TrackerSettings) -> None:
        self.wf, self.arrival, self.settings = wf, arrival, settings
        self.track = PacketState(*(part.copy() for part in _blank_track(wf, settings)))
        self.jumps: dict[int, Jump] = {}  # that are still to come, by the symbol that is the first after each
        (state,) = self.track.state
        state["swapped"], state["has_beacon"] = arrival.tuning.swapped, arrival.has_beacon
        state["spin"] = arrival.tuning.offset / wf.fft_size
        state["scale"] = 1 / arrival.level

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.track, twin.jumps = PacketState(*(part.copy() for part in self.track)), dict(self.jumps)
        return twin

    def jump(self, jump: Jump) -> None:
        for line, step, doubt in zip((self.track.timing, self.track.phase), jump, _AFTER_JUMP, strict=True):
            line["value"] += step
            line["value_variance"] += doubt**2

    def train(self, history: SampleBuffer) -> None:
        """Go through the preamble, and no further."""
        samples, origin = history.samples.view(np.float32), self.arrival.window - history.start
        self.track.state["pause_at"], bits = MARKER, np.zeros((1, self.wf.bits_per_symbol), np.uint8)
        follow_packet(_setup(self.wf), self.track, samples, origin, bits, _no_lists(self.wf))

    def demodulate(self, history: SampleBuffer, bits: np.ndarray, lists: Lists | None = None) -> int:
        """Fill rows of ``bits`` with the next symbols, as far as the history reaches, and return how many.

        The last entries of ``lists`` get their likeliest words.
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
        """Grows by about 1 with each symbol that is in step, and by less with one that is not."""
        return float(self.track.state["lock"][0])

    @property
    def symbols(self) -> int:
        """How many it has followed, from the marker's first."""
        return int(self.track.state["next_symbol"][0])

    @property
    def position(self) -> int:
        """The sample at which the next symbol's window starts."""
        (line,) = self.track.timing
        return self.arrival.window + int(line["value"] + line["rate"] * (self.symbols - line["origin"]))

    @property
    def snr(self) -> float:
        """The mean on a subcarrier, as a ratio."""
        (state,) = self.track.state
        return float(state["energy"] / (self.wf.shifts * state["variance"]))

    @property
    def has_high_snr(self) -> bool:
        """Whether noise alone would seldom cause an error, so that an agile tracker is worth a try."""
        return self.snr * self.wf.shifts / self.wf.bits_per_symbol > _HIGH_EBN0

    @property
    def jitter(self) -> float:
        """The rms phase error in radians that noise does not explain."""
        return math.sqrt(max(0.0, self.track.state["jitter"][0]) / self.symbols)

    @property
    def frequency_offset(self) -> float:
        """In Hz."""
        drift = self.track.phase["rate"][0] / (2 * math.pi * self.track.timing["rate"][0])
        return float(self.track.state["spin"][0] + drift) * self.wf.sample_rate

    @property
    def clock_offset(self) -> float:
        """Extra samples for each that was sent."""
        return float(self.track.timing["rate"][0] / self.wf.samples_per_symbol - 1)
