"""From a source of channel estimates to detections: burst by burst, on all threads, in a memory that does not grow."""

import contextlib
import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..kernels.motion.bursts import DELAY, SPEED
from ..kernels.runtime.launch import thread_count
from ..kernels.runtime.rows import padded
from ..radar.motion.geometry import MAX_ANTENNAS, check_carrier
from ..radar.motion.searching import SearchRequest
from ..support import checks
from ..support.ahead import Ahead
from ..support.notices import Notice, Refusal, notify
from ..support.progress import report
from .bursts import FEWEST_ROWS, Cutting, bursts
from .detection.burst import Outcome, Setting, detect
from .detections import Detection, Doubtful
from .estimate import ChannelEstimate
from .pictures import RangeDopplerMap, map_of
from .source import Source

AUTO = "auto"
# An automatic window resolves this velocity in m/s, which tells a walker from a wall.
WALKING = 1.0
# An automatic window reaches this velocity in m/s, which no road traffic passes.
_TRAFFIC = 70.0
# A burst has at most so many symbols.
MAX_WINDOW = 1 << 24
# A burst of more values than this, rows · antennas · subcarriers, is summed as it comes, which bounds the memory.
MOST_VALUES = 1 << 20
# The fastest target turns the carrier by this share of a turn within a presummed row, which costs it 0.2 dB.
_ROW_TURNS = 1 / 8
# Presumming leaves a burst at least so many rows, so that the CFAR has training cells along speed.
_LEAST_ROWS = 32
# A stream's result keeps so many of the latest detections and bursts, for a summary and a picture.
LATEST = 10_000


@dataclass(frozen=True)
class Burst:
    """The result of one burst, or coherent processing interval, as ``on_burst`` receives it.

    Attributes:
        time: The burst's mean time in seconds, from the input's first symbol.
        detections: Its targets, nearest first. Each is a ``Detection``.
        doubtful: The peaks that are left out, nearest first, each as a ``detection`` and a ``reason``.
    """

    time: float
    detections: list[Detection]
    doubtful: list[Doubtful]
    _outcome: Outcome = field(repr=False)

    @property
    def duration(self) -> float:
        """The burst's length in seconds. For uneven times, it is that of an even burst that resolves as well."""
        return self._outcome.geometry.span

    def range_doppler_map(self) -> RangeDopplerMap:
        """Return the burst's map, over all the distances and rates that were searched."""
        return map_of(self._outcome, self._outcome.fastest)


OnBurst = Callable[[Burst], None]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that all ``sense_*`` functions share. ``sense_channel`` explains them."""

    window: int | str
    overlap: int
    max_pause: float | None
    max_velocity: float | None
    clutter: bool | None
    dynamic_range_db: float
    targets: int | None
    false_alarm: float
    max_targets: int
    antenna_spacing: ArrayLike
    threads: int | None
    on_burst: OnBurst | None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> Self:
        """Pick the options from a function's own arguments."""
        return cls(**{each.name: arguments[each.name] for each in dataclasses.fields(cls)})

    def __post_init__(self) -> None:
        if isinstance(self.window, str):
            checks.choice("window", self.window, (AUTO,))
        elif checks.integer("window", self.window, 1, MAX_WINDOW) < 3:
            raise ValueError("a velocity needs several symbols; give a window of at least 3")
        checks.integer("overlap", self.overlap, 1, 256 if self.window == AUTO else min(int(self.window), 256))
        if self.max_pause is not None:
            checks.number("max_pause", self.max_pause, 0)
        if self.threads is not None:
            checks.integer("threads", self.threads, 1, 1 << 16)
        self.request()

    def suited_to(self, source: Source, carrier: float) -> Self:
        """Fill in what an automatic window stands for, wherever no other option says otherwise."""
        if self.window != AUTO:
            return self
        # This velocity turns the carrier once a symbol.
        at_once = source.speed / 2 / (carrier * source.interval)
        fastest = _TRAFFIC * (2 if source.bistatic else 1)
        is_needed = self.max_velocity is None and at_once / 2 > _TRAFFIC
        return dataclasses.replace(
            self,
            window=min(max(math.ceil(at_once / WALKING), _LEAST_ROWS, self.overlap), MAX_WINDOW),
            max_velocity=fastest if is_needed else self.max_velocity,
            clutter=self.clutter is not False,
        )

    def request(self) -> SearchRequest:
        return SearchRequest(
            self.targets, self.false_alarm, self.max_targets, self.max_velocity, self.dynamic_range_db
        )

    def positions(self, antennas: int) -> np.ndarray:
        """Return where the antennas lie on their line, in wavelengths."""
        given = checks.numeric("antenna_spacing", self.antenna_spacing, real=True).astype(float).ravel()
        if len(given) == 1:
            return np.arange(antennas) * checks.number("antenna_spacing", given[0], 0.01, 100)
        if (
            len(given) != antennas
            or not np.diff(np.sort(given)).min() >= 0.01
            or np.ptp(given) > 100 * antennas
        ):
            raise Refusal(
                f"`antenna_spacing` must be one spacing, or a different position for each of the {antennas} antennas, "
                "in wavelengths"
            )
        return given


@dataclass(frozen=True)
class Sensing:
    """What was found in a recording, a scene or a channel response.

    Attributes:
        detections: The targets by time, and within a burst nearest first.
        bistatic: Whether distances are paths beyond the direct one, and not ranges.
        bursts: The number of bursts that were searched.
        distance_resolution, rate_resolution: The median resolution of the bursts, in metres and m/s.
        unambiguous_rate: The median of the bursts' fastest rates that do not alias, in m/s each way.
        interval: The usual seconds from one symbol to the next.
        notices: The caveats that were logged, each with a ``kind`` and a ``message``.
        doubtful: The peaks that are left out, each as a ``detection`` and a ``reason``.
        times: The bursts' mean times, in seconds.
    """

    detections: list[Detection] = field(repr=False)
    bistatic: bool
    bursts: int
    distance_resolution: float
    rate_resolution: float
    unambiguous_rate: float
    interval: float
    notices: tuple[Notice, ...]
    doubtful: list[Doubtful] = field(default_factory=list, repr=False, kw_only=True)
    times: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False, compare=False, kw_only=True)
    _shown: Outcome = field(repr=False)  # A picture shows this burst.

    def range_doppler_map(self) -> RangeDopplerMap:
        """Return the map of the burst with most movers, which ``plot_sensing`` draws. ``on_burst`` gives all others."""
        return map_of(self._shown, self._shown.fastest)


def plan(source: Source, options: Options, first: ChannelEstimate) -> tuple[Setting, Cutting]:
    """Decide from a source's first estimate how to search the source, and how to cut it into bursts."""
    wf, antennas = first.wf, len(first.matched)
    check_carrier(wf)
    options = options.suited_to(source, wf.carrier)
    window = int(options.window)
    checks.integer("the number of antennas", antennas, 1, MAX_ANTENNAS)
    size = antennas * padded(wf.shifts)
    if size * FEWEST_ROWS > MOST_VALUES:
        raise ValueError(f"{antennas} antennas of {wf.shifts} subcarriers are too many; use fewer of either")
    to_fit = math.ceil(window / (MOST_VALUES // size))
    together = 0
    if options.max_velocity:
        still_for = _ROW_TURNS * source.reach / (wf.carrier * options.max_velocity)
        together = min(int(still_for / source.interval), window // _LEAST_ROWS) // to_fit
    pause = window * source.interval if options.max_pause is None else options.max_pause
    clutter = source.bistatic if options.clutter is None else options.clutter
    row_seconds = together * to_fit * source.interval if together > 1 else 0.0
    setting = Setting(source, options.request(), clutter, options.positions(antennas), row_seconds)
    cutting = Cutting(
        block=-(-window // options.overlap),
        blocks=options.overlap,
        row_seconds=to_fit * source.interval if to_fit > 1 else 0.0,
        longest_pause=max(pause, 1.5 * source.interval),
    )
    return setting, cutting


def _outcomes(
    setting: Setting, stream: Iterator[ChannelEstimate], start: float, threads: int
) -> Iterator[Outcome]:
    """Yield each burst's outcome as soon as it is known. With several threads, one of them reads the stream."""
    if threads <= 2:
        with Ahead(stream, threads) if threads == 2 else contextlib.nullcontext(stream) as estimates:
            yield from (detect(setting, estimate, start) for estimate in estimates)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        submitted = (pool.submit(detect, setting, estimate, start) for estimate in stream)
        with Ahead(submitted, threads - 1) as futures:
            yield from (each.result() for each in futures)


def _interest(outcome: Outcome) -> tuple[float, int]:
    """Rank a burst for a picture, by the sum of its movers' SNRs in dB and then by its number of detections."""
    slowest = outcome.geometry.resolution[SPEED] / 2
    movers = [each.snr_db for each in outcome.detections if abs(each.rate) > slowest]
    return sum(movers), len(outcome.detections)


def _tell_of_grating_lobes(outcome: Outcome) -> None:
    if 0 < (sine := outcome.geometry.unambiguous_sine) < 1:
        notify(
            "grating_lobes",
            f"Antennas this far apart tell angles only within ±{math.degrees(math.asin(sine)):.0f}°. A target beyond "
            "that shows at its grating lobe.",
        )


class _Gathered:
    """The results of the bursts so far, or only the ``latest`` so many of each kind."""

    def __init__(self, latest: int | None) -> None:
        self.detections: deque[Detection] = deque(maxlen=latest)
        self.doubtful: deque[Doubtful] = deque(maxlen=latest)
        self.resolutions: deque[tuple[float, ...]] = deque(maxlen=latest)
        self.times: deque[float] = deque(maxlen=latest)
        self.shown: Outcome | None = None
        self.bursts, self.told = 0, set[str]()

    def add(self, outcome: Outcome) -> None:
        geometry = outcome.geometry
        self.detections += outcome.detections
        self.doubtful += outcome.doubtful
        self.resolutions.append((*geometry.resolution[[DELAY, SPEED]], geometry.unambiguous_velocity))
        self.times.append(outcome.time)
        self.bursts += 1
        if self.shown is None or _interest(outcome) > _interest(self.shown):
            self.shown = outcome
        for notice in outcome.notices:
            if notice.kind not in self.told:
                self.told.add(notice.kind)
                notify(notice.kind, notice.text)


def run(source: Source, options: Options, notices: list[Notice], is_quiet: bool = False) -> Sensing:
    """Search a source. The result carries the caller's ``notices``, and ``is_quiet`` leaves out the bursts' own."""
    found = _Gathered(LATEST if options.on_burst else None)
    threads = thread_count(options.threads) - source.threads
    with source.reading():
        first = source.first()
        setting, cutting = plan(source, options, first)
        stream = bursts(itertools.chain([first], source.estimates), cutting)
        # BLAS gets one thread, because the bursts use the others.
        with source.until_interrupted(), threadpool_limits(1, "blas"):
            for outcome in _outcomes(setting, stream, first.times[0], threads):
                found.add(outcome._replace(notices=[]) if is_quiet else outcome)
                if options.on_burst:
                    options.on_burst(Burst(outcome.time, outcome.detections, outcome.doubtful, outcome))
                report("sensing", outcome.estimate.times[-1])
    if found.shown is None:
        fewest = min(FEWEST_ROWS, cutting.block * cutting.blocks)
        raise Refusal(
            f"no stretch between pauses has the {fewest} symbols, or sums of symbols, "
            "that a burst needs; record for longer, or give a smaller `window` or a larger `max_pause`"
        )
    _tell_of_grating_lobes(found.shown)
    in_distance, in_rate, unambiguous = np.median(found.resolutions, axis=0).tolist()
    return Sensing(
        detections=list(found.detections),
        bistatic=source.bistatic,
        bursts=found.bursts,
        distance_resolution=in_distance,
        rate_resolution=in_rate,
        unambiguous_rate=unambiguous,
        interval=source.interval,
        notices=tuple(notices),
        doubtful=list(found.doubtful),
        times=np.array(found.times),
        _shown=found.shown,
    )
