"""Ranging from two recordings: what was sent, and what came back.

The steps are in ``echoes/`` (align, sum, calibrate, check for motion), ``radar/explanations.py`` (targets and the
radio's response) and ``range_verdicts.py`` (what to believe). This file settles where zero is.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ...channels.impairing.impairments import IMPAIRED, MAX_DELAY
from ...channels.targets import MAX_TARGETS
from ...iq.reading import ARRAY_NAME, Source, open_recording
from ...iq.recording import Recording, waveform_for
from ...iq.sound import is_sound, speed_of
from ...radar.echoes import period_range
from ...radar.estimation import search_options
from ...radar.profiles import correlate
from ...support import checks
from ...waveform.parameters import Waveform
from ..alignment.alignment import align
from ..alignment.notices import Notices, Progress, unwatched
from ..sources.calibration import Calibration, calibrate
from ..sources.preparation import prepared, report_clipping
from ..sources.tuning import centred
from .notices import Reporter
from .result import Ranging, gather_ranging
from .scenes import Request, SceneReader
from .verdicts import targets_of

_SOUND_ERROR = 0.01  # of the speed of sound, for air that may be 6 °C warmer or colder than 20 °C
ZEROS = ("start", "direct")
_FASTEST_SOUND = 2e4  # m/s, in any solid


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
    sent, echo = _named(sent, "the sent signal"), _named(echo, "the echo")
    wf = waveform_for(sent if sent.sample_rate else echo, wf)
    speed, speed_error = _speed(wf, wave_speed)
    if zero is None:
        zero = "direct" if speed < _FASTEST_SOUND else "start"
    longest = MAX_DELAY / wf.sample_rate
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
        delay=checks.number("delay", delay, -longest, longest),
        zero=ZEROS[checks.choice("zero", zero, ZEROS)],
        simulated=is_simulated(echo),
        metres=speed * wf.duration / 2,
        speed_error=speed_error,
    )
    known_delay = 2 * checks.number("calibration_range", calibration_range, 0, longest * speed / 2) / speed
    if known_delay and calibration is None:
        raise ValueError("calibration_range is the range of the reflector in a calibration; give that too")

    reporter = Reporter(wf, request, Notices())
    reporter.carriers(sent, echo, tune)
    if request.zero == "direct":
        reporter.unused_zero(known_delay)
    if not request.simulated:
        report_clipping(echo, reporter.notices)
    watch = in_seconds(progress, len(echo) / (echo.sample_rate or wf.sample_rate))
    sent = prepared(sent, wf, reporter.notices)
    echo, tuned = centred(wf, sent, echo, tune, reporter.notices, watch)
    radio = None
    if calibration is not None:
        loopback = prepared_echo(_named(calibration, "the calibration"), wf, tuned, reporter.notices)
        radio = calibrate(wf, sent, loopback, known_delay, reporter.notices)
        reporter.calibration(radio, loopback.name)
    found, ranges, profile = _range(sent, echo, radio, reporter, watch)
    return dataclasses.replace(found, frequency_offset=found.frequency_offset + tuned - tune), ranges, profile


def _named(source: Source, role: str) -> Recording:
    """The recording, which messages call by its role if it has no name of its own."""
    recording = open_recording(source)
    return dataclasses.replace(recording, name=role) if recording.name == ARRAY_NAME else recording


def _range(
    sent: Recording, echo: Recording, radio: Calibration | None, reporter: Reporter, progress: Progress
) -> tuple[Ranging, np.ndarray, np.ndarray]:
    """``range_recordings``, once the arguments are checked and the recordings prepared."""
    wf, request, notices = reporter.wf, reporter.request, reporter.notices
    expected = request.delay * wf.sample_rate + (radio.zero if radio else 0.0)
    alignment = align(wf, sent, echo, notices, expected=expected, most=request.symbols, progress=progress)
    reader = SceneReader(alignment, radio, request, progress)
    if request.zero == "direct":
        scene, origin = reader.from_first_return(expected), "direct"
    elif from_start := reader.from_start(expected):
        scene, origin = from_start, "calibration" if radio else "start"
    else:
        scene, origin = reader.from_first_return(expected), "unknown"
        reporter.unknown_zero(scene, radio)
    result = gather_ranging(wf, scene, targets_of(wf, scene, request, reporter), origin, request, notices)
    ranges, profile = correlate(wf, scene.sums.matched, scene.sums.weights, wf.cp_size / wf.fft_size)
    return result, ranges * request.metres / period_range(wf), profile


def prepared_echo(recording: Recording, wf: Waveform, tune: float, notices: Notices) -> Recording:
    if not is_simulated(recording):
        report_clipping(recording, notices)
    return prepared(recording, wf, notices, tune)


def in_seconds(progress: Callable[[float, float, str], None] | None, seconds: float) -> Progress:
    if progress is None:
        return unwatched
    return lambda step, share: progress(share * seconds, seconds, step)


def _speed(wf: Waveform, wave_speed: float | None) -> tuple[float, float]:
    """The wave's speed in m/s, and its standard deviation as a share of that."""
    is_assumed = wave_speed is None and is_sound(wf)
    return speed_of(wf, wave_speed), _SOUND_ERROR if is_assumed else 0.0


def is_simulated(echo: Recording) -> bool:
    """Whether ``impair`` wrote the echo, so that no radio's filter is to be expected in it."""
    return echo._sigmf.get("global", {}).get("core:description") == IMPAIRED
