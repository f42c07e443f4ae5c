"""This module gathers any of sensing's sources into one record, for ``displacement``."""

import contextlib
import dataclasses
import itertools
import math
import sys
from collections.abc import Generator
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ...iq.channels import Channels
from ...iq.reading import Source as Samples
from ...iq.streams import Stream
from ...radar.motion.geometry import check_carrier
from ...support import checks
from ...support.notices import Refusal, collecting, notify
from ...support.progress import Progress, report, watched
from ...support.units import engineering
from ...support.writing import FilePath
from ...waveform.parameters import Waveform
from ..bursts import Cutting, bursts
from ..estimate import ChannelEstimate, without_silences
from ..source import Source
from ..sources.opening import EchoArguments, PacketArguments, ResponseArguments, SceneArguments, open_source
from .motion import FEWEST_TIMES, Displacement, measure
from .reflectors import MOST_FILLING
from .rhythm import ANY_RATE

# A record holds at most this many values over times, antennas and subcarriers. Each takes about 100 bytes.
MOST_RECORD = 1 << 24
# By default a recording is summed in steps of this many seconds, which takes less than 2% off a vibration of 20 Hz.
_STEP = 5e-3
# With fewer steps than this in a cycle, summing takes more than 4% off a motion's amplitude.
_FEWEST_STEPS = 6
# The default step is also so short that this speed in m/s turns the phase by at most a quarter of a cycle.
_FASTEST = 1.0


def _within(
    source: Source, first: ChannelEstimate, span: tuple[float, float], step: float
) -> Generator[ChannelEstimate, None, None]:
    """Yield the rows within a span of seconds from the first. Ctrl-C ends a stream."""
    most, symbols = MOST_RECORD // (len(first.matched) * first.wf.shifts), 0
    with source.until_interrupted():
        for estimate in itertools.chain([first], without_silences(source.estimates)):
            elapsed = estimate.times - first.times[0]
            report("reading", elapsed[-1])
            if len(wanted := estimate[(elapsed >= span[0]) & (elapsed <= span[1])]):
                symbols += len(wanted)
                rows = symbols * min(1.0, source.interval / step) if step else symbols
                if rows > most:
                    raise Refusal(
                        f"a record holds at most {MOST_RECORD} values, which this reaches after {elapsed[-1]:.4g} s; "
                        "choose a part with `start` and `stop`, or give a longer `step`"
                    )
                yield wanted
            if elapsed[-1] > span[1]:
                return


def _in_hertz(rates: tuple[float, float]) -> tuple[float, float]:
    limits = checks.numeric("rates", rates, real=True)
    if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
        raise Refusal(
            "`rates` must be the lowest and the highest cycles a minute, from 0 up, such as 6 and 40"
        )
    return float(limits[0]) / 60, float(limits[1]) / 60


def _by_frames(record: ChannelEstimate, frame: float) -> ChannelEstimate:
    """Sum each frame of so many seconds, if there are enough frames and their pauses are too long to bridge."""
    slots = np.r_[0, np.cumsum(np.diff(record.times) > frame)]
    is_brief = (slots[-1] + 1) * frame * MOST_FILLING < np.ptp(record.times)
    return record.in_slots(slots) if frame and is_brief and slots[-1] >= FEWEST_TIMES else record


@overload
def displacement(
    sent: Samples, echo: Channels, /, wf: Waveform | None = None, **options: Unpack[EchoArguments]
) -> Displacement: ...
@overload
def displacement(
    heard: Channels | Stream, /, wf: Waveform | None = None, **options: Unpack[PacketArguments]
) -> Displacement: ...
@overload
def displacement(
    response: ArrayLike, frequencies: ArrayLike, times: ArrayLike, /, **options: Unpack[ResponseArguments]
) -> Displacement: ...
@overload
def displacement(response_file: FilePath, /, **options: Unpack[ResponseArguments]) -> Displacement: ...
@overload
def displacement(
    scene: FilePath, /, wf: Waveform | None = None, **options: Unpack[SceneArguments]
) -> Displacement: ...
def displacement(
    *inputs: object,
    at: float | None = None,
    start: float = 0.0,
    stop: float | None = None,
    step: float | None = None,
    rates: tuple[float, float] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Displacement:
    """Measure a reflector's movement against time from its carrier phase, and its rate if it is periodic.

    The inputs and ``options`` are those that open the input of a ``sense_*`` function:

    - ``displacement(sent, echo, wf)``, as for ``sense_recordings``; sound too.
    - ``displacement(heard, wf)``, as for ``sense_packets``.
    - ``displacement(response, frequencies, times)``, or a file of those, as for ``sense_channel``.
    - ``displacement("qdOutput.json", wf, interval=0.026)``, as for ``sense_scene``.

    Args:
        at: The reflector's distance in metres. By default it is the one that moves most.
        start, stop: The part of the input to use, in seconds from its first symbol.
        step: Symbols within so many seconds are summed to one value. In a recording it is 5 ms by default, or less
            if 1 m/s needs it; give a tenth of a faster vibration's period. A response or a scene is not summed,
            except that brief frames with long pauses between them give one value each.
        rates: The lowest and highest cycles a minute to look for, such as ``(6, 40)`` for breathing. Any by default.

    >>> import numpy as np
    >>> frequencies, times = 60e9 + 20e6 * np.arange(64), 0.05 * np.arange(600)
    >>> ranges = 2 + 3e-3 * np.sin(2 * np.pi * 15 / 60 * times)
    >>> chest = displacement(np.exp(-4j * np.pi * np.outer(ranges, frequencies) / 3e8), frequencies, times)
    >>> round(chest.distance, 1), round(chest.cycles_per_minute, 1), round(chest.amplitude, 4)
    (2.0, 15.0, 0.003)
    """
    span = checks.number("start", start, 0), math.inf if stop is None else checks.number("stop", stop, start)
    at = None if at is None else checks.number("at", at)
    hertz = ANY_RATE if rates is None else _in_hertz(rates)
    with collecting() as notices:
        source, seconds = open_source(inputs, options)
        with watched(progress, seconds), source.reading():
            first = source.first()
            check_carrier(first.wf)
            usual = 0.0 if source.is_sampled else min(_STEP, source.reach / first.wf.carrier / 4 / _FASTEST)
            is_framed = step is None
            together = math.floor(
                (usual if step is None else checks.number("step", step, 0, 1e6)) / source.interval + 1e-6
            )
            step = together * source.interval if together > 1 else 0.0
            with contextlib.closing(_within(source, first, span, step)) as rows:
                record = next(bursts(rows, Cutting(sys.maxsize, 1, step, math.inf)), None)
        if seconds is not None and span[0] > seconds:
            raise Refusal(f"`start` is past the end of the input, which lasts {seconds:.4g} s")
        if record is None or len(record) < FEWEST_TIMES:
            raise Refusal(
                f"a trace needs at least {FEWEST_TIMES} values, {max(step, source.interval):.3g} s apart; record for "
                "longer, or see `start`, `stop` and `step`"
            )
        record = _by_frames(record, source.frame) if is_framed else record
        found = measure(source, record, first.times[0], at, hertz)
        if (found.cycles_per_minute or 0) / 60 * step * _FEWEST_STEPS > 1:
            notify(
                "coarse_step",
                f"Summing over {engineering(step, 's')} shrinks a motion this fast, and may alias it; "
                "give a smaller `step`.",
            )
        return dataclasses.replace(found, notices=tuple(notices))
