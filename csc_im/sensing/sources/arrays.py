"""Sensing on a channel response that was measured or traced elsewhere."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...iq.sound import FASTEST_WAVE
from ...kernels.runtime.batches import slices
from ...radar.motion.geometry import checked_times
from ...radar.sums import ramps
from ...support import checks
from ...support.notices import Refusal, collecting
from ...support.progress import Progress, watched
from ...waveform.parameters import SPEED_OF_LIGHT, Waveform
from ..estimate import ChannelEstimate, band_taper
from ..pipeline import MAX_WINDOW, MOST_VALUES, OnBurst, Options, Sensing, run
from ..source import Source
from .direct_path import turned_to
from .response_checks import tell_of_mistakes

FEWEST_FREQUENCIES, MOST_FREQUENCIES = 8, 1 << 16  # with gaps filled
_OFF_GRID = 0.01  # of the step: a frequency this far off turns the farthest return by 3.6°
_AT_ONCE = MOST_VALUES // 4  # values in one estimate, which the checked times must fit in too
_SAMPLED = 251  # times that are checked for mistakes; a prime, to keep out of step with a periodic motion
_LONGEST_WAVE = 100.0  # metres; a longer one means that the frequencies are not in hertz


def _frequency_grid(frequencies: np.ndarray, speed: float) -> tuple[Waveform, np.ndarray]:
    """A waveform whose subcarriers hold the frequencies, and where each one lies among them."""
    ascending = np.sort(frequencies)
    if ascending[0] < speed / _LONGEST_WAVE:
        raise Refusal(
            f"`frequencies` must be absolute and in hertz, but the lowest is {ascending[0]:g}; add the `carrier` to "
            "offsets, convert MHz or GHz, and for sound give `wave_speed`"
        )
    gaps = np.diff(ascending)
    step = float(np.median(gaps))
    numbers = np.rint(gaps / step).astype(int) if step else np.zeros(1, int)
    step = float(np.ptp(ascending)) / max(numbers.sum(), 1)
    places = (frequencies - ascending[0]) / (step or 1)
    if not numbers.all() or np.abs(places - np.rint(places)).max() > _OFF_GRID:
        raise Refusal(
            "`frequencies` must be different and evenly spaced, though some may be missing; interpolate the "
            "response onto an even grid"
        )
    count = checks.integer(
        "the number of frequencies, with gaps filled,",
        numbers.sum() + 1,
        FEWEST_FREQUENCIES,
        MOST_FREQUENCIES,
    )
    centre = float(ascending[0]) + (count - 1) // 2 * step
    sizes = {"shifts": count, "fft_size": count + 1, "cp_size": count + 1}
    return Waveform("flat", **sizes, sample_rate=(count + 1) * step, carrier=centre, active=1), np.rint(
        places
    ).astype(int)


def _estimates(
    wf: Waveform, response: np.ndarray, places: np.ndarray, times: np.ndarray
) -> Iterator[ChannelEstimate]:
    """An entry that is NaN at any antenna was not measured."""
    for rows in slices(len(times), len(response) * wf.shifts, _AT_ONCE):
        measured = np.isfinite(response[:, rows]).all(0)
        matched = np.zeros((len(response), len(measured), wf.shifts), complex)
        weights = np.zeros(matched.shape[1:])
        matched[..., places], weights[:, places] = np.where(measured, response[:, rows], 0), measured
        if measured.any():
            yield ChannelEstimate(wf, matched, weights, times[rows], np.ones(len(weights), int))[
                measured.any(1)
            ]


def _against(estimate: ChannelEstimate, delay: float) -> ChannelEstimate:
    """With each row turned so that the first antenna's return at this delay, in symbols, keeps its phase."""
    response = np.zeros((len(estimate.matched), estimate.wf.shifts), complex)
    response[0] = ramps(estimate.wf, delay) * band_taper(estimate.wf)
    return turned_to(estimate, response)


def array_source(
    response: ArrayLike,
    frequencies: ArrayLike,
    times: ArrayLike,
    bistatic: bool = False,
    wave_speed: float | None = None,
    phase_reference: float | None = None,
) -> tuple[Source, float]:
    """The source, and its length in seconds."""
    values = checks.numeric("response", response, finite=False)
    hertz, seconds = checks.numeric("frequencies", frequencies, real=True).astype(float), checked_times(times)
    if (
        values.ndim not in (2, 3)
        or hertz.ndim != 1
        or seconds.ndim != 1
        or values.shape[-2:] != (len(seconds), len(hertz))
    ):
        raise ValueError(
            f"the response must have shape (times, frequencies) or (antennas, times, frequencies); but it has "
            f"{values.shape}, with times of shape {seconds.shape} and frequencies of shape {hertz.shape}"
        )
    if values.dtype.kind != "c":
        raise ValueError(
            "the response must be complex, since motion shows in its phase; give I + jQ, not magnitudes"
        )
    if len(seconds) < 3 or len(hertz) < FEWEST_FREQUENCIES:
        raise ValueError(
            f"a response needs at least 3 times and {FEWEST_FREQUENCIES} frequencies, not {values.shape[-2:]}"
        )
    speed = SPEED_OF_LIGHT if wave_speed is None else checks.number("wave_speed", wave_speed, 1, FASTEST_WAVE)
    wf, places = _frequency_grid(hertz, speed)
    seconds, values = seconds - seconds[0], values.reshape(-1, *values.shape[-2:])
    interval = float(np.median(np.diff(seconds)))
    estimates = _estimates(wf, values, places, seconds)
    source = Source(estimates, interval, speed, bool(bistatic), is_sampled=True)
    some = np.unique(np.linspace(0, len(seconds) - 1, min(_SAMPLED, _AT_ONCE // wf.shifts)).astype(int))
    sample = _estimates(wf, values[:1, some], places, seconds[some])
    if phase_reference is not None:
        window = source.reach * wf.duration
        delay = checks.number("phase_reference", phase_reference, -window, window) / window
        source = dataclasses.replace(source, estimates=(_against(each, delay) for each in estimates))
        sample = (_against(each, delay) for each in sample)
    for each in sample:
        tell_of_mistakes(each, interval, source.reach)
    return source, float(seconds[-1])


def sense_channel(
    response: ArrayLike,
    frequencies: ArrayLike,
    times: ArrayLike,
    *,
    bistatic: bool = False,
    wave_speed: float | None = None,
    phase_reference: float | None = None,
    radio_response: str | None = None,
    window: int | None = None,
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
    """The moving targets in any measured or traced channel response, burst by burst.

    A return of delay τ adds exp(-j2πfτ) to the response. All the delays that the frequency step allows are searched.

    Args:
        response: Complex, (times, frequencies) or (antennas, times, frequencies). NaN marks what was not measured.
        frequencies: Absolute, in Hz, and evenly spaced. They may be in any order, and some may be missing.
        times: In seconds. They must rise, evenly or not.
        bistatic: Give whole paths' lengths, c·τ, and not ranges, c·τ/2.
        wave_speed: In m/s; that of light by default.
        phase_reference: The distance of a still return, such as the direct path, whose phase is held steady. A
            response needs that if its transmitter and receiver share no oscillator. They must still share a clock.
        radio_response: ``"flat"`` if the response holds no filter, because it was calibrated or traced. A weak target
            beside a strong one at the same speed is then not taken for its sidelobe.
        window: The times, or symbols, in one burst. A longer one resolves slower targets, and finds weaker ones.
            Here it is all of them by default, up to 2²⁰ values of the response.
        overlap: How many bursts each symbol is in.
        max_pause: In seconds. After a longer pause a new burst begins. The default is a burst's own length.
        max_velocity: In m/s, or for a bistatic link the largest rate of a path. Symbols that are closer together
            than it needs are summed, which is much faster.
        clutter: Whether what stands still is removed. By default it is for a bistatic link.
        dynamic_range_db: Returns this far below the strongest are put down to the hardware.
        targets: How many there are in each burst. ``None`` counts them, up to ``max_targets``.
        false_alarm: The probability that noise adds a target to a burst.
        antenna_spacing: In wavelengths at the carrier; or each antenna's position along their line.
        progress: Called with the seconds of input that are done, those in all, and the name of the step.
        on_burst: Called with each burst as it ends, which has a ``time``, ``detections``, ``doubtful`` peaks and a
            ``range_doppler_map()``. The result then keeps only the latest 10 000 of each, so memory stays flat.

    >>> frequencies, times = 77e9 + 20e6 * np.arange(64), 2e-4 * np.arange(32)
    >>> ranges = 3 - 1.2 * (times - times.mean())
    >>> response = np.exp(-4j * np.pi * np.outer(ranges, frequencies) / SPEED_OF_LIGHT)
    >>> (found,) = sense_channel(response, frequencies, times).detections
    >>> round(found.distance, 4), round(found.rate, 4)
    (3.0, -1.2)
    """
    with collecting() as notices:
        source, seconds = array_source(response, frequencies, times, bistatic, wave_speed, phase_reference)
        source = source.with_response(radio_response, "radio_response")
        if window is None:
            count = np.size(times)
            fitting = max(1, MOST_VALUES // (np.size(response) // count))
            window = max(3, min(math.ceil(count / math.ceil(count / fitting)), MAX_WINDOW))
        with watched(progress, seconds):
            return run(source, Options.among(locals()), notices)
