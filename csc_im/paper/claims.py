"""Set each claim of the paper beside its measured value, with a verdict that is computed from the two."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..montecarlo.points import Point
from ..waveform.chirps import ChirpShape
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period
from .gains import Estimate, exactly, rmse_ratio, select, separation_gain, threshold_gain
from .measurements import CHANNELS, CHIRPS, COARSE_GRIDS, Results

Claim = dict[str, Any]
# Sidelobes below this level count as none. The paper gives no level, so this is csc-im's reading of it.
GOLAY_DB = -60
# This DFT is more than twice as long as the paper's M = 1448, so that the autocorrelation is aperiodic.
_GOLAY_DFT = 4096
# The envelope is sampled this many times for each shift, so that its peaks do not fall between the samples.
_PEAK_OVERSAMPLING = 32


def verdict(estimate: Estimate, low: float, high: float) -> str:
    """Return whether a measured interval lies inside the accepted range, outside it, or across one of its ends."""
    if low <= estimate.low and estimate.high <= high:
        return "agrees"
    return "disagrees" if estimate.high < low or estimate.low > high else "inconclusive"


def _in_words(estimate: Estimate, unit: str, digits: int) -> str:
    value, low, high = (round(x, digits) + 0.0 for x in estimate)
    if math.isnan(value):
        return "level not reached"
    words = f"{value:.{digits}f} {unit}".rstrip()
    return words if low == high else f"{words} ({low:.{digits}f} to {high:.{digits}f})"


def _claim(
    name: str,
    estimate: Estimate,
    *,
    says: str,
    accepted: tuple[float, float],
    paper: float | None = None,
    unit: str,
    digits: int,
) -> Claim:
    accepted_low, accepted_high = accepted
    return {
        "claim": name,
        "unit": unit,
        "paper": paper,
        "paper_text": says,
        "accepted_low": accepted_low,
        "accepted_high": accepted_high,
        "measured": estimate.value,
        "measured_low": estimate.low,
        "measured_high": estimate.high,
        "measured_text": _in_words(estimate, unit, digits),
        "verdict": verdict(estimate, accepted_low, accepted_high),
    }


def _about(
    name: str, estimate: Estimate, *, paper: float, within: float, unit: str = "dB", digits: int = 2
) -> Claim:
    says, accepted = f"{paper:g} {unit}".rstrip(), (paper - within, paper + within)
    return _claim(name, estimate, says=says, accepted=accepted, paper=paper, unit=unit, digits=digits)


def _count(name: str, counted: int, *, paper: int) -> Claim:
    return _about(name, exactly(counted), paper=paper, within=0, unit="", digits=0)


def golay_sidelobe_db(chirp: ChirpShape, seed: int, symbols: int = 500) -> float:
    """Return the highest sidelobe of the summed aperiodic autocorrelations of two-chirp spectra and their mates.

    A symbol's mate has the sign of its second chirp flipped. A Golay pair's sum is zero at every lag but 0.
    """
    wf = Waveform(chirp, separation=1)
    bits = np.random.default_rng(seed).integers(2, size=(symbols, wf.bits_per_symbol), dtype=np.uint8)
    mates = bits.copy()
    mates[:, -1] ^= 1
    powers = sum(np.abs(np.fft.fft(bits_to_spectra(wf, each), _GOLAY_DFT)) ** 2 for each in (bits, mates))
    summed = np.abs(np.fft.ifft(powers))
    return float(20 * np.log10((summed[:, 1:] / summed[:, :1]).max()))


def pmepr_limit_db(wf: Waveform) -> float:
    """Return a PMEPR that no symbol with BPSK phases exceeds, and which the largest in a sample can only approach.

    Two chirps are tried at every distance. For any other L, the bound adds a chirp's L largest magnitudes in phase.
    """
    chirp = spectra_to_period(wf, wf.coefficients, _PEAK_OVERSAMPLING * wf.shifts).reshape(wf.shifts, -1)
    if wf.active == 2:
        lags = range(1, wf.shifts // 2 + 1)
        peak = max(np.abs(chirp + sign * np.roll(chirp, lag, 0)).max() for lag in lags for sign in (1, -1))
    else:
        peak = np.sort(np.abs(chirp), 0)[-wf.active :].sum(0).max()
    return float(10 * np.log10(peak**2 / wf.active))


def _counting_claims() -> Iterator[Claim]:
    for active, bits in {1: 11, 2: 21, 4: 41}.items():
        yield _count(f"Bits a symbol, L = {active}", Waveform(active=active).bits_per_symbol, paper=bits)
    yield _count("S_max at M = 1448", Waveform().separation, paper=362)
    yield _about("Maximum range", exactly(Waveform().max_range), paper=7.27, within=0.005, unit="m", digits=3)


def _pmepr_claims(points: list[Point], seed: int) -> Iterator[Claim]:
    # The paper gives these largest PMEPRs, by chirp and by L.
    published_db: dict[ChirpShape, dict[int, float]] = {
        "linear": {1: 2.7, 2: 4.6, 4: 6.6},
        "sinusoidal": {1: 0, 2: 3, 4: 6},
    }
    for chirp, levels in published_db.items():
        for active, level in levels.items():
            (point,) = select(points, chirp=chirp, active=active)
            seen, limit = point.max_pmepr_db, pmepr_limit_db(Waveform(chirp, active=active, separation=1))
            largest = Estimate(seen, seen, max(seen, limit))
            yield _about(f"Largest PMEPR, {chirp}, L = {active}", largest, paper=level, within=0.1)
    for chirp in CHIRPS:
        name, sidelobe = f"Golay sidelobes, {chirp}", exactly(golay_sidelobe_db(chirp, seed))
        yield _claim(name, sidelobe, says="none", accepted=(-math.inf, GOLAY_DB), unit="dB", digits=1)


def _link_claims(points: list[Point]) -> Iterator[Claim]:
    for detector, chirp, channel in itertools.product(["greedy", "ml"], CHIRPS, CHANNELS):
        gain = separation_gain(points, chirp=chirp, channel=channel, detector=detector)
        yield _about(f"BLER gain, {detector}, {chirp}, {channel}", gain, paper=0.3, within=0.1)


def _threshold_claims(points: list[Point]) -> Iterator[Claim]:
    for grid in COARSE_GRIDS:
        search = f"{grid}-point grid" if grid else "exact search"
        yield _about(
            f"Ranging gain, {search}", separation_gain(points, coarse_grid=grid or 0), paper=3, within=1
        )


def _accuracy_claims(points: list[Point]) -> Iterator[Claim]:
    remedies = {
        "separation": {"estimator": "mf", "separation": Waveform().separation},
        "lmmse": {"estimator": "lmmse", "separation": 1},
    }
    for chirp in CHIRPS:
        (plain,) = select(points, chirp=chirp, estimator="mf", separation=1)
        for remedy, settings in remedies.items():
            (better,) = select(points, chirp=chirp, **settings)
            name, ratio = f"Scenario 2 RMSE gain, {remedy}, {chirp}", rmse_ratio(plain, better)
            yield _claim(name, ratio, says="substantial", accepted=(2, math.inf), unit="×", digits=1)


def _lmmse_claims(points: list[Point]) -> Iterator[Claim]:
    mf, lmmse = (select(points, estimator=name) for name in ("mf", "lmmse"))
    ratio = rmse_ratio(*select(lmmse, snr_db=10), *select(mf, snr_db=10))
    losses = {
        "threshold": threshold_gain(lmmse, mf),
        "accuracy": Estimate(*(20 * math.log10(x) for x in ratio)),
    }
    for where, loss in losses.items():
        name = f"lmmse loss, L = 4, {where}"
        yield _claim(name, loss, says="2 to 3 dB", paper=2.5, accepted=(1.5, 3.5), unit="dB", digits=2)


def claims(results: Results, seed: int) -> list[Claim]:
    return [
        *_counting_claims(),
        *_pmepr_claims(results["pmepr"], seed),
        *_link_claims(results["error-rate-gain"]),
        *_threshold_claims(results["ranging-threshold"]),
        *_accuracy_claims(results["accuracy"]),
        *_lmmse_claims(results["lmmse-loss"]),
    ]
