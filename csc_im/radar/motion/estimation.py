"""Range, velocity and angle from the echo of a burst."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.motion.batches import Findings, sense_bursts
from ...kernels.motion.bursts import AXES, CURVE, DELAY, FREEDOM, RECEIVED, SINE, SPEED, WEIGHT, BurstArrays
from ...kernels.radar.sample_batches import MAX_ENERGY
from ...kernels.runtime import batches
from ...kernels.runtime.launch import launch
from ...support import checks
from ...support.notices import Notice, collecting, notify
from ...waveform.parameters import Waveform
from ...waveform.symbols import samples_to_spectra
from ..echoes import power
from .caveats import caveats
from .geometry import Geometry
from .scenes import MEASURED, SentBurst, Uncertainties, blank_bursts, carrier_phases, deviations
from .searching import SearchRequest, blank_findings, energies, is_unwanted, plan_search, unproven_unfoldings


@dataclass(frozen=True)
class MotionEstimate:
    """Targets found in bursts, nearest first. Where they were counted, NaN fills the shorter lists.

    Attributes:
        ranges: In metres at the burst's mean time, (..., targets).
        velocities: In m/s, positive for a target that recedes.
        angles: In radians from broadside, or NaN with one antenna.
        gains: Each target's complex gain α.
        accelerations: In m/s², or NaN unless they were fitted.
        uncertainties: The standard deviations of its ``ranges``, ``velocities`` and ``angles``, by the
            Cramér–Rao bound at the estimate. They presume the right peak.
        count: The number of targets in each burst, (...).
        snr_db: The SNR of a gain of 1 in one symbol at one antenna, from the fit's residual, (...).
        unambiguous_velocity: λ / (4 · the mean interval) in m/s, (...).
        notices: The caveats that were logged, each with a ``kind`` and a ``message``.
    """

    ranges: np.ndarray
    velocities: np.ndarray
    angles: np.ndarray
    gains: np.ndarray
    accelerations: np.ndarray
    uncertainties: Uncertainties
    count: np.ndarray
    snr_db: np.ndarray
    unambiguous_velocity: np.ndarray
    notices: tuple[Notice, ...] = ()


def _checked_echo(sent: SentBurst, echo: ArrayLike) -> np.ndarray:
    """Return the samples as (..., outputs, K, samples)."""
    samples, symbols = checks.numeric("echo", echo, sent.wf.samples_per_symbol), sent.times.shape[-1]
    tail = (sent.antennas, symbols) if sent.is_array else (symbols,)
    if samples.shape[-1 - len(tail) : -1] != tail:
        what = f"{sent.antennas} antennas and {symbols} times" if sent.is_array else f"{symbols} times"
        raise ValueError(
            f"with {what}, echo must have shape (..., {', '.join(map(str, tail))}, {samples.shape[-1]}), "
            f"not {samples.shape}"
        )
    return samples if sent.is_array else samples[..., None, :, :]


def _matched(wf: Waveform, samples: np.ndarray, spectra: np.ndarray) -> BurstArrays:
    """Make the kernels' arrays from samples (bursts, outputs, K, samples) and w_k (bursts, K, M)."""
    count, outputs, symbols, length = samples.shape
    bursts, energies = blank_bursts(power(spectra), outputs), np.empty((count, outputs))

    def fill(some: slice) -> None:
        for row in range(some.start, some.stop):
            item, output = divmod(row, outputs)
            with np.errstate(over="ignore", invalid="ignore"):  # An energy that overflows is refused later.
                heard = samples_to_spectra(wf, samples[item, output].astype(complex, copy=False))
                energies[item, output] = np.einsum("ij,ij", heard.view(float), heard.view(float))
                heard *= spectra[item].conj()
            planar = bursts.matched[item, output, :, :, : wf.shifts]
            planar[:, 0], planar[:, 1] = heard.real, heard.imag

    batches.on_threads(fill, count * outputs, symbols * length)
    if not (energies < MAX_ENERGY).all():
        raise ValueError("the echo's energy overflows; scale it down")
    bursts.totals[:, RECEIVED], bursts.totals[:, FREEDOM] = energies.sum(1), outputs * symbols * wf.shifts
    bursts.totals[:, WEIGHT] = bursts.weights.sum((1, 2))
    return bursts


def _searched(
    geometry: Geometry, request: SearchRequest, samples: np.ndarray, spectra: np.ndarray
) -> Findings:
    """Search bursts. One in which an extended body may have passed for a fast target is repeated without aliases."""
    grid, rule = plan_search(geometry, request)

    def search(rows: slice | np.ndarray, fold: float) -> Findings:
        bursts = _matched(geometry.wf, samples[rows], spectra[rows])
        found = blank_findings(len(bursts.totals), rule.most)
        launch(
            sense_bursts, len(bursts.totals), geometry.layout, grid, rule._replace(fold=fold), bursts, found
        )
        return found

    found = search(slice(None), rule.fold)
    is_unproven = unproven_unfoldings(geometry, request, found.places, np.nan_to_num(energies(found)))
    if len(again := np.flatnonzero(is_unproven.any(1))):
        for whole, part in zip(found, search(again, 0.0), strict=True):
            whole[again] = part
    return found


def _in_units(geometry: Geometry, request: SearchRequest, found: Findings) -> Findings:
    """Convert places and variances to metres and seconds, and β to α. Log the burst's caveats."""
    places = found.places * geometry.units
    noise = np.maximum(found.noise, np.finfo(float).tiny)  # An infinite bound stays so without noise.
    variances = found.variances * noise[:, None, None] * geometry.units**2
    for notice in caveats(geometry, request, found):
        notify(notice.kind, notice.text)
    gains = found.gains * carrier_phases(geometry, np.nan_to_num(found.places)).conj()
    with np.errstate(over="ignore"):
        unwanted = is_unwanted(geometry, request, found.places[..., SPEED], energies(found) / noise[:, None])
    places[unwanted] = variances[unwanted] = gains[unwanted] = np.nan
    return Findings(places, gains, variances, found.overlaps, found.noise)


def _gather(sent: SentBurst, request: SearchRequest, found: Findings, limits: np.ndarray) -> MotionEstimate:
    batch, count = limits.shape, np.isfinite(found.places[..., DELAY]).sum(-1)
    width = request.targets or int(count.max(initial=0))
    order = np.argsort(found.places[..., DELAY], axis=1)[:, :width]
    places, spreads = (
        np.moveaxis(np.take_along_axis(each, order[..., None], 1), -1, 0).reshape(AXES, *batch, width)
        for each in (found.places, deviations(found.places, found.variances))
    )
    with np.errstate(divide="ignore"):
        snr_db = -10 * np.log10(found.noise * sent.wf.shifts)
    unknown = np.full(places[SINE].shape, np.nan)
    return MotionEstimate(
        ranges=places[DELAY],
        velocities=places[SPEED],
        angles=np.arcsin(places[SINE]) if sent.antennas > 1 else unknown,
        accelerations=places[CURVE] if sent.accelerating else unknown.copy(),
        gains=np.take_along_axis(found.gains, order, 1).reshape(*batch, width),
        uncertainties=Uncertainties(*spreads[MEASURED]),
        count=count.reshape(batch),
        snr_db=snr_db.reshape(batch),
        unambiguous_velocity=limits,
    )


def sense(
    wf: Waveform,
    echo: ArrayLike,
    bits: ArrayLike,
    times: ArrayLike,
    targets: int | None = None,
    antennas: int = 1,
    beams: ArrayLike | None = None,
    clutter: bool = False,
    *,
    false_alarm: float = 0.01,
    max_targets: int = 16,
    max_velocity: float | None = None,
    accelerating: bool = False,
) -> MotionEstimate:
    """Find range, velocity and angle together, from the echo of a burst of symbols that carry ``bits``.

    All targets are fitted at once to the model of ``motion_echo``, with their walk through range cells and the
    beam's squint. A burst holds up to 2²³ values: symbols · antennas · subcarriers.

    Args:
        echo: (..., K, cp_size + fft_size), or (..., A, K, cp_size + fft_size) for antennas without beams.
        bits: (..., K, p).
        times: When each symbol starts, in seconds, (K,) or (..., K). They must rise, evenly or not.
        targets: How many there are. ``None`` counts them, up to ``max_targets``.
        antennas: A, on a line and half a carrier wavelength apart.
        beams: The angle in radians to which the antennas are steered for each symbol, (K,).
        clutter: Remove whatever stands still, by least squares on each subcarrier.
        false_alarm: When counting, the probability that noise adds a target to a burst.
        max_velocity: In m/s, each way. The default is the unambiguous velocity, λ / (4 · the mean interval),
            beyond which a target is placed only if its walk proves it.
        accelerating: Fit each target's acceleration too. Otherwise a strong one that accelerates counts as several.

    >>> from csc_im import motion_echo
    >>> wf, times = Waveform(), np.arange(16) * 2e-4
    >>> bits = np.random.default_rng(0).integers(2, size=(16, 21))
    >>> echo = motion_echo(wf, bits, times, [2, 4.5], [1.5, -3], [0.3, -0.1], antennas=4)
    >>> found = sense(wf, echo, bits, times, antennas=4)
    >>> found.ranges.round(6), found.velocities.round(6), found.angles.round(6)
    (array([2. , 4.5]), array([ 1.5, -3. ]), array([ 0.3, -0.1]))
    """
    sent = SentBurst.checked(wf, bits, times, antennas, beams, clutter=clutter, accelerating=accelerating)
    request = SearchRequest(targets, false_alarm, max_targets, max_velocity)
    samples = _checked_echo(sent, echo)
    batch = sent.batch(echo=samples.shape[:-3])
    rows = np.broadcast_to(samples, batch + samples.shape[-3:]).reshape(-1, *samples.shape[-3:])
    found, limits = blank_findings(len(rows), targets or max_targets), np.empty(len(rows))
    with collecting() as notices:
        for some, geometry, spectra in sent.pieces(batch):
            part = _searched(geometry, request, rows[some], spectra)
            for whole, values in zip(found, _in_units(geometry, request, part), strict=True):
                whole[some] = values
            limits[some] = geometry.unambiguous_velocity
    return replace(_gather(sent, request, found, limits.reshape(batch)), notices=tuple(notices))
