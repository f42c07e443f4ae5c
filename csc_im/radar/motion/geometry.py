"""A burst's times, antennas and beams: checked, in the kernels' units, and with what they can resolve."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.motion.bursts import AXES, CURVE, DELAY, SINE, SPEED, BurstLayout
from ...kernels.runtime.rows import padded
from ...support import checks
from ...waveform.parameters import SPEED_OF_LIGHT, Waveform
from ..echoes import carrier_limits, check_radar, delay_window
from ..sums import cell

MAX_ANTENNAS = 1024
# A burst holds so many values, symbols · antennas · subcarriers. Each takes 32 bytes while it is searched.
MAX_BURST = 1 << 23


def check_size(wf: Waveform, symbols: int, antennas: int) -> None:
    if symbols < 2:
        raise ValueError(f"a velocity needs at least 2 symbols, not {symbols}; estimate_range takes one")
    if symbols > (most := MAX_BURST // (antennas * padded(wf.shifts))):
        raise ValueError(
            f"a burst holds at most {MAX_BURST} values, which is {most} symbols of this "
            f"waveform at {antennas} antenna{'s' if antennas > 1 else ''}, not {symbols}; split it into several"
        )


def check_carrier(wf: Waveform) -> None:
    check_radar(wf, coherent=False)
    lowest, highest = carrier_limits(wf)
    if not lowest < wf.carrier < highest:
        raise ValueError(
            f"velocity and angle come from the carrier's phase, so they need a carrier between {lowest:g} Hz "
            f"(half the band) and {highest:g} Hz, not {wf.carrier:g}; correct the carrier"
        )


def checked_times(times: ArrayLike) -> np.ndarray:
    """Return the symbols' starts (..., K) in seconds."""
    given = checks.numeric("times", times, real=True)
    if given.ndim == 0:
        raise ValueError("times must hold each symbol's start in seconds, such as np.arange(64) * 2e-4")
    starts = given.astype(float)
    for *burst, symbol in np.argwhere(np.diff(starts) <= 0)[:1]:
        earlier, later = starts[tuple(burst)][symbol : symbol + 2]
        raise ValueError(
            f"times must rise, but symbol {symbol + 1} is at {later:.12g} s and the one before at "
            f"{earlier:.12g} s. If a counter has wrapped, undo that with numpy.unwrap(times, period=its range); "
            "if not, sort the symbols by time, and give each time once"
        )
    return starts


def checked_angles(name: str, angles: ArrayLike) -> np.ndarray:
    angles = checks.numeric(name, angles, real=True).astype(float)
    for outside in angles[np.abs(angles) > math.pi / 2 * (1 + 1e-12)][:1]:
        raise ValueError(f"{name} must be in radians from broadside, within ±π/2, not {outside:g}")
    return angles


def checked_beams(beams: ArrayLike | None, symbols: int, antennas: int) -> np.ndarray | None:
    if beams is None:
        return None
    angles = checked_angles("beams", beams)
    if antennas == 1:
        raise ValueError("beams are formed by an array; give its number of antennas too")
    if angles.shape != (symbols,):
        raise ValueError(
            f"beams must hold one angle for each of the {symbols} symbols, not shape {angles.shape}; "
            f"np.resize(angles, {symbols}) repeats a sweep"
        )
    return angles


@dataclass(frozen=True, eq=False)
class Geometry:
    """One burst's checked times (K,), antennas and beams.

    Attributes:
        reach: The metres that one second of delay stands for: half the wave's speed for a range, and all of it
            for a path.
        positions: Where the antennas lie on their line, in carrier wavelengths. By default they are half of one apart.
    """

    wf: Waveform
    times: np.ndarray
    antennas: int = 1
    beams: np.ndarray | None = None
    clutter: bool = False
    accelerating: bool = False
    reach: float = SPEED_OF_LIGHT / 2
    positions: np.ndarray | None = None

    def __post_init__(self) -> None:
        check_carrier(self.wf)
        check_size(self.wf, len(self.times), self.antennas)
        if self.clutter and len(self.times) - len(self.layout.edges) < 1:
            raise ValueError(
                "removing clutter takes up one symbol of each beam, and a velocity needs two more; "
                "use more symbols, or repeat the beams"
            )

    @property
    def outputs(self) -> int:
        return self.antennas if self.beams is None else 1

    @functools.cached_property
    def span(self) -> float:
        """The kernels' unit of time, in seconds: the length of an even burst that resolves as well."""
        return math.sqrt(12 * np.var(self.times - self.times[0]))

    @functools.cached_property
    def units(self) -> np.ndarray:
        """What a place of the kernels is multiplied by to give metres, m/s, a sine and m/s²."""
        metres = self.reach * self.wf.duration
        return np.array([metres, metres / self.span, 1.0, 2 * metres / self.span**2])

    @functools.cached_property
    def resolution(self) -> np.ndarray:
        """A resolution cell along each axis, in metres, m/s, a sine and m/s²."""
        return self.layout.cells * self.units

    def fold(self, interval: float) -> float:
        """Return the velocity that turns the carrier once in this many seconds."""
        return self.reach / (self.wf.carrier * interval)

    @functools.cached_property
    def usual_fold(self) -> float:
        """The velocity that turns the carrier once in the median interval."""
        return self.fold(float(np.median(np.diff(self.times))))

    @functools.cached_property
    def unambiguous_velocity(self) -> float:
        """The fastest velocity that does not alias, which for a range is λ / (4 · the mean interval)."""
        return self.fold(float(np.ptp(self.times)) / (len(self.times) - 1)) / 2

    @property
    def offsets(self) -> np.ndarray:
        """The antennas' positions from their middle, in wavelengths."""
        positions = np.arange(self.antennas) / 2 if self.positions is None else self.positions
        return positions - positions.mean()

    @functools.cached_property
    def unambiguous_sine(self) -> float:
        """The sine of the widest angle that has no grating lobe nearer to broadside, or 0 for one antenna."""
        gaps = np.diff(np.sort(self.offsets))
        if not len(gaps):
            return 0.0
        multiples = gaps / gaps.min()
        return min(1.0, 0.5 / gaps.min()) if np.allclose(multiples, np.rint(multiples), atol=0.05) else 1.0

    @functools.cached_property
    def layout(self) -> BurstLayout:
        window, elapsed = delay_window(self.wf), self.times - self.times[0]
        offsets = 2 * self.offsets  # These are in half wavelengths.
        steering, groups = np.zeros((0, self.antennas), complex), np.zeros(len(self.times), int)
        if self.beams is not None:
            steering = np.exp(-1j * np.pi * np.outer(np.sin(self.beams), offsets)) / math.sqrt(self.antennas)
            groups = np.unique(self.beams.round(9), return_inverse=True)[1]
        cells = np.empty(AXES)
        aperture = np.ptp(offsets) * self.antennas / (self.antennas - 1) if self.antennas > 1 else 1.0
        cells[DELAY], cells[SINE] = cell(self.wf), 2 / aperture
        # One cell of speed or of curve turns the carrier by half a turn at the burst's ends.
        cells[SPEED], cells[CURVE] = 1 / window.carrier, 2 / window.carrier
        return BurstLayout(
            window=window,
            times=(elapsed - elapsed.mean()) / self.span,
            antennas=-offsets / (2 * window.carrier),
            steering=steering,
            order=np.argsort(groups, kind="stable"),
            edges=np.r_[0, np.cumsum(np.bincount(groups))],
            clutter=bool(self.clutter),
            accelerating=bool(self.accelerating),
            cells=cells,
        )


def even_burst(
    wf: Waveform, symbols: int, interval: float, antennas: int, beams: int, *, clutter: bool
) -> Geometry:
    """Lay out symbols at an even interval, under so many beams in turn, whose sines divide -1 to 1 evenly."""
    symbols = checks.integer("symbols", symbols, 1, MAX_BURST)
    antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
    check_size(wf, symbols, antennas)
    length = wf.samples_per_symbol / wf.sample_rate
    if checks.number("interval", interval, 0, 1e6) < length * (1 - 1e-9):
        raise ValueError(
            f"the interval, {interval:g} s, is shorter than a symbol; give at least {length * 1.001:.4g}"
        )
    angles = None
    if checks.integer("beams", beams, 0, symbols):
        angles = np.resize(np.arcsin((2 * np.arange(beams) + 1) / beams - 1), symbols)
    return Geometry(
        wf, np.arange(symbols) * interval, antennas, checked_beams(angles, symbols, antennas), clutter
    )
