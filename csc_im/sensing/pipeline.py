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
WALKING = 1.0  # An automatic window resolves this velocity in m/s, which tells a walker from a wall.
_TRAFFIC = 70.0  # It reaches this velocity in m/s, which no road traffic passes.
MAX_WINDOW = 1 << 24  # symbols
MOST_VALUES = 1 << 20  # rows · antennas · subcarriers of a burst; a longer one is summed as it comes
_ROW_TURNS = 1 / 8  # of the carrier within a presummed row, at the largest velocity
_LEAST_ROWS = 32  # that presumming leaves of a burst
_BURSTS_AHEAD = 2  # that are read while one is searched
LATEST = 10_000  # detections and bursts that a stream's result keeps, for a summary and a picture


@dataclass(frozen=True)
class Burst:
    """What ``on_burst`` is given: one burst's ``time`` in seconds, its ``detections``, and its ``doubtful`` peaks."""

    time: float
    detections: list[Detection]
    doubtful: list[Doubtful]
    _outcome: Outcome = field(repr=False)

    @property
    def duration(self) -> float:
        """In seconds."""
        return self._outcome.geometry.span

    def range_doppler_map(self) -> RangeDopplerMap:
        """The burst's, over all the distances and rates that were searched."""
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
        """From a function's own arguments."""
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
        """With what an automatic window stands for, wherever no other option says otherwise."""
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
        """The antennas' along their line, in wavelengths."""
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
        detections: By time, and within a burst nearest first.
        bistatic: Whether distances are paths beyond the direct one, and not ranges.
        bursts: How many were searched.
        distance_resolution, rate_resolution: In metres and m/s. Like the next, the median over the bursts.
        unambiguous_rate: In m/s, each way.
        interval: The usual seconds from one symbol to the next.
        notices: The caveats that were logged, each with a ``kind`` and a ``message``.
        doubtful: The peaks that are left out, each as a ``detection`` and a ``reason``.
        times: Those of the bursts, in seconds.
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
    _shown: Outcome = field(repr=False)  # the burst for a picture

    def range_doppler_map(self) -> RangeDopplerMap:
        """That of the burst with most movers, which ``plot_sensing`` draws. ``on_burst`` gives every burst's."""
        return map_of(self._shown, self._shown.fastest)


def plan(source: Source, options: Options, first: ChannelEstimate) -> tuple[Setting, Cutting]:
    """How to search a source that begins so, and how to cut it."""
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
    setting = Setting(
        request=options.request(),
        reach=source.reach,
        clutter=source.bistatic if options.clutter is None else options.clutter,
        positions=options.positions(antennas),
        row_seconds=together * to_fit * source.interval if together > 1 else 0.0,
        reference=source.reference,
        reference_delay=source.reference_delay,
        true_delays=source.true_delays,
        is_flat=source.is_flat,
        to_flatten=source.to_flatten,
    )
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
    """Each as soon as it is known. With several threads, one of them reads the stream."""
    if threads <= 2:
        with Ahead(stream, _BURSTS_AHEAD) if threads == 2 else contextlib.nullcontext(stream) as estimates:
            yield from (detect(setting, estimate, start) for estimate in estimates)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        submitted = (pool.submit(detect, setting, estimate, start) for estimate in stream)
        with Ahead(submitted, threads - 1) as futures:
            yield from (each.result() for each in futures)


def _interest(outcome: Outcome) -> tuple[float, int]:
    """The burst for a picture is the one with most movers that stand clear."""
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
    """What the bursts so far have shown; or only the ``latest`` of it."""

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
    """``notices`` is the caller's collection, which the result carries. ``is_quiet`` leaves out the bursts' own."""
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
