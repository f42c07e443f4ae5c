"""Ranging from two recordings: what was sent, and what came back.

Real echoes hold more than the prefix's window: leakage a little before it, clutter beyond it, or nothing but a
return that an uncalibrated delay has moved. So the whole symbol is searched first. What lies outside the window
is cancelled and reported, and sets a level below which peaks inside are not believed.
"""

import dataclasses
import logging
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..iq.reading import Source, open_recording
from ..iq.recording import BLOCK, Recording, stretch, waveform_for
from ..kernels.radar.estimators import JOINT, Search
from ..kernels.runtime import batches
from ..radar.echoes import MAX_TARGETS, matched_sums, period_range, scene_response
from ..radar.estimation import RangeEstimate, estimate_from_sums, gather_estimate, search_options
from ..radar.profiles import correlate
from ..support import checks
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform
from ..waveform.symbols import samples_to_spectra
from .impairments import MAX_DELAY

_MARGIN_CELLS = 2  # searched beyond each end of the window
_GHOST_GAIN = 0.18  # a return that misses its symbol leaves peaks of up to this share of its gain
log = logging.getLogger("csc_im")


class _Sums(NamedTuple):
    """``matched_sums`` over many symbols, scaled to symbols of unit power."""

    matched: np.ndarray
    weights: np.ndarray
    energy: float
    symbols: int


def _sums(wf: Waveform, sent: Recording, echo: Recording, skip: int, symbols: int) -> _Sums:
    length, used, misfit = wf.samples_per_symbol, 0, 0.0
    matched = np.zeros(wf.shifts, complex)
    weights = np.zeros(wf.shifts)
    energy = 0.0
    without_dc = wf.subcarriers != 0  # where a receiver's own offset lies
    for some in batches.slices(symbols, 4 * length):
        count = some.stop - some.start
        rows = stretch(sent, some.start * length, count * length, complex).reshape(count, length)
        back = stretch(echo, some.start * length + skip, count * length, complex).reshape(count, length)
        live = rows.any(1)
        misfit += np.sum(np.abs(rows[:, : wf.cp_size] - rows[:, wf.fft_size :]) ** 2) / wf.cp_size
        parts = matched_sums(*(samples_to_spectra(wf, each[live]) * without_dc for each in (rows, back)))
        matched = matched + parts[0]
        weights = weights + parts[1]
        energy = energy + float(parts[2])
        used += int(live.sum())
    if not weights.sum() > 10 * misfit:
        raise ValueError(
            f"{sent.name} does not consist of this waveform's symbols from its first sample on; "
            "give the clean recording that was sent first, and check fft_size and cp_size"
        )
    level = weights.sum() / used
    return _Sums(matched / level, weights / level, energy / level, used)


def _strongest_return(sent: Recording, echo: Recording, skip: int) -> tuple[int, float]:
    """The lag in samples and the gain of the start of ``sent`` in the echo, over a million samples around ``skip``.

    The gain is 0 if nothing stands clear of the noise.
    """
    template = sent.read(0, BLOCK).astype(np.complex64)
    size = fft.next_fast_len(min(len(echo), 4 * BLOCK) + 2 * len(template))
    first = max(-len(template) // 2, skip - 2 * BLOCK)
    samples = stretch(echo, first, size, centred=True)
    sizes = np.abs(fft.ifft(fft.fft(samples) * fft.fft(template, size).conj()))[
        : size - len(template)
    ].astype(float)
    energy, peak = float(np.sum(np.abs(template) ** 2)), int(sizes.argmax())
    noise = energy * float(np.mean(np.abs(samples[peak : peak + len(template)]) ** 2))
    return first + peak, sizes[peak] / energy if sizes[peak] ** 2 > 40 * noise else 0.0


def _fit(
    wf: Waveform, search: Search, sums: _Sums, start: float, span: float, variance: float
) -> RangeEstimate:
    """An estimate over ``span`` metres from the range ``start``."""
    period = period_range(wf)
    wide = dataclasses.replace(wf, cp_size=min(wf.fft_size, math.ceil(span / period * wf.fft_size)))
    moved = sums.matched * np.exp(2j * np.pi * (wf.subcarriers + wf.carrier * wf.duration) * (start / period))
    search = search._replace(observations=sums.symbols * (wf.shifts - 1))
    parts = estimate_from_sums(
        wide, search, moved[None], sums.weights[None], np.array([sums.energy]), variance
    )
    found = gather_estimate(wide, search, [parts], ())
    return dataclasses.replace(found, ranges=found.ranges + start)


def _cancel(wf: Waveform, sums: _Sums, ranges: np.ndarray, gains: np.ndarray) -> _Sums:
    response = scene_response(wf, ranges / period_range(wf), gains)
    change = np.sum(sums.weights * np.abs(response) ** 2 - 2 * (response.conj() * sums.matched).real)
    return sums._replace(
        matched=sums.matched - response * sums.weights, energy=max(sums.energy + change, 0.0)
    )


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
) -> tuple[RangeEstimate, np.ndarray, np.ndarray]:
    """The targets in an echo of a recording, from all its symbols together; then its ``range_profile``.

    The two recordings must start at the same instant, but for ``delay``, and share their oscillators. Gains
    are relative to the sent recording's level. The window reaches two resolution cells past each end, so a
    range can be slightly negative. Returns outside it get a notice.

    Args:
        coherent: Take the gains as real. Only a simulation, or hardware calibrated in phase, allows that.
        delay: The system's own delay in seconds, which is taken out.
        symbols: How many to combine, from the start; all by default.
        dynamic_range_db: When counting, peaks this far below the strongest are put down to the hardware.

    See ``estimate_range`` for the other arguments.
    """
    sent, echo = open_recording(sent), open_recording(echo)
    wf = waveform_for(echo, waveform_for(sent, wf))
    search = search_options(
        wf,
        targets=targets,
        estimator=estimator,
        coherent=coherent,
        false_alarm=false_alarm,
        max_targets=MAX_TARGETS,
        coarse_grid=None,
        symbols=1,
    )
    late = (
        checks.number("delay", delay, -MAX_DELAY / wf.sample_rate, MAX_DELAY / wf.sample_rate)
        * wf.sample_rate
    )
    depth = 10 ** (-checks.number("dynamic_range_db", dynamic_range_db, 0, 200) / 20)
    skip, period = math.floor(late), period_range(wf)
    shared = min(len(sent), len(echo) - skip) // wf.samples_per_symbol
    if shared < 1:
        raise ValueError(
            f"{sent.name} and {echo.name} share no whole symbol; one is truncated, or the delay too long"
        )
    if sent.carrier and echo.carrier and not math.isclose(sent.carrier, echo.carrier):
        log.warning("The recordings have different carriers, %g and %g Hz.", sent.carrier, echo.carrier)
    sums = _sums(
        wf,
        sent,
        echo,
        skip,
        min(shared, checks.integer("symbols", shared if symbols is None else symbols, 1, 2**53)),
    )
    turns = wf.subcarriers * (late - skip) / wf.fft_size + wf.carrier * delay % 1
    sums = sums._replace(matched=sums.matched * np.exp(2j * np.pi * turns))
    margin = min(_MARGIN_CELLS * wf.range_resolution, (period - wf.max_range) / 2)
    span = wf.max_range + 2 * margin

    survey = Search(JOINT, False, MAX_TARGETS, min(0.5, false_alarm * period / span), 0, 0)
    seen = _fit(wf, survey, sums, (wf.max_range - period) / 2, period, math.nan)
    sizes = np.abs(seen.gains)
    inside = np.abs(seen.ranges - wf.max_range / 2) <= span / 2
    lag, gain = _strongest_return(sent, echo, skip)
    place = (lag - late) / wf.sample_rate * SPEED_OF_LIGHT / 2
    astray = gain > 0 and abs(place - wf.max_range / 2) > span / 2
    clutter = np.sort(sizes[~inside])[::-1]
    floor = max(
        depth * sizes.max(initial=0),
        2 * clutter[2:].max(initial=0),
        _GHOST_GAIN * gain * (astray and abs(place) > period / 2),
    )
    if astray:
        log.warning(
            "The strongest return is %.7g s late, at %.4g m, outside the window of 0 to %.4g m. If that is the "
            "system's own delay, give it as the delay.", lag / wf.sample_rate, place, wf.max_range,
        )  # fmt: skip
    elif len(clutter) > 2 and 2 * clutter[2] > depth * sizes.max():
        log.warning(
            "The echo has many peaks outside the window: far clutter, motion, or another recording than was sent. "
            "Peaks below %.0f dB are not counted.", 20 * math.log10(floor),
        )  # fmt: skip

    count = int(np.sum(inside & (sizes >= floor))) if targets is None else targets
    rest = ~inside | ((sizes < floor) & (targets is None))
    if count:
        variance = 10 ** (-float(seen.snr_db) / 10) / wf.shifts
        cleaned = _cancel(wf, sums, seen.ranges[rest], seen.gains[rest])
        found = _fit(wf, search._replace(most=count, false_alarm=0.0), cleaned, -margin, span, variance)
    else:
        nothing = np.zeros(0)
        found = RangeEstimate(
            nothing, nothing if coherent else nothing + 0j, nothing, np.array(0), seen.snr_db
        )
    return found, *correlate(wf, sums.matched, sums.weights, wf.cp_size / wf.fft_size)
