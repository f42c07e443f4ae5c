"""Moving scenes: their echoes, and the Cramér–Rao bound on what those tell."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...channels.targets import MAX_TARGETS
from ...kernels.motion.batches import bound_bursts, echo_bursts
from ...kernels.motion.bursts import DELAY, SINE, SPEED, TOTALS, BurstArrays
from ...kernels.runtime import batches
from ...kernels.runtime.launch import thread_count
from ...kernels.runtime.rows import padded
from ...support import checks
from ...waveform.parameters import Waveform, noise_variance
from ...waveform.symbols import bits_to_spectra, spectra_to_samples
from ..echoes import check_ranges, power
from .geometry import MAX_ANTENNAS, Geometry, checked_angles, checked_beams, checked_times

# These are the axes of a place that give a range, a velocity and an angle.
MEASURED = slice(DELAY, SINE + 1)


class Uncertainties(NamedTuple):
    """The standard deviations of targets' estimates, as ``sense`` and ``motion_bound`` give them.

    Each has the shape (..., targets), and is infinite where the echo does not determine the quantity.

    Attributes:
        ranges: The ranges' standard deviations, in metres.
        velocities: The radial velocities' standard deviations, in m/s.
        angles: The angles' standard deviations, in radians.
    """

    ranges: np.ndarray
    velocities: np.ndarray
    angles: np.ndarray


@dataclass(frozen=True)
class SentBurst:
    """Checked bits (..., K, p) and times (..., K), and how they are heard."""

    wf: Waveform
    bits: np.ndarray
    times: np.ndarray
    antennas: int
    beams: np.ndarray | None
    clutter: bool = False
    accelerating: bool = False

    @classmethod
    def checked(
        cls,
        wf: Waveform,
        bits: ArrayLike,
        times: ArrayLike,
        antennas: int,
        beams: ArrayLike | None,
        **fit: bool,
    ) -> "SentBurst":
        bits, starts = checks.bit_array(bits, wf.bits_per_symbol), checked_times(times)
        symbols, antennas = starts.shape[-1], checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        if bits.shape[-2:-1] != (symbols,) and (symbols > 1 or bits.ndim > 1):
            raise ValueError(
                f"there are {symbols} times, so bits must have shape (..., {symbols}, {wf.bits_per_symbol}), "
                f"not {bits.shape}"
            )
        sent = cls(wf, bits, starts, antennas, checked_beams(beams, symbols, antennas), **fit)
        sent.geometry(np.arange(symbols, dtype=float))  # This refuses what no times could mend.
        return sent

    @property
    def is_array(self) -> bool:
        """Whether echoes have an axis of antennas."""
        return self.antennas > 1 and self.beams is None

    def geometry(self, times: np.ndarray) -> Geometry:
        return Geometry(self.wf, times, self.antennas, self.beams, self.clutter, self.accelerating)

    def batch(self, **others: tuple[int, ...]) -> tuple[int, ...]:
        return checks.common_shape(**others, bits=self.bits.shape[:-2], times=self.times.shape[:-1])

    def pieces(self, batch: tuple[int, ...]) -> Iterator[tuple[slice, Geometry, np.ndarray]]:
        """Yield the flattened batch in slices that share their times, each with its geometry and its w_k."""
        words, symbols = checks.as_rows(self.bits, batch, axes=2), self.times.shape[-1]
        if self.times.size > symbols:
            for item, times in enumerate(checks.as_rows(self.times, batch)):
                yield slice(item, item + 1), self.geometry(times), bits_to_spectra(self.wf, words[[item]])
            return
        geometry, size = self.geometry(self.times.ravel()), symbols * self.antennas * self.wf.shifts
        for some in batches.slices(len(words), size, max(1 << 21, size * thread_count())):
            yield some, geometry, bits_to_spectra(self.wf, words[some])


def blank_bursts(weights: np.ndarray, outputs: int) -> BurstArrays:
    """Make the kernels' arrays for bursts with these |w|² (..., K, M), in which nothing is heard."""
    *batch, symbols, shifts = weights.shape
    rows = np.zeros((*batch, symbols, padded(shifts)))
    rows[..., :shifts] = weights
    return BurstArrays(
        np.zeros((*batch, outputs, symbols, 2, padded(shifts))), rows, np.zeros((*batch, TOTALS))
    )


def _on_threads(
    kernel: Callable[..., None], geometry: Geometry, bursts: BurstArrays, *rows: np.ndarray
) -> None:
    """Share a kernel's bursts among the threads. The ``rows`` are its other arguments, with a row for each burst."""

    def work(some: slice) -> None:
        kernel(geometry.layout, BurstArrays(*(each[some] for each in bursts)), *(each[some] for each in rows))

    batches.on_threads(work, len(bursts.weights), bursts.weights[0].size * geometry.antennas)


def carrier_phases(geometry: Geometry, places: np.ndarray) -> np.ndarray:
    """Return β / α, the carrier's phase at each place's delay."""
    return np.exp(-2j * np.pi * (geometry.layout.window.carrier * places[..., DELAY] % 1))


def deviations(places: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return standard deviations (..., AXES), with the sine's turned into the angle's."""
    spreads = np.sqrt(variances)
    with np.errstate(divide="ignore", invalid="ignore"):
        spreads[..., SINE] /= np.sqrt(np.maximum(1 - places[..., SINE] ** 2, 0))
    return spreads


def _checked_scene(
    sent: SentBurst, ranges: ArrayLike, velocities: ArrayLike, angles: ArrayLike, gains: ArrayLike
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Return ranges, velocities and sines (bursts, targets, AXES), gains (bursts, targets), and the batch shape."""
    ranges = np.atleast_1d(checks.numeric("ranges", ranges, real=True))
    velocities, gains = checks.numeric("velocities", velocities, real=True), checks.numeric("gains", gains)
    sines = np.sin(checked_angles("angles", angles))
    check_ranges(sent.wf, ranges)
    shape = checks.common_shape(
        ranges=ranges.shape, velocities=velocities.shape, angles=sines.shape, gains=gains.shape
    )
    batch = sent.batch(ranges=shape[:-1])
    places = np.stack([np.broadcast_to(each, shape) for each in (ranges, velocities, sines, 0.0)], -1)
    return (
        checks.as_rows(places, batch, float, axes=2),
        checks.as_rows(np.broadcast_to(gains, shape), batch, complex),
        batch,
    )


def motion_echo(
    wf: Waveform,
    bits: ArrayLike,
    times: ArrayLike,
    ranges: ArrayLike,
    velocities: ArrayLike = 0.0,
    angles: ArrayLike = 0.0,
    gains: ArrayLike = -1.0,
    *,
    antennas: int = 1,
    beams: ArrayLike | None = None,
) -> np.ndarray:
    """Return the noiseless echo of a burst that carries ``bits`` (..., K, p), in the shape that ``sense`` takes.

    H[a, n, k] = Σ α exp(-j2π (f_c + k/T) (2 r(t_n) - x_a sin θ) / c), where r(t) = r + v (t - the mean time).
    A target stands still within each symbol. ``add_noise`` adds the noise of one antenna or beam.

    Args:
        ranges: In metres at the mean time, (..., targets), from 0 to ``wf.max_range``.
        velocities: In m/s, positive for a target that recedes. Like the next two, broadcast against the ranges.
        angles: In radians from broadside, positive toward the higher antennas.
        gains: α, real or complex.

    See ``sense`` for the other arguments.

    >>> import csc_im
    >>> wf, times = csc_im.Waveform(), 2e-4 * np.arange(16)
    >>> csc_im.motion_echo(wf, np.zeros((16, 21)), times, ranges=3.0, velocities=-1.5, antennas=4).shape
    (4, 16, 2560)
    """
    sent = SentBurst.checked(wf, bits, times, antennas, beams)
    scene, alphas, batch = _checked_scene(sent, ranges, velocities, angles, gains)
    shape = (*([sent.antennas] if sent.is_array else []), sent.times.shape[-1], wf.samples_per_symbol)
    echo = np.empty((len(scene), *shape), complex)
    for some, geometry, spectra in sent.pieces(batch):
        places, bursts = scene[some] / geometry.units, blank_bursts(np.ones(spectra.shape), geometry.outputs)
        _on_threads(echo_bursts, geometry, bursts, places, alphas[some] * carrier_phases(geometry, places))
        heard = bursts.matched[..., 0, : wf.shifts] + 1j * bursts.matched[..., 1, : wf.shifts]
        echo[some] = spectra_to_samples(wf, heard * spectra[:, None]).reshape(-1, *shape)
    return echo.reshape(*batch, *shape)


def motion_bound(
    wf: Waveform,
    bits: ArrayLike,
    times: ArrayLike,
    ranges: ArrayLike,
    velocities: ArrayLike = 0.0,
    angles: ArrayLike = 0.0,
    gains: ArrayLike = -1.0,
    *,
    snr_db: float,
    antennas: int = 1,
    beams: ArrayLike | None = None,
    clutter: bool = False,
) -> Uncertainties:
    """Return the Cramér–Rao bound on the standard deviations of ``ranges``, ``velocities`` and ``angles``.

    It comes from the full Fisher matrix of those and the complex gains, and with ``clutter`` of an unknown still
    response too. The SNR is that of one symbol at one antenna, for a gain of 1. What the echo does not determine
    has an infinite bound. The arguments are those of ``motion_echo`` and ``sense``.

    >>> bits = np.random.default_rng(0).integers(2, size=(64, 21))
    >>> bound = motion_bound(Waveform(), bits, np.arange(64) * 2e-4, 3.0, 1.0, snr_db=20)
    >>> print(f"{bound.ranges[0]:.1e} m, {bound.velocities[0]:.1e} m/s")
    2.9e-06 m, 2.3e-05 m/s
    """
    sent = SentBurst.checked(wf, bits, times, antennas, beams, clutter=clutter)
    variance = noise_variance(wf, snr_db=snr_db)
    scene, alphas, batch = _checked_scene(sent, ranges, velocities, angles, gains)
    count = checks.integer("the number of targets", scene.shape[1], 1, MAX_TARGETS)
    variances = np.empty(scene.shape)
    for some, geometry, spectra in sent.pieces(batch):
        places, bursts = scene[some] / geometry.units, blank_bursts(power(spectra), 0)
        betas = alphas[some] * carrier_phases(geometry, places)
        _on_threads(bound_bursts, geometry, bursts, places, betas, variances[some])
        variances[some] *= variance * geometry.units**2
    told = scene if sent.antennas > 1 else scene[..., :SINE]
    variances[(told[:, :, None] == told[:, None]).all(-1).sum(-1) > 1] = math.inf  # Two targets coincide.
    if clutter:
        variances[scene[..., SPEED] == 0] = math.inf
    return Uncertainties(
        *np.moveaxis(deviations(scene, variances)[..., MEASURED], -1, 0).reshape(3, *batch, count)
    )
