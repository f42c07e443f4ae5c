"""Measure each waveform's row of the comparison."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ...channels.hardware.amplifier_files import read_amplifier
from ...channels.hardware.amplifiers import Amplifier
from ...channels.multipath.channel import as_channel
from ...channels.targets import Target
from ...link.spreading import CONSTRAINT_LENGTH
from ...paper.gains import BLER_LEVEL, OUTLIER_LEVEL, Z
from ...paper.saved_sweeps import SavedSweeps
from ...sweeps.ber import sweep_ber
from ...sweeps.pmepr import sweep_pmepr
from ...sweeps.range import sweep_range
from ...waveform.parameters import Waveform, settings_of
from .conditions import AMPLIFIERS, Conditions
from .signals import Regrowth, Sidelobes, regrowth, sidelobes
from .thresholds import LevelGrid, Threshold, threshold

Row = dict[str, Any]
Levels = tuple[Threshold | None, Threshold | None, Threshold | None]
# This key stands for the user's amplifier, beside the keys of ``AMPLIFIERS``.
MAIN = ""
# The strong target's SNR is so high that distortion, and not noise, hides the weak one.
STRONG_SNR_DB = 50
# These grids of Eb/N0 in dB start near where each kind of link has 1% block errors, so the search is short.
_AWGN, _FADING = LevelGrid(start=2, step=0.5, reach=20), LevelGrid(start=8, step=1, reach=40)
_FULL_RATE_AWGN = LevelGrid(start=8, step=0.5, reach=24)
_FULL_RATE_FADING = LevelGrid(start=16, step=2, reach=48)
# A target's peak stands clear of the noise from about this SNR of the whole symbol, which is M · SNR.
_ENERGY_THRESHOLD_DB = 13
# This grid holds the weak target's gain in dB, relative to the strong one.
_WEAK = LevelGrid(start=-44, step=1, reach=43, is_steep=True)
# The verdict rests on the spread curves, so their points have at least this many frames. At 1% that gives 32 errors,
# which place a curve to 0.3 dB.
_FEWEST_SPREAD_FRAMES = 3200
# An impairment that costs more than this many decibels is taken to have caused an error floor.
MOST_LOSS_DB = 8
# These are the intervals in which a lone target, the strong one and the weak one lie, as fractions of the range that
# the cyclic prefix covers.
_LONE, _STRONG, _WEAK_BESIDE = (0.07, 0.9), (0.2, 0.3), (0.35, 0.8)


def _columns(name: str, found: Threshold | None) -> Row:
    """Return the columns for a level and for the half-width of its 95% interval."""
    return {f"{name}_db": found and found.level, f"{name}_margin_db": found and Z * found.error}


def keyed(amplifier: str, name: str) -> str:
    """Return the name that a column has on one of the ``AMPLIFIERS``."""
    return f"{amplifier}_{name}" if amplifier else name


def _loss(worse: Threshold | None, better: Threshold | None) -> float | None:
    return worse.level - better.level if worse and better else None


@dataclass
class Contender:
    """A contender is one waveform under test. Each amplifier is backed off as far as this waveform needs."""

    name: str
    wf: Waveform
    bench: SavedSweeps
    conditions: Conditions
    amplifiers: dict[str, Amplifier] = field(init=False)
    regrowths: dict[str, Regrowth] = field(init=False)
    sidelobes: Sidelobes = field(init=False)

    def __post_init__(self) -> None:
        main = self.conditions.amplifier
        usual = {key: read_amplifier(name) for key, name in AMPLIFIERS.items()}
        self.amplifiers = {MAIN: main} | {key: each for key, each in usual.items() if each != main}
        curves = regrowth(self.wf, self.conditions, self.amplifiers.values())
        self.regrowths = dict(zip(self.amplifiers, curves, strict=True))
        self.sidelobes = sidelobes(self.wf, self.conditions)

    @property
    def regrowth(self) -> Regrowth:
        return self.regrowths[MAIN]

    @property
    def backoff_db(self) -> float | None:
        return self.hardware()["backoff_db"]

    def hardware(self, key: str = MAIN) -> Row:
        backoff = self.regrowths[key].backoff_for(self.conditions.adjacent_db)
        return {"amplifier": self.amplifiers[key], "backoff_db": backoff}

    def _target(self, shares: tuple[float, float], gain: float = 1.0) -> Target:
        return Target(tuple(share * self.wf.max_range for share in shares), gain)

    def _ebn0(
        self, file: str, grid: LevelGrid, near: Threshold | None = None, **arguments: object
    ) -> Threshold | None:
        """Return the Eb/N0 for 1% block errors with these arguments of ``sweep_ber``, or None if it is out of reach."""

        def count(level: float, frames: int) -> tuple[int, int]:
            run = {"ebn0_db": level, "errors": 0, "frames": frames, "label": self.name}
            (point,) = self.bench.sweep(file, sweep_ber, self.wf, **run, **arguments)
            return point.block_errors, point.frames

        if near:
            grid = replace(grid, start=near.level, reach=MOST_LOSS_DB)
        depth = self.conditions.depth
        frames = depth.frames if self.wf.has_indices else depth.full_rate_frames
        if "spread_to" in arguments:
            frames = max(frames, _FEWEST_SPREAD_FRAMES)
        return threshold(count, frames, BLER_LEVEL, replace(grid, step=grid.step * depth.stride), near)

    def _outliers(self, file: str, trials: int, snr_db: float, scene: list[Target]) -> tuple[int, int]:
        run = {"snr_db": snr_db, "scene": scene, "coherent": False, "trials": trials, "label": self.name}
        (point,) = self.bench.sweep(file, sweep_range, self.wf, **run, **self.hardware())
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

    def _amplified(
        self, file: str, grid: LevelGrid, ideal: Threshold | None, key: str = MAIN, **options: Any
    ) -> Threshold | None:
        """Return the Eb/N0 that is needed through an amplifier. The search starts at ``ideal``, that without it."""
        hardware = self.hardware(key)
        if ideal is None or hardware["backoff_db"] is None:
            return None
        return self._ebn0(f"{file}-{key}".strip("-").replace("_", "-"), grid, ideal, **hardware, **options)

    def _saturated(self, amplified: Threshold | None, bits: int, key: str = MAIN) -> Threshold | None:
        """Return the SNR per subcarrier that the amplifier's saturated power must have, from the Eb/N0 through it."""
        if amplified is None:
            return None
        level = amplified.level - 10 * math.log10(self.wf.shifts / bits) + self.hardware(key)["backoff_db"]
        return Threshold(level, math.hypot(amplified.error, self.regrowths[key].error_db))

    def _link(
        self, file: str, prefix: str, grids: tuple[LevelGrid, LevelGrid], **options: Any
    ) -> tuple[Row, Levels]:
        """Return the columns of a plain, spread or coded link, and its Eb/N0 in AWGN, on the channel and amplified."""
        channel, bits = self.conditions.channel, options.get("spread_to", self.wf.bits_per_symbol)
        awgn = self._ebn0(f"{file}-awgn", grids[0], **options)
        fading = self._ebn0(
            f"{file}-channel", grids[channel != as_channel("awgn")], channel=channel, **options
        )
        # No margin on the other amplifiers uses a rival's full rate, so that is measured only on the user's.
        is_main_only = not prefix and self.has_room_for_code
        amplified = {
            key: self._amplified(
                f"{file}-amplifier", grids[0], None if key and is_main_only else awgn, key, **options
            )
            for key in self.amplifiers
        }
        row = _columns(f"{prefix}awgn_ebn0", awgn) | _columns(f"{prefix}channel_ebn0", fading)
        for key in (MAIN, *AMPLIFIERS):
            measured = key if key in amplified else MAIN
            row |= _columns(
                keyed(key, f"{prefix}saturated_snr"), self._saturated(amplified[measured], bits, measured)
            )
        return row, (awgn, fading, amplified[MAIN])

    def _faded(self, file: str, prefix: str, fading: Threshold | None, **options: Any) -> Row:
        """Return the columns for the saturated SNR on the multipath channel."""
        found = self._amplified(
            f"{file}-channel-amplifier", _FADING, fading, channel=self.conditions.channel, **options
        )
        bits = options.get("spread_to", self.wf.bits_per_symbol)
        return _columns(f"{prefix}channel_saturated_snr", self._saturated(found, bits))

    def _plain_link(self) -> Row:
        conditions = self.conditions
        awgn_grid, grid = grids = (
            (_AWGN, _FADING) if self.wf.has_indices else (_FULL_RATE_AWGN, _FULL_RATE_FADING)
        )
        row, (awgn, fading, amplified) = self._link("error-rates", "", grids)
        noisy = awgn and self._ebn0(
            "error-rates-phase-noise", awgn_grid, awgn, phase_noise=conditions.phase_noise
        )
        moving = fading and self._ebn0(
            "error-rates-doppler", grid, fading, channel=conditions.channel, doppler=conditions.doppler
        )
        return row | {
            **_columns("amplified_ebn0", amplified),
            **self._faded("error-rates", "", None if self.has_room_for_code else fading),
            "phase_noise_loss_db": _loss(noisy, awgn),
            "doppler_loss_db": _loss(moving, fading),
        }

    @property
    def has_room_for_code(self) -> bool:
        """Return whether this is a rival whose symbol holds the user's bits at a code rate of a half or less."""
        bits = self.conditions.bits
        return not self.wf.has_indices and CONSTRAINT_LENGTH <= bits <= self.wf.bits_per_symbol / 2

    def _spread_link(self) -> Row:
        """Return a full-rate rival's columns at the user's bit rate and block length, with repetition and coded."""
        row: Row = {}
        bits = self.conditions.bits
        if not self.wf.has_indices and bits <= self.wf.bits_per_symbol:
            row |= self._link("spread", "spread_", (_FULL_RATE_AWGN, _FADING), spread_to=bits)[0]
        if self.has_room_for_code:
            coded, (_, fading, _) = self._link("coded", "coded_", (_AWGN, _FADING), spread_to=bits, code=True)
            row |= coded | self._faded("coded", "coded_", fading, spread_to=bits, code=True)
        return row

    def _radar(self) -> Row:
        def lone(snr_db: float, trials: int) -> tuple[int, int]:
            return self._outliers("ranging-threshold", trials, snr_db, [self._target(_LONE)])

        def beside(gain_db: float, trials: int) -> tuple[int, int]:
            scene = [self._target(_STRONG), self._target(_WEAK_BESIDE, 10 ** (gain_db / 20))]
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
        backoffs = {
            keyed(key, "backoff_db"): self.hardware(key if key in self.amplifiers else MAIN)["backoff_db"]
            for key in AMPLIFIERS
        }
        measured = self._signal() | backoffs | self._plain_link() | self._spread_link() | self._radar()
        return {"waveform": self.name} | measured | {"chirp": settings_of(self.wf)["chirp"]}
