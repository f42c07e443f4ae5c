"""Ranging from two recordings: what was sent, and what came back.

The steps are in ``echoes/`` (align, sum, calibrate, check for motion), ``radar/explanations.py`` (targets and the
radio's response) and ``range_verdicts.py`` (what to believe, and what to say). This file settles where zero is.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..iq.reading import Source, open_recording
from ..iq.recording import Recording, waveform_for
from ..iq.sound import is_sound
from ..radar.echoes import MAX_TARGETS, period_range
from ..radar.estimation import RangeEstimate, search_options
from ..radar.flat_fit import NOTHING, Returns
from ..radar.profiles import correlate
from ..support import checks
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform
from .echoes.alignment import align
from .echoes.calibration import calibrate
from .echoes.notices import Notice, Notices, Progress, unwatched
from .echoes.preparation import prepared, report_clipping
from .impairments import IMPAIRED, MAX_DELAY
from .range_notices import Reporter
from .range_scenes import Request, Scene, SceneReader
from .range_verdicts import targets_of

SPEED_OF_SOUND = 343.0  # in air at 20 °C
ZEROS = ("start", "direct")
_FASTEST_SOUND = 2e4  # m/s, in any solid


@dataclass(frozen=True)
class Ranging(RangeEstimate):
    """The targets in a recorded echo, and the caveats on them.

    Attributes:
        zero: What the ranges count from: the recordings' common ``"start"``, the ``"calibration"``, or the
            ``"direct"`` path. If it is ``"unknown"``, there are no ranges, and ``relative`` has the targets.
        relative: The targets by their distance beyond the first return, where zero is unknown.
        delay: The seconds by which zero range is late in the echo, or the first return if zero is unknown.
        response: The radio's is ``"flat"`` as far as the echo shows, was ``"fitted"``, or was ``"calibrated"``.
        frequency_offset: In Hz, as corrected.
        clock_offset_ppm: As corrected; positive for an echo whose sample clock is fast.
        symbols: How many were combined.
        notices: Pairs of a kind and a message, which are also logged.
    """

    zero: str
    relative: RangeEstimate | None
    delay: float
    response: str
    frequency_offset: float
    clock_offset_ppm: float
    symbols: int
    notices: tuple[Notice, ...]


def range_recordings(
    sent: Source,
    echo: Source,
    wf: Waveform | None = None,
    *,
    targets: int | None = None,
    coherent: bool = False,
    delay: float = 0.0,
    symbols: int | None = None,
    estimator: str = "joint",
    false_alarm: float = 0.01,
    dynamic_range_db: float = 50.0,
    calibration: Source | None = None,
    calibration_range: float = 0.0,
    zero: str | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    progress: Callable[[float, float, str], None] | None = None,
) -> tuple[Ranging, np.ndarray, np.ndarray]:
    """The targets in an echo of a recording, from all its symbols together; then its ``range_profile``.

    The echo is found wherever it starts, and followed through loops, lost samples and offsets of frequency and
    clock. Gains are relative to the sent recording's level, or to the calibration's. The window reaches two
    resolution cells past each end, so a range can be slightly negative.

    Args:
        coherent: Take the gains as real. Only a simulation, or hardware calibrated in phase, allows that.
        delay: The system's own delay in seconds, beyond the calibration's, which is taken out.
        symbols: How many to combine, from the start; all by default.
        dynamic_range_db: When counting, peaks this far below the strongest are put down to the hardware.
        calibration: A loopback through the same radio, or its echo of one reflector at ``calibration_range``
            metres. It gives the radio's delay and response.
        zero: ``"start"`` if the recordings began together, and ``"direct"`` to count from the first return.
            The default is the first for radio, and the second for sound.
        wave_speed: In m/s. That of sound in air for a waveform in the audio band, and else that of light.
        tune: How far above the echo's centre frequency the signal lies, in Hz. The calibration shares it.
        progress: Called with the seconds of echo that are done, those in all, and the name of the step.

    See ``estimate_range`` for the other arguments.
    """
    sent, echo = open_recording(sent), open_recording(echo)
    wf = waveform_for(sent if sent.sample_rate else echo, wf)
    speed = _speed(wf, wave_speed)
    if zero is None:
        zero = "direct" if speed < _FASTEST_SOUND else "start"
    checks.choice("zero", zero, ZEROS)
    longest = MAX_DELAY / wf.sample_rate
    delay = checks.number("delay", delay, -longest, longest)
    known_delay = 2 * checks.number("calibration_range", calibration_range, 0, longest * speed / 2) / speed
    if known_delay and calibration is None:
        raise ValueError("calibration_range is the range of the reflector in a calibration; give that too")
    request = Request(
        search=search_options(
            wf,
            targets=targets,
            estimator=estimator,
            coherent=coherent,
            false_alarm=false_alarm,
            max_targets=MAX_TARGETS,
            coarse_grid=None,
            symbols=1,
        ),
        false_alarm=false_alarm,
        depth=10 ** (-checks.number("dynamic_range_db", dynamic_range_db, 0, 200) / 20),
        symbols=math.inf if symbols is None else checks.integer("symbols", symbols, 1, 2**53),
        delay=delay,
        simulated=_is_simulated(echo),
        metres=speed * wf.duration / 2,
    )
    notices = Notices()
    _report_carriers(sent, echo, tune, notices)
    if not request.simulated:
        report_clipping(echo, notices)
    sent, echo = prepared(sent, wf, notices), prepared(echo, wf, notices, tune)
    reporter, radio = Reporter(wf, request, notices), None
    if calibration is not None:
        loopback = open_recording(calibration)
        report_clipping(loopback, notices)
        radio = calibrate(wf, sent, prepared(loopback, wf, notices, tune), known_delay, notices)
        reporter.calibration(radio, loopback.name)
    expected = delay * wf.sample_rate + (radio.zero if radio else 0.0)
    watch = unwatched if progress is None else _in_seconds(progress, len(echo) / wf.sample_rate)
    alignment = align(wf, sent, echo, notices, expected=expected, most=request.symbols, progress=watch)
    reader = SceneReader(alignment, radio, request, watch)
    scene = reader.from_start(expected) if zero == "start" else None
    origin = ("calibration" if radio else "start") if scene else ("direct" if zero == "direct" else "unknown")
    scene = scene or reader.from_first_return(expected)
    if origin == "unknown":
        reporter.unknown_zero(scene, radio)
    result = _result(wf, scene, targets_of(wf, scene, request, reporter), origin, request, notices)
    ranges, profile = correlate(wf, scene.sums.matched, scene.sums.weights, wf.cp_size / wf.fft_size)
    return result, ranges * request.metres / period_range(wf), profile


def _in_seconds(progress: Callable[[float, float, str], None], seconds: float) -> Progress:
    return lambda step, share: progress(share * seconds, seconds, step)


def _speed(wf: Waveform, wave_speed: float | None) -> float:
    if wave_speed is not None:
        return checks.number("wave_speed", wave_speed, 1, SPEED_OF_LIGHT * (1 + 1e-3))
    return SPEED_OF_SOUND if is_sound(wf) else SPEED_OF_LIGHT


def _is_simulated(echo: Recording) -> bool:
    """Whether ``impair`` wrote the echo, so that no radio's filter is to be expected in it."""
    return echo._sigmf.get("global", {}).get("core:description") == IMPAIRED


def _report_carriers(sent: Recording, echo: Recording, tune: float, notices: Notices) -> None:
    if sent.carrier and echo.carrier and not math.isclose(sent.carrier, echo.carrier + tune):
        notices.add(
            "carriers",
            f"The recordings have different carriers, {sent.carrier:.9g} and {echo.carrier + tune:.9g} Hz.",
        )


def _result(
    wf: Waveform, scene: Scene, returns: Returns, origin: str, request: Request, notices: Notices
) -> Ranging:
    def estimate(returns: Returns) -> RangeEstimate:
        gains = returns.gains * np.exp(2j * np.pi * wf.carrier * wf.duration * returns.delays)
        with np.errstate(divide="ignore"):
            snr_db = np.array(-10 * np.log10(scene.explanation.thermal * wf.shifts))
        return RangeEstimate(
            returns.delays * request.metres,
            gains.real if request.search.coherent and scene.keeps_phase else gains,
            returns.deviations * request.metres,
            np.array(len(gains)),
            snr_db,
        )

    known = origin != "unknown"
    response = (
        "calibrated" if scene.calibrated else "flat" if scene.explanation.response is None else "fitted"
    )
    return Ranging(
        **dataclasses.asdict(estimate(returns if known else NOTHING)),
        zero=origin,
        relative=None if known else estimate(returns),
        delay=scene.zero / wf.sample_rate,
        response=response,
        frequency_offset=scene.alignment.pair.turns * wf.sample_rate,
        clock_offset_ppm=scene.alignment.slope * 1e6,
        symbols=scene.symbols,
        notices=tuple(notices),
    )
