"""Working through a stream of symbols, burst by burst and on all threads, in a memory that does not grow."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from ..kernels.motion.bursts import DELAY, SPEED
from ..kernels.runtime.launch import thread_count
from ..kernels.runtime.rows import padded
from ..radar.motion.geometry import check_carrier
from ..radar.motion.searching import Request
from ..support import checks
from ..waveform.parameters import Waveform
from .alignment.notices import Notice, Notices
from .bursts import FEWEST_ROWS, Cutting, Rows, Symbols, bursts
from .detection.detections import Detection
from .detection.one_burst import Outcome, Setting, sense_rows

Progress = Callable[[float, float | None, str], None]  # seconds done, seconds in all, and the step's name
MAX_WINDOW = 1 << 24  # symbols
_VALUES = (
    1 << 20
)  # rows · antennas · subcarriers of the bursts that are worked on at once: 200 bytes each at most
_ROW_TURNS = 1 / 8  # of the carrier within a row, at the largest velocity
_LEAST_ROWS = 32  # that summing leaves of a burst


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that ``sense_recordings``, ``sense_packets`` and ``sense_scene`` share.

    Attributes:
        window: The symbols in one burst. A longer one resolves slower targets, and finds weaker ones.
        overlap: How many bursts each symbol is in.
        max_pause: In seconds. After a longer pause a new burst begins. The default is a burst's own length.
        max_velocity: In m/s, or for a bistatic link the largest rate of a path. Symbols that are closer together
            than it needs are summed, which is much faster.
        clutter: Whether what stands still is removed. By default it is for a bistatic link.
        dynamic_range_db: When counting, returns this far below the strongest are put down to the hardware.
        targets, false_alarm, max_targets: As for ``sense``.
        progress: Called with the seconds of input that are done, those in all, and the name of the step.
    """

    window: int = 64
    overlap: int = 1
    max_pause: float | None = None
    max_velocity: float | None = None
    clutter: bool | None = None
    dynamic_range_db: float = 50.0
    targets: int | None = None
    false_alarm: float = 0.01
    max_targets: int = 24
    threads: int | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if checks.integer("window", self.window, 1, MAX_WINDOW) < 3:
            raise ValueError("a velocity needs several symbols; give a window of at least 3")
        checks.integer("overlap", self.overlap, 1, min(self.window, 256))
        if self.max_pause is not None:
            checks.number("max_pause", self.max_pause, 0)
        if self.threads is not None:
            checks.integer("threads", self.threads, 1, 1 << 16)
        self.request()

    def request(self) -> Request:
        return Request(
            self.targets, self.false_alarm, self.max_targets, self.max_velocity, self.dynamic_range_db
        )


@dataclass(frozen=True)
class Source:
    """Symbols to sense with.

    Attributes:
        interval: The usual seconds from one symbol to the next.
        seconds: The length of the whole input.
        speed: The wave's, in m/s.
        flat, steadied: As in ``Setting``.
    """

    wf: Waveform
    symbols: Iterator[Symbols]
    interval: float
    seconds: float
    speed: float
    bistatic: bool
    flat: bool
    steadied: bool


@dataclass(frozen=True)
class Sensing:
    """What was found in a recording or a scene.

    Attributes:
        detections: By time, and within a burst nearest first.
        bistatic: Whether distances are paths beyond the direct one, and not ranges.
        bursts: How many were searched.
        distance_resolution, rate_resolution: In metres and m/s. Like the next, the median over the bursts.
        unambiguous_rate: In m/s, each way.
        interval: The usual seconds from one symbol to the next.
        notices: The caveats that were logged, each with a ``kind`` and a ``message``.
    """

    detections: list[Detection] = field(repr=False)
    bistatic: bool
    bursts: int
    distance_resolution: float
    rate_resolution: float
    unambiguous_rate: float
    interval: float
    notices: tuple[Notice, ...]
    _setting: Setting = field(repr=False)
    _shown: Outcome = field(repr=False)  # the burst for a picture


def _cutting(source: Source, setting: Setting, options: Options, antennas: int) -> tuple[Cutting, int]:
    """How to cut the symbols, and the values in a burst."""
    size = antennas * padded(source.wf.shifts)
    if size * FEWEST_ROWS > _VALUES:
        raise ValueError(
            f"{antennas} antennas of {source.wf.shifts} subcarriers are too many; use fewer channels"
        )
    together = math.ceil(options.window / (_VALUES // size))
    if options.max_velocity:
        still_for = _ROW_TURNS * setting.reach / (source.wf.carrier * options.max_velocity)
        together = max(together, min(int(still_for / source.interval), options.window // _LEAST_ROWS))
    pause = options.window * source.interval if options.max_pause is None else options.max_pause
    cutting = Cutting(
        block=-(-options.window // options.overlap),
        blocks=options.overlap,
        row_seconds=together * source.interval if together > 1 else 0.0,
        longest_pause=max(pause, 1.5 * source.interval),
        turning=source.steadied,
    )
    return cutting, size * -(-options.window // together)


def _outcomes(setting: Setting, stream: Iterator[Rows], start: float, threads: int) -> Iterator[Outcome]:
    waiting: deque[Future[Outcome]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for rows in stream:
            waiting.append(pool.submit(sense_rows, setting, rows, start))
            if len(waiting) >= threads + (threads > 1):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _interest(outcome: Outcome) -> tuple[float, int]:
    """The burst for a picture is the one with most movers that stand clear."""
    slowest = outcome.geometry.resolution[SPEED] / 2
    movers = [each.snr_db for each in outcome.detections if abs(each.rate) > slowest]
    return sum(movers), len(outcome.detections)


def run(source: Source, options: Options, notices: Notices) -> Sensing:
    check_carrier(source.wf)
    first = next(source.symbols, None)
    if first is None:
        raise ValueError("no whole symbol was heard; check the recording and its waveform")
    clutter = source.bistatic if options.clutter is None else options.clutter
    reach = source.speed if source.bistatic else source.speed / 2
    setting = Setting(source.wf, options.request(), reach, clutter, source.flat, source.steadied)
    cutting, values = _cutting(source, setting, options, len(first.heard))
    stream = bursts(itertools.chain([first], source.symbols), cutting)
    threads = max(1, min(thread_count(options.threads), _VALUES // values))
    detections, facts, shown = [], [], None
    for outcome in _outcomes(setting, stream, first.times[0], threads):
        detections += outcome.detections
        facts.append((*outcome.geometry.resolution[[DELAY, SPEED]], outcome.geometry.unambiguous_velocity))
        shown = outcome if shown is None or _interest(outcome) > _interest(shown) else shown
        for notice in outcome.notices:
            if notice.kind not in {told.kind for told in notices}:
                notices.add(*notice)
        if options.progress:
            options.progress(outcome.rows.times[-1], source.seconds, "sensing")
    if shown is None:
        raise ValueError(
            f"no stretch between pauses has the {min(FEWEST_ROWS, options.window)} symbols, or sums of symbols, "
            "that a burst needs; record for longer, or give a smaller window or a larger max_pause"
        )
    in_distance, in_rate, unambiguous = np.median(facts, axis=0).tolist()
    return Sensing(
        detections=detections,
        bistatic=source.bistatic,
        bursts=len(facts),
        distance_resolution=in_distance,
        rate_resolution=in_rate,
        unambiguous_rate=unambiguous,
        interval=source.interval,
        notices=tuple(notices),
        _setting=setting,
        _shown=shown,
    )
