"""This source is a channel response that was measured or traced elsewhere."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...iq.sound import FASTEST_WAVE
from ...kernels.runtime.batches import slices
from ...radar.motion.geometry import checked_times
from ...radar.sums import ramps
from ...support import checks
from ...support.notices import Refusal, collecting, notify
from ...support.progress import Progress, watched
from ...support.units import engineering
from ...waveform.parameters import SPEED_OF_LIGHT, Waveform
from ..bursts import FEWEST_ROWS
from ..estimate import ChannelEstimate, without_silences
from ..pipeline import AUTO, MAX_WINDOW, MOST_VALUES, OnBurst, Options, Sensing, run
from ..self_calibration import Correction, focused, return_at, steadying, turned_to
from ..source import RadioResponse, Source
from .direct_path import against_direct_path, first_arrival
from .echo import ZEROS, Zero
from .response_checks import FOR_REAL_VALUES, tell_of_mistakes, tell_of_turns

# The number of frequencies, with any gaps filled, must lie between these.
FEWEST_FREQUENCIES, MOST_FREQUENCIES = 8, 1 << 16
_PAUSE = 8  # A gap of this many usual steps ends a frame; random times seldom leave one so long.
# A frequency may be off the even grid by this share of a step, which turns the farthest return by 3.6°.
_OFF_GRID = 0.01
# One estimate holds at most this many values, and so does the sample that is checked for mistakes.
_AT_ONCE = MOST_VALUES // 4
# So many times are checked for mistakes. The number is a prime, to keep out of step with a periodic motion.
_SAMPLED = 251
# A wavelength of more metres than this means that the frequencies are offsets, or are not in hertz.
_LONGEST_WAVE = 100.0


def _frequency_grid(frequencies: np.ndarray, speed: float) -> tuple[Waveform, np.ndarray]:
    """Return a waveform whose subcarriers hold the frequencies, and each frequency's index among them."""
    ascending = np.sort(frequencies)
    if ascending[0] < speed / _LONGEST_WAVE:
        raise Refusal(
            f"`frequencies` must be absolute and in hertz, but the lowest is {ascending[0]:g}; add the `carrier` to "
            "offsets, convert MHz or GHz, and for sound give `wave_speed`"
        )
    gaps = np.diff(ascending)
    step = float(np.median(gaps[gaps <= 1.5 * gaps.min()]))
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
    # If only every nth subcarrier is measured, delays are ambiguous beyond 1/n of a symbol.
    usual = int(np.median(numbers))
    sizes = {"shifts": count, "fft_size": count + 1, "cp_size": (count + 1) // usual}
    wf = Waveform("flat", **sizes, sample_rate=(count + 1) * step, carrier=centre, active=1)
    return wf, np.rint(places).astype(int)


def _estimates(
    wf: Waveform, response: np.ndarray, places: np.ndarray, times: np.ndarray
) -> Iterator[ChannelEstimate]:
    """Yield the response in pieces. An entry that is NaN at any antenna was not measured, nor was a row of zeros.

    An antenna that is NaN throughout is given zeros, so that it counts as dead.
    """
    is_absent = np.array([not np.isfinite(each).any() for each in response])
    has_signal = bool(response.any())
    for rows in slices(len(times), len(response) * wf.shifts, _AT_ONCE):
        values = np.where(is_absent[:, None, None] & ~is_absent.all(), 0, response[:, rows])
        measured: Any = np.isfinite(values).all(0)
        values = np.where(measured, values, 0)
        measured[has_signal & ~values.any((0, 2))] = False
        matched = np.zeros((len(response), len(measured), wf.shifts), complex)
        weights = np.zeros(matched.shape[1:])
        matched[..., places], weights[:, places] = values, measured
        if (kept := measured.any(1)).any():
            yield ChannelEstimate(wf, matched, weights, times[rows], np.ones(len(weights), int))[kept]


def _frame_seconds(times: np.ndarray, interval: float) -> float:
    """Return the length of a frame if long pauses cut the times into stretches of one length, or else 0."""
    firsts = np.r_[0, 1 + np.flatnonzero(np.diff(times) > _PAUSE * interval)]
    counts = np.diff(firsts, append=len(times))
    usual = np.quantile(counts, 0.5, method="higher")
    alike = np.count_nonzero(np.abs(counts - usual) <= usual / _PAUSE)  # A frame may have lost a few times.
    return float(usual * interval) if alike > max(1, len(counts) / 2) else 0.0


def _steadied(source: Source, delay: float | None) -> tuple[Source, Correction]:
    """Hold still the return at a delay in symbols, or else the first. Return the new source and the correction."""
    first = source.first()
    if len(first) < 3:  # Too few rows have been read to tell what they need.
        first = ChannelEstimate.joined([first, *itertools.islice(without_silences(source.estimates), 2)])
    if delay is None and not first.matched.any():
        raise Refusal("the response is all zeros, so it has no direct path to count from; leave out `zero`")
    steady, is_timed = steadying(first[:_SAMPLED], delay)
    zero = ramps(first.wf, 0.0 if delay is not None else -first_arrival(steady(first[:_SAMPLED])))

    def corrected(estimate: ChannelEstimate) -> ChannelEstimate:
        return steady(estimate).times_factor(zero)

    def held(burst: ChannelEstimate) -> ChannelEstimate:
        burst = focused(burst, delay or 0.0)
        return turned_to(burst, return_at(burst, delay or 0.0))

    return dataclasses.replace(
        source,
        estimates=map(corrected, itertools.chain([first], without_silences(source.estimates))),
        reference=against_direct_path if delay is None else held if is_timed else None,
        reference_delay=delay or 0.0,
    ), corrected


def array_source(
    response: ArrayLike,
    frequencies: ArrayLike,
    times: ArrayLike,
    bistatic: bool = False,
    wave_speed: float | None = None,
    phase_reference: float | None = None,
    zero: Zero | None = None,
) -> tuple[Source, float]:
    """Return the source, and its length in seconds."""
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
    if values.dtype.kind != "c" or (not values.imag.any() and np.ptp(values.real) > 0):
        raise ValueError(f"the response must be complex, since motion shows in its phase; {FOR_REAL_VALUES}")
    if len(seconds) < 3 or len(hertz) < FEWEST_FREQUENCIES:
        raise ValueError(
            f"a response needs at least 3 times and {FEWEST_FREQUENCIES} frequencies, not {values.shape[-2:]}"
        )
    speed = SPEED_OF_LIGHT if wave_speed is None else checks.number("wave_speed", wave_speed, 1, FASTEST_WAVE)
    wf, places = _frequency_grid(hertz, speed)
    seconds, values = seconds - seconds[0], values.reshape(-1, *values.shape[-2:])
    interval = float(np.median(np.diff(seconds)))
    estimates, frame = _estimates(wf, values, places, seconds), _frame_seconds(seconds, interval)
    source = Source(estimates, interval, speed, bool(bistatic), is_sampled=True, frame=frame)
    is_direct = zero is not None and ZEROS[checks.choice("zero", zero, ZEROS)] == "direct"
    if is_direct and phase_reference is not None:
        notify("unused", "The first return is held still, so `phase_reference` is not used.")
    most = max(3, min(_SAMPLED, _AT_ONCE // wf.shifts // len(values)))
    some = np.unique(np.linspace(0, len(seconds) - 1, most).astype(int))
    sample = _estimates(wf, values[:, some], places, seconds[some])
    for each in itertools.islice(_estimates(wf, values[:, :most], places, seconds[:most]), 1):
        tell_of_turns(each)
    if is_steadied := is_direct or phase_reference is not None:
        window = source.reach * wf.duration
        delay = (
            None if is_direct else checks.number("phase_reference", phase_reference, -window, window) / window
        )
        source, correction = _steadied(source, delay)
        sample = map(correction, sample)
    for each in itertools.islice(sample, 1):
        tell_of_mistakes(each, interval, source.reach, is_steadied)
    return source, float(seconds[-1])


def sense_channel(
    response: ArrayLike,
    frequencies: ArrayLike,
    times: ArrayLike,
    *,
    bistatic: bool = False,
    wave_speed: float | None = None,
    phase_reference: float | None = None,
    zero: Zero | None = None,
    radio_response: RadioResponse | None = None,
    window: int | Literal["auto"] | None = None,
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
    """Find the moving targets in any measured or traced channel response, burst by burst.

    A return of delay τ adds exp(-j2πfτ) to the response. All the delays that the frequency step allows are searched.

    Args:
        response: Complex, (times, frequencies) or (antennas, times, frequencies). NaN marks what was not measured.
        frequencies: Absolute, in Hz, and evenly spaced. They may be in any order, and some may be missing.
        times: In seconds. They must rise, evenly or not.
        bistatic: Give whole paths' lengths, c·τ, and not ranges, c·τ/2.
        wave_speed: In m/s; that of light by default.
        phase_reference: The distance of a still return, whose phase is held steady. Where each time has a delay or a
            gain of its own too, as Wi-Fi's packets do, those are taken out as well.
        zero: ``"direct"`` does the same with the first return, and counts distances and gains from it. A response
            needs one of the two if its transmitter and receiver share no oscillator.
        radio_response: ``"flat"`` if the response holds no filter, because it was calibrated or traced. A weak target
            beside a strong one at the same speed is then not taken for its sidelobe.
        window: The times, or symbols, in one burst. A longer one resolves slower targets, and finds weaker ones.
            Here it is all of them by default, up to 2²⁰ values of the response; or a frame, if they come in frames.
            ``"auto"`` suits walkers and traffic: it resolves 1 m/s with at least 32 symbols, searches up to 70 m/s,
            and removes what stands still, unless ``max_velocity`` or ``clutter`` says otherwise.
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
        source, seconds = array_source(
            response, frequencies, times, bistatic, wave_speed, phase_reference, zero
        )
        source = source.with_response(radio_response, "radio_response")
        if window in (None, AUTO) and max_pause is None and source.frame >= FEWEST_ROWS * source.interval:
            max_pause = _PAUSE * source.interval
            notify(
                "frames",
                f"The times come in frames of {engineering(source.frame, 's')}, and no burst spans two of them. "
                "A longer `max_pause` joins them.",
            )
        if window is None:
            count = np.size(times)
            fitting = max(1, MOST_VALUES // (np.size(response) // count))
            window = max(3, min(math.ceil(count / math.ceil(count / fitting)), MAX_WINDOW))
        with watched(progress, seconds):
            return run(source, Options.among(locals()), notices)
