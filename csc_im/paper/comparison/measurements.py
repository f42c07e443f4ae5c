"""Each waveform's row of the comparison."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ...channels.multipath.channel import as_channel
from ...channels.targets import Target
from ...sweeps.ber import sweep_ber
from ...sweeps.pmepr import sweep_pmepr
from ...sweeps.range import sweep_range
from ...waveform.parameters import Waveform
from ..bench import Bench
from ..gains import BLER_LEVEL, OUTLIER_LEVEL, Z
from .conditions import Conditions
from .signals import Regrowth, Sidelobes, regrowth, sidelobes
from .thresholds import LevelGrid, Threshold, threshold

Row = dict[str, Any]
Levels = tuple[Threshold | None, Threshold | None, Threshold | None]
STRONG_SNR_DB = 50  # high enough that distortion, and not noise, hides a weak target
_AWGN, _FADING = LevelGrid(start=2, step=0.5, reach=20), LevelGrid(start=8, step=1, reach=40)
_FULL_RATE_AWGN = LevelGrid(start=8, step=0.5, reach=24)
_FULL_RATE_FADING = LevelGrid(start=16, step=2, reach=48)
_ENERGY_THRESHOLD_DB = 13  # about the symbol's SNR, M · SNR, from which a peak stands clear of the noise
_WEAK = LevelGrid(start=-44, step=1, reach=43, is_steep=True)  # gains in dB
_MOST_LOSS_DB = 8  # to an impairment, beyond which an error floor is taken to have been met
# Shares of the window:
_LONE, _STRONG, _BESIDE = (0.07, 0.9), (0.2, 0.3), (0.35, 0.8)


def _columns(name: str, found: Threshold | None) -> Row:
    """A level, and half its 95% interval."""
    return {f"{name}_db": found and found.level, f"{name}_margin_db": found and Z * found.error}


def _loss(worse: Threshold | None, better: Threshold | None) -> float | None:
    return worse.level - better.level if worse and better else None


@dataclass
class Contender:
    """One waveform under test. Its hardware is the amplifier at the back-off that it needs."""

    name: str
    wf: Waveform
    bench: Bench
    conditions: Conditions
    regrowth: Regrowth = field(init=False)
    sidelobes: Sidelobes = field(init=False)

    def __post_init__(self) -> None:
        self.regrowth, self.sidelobes = (
            regrowth(self.wf, self.conditions),
            sidelobes(self.wf, self.conditions),
        )

    @property
    def backoff_db(self) -> float | None:
        return self.regrowth.backoff_for(self.conditions.adjacent_db)

    @property
    def hardware(self) -> Row:
        return {"amplifier": self.conditions.amplifier, "backoff_db": self.backoff_db}

    def _target(self, shares: tuple[float, float], gain: float = 1.0) -> Target:
        return Target(tuple(share * self.wf.max_range for share in shares), gain)

    def _ebn0(
        self, file: str, grid: LevelGrid, near: Threshold | None = None, **arguments: object
    ) -> Threshold | None:
        def count(level: float, frames: int) -> tuple[int, int]:
            run = {"ebn0_db": level, "errors": 0, "frames": frames, "label": self.name}
            (point,) = self.bench.sweep(file, sweep_ber, self.wf, **run, **arguments)
            return point.block_errors, point.frames

        if near:
            grid = replace(grid, start=near.level, reach=_MOST_LOSS_DB)
        depth = self.conditions.depth
        frames = depth.frames if self.wf.has_indices else depth.full_rate_frames
        return threshold(count, frames, BLER_LEVEL, replace(grid, step=grid.step * depth.stride), near)

    def _outliers(self, file: str, trials: int, snr_db: float, scene: list[Target]) -> tuple[int, int]:
        run = {"snr_db": snr_db, "scene": scene, "coherent": False, "trials": trials, "label": self.name}
        (point,) = self.bench.sweep(file, sweep_range, self.wf, **run, **self.hardware)
        return point.outliers + point.misses, point.trials * len(scene)

    def _signal(self) -> Row:
        wf, spectrum = self.wf, self.regrowth.spectrum
        frames = self.conditions.depth.pmepr_frames
        (peaks,) = self.bench.sweep("pmepr", sweep_pmepr, wf, frames=frames, label=self.name)
        return {
            "bits_per_symbol": wf.bits_per_symbol,
            "bit_rate": wf.bit_rate,
            "max_pmepr_db": peaks.max_pmepr_db,
            "adjacent_db": spectrum and spectrum.adjacent_db,
            "backoff_db": self.backoff_db,
        }

    def _on_channels(self, prefix: str, awgn_grid: LevelGrid, grid: LevelGrid, **options: Any) -> Levels:
        """In AWGN, on the channel, and through the amplifier."""
        channel = self.conditions.channel
        awgn = self._ebn0(f"{prefix}-awgn", awgn_grid, **options)
        fading = self._ebn0(
            f"{prefix}-channel",
            awgn_grid if channel == as_channel("awgn") else grid,
            channel=channel,
            **options,
        )
        if not awgn or self.backoff_db is None:
            return awgn, fading, None
        return awgn, fading, self._ebn0(f"{prefix}-amplifier", awgn_grid, awgn, **self.hardware, **options)

    def _saturated_snr_db(self, amplified: Threshold | None, bits: int) -> float | None:
        if amplified is None or self.backoff_db is None:
            return None
        return amplified.level - 10 * math.log10(self.wf.shifts / bits) + self.backoff_db

    def _link(self) -> Row:
        conditions = self.conditions
        awgn_grid, grid = (_AWGN, _FADING) if self.wf.has_indices else (_FULL_RATE_AWGN, _FULL_RATE_FADING)
        awgn, fading, amplified = self._on_channels("error-rates", awgn_grid, grid)
        noisy = awgn and self._ebn0(
            "error-rates-phase-noise", awgn_grid, awgn, phase_noise=conditions.phase_noise
        )
        moving = fading and self._ebn0(
            "error-rates-doppler", grid, fading, channel=conditions.channel, doppler=conditions.doppler
        )
        return {
            **_columns("awgn_ebn0", awgn),
            **_columns("channel_ebn0", fading),
            **_columns("amplified_ebn0", amplified),
            "saturated_snr_db": self._saturated_snr_db(amplified, self.wf.bits_per_symbol),
            "phase_noise_loss_db": _loss(noisy, awgn),
            "doppler_loss_db": _loss(moving, fading),
        }

    def _spread_link(self) -> Row:
        """A full-rate rival at the user's bit rate and block length."""
        bits, levels = min(self.conditions.bits, self.wf.bits_per_symbol), (None, None, None)
        awgn, fading, amplified = (
            levels
            if self.wf.has_indices
            else self._on_channels("spread", _FULL_RATE_AWGN, _FADING, spread_to=bits)
        )
        return {
            **_columns("spread_awgn_ebn0", awgn),
            **_columns("spread_channel_ebn0", fading),
            "spread_saturated_snr_db": self._saturated_snr_db(amplified, bits),
        }

    def _radar(self) -> Row:
        def lone(snr_db: float, trials: int) -> tuple[int, int]:
            return self._outliers("ranging-threshold", trials, snr_db, [self._target(_LONE)])

        def beside(gain_db: float, trials: int) -> tuple[int, int]:
            scene = [self._target(_STRONG), self._target(_BESIDE, 10 ** (gain_db / 20))]
            return self._outliers("weak-target", trials, STRONG_SNR_DB, scene)

        found = weakest = None
        if self.backoff_db is not None:
            start = _ENERGY_THRESHOLD_DB - round(10 * math.log10(self.wf.shifts))
            grid = LevelGrid(start, step=self.conditions.depth.stride, reach=16)
            found = threshold(lone, self.conditions.depth.trials, OUTLIER_LEVEL, grid)
        if found:
            weakest = threshold(beside, self.conditions.depth.weak_trials, OUTLIER_LEVEL, _WEAK)
        return {
            "filter": "reciprocal" if self.sidelobes.loss_db else "matched",
            "filter_loss_db": self.sidelobes.loss_db,
            "peak_sidelobe_db": self.sidelobes.peak_db,
            "far_sidelobe_db": self.sidelobes.far_db,
            **_columns("ranging_snr", found),
            **_columns("weakest_target", weakest),
        }

    def row(self) -> Row:
        return {"waveform": self.name} | self._signal() | self._link() | self._spread_link() | self._radar()


def with_margins(rows: list[Row], own: str) -> list[Row]:
    """Add how much more path loss each bears than the user's waveform, as it is and at that one's bit rate."""
    reference = next(row for row in rows if row["waveform"] == own)
    for row in rows:
        row["link_margin_db"] = row["equal_rate_margin_db"] = None
        if None not in (row["saturated_snr_db"], reference["saturated_snr_db"]):
            margin = row["link_margin_db"] = reference["saturated_snr_db"] - row["saturated_snr_db"]
            row["equal_rate_margin_db"] = margin + 10 * math.log10(row["bit_rate"] / reference["bit_rate"])
        if None not in (row["spread_saturated_snr_db"], reference["saturated_snr_db"]):
            row["equal_rate_margin_db"] = reference["saturated_snr_db"] - row["spread_saturated_snr_db"]
    return rows
