"""Returns that a strong still path makes, through the phase noise of a radio or through serving as its reference."""

import itertools
import math

import numpy as np

from ...kernels.motion.batches import Findings
from ...kernels.motion.bursts import DELAY, SINE, SPEED
from ...kernels.runtime.lanes import LANES
from ...kernels.runtime.rows import padded
from ...radar.echoes import power
from ...radar.motion.caveats import energies
from ...radar.motion.geometry import Geometry
from ...radar.motion.scenes import responses
from ...radar.sums import ramps, ratio, vertex_offset
from ...waveform.symbols import spectra_to_period
from ..bursts import Rows
from ..sources.direct_path import BLIND_CELLS, WEAKEST, band_taper
from .detections import Merged

_SURE = 3.0  # standard deviations by which a delay's noise must pass the burst's, to be taken as its own
_SPEEDS = 64  # at which a delay's noise is sampled
_NOISY = 1.6  # times the usual: three standard deviations of the median of that many
_ON_PEAK = 0.03  # cells
_SAME_SPEED = 0.3  # cells
_HARMONIC = 10**-1.5  # of a mover's energy beside the direct path: less may be its overtone
_LIKE = 1.6  # a ratio of two gains that counts as 1


def without(geometry: Geometry, rows: Rows, found: Findings, which: np.ndarray) -> Rows:
    """The rows less some of the returns that were found in them."""
    if not len(which):
        return rows
    moving = responses(geometry, found.places[0, which][None], found.gains[0, which][None], threads=1)[0]
    return rows._replace(matched=rows.matched - rows.weights * moving)


def _noise_at(geometry: Geometry, rows: Rows, places: np.ndarray) -> np.ndarray:
    """The energy of all rows at each place's delay and angle, whatever its speed."""
    layout = geometry.layout
    matched = rows.moving if geometry.clutter else rows.matched
    beams = np.exp(2j * np.pi * layout.window.carrier * np.outer(layout.antennas, places[:, SINE]))
    heard = np.einsum("ani,ai->ni", matched @ ramps(geometry.wf, -places[:, DELAY]).T, beams)
    return ratio(power(heard), geometry.antennas * rows.weights.sum(1, keepdims=True)).sum(0)


def quiet_delays(geometry: Geometry, rows: Rows, noise: float) -> np.ndarray:
    """At each delay of the scan, σ² over the noise there: the median over many speeds, which movers hardly raise."""
    wf, window = geometry.wf, geometry.layout.window
    matched = rows.moving if geometry.clutter else rows.matched
    turns = np.linspace(-0.5, 0.5, _SPEEDS, endpoint=False) * len(rows.times)
    by_speed = np.exp(2j * np.pi * np.outer(turns, geometry.layout.times)) @ matched
    profiles = sum(power(spectra_to_period(wf, each, LANES * window.size)) for each in by_speed)
    local = (
        np.median(profiles, axis=0) / math.log(2) / rows.weights.sum()
    )  # as if all antennas had it in phase
    usual = max(np.median(local), noise)
    quiet = np.where(local > _NOISY * usual, noise / np.maximum(local - usual + noise, noise), 1.0)
    return np.resize(quiet, padded(window.points)).astype(np.float32)


def above_local_noise(
    geometry: Geometry, rows: Rows, found: Findings, level: float
) -> tuple[Findings, np.ndarray]:
    """The findings without returns that do not stand clear of the noise at their own delay; and that noise.

    A chirp sweeps its band in time, so phase noise within a symbol spreads a strong path over the delays beside
    it, at every speed. Returns that fail are given back to the noise, which may make more of them fail.
    """
    kept, noises = np.flatnonzero(np.isfinite(found.gains[0])), np.full(found.gains.shape[1], found.noise[0])
    while len(kept):
        places = found.places[0, kept]
        beside = (np.abs(places[:, None, DELAY] - places[:, DELAY]) < geometry.layout.cells[DELAY] / 2).sum(1)
        freedom = np.maximum(len(rows.times) - geometry.clutter - 2 * beside, 2)
        local = _noise_at(geometry, without(geometry, rows, found, kept), places) / freedom
        is_noisy = local > found.noise[0] * (1 + _SURE / np.sqrt(freedom))
        noises[kept] = np.where(is_noisy, local, found.noise[0])
        failing = is_noisy & (energies(found)[0, kept] < local * freedom * np.expm1(level / freedom))
        if not failing.any():
            break
        kept = kept[~failing]
    gains = np.full_like(found.gains, np.nan)
    gains[0, kept] = found.gains[0, kept]
    return found._replace(
        gains=gains, places=np.where(np.isnan(gains)[..., None], np.nan, found.places)
    ), noises


def _still_gains(geometry: Geometry, rows: Rows, delays: np.ndarray) -> np.ndarray:
    """The size of what stands still at these delays."""
    taper = band_taper(geometry.wf) * rows.weights.sum(0)
    return np.sqrt(power(rows.still * taper @ ramps(geometry.wf, -delays).T).mean(0)) / taper.sum()


def without_flutter(geometry: Geometry, rows: Rows, targets: list[Merged]) -> list[Merged]:
    """Without what a changing gain makes of a still return: weaker ones at its very delay, moving both ways."""
    if len(targets) < 2:
        return targets
    cell, places = geometry.layout.cells[DELAY], np.array([each.place for each in targets])
    delays, spreads = places[:, DELAY], np.array([each.deviations[DELAY] for each in targets])
    before, here, after = (_still_gains(geometry, rows, delays + step * cell / 2) for step in (-1, 0, 1))
    off_peak = np.abs(vertex_offset(before, here, after)) * cell / 2
    is_on = (2 * here > before + after) & (off_peak < _ON_PEAK * cell + _SURE * spreads)
    is_on &= here > _SURE * np.array([each.gain for each in targets])
    is_on &= np.abs(places[:, SPEED]) > geometry.layout.cells[SPEED] / 2
    opposite = (places[:, None, SPEED] * places[:, SPEED] < 0) & (np.abs(delays[:, None] - delays) < cell / 2)
    return list(itertools.compress(targets, ~(is_on & (opposite & is_on).any(1))))


def moved_off_walls(geometry: Geometry, rows: Rows, targets: list[Merged], zero: float) -> list[Merged]:
    """The targets, with one beside the direct path, at delay ``zero``, in place of its ghosts.

    Such a mover passes in part for the direct path's own phase. Taking that out moves every wall the other way,
    each by the same share of its gain.
    """
    if len(targets) < 2:
        return targets
    cells = geometry.layout.cells
    places, gains = np.array([each.place for each in targets]), np.array([each.gain for each in targets])
    walls = _still_gains(geometry, rows, places[:, DELAY])
    is_blind = places[:, DELAY] - zero < BLIND_CELLS * cells[DELAY]
    on_wall = ~is_blind & (walls**2 > WEAKEST) & (walls > _LIKE * gains)
    together = np.abs(places[:, None, SPEED] - places[:, SPEED]) < _SAME_SPEED * cells[SPEED]
    np.fill_diagonal(together, False)
    shares = np.log(gains / np.maximum(walls, WEAKEST))
    alike = np.abs(shares[:, None] - shares) < np.log(_LIKE)
    is_ghost = on_wall & (together & (is_blind | (on_wall & alike))).any(1)
    kept, stands = [], ~is_ghost & is_blind
    for index, target in enumerate(targets):
        if not is_ghost[index]:
            kept.append(target)
        elif not (together[index] & stands).any():
            place, stands[index] = target.place.copy(), True
            place[DELAY] = zero + BLIND_CELLS * cells[DELAY] / 2
            kept.append(target._replace(place=place, gain=gains[index] / walls[index]))
    return kept


def without_overtones(geometry: Geometry, targets: list[Merged], zero: float) -> list[Merged]:
    """Dividing by the gain of a direct path that has a mover beside it gives that mover faint overtones."""
    beside = [each.place[DELAY] - zero < BLIND_CELLS * geometry.layout.cells[DELAY] for each in targets]
    faint = _HARMONIC * max((each.energy for each in itertools.compress(targets, beside)), default=0.0)
    return [
        each
        for each, is_beside in zip(targets, beside, strict=True)
        if not (is_beside and each.energy < faint)
    ]
