"""This source is a pair of recordings: what was sent, and its echo at one or more antennas."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...iq.channels import Channels
from ...iq.reading import Source as Samples
from ...iq.recording import BLOCK
from ...radar.motion.caveats import MOST_SHIFT
from ...radar.sums import cell
from ...support.notices import Refusal, collecting, notify
from ...support.progress import Progress, watched
from ...support.units import listed
from ...waveform.parameters import Waveform
from ..alignment.alignment import AlignedSymbols, Alignment
from ..alignment.corrections import report_jumps
from ..alignment.groups import LIVE
from ..alignment.search import PROBE_SYMBOLS
from ..estimate import ChannelEstimate, delay_limits
from ..pipeline import OnBurst, Options, Sensing, run
from ..self_calibration import phase_locked
from ..source import RadioResponse, Source, Suspects, TrueDelays
from . import aliases
from .direct_path import against_direct_path, first_arrival
from .echo import Aligned, RecordedEcho, Zero, tell_of_uncalibrated_array
from .far_returns import Paths
from .iq_imbalance import ImageCanceller

# A return within this many cells of zero range is the radio's own leakage, which cannot move.
_LEAKAGE_CELLS = 0.1
# So many samples of all antennas are read at once. Steps this long seldom ask another thread for Python's lock.
_AT_ONCE = 1 << 19


def _with_one_clock(alignment: Alignment) -> Alignment:
    """Undo what the alignment took for offsets of frequency and clock, which are then a target's motion.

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


def _counts_from_direct(alignment: Alignment, expected: float) -> bool:
    """Say whether the recordings cannot have shared their start and their oscillators, with a notice of why."""
    wf, name = alignment.pair.wf, alignment.pair.echo.name
    if alignment.lag is None:
        return False
    late, (earliest, latest) = alignment.lag - expected, delay_limits(wf)
    hertz = alignment.pair.turns * wf.sample_rate
    if not earliest < late / wf.fft_size < latest:
        notify(
            "unknown_zero",
            f"The strongest return of {name} is {late / wf.sample_rate:+.9g} s from the start, outside the window. "
            "So distances and velocities are those against the first return; `delay` or `calibration` gives zero.",
        )
        return True
    if hertz and (
        abs(late) < _LEAKAGE_CELLS * cell(wf) * wf.fft_size or abs(hertz) * wf.duration > MOST_SHIFT
    ):
        notify(
            "oscillators",
            f"{name} is {hertz:+.5g} Hz off in frequency, which no target explains, so it has oscillators of its "
            "own. Velocities are those against the first return; `zero=start` takes it for motion.",
        )
        return True
    if hertz:
        notify(
            "strongest_moves",
            f"The strongest return of {name} is {hertz:+.5g} Hz off in frequency, which is taken as its motion. If "
            "the receiver has oscillators of its own, give `zero=direct`.",
        )
    return False


def _direct_lag(alignment: Alignment) -> float:
    """Return the first return's delay in samples."""
    if alignment.lag is None:
        raise Refusal(f"{alignment.pair.echo.name} shows no direct path to count from; give `zero=start`")
    block = next(alignment.blocks(alignment.lag, PROBE_SYMBOLS))
    wf = alignment.pair.wf
    probe = ChannelEstimate.of_symbols(wf, block.sent, block.echo[None], block.times)
    return alignment.lag + first_arrival(probe) * wf.fft_size


def _lost_seconds(alignment: Alignment) -> np.ndarray:
    """Return for each group the duration of the samples that the echo has lost before it."""
    steps = np.diff(alignment.groups["lag"], prepend=alignment.groups["lag"][0])
    return np.cumsum(np.where(steps < -1, -steps, 0)) / alignment.pair.wf.sample_rate


def _alias_check(echo: Aligned, zero: float) -> TrueDelays:
    """Make the check for movers that are whole symbols late. It reads the first antenna around a burst's time."""
    alignment, groups, wf = echo.alignment, echo.alignment.groups, echo.alignment.pair.wf
    starts = (groups["start"] + groups["lag"] + zero) / wf.sample_rate + _lost_seconds(alignment)
    radio = echo.radios[0].sums.response if echo.radios else np.ones(wf.shifts)

    def true_delays(movers: Suspects, time: float, snr: float) -> np.ndarray:
        symbols, first = aliases.symbols_needed(snr), max(int(np.searchsorted(starts, time)) - 1, 0)
        there = dataclasses.replace(alignment, groups=groups[first : first + symbols])
        return aliases.true_delays_of_movers(wf, there.blocks(zero, most=symbols), movers, radio)

    return true_delays


def _estimates(echo: Aligned, zero: float, depth: float, metres: float) -> Iterator[ChannelEstimate]:
    """Yield every antenna's symbols, without still returns beyond the window, IQ images or the radio's response."""
    alignment, radios, wf = echo.alignment, echo.radios, echo.alignment.pair.wf
    zeros = [zero + radio.zero - radios[0].zero for radio in radios] or [zero] * len(echo.antennas)
    symbols = max(1, max(BLOCK, _AT_ONCE // len(echo.antennas)) // wf.samples_per_symbol)
    readers: list[Iterator[AlignedSymbols]] = []
    for antenna, own_zero in zip(echo.antennas, zeros, strict=True):
        own = dataclasses.replace(alignment, pair=dataclasses.replace(alignment.pair, echo=antenna))
        far = Paths(own, math.inf, depth).outside(own_zero, delay_limits(wf))
        if len(far.delays) and not readers:
            places = listed([f"{delay * metres:.4g} m" for delay in far.delays[np.argsort(-far.sizes)]])
            notify("outside", f"Still returns outside the window are taken out: at {places}.")
        readers.append(far.removed(own.blocks(own_zero, symbols)))
    groups, lost = alignment.groups, _lost_seconds(alignment)
    ends, done, latest = np.cumsum(groups["symbols"], dtype=np.int64), 0, -math.inf
    responses = np.array([radio.sums.response for radio in radios])[:, None] if radios else None
    cancellers = [ImageCanceller(wf) for _ in readers]
    for parts in zip(*readers, strict=True):
        first = parts[0]
        times = first.times + lost[np.searchsorted(ends, done + np.arange(len(first.times)), "right")]
        energies = np.min([np.vecdot(part.sent, part.sent).real for part in parts], axis=0)
        live = (energies > LIVE * first.noise * wf.shifts) & (times > latest)
        done += len(times)
        if not live.any():
            continue
        rows = slice(None) if live.all() else live  # Unlike a mask, a slice copies nothing.
        sent, latest = first.sent[rows], times[rows][-1]
        heard = [part.echo[rows] for part in parts]
        for canceller, own_heard in zip(cancellers, heard, strict=True):
            canceller.clean(sent, own_heard)
        estimate = ChannelEstimate.of_symbols(wf, sent, heard, times[rows])
        yield estimate if responses is None else estimate.divided(responses)


def _source(echo: RecordedEcho, zero: Zero | None, dynamic_range_db: float) -> Source:
    aligned, wf = echo.aligned(), echo.wf
    direct = echo.from_direct or (zero is None and _counts_from_direct(aligned.alignment, aligned.expected))
    if not direct:
        aligned = dataclasses.replace(aligned, alignment=_with_one_clock(aligned.alignment))
    report_jumps(aligned.alignment.pair, aligned.alignment.jumps)
    if not aligned.radios:
        tell_of_uncalibrated_array(len(aligned.antennas))
    lag = _direct_lag(aligned.alignment) if direct else aligned.expected
    estimates = _estimates(aligned, lag, 10 ** (-dynamic_range_db / 20), echo.speed * wf.duration / 2)
    interval = wf.samples_per_symbol / wf.sample_rate
    if direct:
        return Source(phase_locked(estimates), interval, echo.speed, False, against_direct_path)
    source = Source(estimates, interval, echo.speed, False, true_delays=_alias_check(aligned, lag))
    if aligned.radios:
        return dataclasses.replace(source, is_flat=True)
    return dataclasses.replace(source, simulated=echo.simulated)


def echo_source(
    sent: Samples,
    echo: Channels,
    dynamic_range_db: float = 50.0,
    progress: Progress | None = None,
    **opening: Any,
) -> tuple[Source, float]:
    """Return the source, and its length in seconds. ``opening`` has the other arguments of ``RecordedEcho``."""
    opened = RecordedEcho(sent, echo, **opening)
    with watched(progress, opened.seconds):
        return _source(opened, opening.get("zero"), dynamic_range_db), opened.seconds


def sense_recordings(
    sent: Samples,
    echo: Channels,
    wf: Waveform | None = None,
    *,
    calibration: Channels | None = None,
    calibration_range: float = 0.0,
    delay: float = 0.0,
    zero: Zero | None = None,
    wave_speed: float | None = None,
    tune: float = 0.0,
    response: RadioResponse | None = None,
    window: int | Literal["auto"] = 64,
    overlap: int = 1,
    max_pause: float | None = None,
    max_velocity: float | None = None,
    clutter: bool | None = None,
    dynamic_range_db: float = 50.0,
    targets: int | None = None,
    false_alarm: float = 0.01,
    max_targets: int = 24,
    antenna_spacing: ArrayLike = 0.5,
    threads: int | None = None,
    progress: Progress | None = None,
    on_burst: OnBurst | None = None,
) -> Sensing:
    """Find the moving targets in an echo of a recording, burst by burst.

    The echo is tuned, aligned and calibrated as in ``range_recordings``, whose arguments come first. But the two ends
    are taken to share their oscillators, since an offset would look like motion. With ``zero="direct"`` they need
    not: each burst then takes its delay and phase from the first return.

    Args:
        echo: A recording whose channels are an array's antennas in order, or a list with a recording for each.
        calibration: It has the same channels, and for an array comes from broadside or through a splitter.
        response: ``"flat"`` if the radio has no filter to speak of, so that a weak target beside a strong one at the
            same speed is no sidelobe; or ``"fitted"`` to allow for a filter. It is flat by default after a
            ``calibration`` and for an echo that ``impair`` made, unless distances count from the direct path.

    See ``sense_channel`` for ``window`` and the arguments after it.

    >>> import csc_im
    >>> sent = csc_im.transmit(csc_im.preset("sdr"), bytes(1500), "sent.sigmf-meta")
    >>> echo = csc_im.impair(sent, "echo.sigmf-meta", targets=[csc_im.Target(90, velocity=8)], snr_db=10)
    >>> (car,) = csc_im.sense_recordings(sent, echo, window=750, targets=1).detections
    >>> round(car.distance), round(car.rate)
    (90, 8)
    """
    options = Options.among(locals())
    with collecting() as notices:
        source, seconds = echo_source(
            sent,
            echo,
            dynamic_range_db,
            progress,
            wf=wf,
            calibration=calibration,
            calibration_range=calibration_range,
            delay=delay,
            zero=zero,
            wave_speed=wave_speed,
            tune=tune,
        )
        with watched(progress, seconds):
            return run(source.with_response(response), options, notices)
