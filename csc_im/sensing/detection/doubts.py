"""Returns that are in the channel estimate, but that the radio or the processing may have put there."""

import numpy as np

from ...kernels.motion.bursts import CURVE, DELAY, SINE, SPEED
from ...radar.echoes import power
from ...radar.motion.geometry import Geometry
from ...radar.motion.searching import SearchRequest, is_sure
from ...radar.sums import ramps, wrapped
from ...waveform.symbols import spectra_to_period
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, band_taper
from .uncertainty import Returns

# A return that moves less than so many resolution cells is a remnant of the clutter.
_STILL_CELLS = 0.1
# A steep filter's delay puts the transmitter's leakage within so many cells of zero range.
_LEAKAGE_CELLS = 4.0
# A lone slow mover looks like a still return with a ripple of at least 0.93 of its size. A radio's stays below this.
_DEEPEST_RIPPLE = 0.8
# An alias must have so many times a return's own energy. Presumming weakens what it folds by 17 dB or more.
_ALIAS_MARGIN = 4.0
# The phase reference gives a mover's harmonics, and its copies on other paths, less than these shares of its energy.
_HARMONIC, _COPY = 10**-1.5, 10**-2.8


def is_clutter(geometry: Geometry, found: Returns) -> np.ndarray:
    in_cells = np.abs(found.places / geometry.layout.cells)
    return geometry.clutter & (in_cells[:, [SPEED, CURVE]].max(1) < _STILL_CELLS)


def unaliased_speeds(
    geometry: Geometry, fine: ChannelEstimate, summed: ChannelEstimate, row_seconds: float, places: np.ndarray
) -> np.ndarray:
    """Return each place's speed, or that of the fast target which presumming into such rows has folded onto it.

    The ``fine`` rows from before the summing show at which of the aliases the energy really is.
    """
    speeds, layout = places[:, SPEED], geometry.layout
    folds = round(row_seconds / np.median(np.diff(fine.times))) if row_seconds else 1
    if folds < 2 or not len(places):
        return speeds
    at_delays = ramps(fine.wf, -places[:, DELAY]) * band_taper(fine.wf)
    beams = np.exp(2j * np.pi * layout.window.carrier * np.outer(layout.antennas, places[:, SINE]))
    at_still = np.ascontiguousarray(summed.still[..., None] * at_delays.T, np.complex64)
    of_still = (fine.weights.astype(np.float32, copy=False) @ at_still.view(np.float32)).view(np.complex64)
    series = ((fine.matched @ at_delays.T.astype(np.complex64) - of_still) * beams[:, None]).sum(0)
    elapsed = fine.times - fine.times[0]
    series *= np.exp(2j * np.pi * layout.window.carrier * np.outer(elapsed / geometry.span, speeds))
    by_slot = np.zeros((folds, len(places)), complex)
    np.add.at(by_slot, np.rint(elapsed / row_seconds * folds).astype(int) % folds, series)
    aliases = power(np.fft.ifft(by_slot, axis=0))
    aliases[0] *= _ALIAS_MARGIN
    moves = np.abs(speeds) > layout.cells[SPEED] / 2  # The still returns were taken out of the series.
    orders = np.fft.fftfreq(folds, 1 / folds)[aliases.argmax(0)] * (moves | geometry.clutter)
    return speeds + orders * geometry.fold(row_seconds) / geometry.units[SPEED]


def is_flutter(geometry: Geometry, estimate: ChannelEstimate, found: Returns) -> np.ndarray:
    """Tell which returns are sidebands that a ripple of the radio's gain or phase puts on all that stands still.

    Such a ripple has a line at the opposite Doppler shift too, and gives every still return the same share of itself.
    Only leakage, which cannot move, can show that the radio is at fault.
    """
    wf, layout, still, taper = estimate.wf, geometry.layout, estimate.still, band_taper(estimate.wf)
    moves = np.abs(found.places[:, SPEED]) > layout.cells[SPEED] / 2
    if not moves.any():
        return moves
    profile = power(spectra_to_period(wf, still * taper, 2 * wf.shifts)).sum(0)
    if (
        not profile.any()
        or abs(wrapped(profile.argmax() / len(profile))) > _LEAKAGE_CELLS * layout.cells[DELAY]
    ):
        return np.zeros_like(moves)
    ripple = np.einsum("ak,ank->n", still.conj(), estimate.moving) / (
        estimate.totals[1] @ power(still).sum(0)
    )
    turns = np.exp(2j * np.pi * layout.window.carrier * np.outer(found.places[:, SPEED], layout.times))
    line, mirror = np.abs(turns @ ripple), np.abs(turns.conj() @ ripple)
    still_gains = np.sqrt(power(still * taper @ ramps(wf, -found.places[:, DELAY]).T).mean(0)) / taper.sum()
    return (
        moves & (line < _DEEPEST_RIPPLE) & (mirror > line / 2) & (line * still_gains > abs(found.gains) / 2)
    )


def is_blind(
    geometry: Geometry, places: np.ndarray, delay: float, reach: float = MAIN_LOBE_CELLS
) -> np.ndarray:
    """Tell which places are those of movers within the main lobe of the phase reference, which is at this delay."""
    cells = geometry.layout.cells
    moves = geometry.clutter | (np.abs(places[:, SPEED]) > cells[SPEED] / 2)
    return moves & (np.abs(wrapped(places[:, DELAY] - delay)) < reach * cells[DELAY])


def is_image(geometry: Geometry, request: SearchRequest, delay: float, found: Returns) -> np.ndarray:
    """Tell which returns the phase reference has made out of a stronger mover.

    One beside the direct path is split in delay, mirrored in speed, and given harmonics. And a mover's sidelobe on a
    path that serves as the reference leaves a faint copy of it on the others. The reference's own error raises the
    noise beside it, so a peak there must be beyond doubt.
    """
    blind, speeds = (
        is_blind(geometry, found.places, delay, MAIN_LOBE_CELLS + 1),
        np.abs(found.places[:, SPEED]),
    )
    shares = found.energies[:, None] / np.maximum(found.energies, np.finfo(float).tiny)
    alike = np.abs(speeds - speeds[:, None]) < geometry.layout.cells[SPEED]
    beside = blind[:, None] & blind & (shares < np.where(alike, 1, _HARMONIC))
    is_faint = blind & ~is_sure(geometry, request, found.energies / found.noises)
    return is_faint | (beside | (alike & (blind[:, None] | blind) & (shares < _COPY))).any(1)
