"""This module ranges from two recordings: what was sent, and what came back.

The echo is opened as for sensing, summed in ``scenes``, explained in ``response`` and judged in ``verdicts``. This
file settles where zero is.
"""

import dataclasses
import math

import numpy as np

from ...channels.targets import MAX_TARGETS
from ...iq.reading import Source, open_recording
from ...iq.sound import is_sound
from ...radar.echoes import period_range
from ...radar.estimation import EstimatorName, search_options
from ...radar.profiles import correlate
from ...support import checks
from ...support.notices import collecting
from ...support.progress import Progress, watched
from ...waveform.parameters import Waveform
from ..source import RadioResponse, is_flat
from ..sources.echo import RecordedEcho, Zero
from .notices import Reporter
from .result import Origin, Ranging, gather_ranging
from .scenes import RangingRequest, SceneReader
from .verdicts import targets_of

# The speed of sound is uncertain by this share, for air that may be 6 °C warmer or colder than 20 °C.
_SOUND_ERROR = 0.01


def range_recordings(
    sent: Source,
    echo: Source,
    wf: Waveform | None = None,
    *,
    targets: int | None = None,
    coherent: bool = False,
    delay: float = 0.0,
    symbols: int | None = None,
    estimator: EstimatorName = "joint",
    false_alarm: float = 0.01,
    dynamic_range_db: float = 50.0,
    calibration: Source | None = None,
    calibration_range: float = 0.0,
    zero: Zero | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    response: RadioResponse | None = None,
    progress: Progress | None = None,
) -> tuple[Ranging, np.ndarray, np.ndarray]:
    """Find the targets in an echo of a recording, from all its symbols together. Return its ``range_profile`` too.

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
        response: ``"flat"`` if the radio has no filter to speak of, so that close targets are resolved; or
            ``"fitted"``. That is the default, except for a recording from ``impair``, where a notice says so.
        progress: Called with the seconds of echo that are done, those in all, and the name of the step.

    See ``estimate_range`` for the other arguments.

    >>> import csc_im
    >>> sent = csc_im.transmit(csc_im.preset("sdr"), bytes(1500), "sent.sigmf-meta")
    >>> echo = csc_im.impair(sent, "echo.sigmf-meta", targets=[csc_im.Target(90)], snr_db=10)
    >>> found, ranges, profile = csc_im.range_recordings(sent, echo)
    >>> found.ranges.round(1)
    array([90.])
    """
    with collecting() as notices:
        opened = RecordedEcho(
            sent,
            open_recording(echo),
            wf,
            calibration=None if calibration is None else open_recording(calibration),
            calibration_range=calibration_range,
            delay=delay,
            zero=zero,
            wave_speed=wave_speed,
            tune=tune,
        )
        wf = opened.wf
        request = RangingRequest(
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
            delay=opened.delay,
            flat=is_flat(response, opened.simulated),
            metres=opened.speed * wf.duration / 2,
            speed_error=_SOUND_ERROR if wave_speed is None and is_sound(wf) else 0.0,
        )
        with watched(progress, opened.seconds):
            found, ranges, profile = _range(opened, request)
    return dataclasses.replace(found, notices=tuple(notices)), ranges, profile


def _range(echo: RecordedEcho, request: RangingRequest) -> tuple[Ranging, np.ndarray, np.ndarray]:
    wf, aligned = echo.wf, echo.aligned(request.symbols)
    aligned.alignment.report_corrections()
    radio, reporter = next(iter(aligned.radios), None), Reporter(wf, request)
    if radio:
        reporter.calibration(radio)
    reader = SceneReader(aligned.alignment, radio, request)
    origin: Origin
    if echo.from_direct:
        scene, origin = reader.from_first_return(aligned.expected), "direct"
    elif from_start := reader.from_start(aligned.expected):
        scene, origin = from_start, "calibration" if radio else "start"
    else:
        scene, origin = reader.from_first_return(aligned.expected), "unknown"
        reporter.unknown_zero(scene, radio)
    found = gather_ranging(wf, scene, targets_of(wf, scene, request, reporter), origin, request)
    found = dataclasses.replace(found, frequency_offset=found.frequency_offset + aligned.retuned)
    ranges, profile = correlate(wf, scene.sums.matched, scene.sums.weights, wf.cp_size / wf.fft_size)
    return found, ranges * request.metres / period_range(wf), profile
