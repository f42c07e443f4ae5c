"""Each claim of the paper beside its measured value, with a verdict computed from the two."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from ..montecarlo.points import Point
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period
from .measurements import CHANNELS, CHIRPS, COARSE_GRIDS, Results

Claim = dict[str, Any]
Estimate = tuple[float, float, float]  # a value and its 95% interval
BLER_LEVEL, OUTLIER_LEVEL = 0.01, 0.02
_Z = float(special.ndtri(0.975))


def verdict(estimate: Estimate, low: float, high: float) -> str:
    """Whether a measured interval lies inside the range that the paper's wording allows, outside it, or across."""
    if low <= estimate[1] and estimate[2] <= high:
        return "agrees"
    return "disagrees" if estimate[2] < low or estimate[1] > high else "inconclusive"


def _claim(
    name: str,
    paper: float | None,
    text: str,
    accepted: tuple[float, float],
    estimate: Estimate,
    unit: str,
    digits: int,
) -> Claim:
    value, low, high = (round(x, digits) + 0.0 for x in estimate)
    spread = f" ({low:.{digits}f} to {high:.{digits}f})" if low != high else ""
    return {
        "claim": name,
        "unit": unit,
        "paper": paper,
        "paper_text": text,
        "accepted_low": accepted[0],
        "accepted_high": accepted[1],
        "measured": estimate[0],
        "measured_low": estimate[1],
        "measured_high": estimate[2],
        "measured_text": "level not reached"
        if math.isnan(value)
        else f"{value:.{digits}f} {unit}".rstrip() + spread,
        "verdict": verdict(estimate, *accepted),
    }


def _about(
    name: str, paper: float, margin: float, estimate: Estimate | float, unit: str = "", digits: int = 0
) -> Claim:
    estimate = estimate if isinstance(estimate, tuple) else (estimate,) * 3
    return _claim(
        name, paper, f"{paper:g} {unit}".rstrip(), (paper - margin, paper + margin), estimate, unit, digits
    )


def select(points: Sequence[Point], **settings: Any) -> list[Point]:
    return [
        point for point in points if all(point.settings[name] == value for name, value in settings.items())
    ]


def crossing(
    levels: Sequence[float], events: Sequence[int], trials: Sequence[int], rate: float
) -> tuple[float, float]:
    """Where a falling rate last passes ``rate``, and the standard error of that, by interpolating its logarithm."""
    logs = np.log(np.maximum(events, 0.5) / np.array(trials) / rate)
    above = np.flatnonzero(logs >= 0)
    if not len(above) or above[-1] == len(logs) - 1:
        return math.nan, math.nan
    at = int(above[-1])
    step, fall = levels[at + 1] - levels[at], logs[at] - logs[at + 1]
    variance = logs[at + 1] ** 2 / events[at] + logs[at] ** 2 / max(events[at + 1], 0.5)
    return float(levels[at] + step * logs[at] / fall), float(step * math.sqrt(variance) / fall**2)


def _threshold(curve: list[Point]) -> tuple[float, float]:
    names, rate = (
        (("ebn0_db", "block_errors", "frames"), BLER_LEVEL)
        if curve[0].sweep == "ber"
        else (("snr_db", "outliers", "trials"), OUTLIER_LEVEL)
    )
    levels, events, trials = ([getattr(point, name) for point in curve] for name in names)
    return crossing(levels, events, trials, rate)


def _gain(worse: list[Point], better: list[Point]) -> Estimate:
    """How many decibels sooner the second curve reaches its level."""
    (late, late_error), (early, early_error) = _threshold(worse), _threshold(better)
    margin = _Z * math.hypot(late_error, early_error)
    return late - early, late - early - margin, late - early + margin


def _separation_gain(points: list[Point], **settings: Any) -> Estimate:
    return _gain(
        select(points, separation=1, **settings), select(points, separation=Waveform().separation, **settings)
    )


def _rmse_ratio(worse: Point, better: Point) -> Estimate:
    return (
        worse.rmse_m / better.rmse_m,
        worse.rmse_low_m / better.rmse_high_m,
        worse.rmse_high_m / better.rmse_low_m,
    )


def golay_sidelobe_db(chirp: str, seed: int, symbols: int = 500) -> float:
    """The worst sidelobe of the summed aperiodic autocorrelations of two-chirp spectra and their mates.

    A symbol's mate has the sign of its second chirp flipped. A Golay pair's sum is zero at every lag but 0.
    """
    wf = Waveform(chirp, separation=1)
    bits = np.random.default_rng(seed).integers(2, size=(symbols, wf.bits_per_symbol), dtype=np.uint8)
    mates = bits.copy()
    mates[:, -1] ^= 1
    powers = sum(np.abs(np.fft.fft(bits_to_spectra(wf, each), 4096)) ** 2 for each in (bits, mates))
    summed = np.abs(np.fft.ifft(powers))
    return float(20 * np.log10((summed[:, 1:] / summed[:, :1]).max()))


def pmepr_limit_db(wf: Waveform) -> float:
    """What no symbol's PMEPR exceeds, for real symbols; the largest in a sample can only approach it.

    Two chirps are tried at every distance. More cannot beat their L largest magnitudes added in phase.
    """
    chirp = spectra_to_period(wf, wf.coefficients, 32 * wf.shifts).reshape(wf.shifts, 32)
    if wf.active == 2:
        lags = range(1, wf.shifts // 2 + 1)
        peak = max(np.abs(chirp + sign * np.roll(chirp, lag, 0)).max() for lag in lags for sign in (1, -1))
    else:
        peak = np.sort(np.abs(chirp), 0)[-wf.active :].sum(0).max()
    return float(10 * np.log10(peak**2 / wf.active))


def _counting_claims() -> Iterator[Claim]:
    for active, bits in ((1, 11), (2, 21), (4, 41)):
        yield _about(f"Bits a symbol, L = {active}", bits, 0, Waveform(active=active).bits_per_symbol)
    yield _about("S_max at M = 1448", 362, 0, Waveform().separation)
    yield _about("Maximum range", 7.27, 0.005, Waveform().max_range, "m", 3)


def _pmepr_claims(points: list[Point], seed: int) -> Iterator[Claim]:
    for chirp, values in zip(CHIRPS, ((2.7, 4.6, 6.6), (0, 3, 6)), strict=True):
        for active, value in zip((1, 2, 4), values, strict=True):
            (point,) = select(points, chirp=chirp, active=active)
            seen = point.max_pmepr_db
            limit = pmepr_limit_db(Waveform(chirp, active=active, separation=1))
            yield _about(
                f"Largest PMEPR, {chirp}, L = {active}", value, 0.1, (seen, seen, max(seen, limit)), "dB", 2
            )
    for chirp in CHIRPS:
        sidelobe = golay_sidelobe_db(chirp, seed)
        yield _claim(
            f"Golay sidelobes, {chirp}",
            None,
            "none",
            (-math.inf, -60),
            (sidelobe,) * 3,
            "dB",
            1,
        )


def _link_claims(points: list[Point]) -> Iterator[Claim]:
    for detector in ("greedy", "ml"):
        for chirp in CHIRPS:
            for channel in CHANNELS:
                gain = _separation_gain(points, chirp=chirp, channel=channel, detector=detector)
                yield _about(f"BLER gain, {detector}, {chirp}, {channel}", 0.3, 0.1, gain, "dB", 2)


def _radar_claims(results: Results) -> Iterator[Claim]:
    for points in COARSE_GRIDS:
        gain = _separation_gain(results["ranging-threshold"], coarse_grid=points or 0)
        yield _about(
            f"Ranging gain, {f'{points}-point grid' if points else 'exact search'}",
            3,
            1,
            gain,
            "dB",
            2,
        )
    for chirp in CHIRPS:
        level = select(results["accuracy"], chirp=chirp)
        (plain,) = select(level, estimator="mf", separation=1)
        for name, estimator, separation in (
            ("separation", "mf", Waveform().separation),
            ("lmmse", "lmmse", 1),
        ):
            (better,) = select(level, estimator=estimator, separation=separation)
            title = f"Scenario 2 RMSE gain, {name}, {chirp}"
            yield _claim(title, None, "substantial", (2, math.inf), _rmse_ratio(plain, better), "×", 1)
    mf, lmmse = (select(results["lmmse-loss"], estimator=name) for name in ("mf", "lmmse"))
    ratio = _rmse_ratio(select(lmmse, snr_db=10)[0], select(mf, snr_db=10)[0])
    in_accuracy = (20 * math.log10(ratio[0]), 20 * math.log10(ratio[1]), 20 * math.log10(ratio[2]))
    for name, loss in (("threshold", _gain(lmmse, mf)), ("accuracy", in_accuracy)):
        yield _claim(f"lmmse loss, L = 4, {name}", 2.5, "2 to 3 dB", (1.5, 3.5), loss, "dB", 2)


def claims(results: Results, seed: int) -> list[Claim]:
    return [
        *_counting_claims(),
        *_pmepr_claims(results["pmepr"], seed),
        *_link_claims(results["error-rate-gain"]),
        *_radar_claims(results),
    ]
