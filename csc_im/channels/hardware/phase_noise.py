"""An oscillator's phase noise, by name or from a table."""

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # SciPy defers the slow import of its integrate module until its first use.
from numpy.typing import ArrayLike

from ...support import checks
from ...support.notices import Refusal
from ...support.text import plain
from ...support.writing import FilePath
from ...waveform.parameters import digest
from ..formats.offset_tables import read_phase_noise

# An integral over offsets uses this many logarithmically spaced points, beside the table's own.
_STEPS = 4096
# No oscillator has more noise than this in dBc/Hz, even 1 Hz from its carrier.
_HIGHEST_DBC = 60


@dataclass(frozen=True, eq=False)
class PhaseNoise:
    """An oscillator's single-sideband noise L(f), which is the two-sided spectrum of its phase in rad²/Hz.

    It is interpolated linearly in decibels against the offset's logarithm, and is constant beyond the given points.

    Args:
        offsets: In Hz, ascending.
        levels_dbc: In dBc/Hz.

    >>> print(PhaseNoise([1e3, 1e5], [-80, -120]).density(1e4))
    1e-10
    """

    offsets: ArrayLike
    levels_dbc: ArrayLike

    def __post_init__(self) -> None:
        offsets = checks.numeric("offsets", self.offsets, real=True).astype(float)
        levels = checks.numeric("levels_dbc", self.levels_dbc, real=True).astype(float)
        if offsets.ndim != 1 or offsets.shape != levels.shape or len(offsets) < 2:
            raise ValueError("phase noise needs two or more offsets, and a level for each")
        if offsets[0] <= 0 or (np.diff(offsets) <= 0).any():
            raise ValueError("the offsets of phase noise must be above 0 Hz and ascend, each given once")
        if levels[-1] >= 0 or levels.max() > _HIGHEST_DBC:
            raise ValueError(
                f"phase noise of {levels.max():g} dBc/Hz is absurd; write it with its minus sign"
            )
        vars(self).update(offsets=offsets, levels_dbc=levels)

    @cached_property
    def name(self) -> str:
        """The name that results files give it."""
        numbers = digest(np.asarray(self.offsets), np.asarray(self.levels_dbc))
        return "60ghz" if numbers == digest(_OFFSETS_60GHZ, _LEVELS_60GHZ) else f"table-{numbers}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PhaseNoise) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def density(self, frequencies: ArrayLike) -> np.ndarray:
        """Return L(f) in rad²/Hz at these offsets in Hz."""
        logs = np.log(np.maximum(np.abs(frequencies), np.finfo(float).tiny))
        return 10 ** (np.interp(logs, np.log(self.offsets), np.asarray(self.levels_dbc)) / 10)

    def integrals(self, edges: np.ndarray, moment: int = 0) -> np.ndarray:
        """Return ∫ f^moment L(f) df over each interval between ascending ``edges``.

        The grid includes the table's own points, so that narrow spurs are not missed.
        """
        lowest = min(np.min(self.offsets), edges[edges > 0][0]) / 1e3
        grid = np.unique(np.r_[edges, np.geomspace(lowest, edges[-1], _STEPS), self.offsets])
        grid = grid[(grid >= edges[0]) & (grid <= edges[-1])]
        sums = scipy.integrate.cumulative_trapezoid(grid**moment * self.density(grid), grid, initial=0)
        return np.diff(sums[np.searchsorted(grid, edges)])


# The "60ghz" model has a pole at 1 MHz and a zero at 100 MHz. At 20 points per decade, its table stays within 0.01 dB
# of the formula.
_OFFSETS_60GHZ = np.geomspace(1e4, 1e10, 121)
_LEVELS_60GHZ = -90 + 10 * np.log10((1 + (_OFFSETS_60GHZ / 100e6) ** 2) / (1 + (_OFFSETS_60GHZ / 1e6) ** 2))


def as_phase_noise(source: FilePath | PhaseNoise) -> PhaseNoise:
    """Return the phase noise ``"60ghz"``, or read one from a table of offsets and levels in dBc/Hz."""
    if isinstance(source, PhaseNoise):
        return source
    if isinstance(source, str) and plain(source).lower() == "60ghz":
        return PhaseNoise(_OFFSETS_60GHZ, _LEVELS_60GHZ)
    if not isinstance(source, str | os.PathLike) or not os.path.exists(source):
        raise Refusal(f"`phase_noise` must be 60ghz or a table's file, and there is no file {source}")
    offsets, levels = read_phase_noise(source)
    try:
        return PhaseNoise(offsets, levels)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
