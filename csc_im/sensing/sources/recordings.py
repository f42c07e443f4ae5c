"""Sensing from two recordings: what was sent, and its echo at one or more antennas."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...channels.impairing.impairments import MAX_DELAY
from ...iq.channels import Channels, open_channels
from ...iq.reading import Source as Samples, open_recording
from ...iq.recording import Recording, waveform_for
from ...iq.sound import is_sound, speed_of
from ...radar.echoes import power
from ...radar.motion.caveats import MOST_SHIFT
from ...radar.sums import cell
from ...support import checks
from ...waveform.parameters import Waveform
from ..alignment.alignment import Alignment, align
from ..alignment.groups import LIVE
from ..alignment.notices import Notices
from ..bursts import Symbols
from ..detection.one_burst import MARGIN_CELLS
from ..pipeline import Options, Sensing, Source, run
from ..ranging.recordings import ZEROS, in_seconds, is_simulated, prepared_echo
from .calibration import Calibration, calibrate
from .direct_path import first_arrival
from .iq_imbalance import without_image
from .preparation import prepared

_OF_STILL_SCENES = ("oscillators", "level", "jumps")  # notices of the alignment that take motion for a fault
_LEAKAGE_CELLS = 0.1  # a return this near zero range is the radio's own, and cannot move
_PROBE = 64  # symbols in which the direct path is sought


def _with_one_clock(alignment: Alignment) -> Alignment:
    """The alignment without what it took for offsets of frequency and clock, which are then a target's motion.

    Lags of moving targets can pass for small jumps, so only those longer than a prefix are kept.
    """
    groups, wf = alignment.groups.copy(), alignment.pair.wf
    if not (alignment.pair.turns or alignment.slope or (groups["gain"] != 1).any()):
        return alignment
    steps = np.diff(groups["lag"] - alignment.slope * (groups["start"] + groups["lag"]), prepend=0.0)
    groups["lag"] = np.cumsum(np.where(np.abs(steps) > wf.cp_size, np.rint(steps), 0.0))
    jumps = alignment.jumps if np.ptp(groups["lag"]) else 0
    pair = dataclasses.replace(alignment.pair, turns=0.0)
    return dataclasses.replace(alignment, pair=pair, groups=groups, slope=0.0, jumps=jumps)


def _counts_from_direct(alignment: Alignment, expected: float, notices: Notices) -> bool:
    """Whether the recordings cannot have shared their start and their oscillators. That is told."""
    wf, name = alignment.pair.wf, alignment.pair.echo.name
    if alignment.lag is None:
        return False
    late, samples = alignment.lag - expected, cell(wf) * wf.fft_size
    hertz = alignment.pair.turns * wf.sample_rate
    if not -MARGIN_CELLS * samples < late < wf.cp_size + MARGIN_CELLS * samples:
        notices.add(
            "unknown_zero",
            f"The strongest return of {name} is {late / wf.sample_rate:+.9g} s from the start, outside the window. "
            "So distances and velocities are those against the first return; --delay or --calibration gives zero.",
        )
        return True
    if hertz and (abs(late) < _LEAKAGE_CELLS * samples or abs(hertz) * wf.duration > MOST_SHIFT):
        notices.add(
            "oscillators",
            f"{name} is {hertz:+.5g} Hz off in frequency, which no target explains, so it has oscillators of its "
            "own. Velocities are those against the first return; --zero start takes it for motion.",
        )
        return True
    if hertz:
        notices.add(
            "strongest_moves",
            f"The strongest return of {name} is {hertz:+.5g} Hz off in frequency, which is taken as its motion. If "
            "the receiver has oscillators of its own, give --zero direct.",
        )
    return False


def _direct_lag(alignment: Alignment) -> float:
    """The first return's delay in samples."""
    if alignment.lag is None:
        raise ValueError(f"{alignment.pair.echo.name} shows no direct path to count from; give zero as start")
    burst = next(alignment.bursts(alignment.lag, _PROBE))
    wf = alignment.pair.wf
    return alignment.lag + first_arrival(wf, (burst.sent.conj() * burst.echo)[None]) * wf.fft_size


def _symbols(
    alignment: Alignment, echoes: Sequence[Recording], zero: float, radios: Sequence[Calibration]
) -> Iterator[Symbols]:
    """Every antenna's symbols. Samples that the echo lost took time too."""
    wf, groups = alignment.pair.wf, alignment.groups
    zeros = [zero + radio.zero - radios[0].zero for radio in radios] or [zero] * len(echoes)
    readers = [
        dataclasses.replace(alignment, pair=dataclasses.replace(alignment.pair, echo=echo)).bursts(own)
        for echo, own in zip(echoes, zeros, strict=True)
    ]
    steps = np.diff(groups["lag"], prepend=groups["lag"][0])
    lost = np.cumsum(np.where(steps < -1, -steps, 0)) / wf.sample_rate
    ends, done, latest = np.cumsum(groups["symbols"], dtype=np.int64), 0, -math.inf
    common, factors = _equalisers(wf, radios)
    for parts in zip(*readers, strict=True):
        first = parts[0]
        times = first.times + lost[np.searchsorted(ends, done + np.arange(len(first.times)), "right")]
        energies = np.min([power(part.sent).sum(1) for part in parts], axis=0)
        live = (energies > LIVE * first.noise * wf.shifts) & (times > latest)
        done += len(times)
        if live.any():
            heard = np.array([without_image(wf, first.sent[live], part.echo[live]) for part in parts])
            latest = times[live][-1]
            yield Symbols(first.sent[live] * common, heard * factors, times[live])


def _equalisers(wf: Waveform, radios: Sequence[Calibration]) -> tuple[np.ndarray, np.ndarray]:
    """A response (M,) as large as the antennas' are, and the factors (antennas, 1, M) that bring each to it."""
    if not radios:
        return np.ones(wf.shifts, np.float32), np.ones((1, 1, 1), np.float32)
    responses = np.array([radio.sums.response for radio in radios])
    common = np.sqrt(power(responses).mean(0)) * responses.all(0)
    return common, (common / np.where(responses == 0, np.inf, responses))[:, None]


def _calibrations(
    wf: Waveform,
    sent: Recording,
    calibration: Channels,
    antennas: int,
    delay: float,
    tune: float,
    notices: Notices,
) -> list[Calibration]:
    loopbacks = open_channels(calibration)
    if len(loopbacks) != antennas:
        raise ValueError(
            f"the echo has {antennas} channels and the calibration {len(loopbacks)}; record both with the same antennas"
        )
    return [calibrate(wf, sent, prepared_echo(each, wf, tune, notices), delay, notices) for each in loopbacks]


def sense_recordings(
    sent: Samples,
    echo: Channels,
    wf: Waveform | None = None,
    *,
    calibration: Channels | None = None,
    calibration_range: float = 0.0,
    delay: float = 0.0,
    zero: str | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    **options: Any,
) -> Sensing:
    """The moving targets in an echo of a recording, burst by burst.

    The echo is aligned and calibrated as in ``range_recordings``, whose arguments these are. But the two ends are
    taken to share their oscillators, since an offset would look like motion. With ``zero="direct"`` they need not:
    each burst then takes its delay and phase from the first return.

    Args:
        echo: A recording whose channels are an array's antennas in order, or a list with a recording for each.
        calibration: It has the same channels, and for an array comes from broadside or through a splitter.
        options: ``window``, the symbols in a burst, and the others that docs/sensing.md lists.
    """
    settings, notices = Options(**options), Notices()
    reference, channels = open_recording(sent), open_channels(echo)
    wf = waveform_for(reference if reference.sample_rate else channels[0], wf)
    speed, longest = speed_of(wf, wave_speed), MAX_DELAY / wf.sample_rate
    known_delay = 2 * checks.number("calibration_range", calibration_range, 0, longest * speed / 2) / speed
    if known_delay and calibration is None:
        raise ValueError("calibration_range is the range of the reflector in a calibration; give that too")
    direct = is_sound(wf) if zero is None else ZEROS[checks.choice("zero", zero, ZEROS)] == "direct"
    expected = checks.number("delay", delay, -longest, longest) * wf.sample_rate
    reference = prepared(reference, wf, notices)
    echoes, radios = [prepared_echo(each, wf, tune, notices) for each in channels], []
    if calibration is not None:
        radios = _calibrations(wf, reference, calibration, len(echoes), known_delay, tune, notices)
        expected += radios[0].zero
    seconds, told = len(echoes[0]) / wf.sample_rate, Notices(quiet=True)
    progress = in_seconds(settings.progress, seconds)
    alignment = align(wf, reference, echoes[0], told, expected=expected, progress=progress)
    direct = direct or (zero is None and _counts_from_direct(alignment, expected, notices))
    alignment = alignment if direct else _with_one_clock(alignment)
    for notice in told:
        if notice.kind not in _OF_STILL_SCENES or (notice.kind == "jumps" and alignment.jumps):
            notices.add(*notice)
    flat = bool(radios) or is_simulated(channels[0])
    if len(echoes) > 1 and not flat:
        notices.add(
            "array", "Angles take the channels to be in phase at broadside; --calibration would see to that."
        )
    symbols = _symbols(alignment, echoes, _direct_lag(alignment) if direct else expected, radios)
    interval = wf.samples_per_symbol / wf.sample_rate
    source = Source(
        wf, symbols, interval, seconds, speed, bistatic=False, flat=flat and not direct, steadied=direct
    )
    return run(source, settings, notices)
