"""The direct path as the reference for delay and phase, where the two ends share no clock.

Two oscillators turn and delay all paths alike. So each row is given the gain and the delay that hold its direct
path still. Where that path is weak, all that stands still is a reference with less noise.
"""

import numpy as np
from scipy import fft

from ...radar.echoes import power
from ...radar.flat_fit import fit_flat, joint_search
from ...radar.sums import OVERSAMPLING, EchoSums, cell, ramps, ratio, vertex_offset, wrapped
from ...waveform.parameters import Waveform
from ...waveform.symbols import spectra_to_period
from ..bursts import Rows

BLIND_CELLS = 2.0  # the taper's main lobe: a mover this near the direct path passes in part for its phase
WEAKEST = 10 ** (-25 / 10)  # of the strongest path's power; the taper's sidelobes are 6 dB below this
_CLEAR = 25.0  # times the median of a profile, which noise passes once in 10^7 cells
_DOMINANT = 0.6  # of the power; with less, the direct path's noise would double that at the walls
_MATCHINGS = 3
_MOST_RETURNS = 8  # that are fitted to place the direct path


def band_taper(wf: Waveform) -> np.ndarray:
    """Hann's window over the subcarriers that the chirp sweeps."""
    spectrum = power(wf.coefficients)
    across = (wf.subcarriers - spectrum @ wf.subcarriers) * cell(wf)
    return np.cos(np.pi * np.clip(across, -0.5, 0.5)) ** 2


def first_arrival(wf: Waveform, matched: np.ndarray) -> float:
    """The delay in symbols of the earliest clear path, from conj(w_k) b_k (antennas, symbols, M) of any phases."""
    points = fft.next_fast_len(OVERSAMPLING * wf.shifts)
    profiles = spectra_to_period(wf, matched * band_taper(wf), points)
    top = int(power(profiles).sum((0, 1)).argmax())
    profile = power(np.einsum("anp,an->ap", profiles, profiles[..., top].conj())).sum(0)
    before = top - np.arange(points * wf.cp_size // wf.fft_size + 1)
    earlier, here, later = (profile.take(before + step, mode="wrap") for step in (-1, 0, 1))
    clear = here > max(WEAKEST * profile[top], _CLEAR * np.median(profile))
    first = np.flatnonzero(clear & (here >= earlier) & (here >= later)).max(initial=0)
    low, peak, high = np.sqrt([earlier[first], here[first], later[first]])
    between = np.clip(vertex_offset(low, peak, high), -1, 1)
    return float(wrapped((before[first] + between) / points))


def _direct_gains(wf: Waveform, rows: Rows) -> np.ndarray:
    """At each antenna, of the path at delay 0 in steady rows."""
    taper = band_taper(wf)
    return rows.matched.sum(1) @ taper / (rows.weights.sum(0) @ taper)


def is_dominant(wf: Waveform, rows: Rows) -> bool:
    """Whether the direct path has most of the power of steady rows."""
    weights = rows.weights.sum(0) * band_taper(wf)
    return bool(
        power(_direct_gains(wf, rows)).sum() > _DOMINANT * power(rows.still).sum(0) @ weights / weights.sum()
    )


def corrections(wf: Waveform, rows: Rows, by_all: bool) -> np.ndarray:
    """The factors (rows, M) that undo each row's own gain and delay.

    They go by the direct path, which must be near delay 0, or else ``by_all`` that stands still.
    """
    taper, across = band_taper(wf), wf.subcarriers / wf.shifts
    direct = rows.matched @ taper
    strongest = direct[:, power(direct).sum(0).argmax()]
    factors = np.exp(-1j * np.angle(strongest.conj() @ direct))[:, None] * np.ones(wf.shifts)
    powers = across[:, None] ** np.arange(3)
    for _ in range(_MATCHINGS):
        steadied = rows._replace(matched=rows.matched * factors)
        still = steadied.still
        reference = (still if by_all else _direct_gains(wf, steadied)[:, None]).conj() * taper
        heard = np.einsum("ak,ank->nk", reference, steadied.matched) @ powers[:, :2]
        moments = rows.weights @ ((reference * still).sum(0)[:, None] * powers)
        gains, slopes = np.einsum("nij,nj->in", np.linalg.pinv(moments[:, [[0, 1], [1, 2]]]), heard)
        slopes = ratio(slopes, gains)
        slopes /= np.maximum(1, np.abs(slopes) / np.pi)  # half a cell a step, as far as a line holds
        factors = ratio(factors * np.exp(-np.outer(slopes, across)), gains[:, None])
    return factors


def direct_response(wf: Waveform, rows: Rows) -> np.ndarray:
    """The direct path's size and delay in steady rows, as its response (M,).

    The taper's peak is pulled by paths beside it, so a joint fit places it, unless that splits it in two.
    """
    matched, weights = rows.matched.sum(1), rows.weights.sum(0)
    delay, taper = first_arrival(wf, matched[:, None]), band_taper(wf)
    sums = EchoSums(matched[power(matched).sum(1).argmax()], weights, 0.0, 0.0)
    window = delay - BLIND_CELLS * cell(wf), delay + wf.cp_size / wf.fft_size
    returns = fit_flat(wf, joint_search(wf, None)._replace(most=_MOST_RETURNS), sums, window)
    strong = power(returns.gains) > WEAKEST * power(returns.gains).max(initial=0)
    near = returns.delays[strong & (np.abs(returns.delays - delay) < cell(wf))]
    response = ramps(wf, float(near[0]) if len(near) == 1 else delay)
    return response * np.sqrt(power(matched @ (taper * response.conj())).mean()) / (weights @ taper)
